# Reading and checking the table that from_table() is given.

assumed_numbers <- c("mean", "sd", "size", "eligible", "delta", "deff", "take", "weight_cv", "explained")

# `keys` are the columns that name strata and domains.
read_assumption_sheet <- function(data, keys) {
  check_data(data)
  stems <- name_stem(names(data))
  if ("deft" %in% stems && !any(c("deff", "delta") %in% stems)) {
    abort("`data` has a DEFT, which is the square root of the design effect. Give its square as `deff`.")
  }
  read_sheet(
    data, "data", assumed_numbers, text = setdiff(c("variable", keys), assumed_numbers),
    shares = c("mean", "eligible", "delta", "weight_cv", "explained"), strict = FALSE
  )
}

read_assumptions <- function(sheet) {
  refuse <- function(test, rule) {
    if (any(test, na.rm = TRUE)) abort("In `data`, %s (%s).", rule, sheet_rows(sheet, test))
  }
  column <- function(name) if (name %in% names(sheet)) as.double(sheet[[name]]) else rep(NA_real_, nrow(sheet))
  rows <- sapply(assumed_numbers, column, simplify = FALSE)
  for (name in assumed_numbers) {
    refuse(abs(rows[[name]]) > 1e100, sprintf("`%s` is infinite, or too large to compute with", name))
  }
  refuse(is.na(rows$mean), "each row needs a `mean`")
  refuse(
    is.na(rows$sd) & (rows$mean < 0 | rows$mean > 1),
    "a `mean` outside 0 to 1 is no proportion: write 35% as 0.35. Any other mean needs an `sd`"
  )
  refuse(is.na(rows$sd) & rows$mean %in% 0:1, "a proportion of 0 or 1 has no variance; assume a value near it")
  for (name in c("sd", "size", "eligible", "deff")) {
    refuse(rows[[name]] <= 0, sprintf("`%s` must be positive", name))
  }
  refuse(rows$weight_cv < 0 | rows$weight_cv > 3, "`weight_cv` must be from 0 to 3, such as 0.3 for 30%")
  refuse(rows$explained < 0 | rows$explained >= 1, "`explained` must be a share, from 0 to below 1")
  refuse(is.na(rows$delta) == is.na(rows$deff), "each row needs either `delta` or `deff`, not both")
  refuse(!is.na(rows$deff) & rows$take <= 1, "the `take` at which a `deff` was found must be above 1")
  refuse(rows$delta > 1 | rows$deff > rows$take, "`delta` cannot be above 1, nor `deff` above `take`")
  if (all(is.na(rows$deff)) && !all(is.na(rows$take))) {
    warn("`take` in `data` only goes with `deff`, and is not used. Set the plan's take with `fixed` in plan_survey().")
  }
  negative <- rows$delta < 0 | rows$deff < 1
  if (any(negative, na.rm = TRUE)) {
    inform(
      "The homogeneity (intracluster correlation) is negative in %s of `data`, and is taken as 0.",
      sheet_rows(sheet, negative)
    )
  }
  or <- function(values, default) ifelse(is.na(values), default, values)
  c(rows[c("mean", "size", "take")], list(
    variance = or(rows$sd^2, rows$mean * (1 - rows$mean)), eligible = or(rows$eligible, 1), delta = pmax(rows$delta, 0),
    deff = pmax(rows$deff, 1), weight_cv = or(rows$weight_cv, 0), explained = or(rows$explained, 0)
  ))
}

check_one_row_each <- function(rows, variables, strata) {
  counts <- table(factor(rows$outcome, seq_along(variables)), factor(rows$stratum, seq_len(nrow(strata))))
  name <- function(test) {
    at <- which(test, arr.ind = TRUE)
    where <- if (length(strata) > 0) paste(" in stratum", quoted(stratum_labels(strata)[at[, 2]]))
    list_few(paste0(ticked(variables[at[, 1]]), where))
  }
  if (any(counts > 1)) {
    abort("`data` has several rows for %s. Name the columns that tell them apart in `strata`.", name(counts > 1))
  }
  if (any(counts == 0)) {
    abort("`data` has no row for %s. Give every outcome in every stratum.", name(counts == 0))
  }
}

check_same_in_stratum <- function(values, label, keys, rule) {
  varies <- unique(keys$rank[values != values[match(keys$rank, keys$rank)]])
  if (length(varies) > 0) {
    abort("%s varies within %s. %s.", label, name_strata(keys$table, varies), rule)
  }
}

# Inf where one stratum's size is not given.
stratum_elements <- function(sizes, listed, keys) {
  if (anyNA(sizes)) {
    if (is.null(listed) && (nrow(keys$table) > 1 || !all(is.na(sizes)))) {
      abort(
        "`data` needs each stratum's `size` (%s), unless `psus` lists the PSUs.", name_few(which(is.na(sizes)), "row")
      )
    }
    return(if (is.null(listed)) Inf else listed$elements)
  }
  check_same_in_stratum(sizes, "`size`", keys, "It counts all elements; give those who have an outcome as `eligible`")
  sizes <- sizes[match(seq_len(nrow(keys$table)), keys$rank)]
  if (is.null(listed)) {
    if (any(sizes < 2)) {
      abort(
        "`size` must count a stratum's elements, not give its share: it is as low as %s.", format_number(min(sizes))
      )
    }
    return(sizes)
  }
  off <- abs(sizes / listed$elements - 1) > 0.01
  if (any(off)) {
    warn(
      "`size` differs from the sum of `psu_size` in %s, and is not used.",
      name_strata(keys$table, off)
    )
  }
  listed$elements
}
