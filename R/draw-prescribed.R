# Sizes that come from no plan of ours: a prescribed `m` and `n`, or an office's table of them by stratum.

# The take that means every element. Inf and R's largest integer would be missing in a Stata file.
whole_take <- 999999999

# read_plan() for draw_psus(), which takes a `plan` or `given` sizes.
plan_or_sizes <- function(plan, given, psus, cluster, psu_size, strata) {
  if (!is.null(plan) && !inherits(plan, "formula") && length(given) > 0) {
    abort("Give `plan` or `%s`, but not both: a plan has its own sizes.", names(given)[1])
  }
  if (is.null(plan) && !all(c("m", "n") %in% names(given))) {
    abort("Give a `plan`, or both `m`, the PSUs to draw, and `n`, the elements to take in each.")
  }
  read <- if (is.null(plan)) {
    c(plan_cluster_terms(if (is_given(cluster, "cluster")) cluster, names(given)), list(
      given = given, shared_terms = grouping_terms(strata, "strata"), size = list("count", NULL)
    ))
  } else {
    read_plan(plan, psus, cluster, strata = strata)
  }
  if (!inherits(plan, "stage_plan") && !is_given(psu_size, "psu_size")) {
    inform("Without `psu_size`, every PSU has the same chance. If the list has their sizes, name that column.")
    read$size[1] <- list(NULL)
  }
  read
}

read_take <- function(take, arg) {
  check_number(without_infinite_take(take, arg), arg, at_least = 1, whole = TRUE)
}

without_infinite_take <- function(x, arg) {
  if (arg != "m" && is.double(x) && !is.object(x)) replace(x, which(x == Inf), whole_take) else x
}

with_infinite_take <- function(take) {
  if (!is.null(take)) replace(take, take >= whole_take, Inf)
}

# A size for each of the `strata` from number_strata(). `ids` has each PSU's stratum.
given_per_stratum <- function(x, arg, ids, strata) {
  x <- without_infinite_take(x, arg)
  if (length(ids) == 0 || (length(x) == 1 && is.null(names(x)))) {
    x <- rep(check_number(x, arg, at_least = 1), length(strata$first))
  } else {
    appearance <- order(strata$first)
    x <- per_unit_positive(x, arg, take_ids(ids, strata$first[appearance]), "stratum", sorting = order_names)
    x <- x[order(appearance)]
  }
  check_numbers(x, arg, at_most = .Machine$integer.max, whole = TRUE)
}

# An office's table, as far as a plan that read_plan() can read.
allocation_as_plan <- function(table, data, strata) {
  check_data(table, "plan")
  sheet <- read_allocation(table, allocation_keys(table, data, strata))
  stages <- intersect(size_names, names(sheet))
  keys <- setdiff(names(sheet), stages)
  again <- if (length(keys) == 0) seq_len(nrow(sheet)) > 1 else duplicated(key_labels(sheet[keys]))
  if (any(again)) {
    abort(c(
      "`plan` has more than one row for a stratum (%s). It needs the strata's columns, with the names that they have",
      "in the list, or in the order of `strata`."
    ), sheet_rows(sheet, again))
  }
  design <- c(sheet, list(elements = Reduce(`*`, sheet[stages])))
  structure(list(design = list2DF(design)), class = c("survey_plan", "stage_plan"))
}

# An office's table as a sheet of its `keys` and its sizes, without a row of totals.
read_allocation <- function(table, keys) {
  # An allocation often shows how it came about, in columns of no use here.
  sized <- name_stem(names(table)) %in% setdiff(size_names, names(table))
  ignored <- setdiff(names(table)[!sized & !name_stem(names(table)) %in% name_stem(keys)], size_names)
  sheet <- read_sheet(table, "plan", size_names, keys = keys, ignored = ignored, strict = FALSE)
  if (!all(c("m", "n") %in% names(sheet))) {
    abort("A data frame as `plan` needs the columns `m`, the PSUs to draw, and `n`, the elements to take in each.")
  }
  keys <- intersect(keys, names(sheet))
  totals <- if (nrow(sheet) > 2) find_allocation_totals(sheet, keys)
  sheet <- sheet[setdiff(seq_len(nrow(sheet)), totals), , drop = FALSE]
  stages <- c("m", "n", if (!all(is.na(sheet[["q"]]))) "q")
  for (stage in stages) {
    sheet[[stage]] <- without_infinite_take(sheet[[stage]], stage)
    wrong <- !is.finite(sheet[[stage]]) | sheet[[stage]] < 1 | sheet[[stage]] != round(sheet[[stage]])
    if (any(wrong)) {
      abort("In `plan`, `%s` must be a whole number of at least 1, and is not in %s.", stage, sheet_rows(sheet, wrong))
    }
  }
  sheet[c(keys, stages)]
}

# The table's columns that name strata. Others, such as its count of households, may have namesakes in `data`.
allocation_keys <- function(table, data, strata) {
  columns <- plain_vectors(table)
  columns <- columns[!name_stem(names(columns)) %in% design_columns]
  terms <- grouping_terms(strata, "strata")
  if (length(terms) > 0) {
    named <- names(columns)[match(name_stem(vapply(terms, `[[`, "", "name")), name_stem(names(columns)))]
    return(if (anyNA(named)) utils::head(names(columns), length(terms)) else named)
  }
  own <- names(data)[match(name_stem(names(columns)), name_stem(names(data)))]
  is_key <- function(column, name) {
    values <- if (!is.na(name)) plain_vectors(data[name])
    if (length(values) == 0 || is_text(column)) {
      return(length(values) > 0)
    }
    id <- list(id_column(values[[1]], "strata", ticked(name)))
    !anyNA(match_keys(take_ids(id, index_ids(id)$first), list(column), "the plan")) ||
      length(index_ids(id)$first) <= 2 * length(column)
  }
  own[unlist(Map(is_key, columns, own), use.names = FALSE)]
}

find_allocation_totals <- function(sheet, keys) {
  is_sum <- sheet$m %in% (sum(sheet$m, na.rm = TRUE) / 2)
  says_so <- function(key) is_blank(key) | (is_text(key) & from_rust(rs_starts_as_total(as.character(key))))
  totals <- which(is_sum & Reduce(`|`, lapply(sheet[keys], says_so), FALSE))
  if (length(totals) > 0) {
    inform("`plan` has a row of totals (%s), which is left out.", sheet_rows(sheet, seq_len(nrow(sheet)) %in% totals))
  }
  totals
}

# A plan's printout tells of larger takes, but prescribed sizes have none.
inform_of_takes <- function(columns, strata, is_prescribed) {
  usual <- strata$sizes$n[columns$stratum]
  if (is_prescribed && any(columns$take > usual)) {
    inform(c(
      "A PSU that is certain stands for more than the others, so it gives more than `n`: up to %s.",
      "To take exactly `n` there, at some loss of precision, give `n` to draw_elements()."
    ), format_count(max(columns$take)))
  }
  small <- sum(columns$expected < usual & usual < whole_take & !is.na(columns$psu) & is.na(columns$replaces))
  if (small > 0 && is.null(columns$ssu_take)) {
    inform(
      "The list has fewer elements than the take in %s. All are taken there; merge_psus() joins small PSUs beforehand.",
      count_of(small, "chosen PSU")
    )
  }
}
