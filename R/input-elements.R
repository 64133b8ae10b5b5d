#' People in households, and ratios
#'
#' A household survey draws and pays for households, and reports on people. The *element* is the unit that is drawn
#' in the last stage, such as a household: takes, costs and response rates count elements. Its *members* are the people
#' in it, such as its children. Outcomes and domains may belong to either. [from_sample()], [from_frame()],
#' [simulate()][simulate.stage_plan] and [sampling_errors()] all take them in the ways below.
#'
#' @section A table for each kind of person:
#' `data` has a row per element, and `element` names the column that identifies it within its PSU (primary sampling
#' unit). `members` is a data frame, or a list of them, with a row per person and the columns of `cluster` and
#' `element`. Where PSU ids restart in each stratum, it needs the strata's columns too.
#'
#' Each outcome and domain is looked up in the table that has it, so no two tables may share its name. A member has
#' its element's weight and groups. A domain of members, such as girls, applies to the outcomes of its own table.
#'
#' @section One joined file:
#' With `element`, `data` may have several rows for one element, as `merge(households, children, all.x = TRUE)` gives.
#' Keep the elements that have no member, since they show how many must be visited to find one. A column that is the
#' same in all the rows of each element is taken to be the element's own, and counts once. To count it for every
#' row, as in the share of people who live in poor households, write `ratio(poor, 1)`.
#'
#' @section Ratios:
#' The outcome `ratio(y, x)` is the total of `y` over the total of `x`, such as `ratio(unemployed, in_labour_force)`.
#' Both must be in one table, and `x` must not be negative. A row that lacks either, or has 0 in both, is not one
#' of the ratio's cases. `ratio()` has a meaning only in these formulas, and stays a ratio under `estimator = "total"`.
#'
#' @section One person in each household:
#' People from [draw_members()] have weights of their own, so give them to [sampling_errors()] as `data`, and not as
#' `members`. `rbind()` joins their table to the households' one.
#'
#' A plan with `members` expects all of them to be interviewed. To plan for one in each household, keep one at random,
#' and let that person stand for all, as the second example does.
#'
#' @examples
#' last <- from_sample(~ poor + wasted + ratio(spending * poor, spending), last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban, domains = ~girl,
#'   element = ~household, members = last_children
#' )
#' last
#'
#' # One child in each household
#' set.seed(1)
#' shuffled <- last_children[sample(nrow(last_children)), ]
#' shuffled$children <- ave(shuffled$area, shuffled$area, shuffled$household, FUN = length)
#' one_each <- shuffled[!duplicated(shuffled[c("area", "household")]), ]
#' from_sample(~ ratio(children * wasted, children), last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban,
#'   element = ~household, members = one_each
#' )
#' @name svystage-members
#' @aliases ratio
NULL

# The `tables` (`data`, then the members'), named for messages; the `key_columns` that link them; each member's element
# in `element_of_member`; and `elements`, `rows`, `element_of_row` and `unit` as read_measured() has them.
read_elements <- function(data, ids, id_terms, element, members) {
  found <- list(
    tables = list(data = data), elements = as.double(nrow(data)), rows = NULL, element_of_row = NULL, unit = NULL
  )
  members <- member_tables(members)
  if (!is_given(element, "element")) {
    if (length(members) > 0) {
      abort("`members` needs `element`, the column that links people to their household, as in element = ~household.")
    }
    return(found)
  }
  terms <- lapply(grouping_terms(element, "element"), replace, "role", "element")
  own <- read_ids(terms, data)
  check_ids(own)
  index <- index_ids(c(ids, own))
  found$elements <- as.double(length(index$first))
  found["unit"] <- list(unit_word(terms[[length(terms)]]$name))
  if (found$elements < nrow(data)) {
    if (found$elements == length(index_ids(ids)$first)) {
      abort("%s is the same throughout each cluster. It must tell the elements of a cluster apart.", own[[1]]$label)
    }
    found[c("rows", "element_of_row")] <- index[c("first", "code")]
  }
  keys <- take_ids(c(ids, own), index$first)
  terms <- c(id_terms, terms)
  found$element_of_member <- Map(link_members, members, names(members), MoreArgs = list(keys = keys, terms = terms))
  for (name in names(members)) {
    check_weights_shared(members[[name]], name, data, index$first[found$element_of_member[[name]]])
  }
  found$tables <- c(found$tables, members)
  c(found, list(key_columns = unlist(lapply(terms, function(term) all.vars(term$expr)))))
}

member_tables <- function(members) {
  members <- with_context(members, "`members` cannot be found")
  if (is.data.frame(members)) {
    members <- list(members = members)
  } else if (is.list(members) && !is.object(members)) {
    names(members) <- sprintf("members[[%d]]", seq_along(members))
  } else if (!is.null(members)) {
    abort("`members` must be a data frame with a row per person, or a list of them, not %s.", describe(members))
  }
  for (name in names(members)) {
    members[[name]] <- read_data(members[[name]], name)
  }
  members
}

# Where rows of one element are hardly ever alike, those that are may be a form that was sent twice. Larger tables come
# from offices that have cleaned them, and would be slow to compare.
warn_if_members_repeat <- function(members, arg, element) {
  if (nrow(members) > 50000 || nrow(members) == 0) {
    return(invisible())
  }
  copies <- which(duplicated(do.call(number_rows, unname(plain_vectors(members)))))
  if (length(copies) > 0 && length(copies) < 0.05 * sum(duplicated(element))) {
    warn(
      "`%s` has %s that another equals in every column (%s). If a form was sent twice, remove the copy.", arg,
      count_of(length(copies), "row"), name_few(copies, "row")
    )
  }
}

# Each member's element. `keys` has a row per element, and a column for each of the `terms`.
link_members <- function(members, arg, keys, terms) {
  usable <- vapply(terms, function(term) !anyNA(find_columns(all.vars(term$expr), names(members))), NA)
  optional <- vapply(terms, function(term) term$role %in% c("strata", "ssu"), NA)
  elements <- length(keys[[1]]$values)
  if (!all(usable) && (!all(usable | optional) || length(index_ids(keys[usable])$first) < elements)) {
    needed <- if (all(usable | optional)) !usable else !usable & !optional
    lacking <- unique(sub("the design's PSU", ".psu", vapply(terms[needed], `[[`, "", "name"), fixed = TRUE))
    abort(
      "`%s` needs the %s, to tell which element each person belongs to.%s", arg,
      name_few(ticked(lacking), "column"),
      " Or add the column that both tables have for the PSU to `element`, as in element = ~ cluster + household."
    )
  }
  ids <- naming_data(arg, read_ids(terms[usable], members))
  index <- index_with_keys(ids, keys[usable])
  element <- index$code
  warn_if_members_repeat(members, arg, element)
  if (length(index$first) > elements) {
    strays <- which(element > elements)
    abort(
      "`%s` has %s of no element in `data`: %s %s (%s). Correct the ids, or leave those rows out.", arg,
      count_of(length(strays), "member"), paste(vapply(ids, `[[`, "", "name"), collapse = "/"),
      list_few(unique(key_text(ids, utils::head(strays, 1000)))), name_few(strays, "row")
    )
  }
  if (min(index$rows) > 1) {
    inform_all_have_members(c(unit_word(terms[[length(terms)]]$name), "element")[1])
  }
  element
}

# Members take their element's weight, which would undo a draw among them, or a factor for their nonresponse.
# `rows` are their elements' in `data`.
check_weights_shared <- function(members, arg, data, rows) {
  members <- dotted_names(members, arg)
  column <- function(table, name) if (is.numeric(table[[name]])) as.double(unclass(table[[name]]))
  factors <- if (any(c(".member", ".response_factor") %in% names(members))) {
    column(members, ".weight") / column(dotted_names(data, "data"), ".weight")[rows]
  }
  factors <- factors[is.finite(factors)]
  # Weights that were only scaled, or rounded by a file, are still the element's.
  differ <- length(factors) > 0 && max(factors) > 1.001 * min(factors)
  if (differ || any(column(members, ".member_prob") < 1, na.rm = TRUE)) {
    abort(c(
      "The people in `%s` have weights of their own, from draw_members() or final_weights(), but members take their",
      "element's. Give these people as `data`, without `members`; see ?\"svystage-members\"."
    ), arg)
  }
}

# The index of `keys`, which has no row twice, and then of `ids`, whose `code` it gives. They match as in match_keys().
index_with_keys <- function(ids, keys) {
  stack <- function(id, key) {
    if (all(vapply(list(id$values, key$values), function(x) is.numeric(x) && !is.object(x), NA))) {
      return(id_column(c(key$values, id$values), "psu", id$label))
    }
    known <- index_ids(list(key))
    id_column(c(known$code, match_keys(list(id), list(take(key$values, known$first)), "`data`")), "psu", id$label)
  }
  index_ids(Map(stack, ids, keys), skip = length(keys[[1]]$values))
}

inform_all_have_members <- function(unit) {
  inform(c(
    "Every %s in `data` has a member with a value, and so is taken to be in the population.",
    "If some that were sampled had none, add them, or a plan will visit too few."
  ), unit, class = "svystage_plan_hint")
}

# "household" from the column name `household_id`; NULL for a name that is no word.
unit_word <- function(name) {
  suffix <- "[._ ]+(id|no|nr|num|number|code)$|(?<=household|hh)(id|no)$"
  word <- sub(suffix, "", tolower(gsub("`", "", name)), perl = TRUE)
  if (word %in% c("hh", "hhld", "hv002", "v002", "hh2")) "household" else if (grepl("^[a-z]{3,}[a-rt-z]$", word)) word
}

is_same_within <- function(values, code, units) {
  length(index_ids(list(id_column(code, "psu", "unit"), id_column(values, "by", "value")))$first) == units
}

# Columns of `data` with a value per element. They must be the same in all its rows.
element_columns <- function(ids, measured) {
  if (is.null(measured$rows)) {
    return(ids)
  }
  for (id in Filter(function(id) !is_same_within(id$values, measured$element_of_row, measured$elements), ids)) {
    unit <- c(measured$unit, "element")[1]
    differs <- which(id_text(id$values) != id_text(take(id$values, measured$rows))[measured$element_of_row])
    abort("%s varies within one %s (%s). Give all its rows one value.", id$label, unit, name_few(differs, "row"))
  }
  take_ids(ids, measured$rows)
}

# Says so where a file has several rows for a household, and yet each row is taken for an element.
inform_if_people <- function(data, ids) {
  pattern <- "^((household|hh|hhld|dwelling|hogar|menage)[._ ]?(id|no|nr|num|number|code)?|hv002|v002|hh2)$"
  used <- vapply(ids, `[[`, "", "name")
  groups_rows <- function(name) {
    households <- length(index_ids(c(ids, list(id_column(data[[name]], "ssu", ticked(name)))))$first)
    households < nrow(data) && households > length(index_ids(ids)$first)
  }
  named <- setdiff(grep(pattern, names(data), ignore.case = TRUE, value = TRUE, useBytes = TRUE), used)
  name <- Find(groups_rows, complete_columns(data, named))
  if (!is.null(name)) {
    inform(c(
      "`data` has several rows for one `%s`, so it seems to hold people. The plan will draw, count and pay for",
      "these people one by one. To draw households, give element = ~%s; see ?\"svystage-members\"."
    ), name, name)
  }
}

# Those of some columns that could be ids.
complete_columns <- function(data, names) {
  Filter(function(name) is_id_column(data[[name]]) && !anyNA(data[[name]]), names)
}
