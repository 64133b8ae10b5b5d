# Vectors with one value per unit, such as `pp`.

# Lines `x` up with the units, whose `ids` stand in order of first appearance. Without names it follows
# `sorting`: by default as table() has it, and with order_names() where a draw must not depend on the locale.
per_unit <- function(x, arg, ids, unit, sorting = order_ids) {
  if (length(ids) == 2 && length(dimnames(x)) == 2) {
    position <- Map(function(id, names) match_ids(id$values, names), ids, dimnames(x))
    return(as.double(x[do.call(cbind, position)]))
  }
  x <- as_doubles(x, ticked(arg))
  position <- match_by_name(names(x), arg, ids, unit)
  if (is.null(position)) {
    position <- match_by_position(x, arg, ids, unit, sorting)
  }
  unname(x[position])
}

match_by_name <- function(names, arg, ids, unit) {
  if (is.null(names) || length(ids) > 1) {
    return(NULL)
  }
  position <- match_ids(ids[[1]]$values, names)
  if (!anyNA(position)) {
    repeated <- intersect(names[position], names[duplicated(names)])
    if (length(repeated) > 0) {
      abort("`%s` names %s more than once. Give one value for each %s.", arg, name_few(repeated, unit), unit)
    }
    return(position)
  }
  if (!all(is.na(position))) {
    warn(
      "The names of `%s` miss %s, so its values are taken in the order of the sorted ids. Name it by %s id.",
      arg, name_few(key_text(ids, which(is.na(position))), unit), unit
    )
  }
  NULL
}

# Each id's position among some names, which may be its codes or its labels.
match_ids <- function(ids, names) {
  names <- valid_text(as.character(names))
  by_code <- match_codes(ids, names)
  if (!anyNA(by_code)) {
    return(by_code)
  }
  by_label <- match(id_text(ids), names)
  if (anyNA(by_label) && is_truth(ids) && is_truth(names)) {
    by_label <- match(truth_of(code_text(ids)), truth_of(names), incomparables = NA)
  }
  if (sum(is.na(by_label)) < sum(is.na(by_code))) by_label else by_code
}

match_codes <- function(ids, names) {
  as_number <- function(text) suppressWarnings(as.numeric(text))
  if (is.numeric(ids) && !inherits(ids, "integer64")) {
    position <- match(as.vector(unclass(ids)), as_number(names))
    # A name keeps only 15 digits of a fraction.
    return(if (anyNA(position)) match(as_number(as.character(unclass(ids))), as_number(names)) else position)
  }
  text <- code_text(ids)
  position <- match(text, names)
  if (anyNA(position)) {
    # table() and factor() write 100000 as "1e+05".
    spell_out <- function(text) ifelse(grepl("^[0-9.]+e\\+[0-9]+$", text), sprintf("%.0f", as_number(text)), text)
    position <- match(spell_out(text), spell_out(names))
  }
  position
}

match_by_position <- function(x, arg, ids, unit, sorting) {
  first <- ids[[1]]$values
  units <- length(first)
  if (length(ids) == 1 && is.factor(first) && length(x) == nlevels(first)) {
    position <- as.integer(first)
  } else if (length(x) == units) {
    position <- order(sorting(ids))
  } else {
    abort(
      "`%s` has %s, but there are %s. Give one for each, named by id or in the order of the sorted ids.",
      arg, count_of(length(x), "value"), count_of(units, unit)
    )
  }
  if (is.unsorted(position) && length(unique(x[position])) > 1) {
    warn(
      "`%s` is matched to the sorted %s ids, but the ids first appear in another order. Name it by id to be sure.",
      arg, unit
    )
  }
  position
}

check_within_population <- function(sampled, population, label, ids, unit) {
  over <- which(sampled > population)
  if (length(over) > 0) {
    abort(
      "%s is below the sample count in %s (%s against %s). Give the count in the population.",
      label, name_few(key_text(ids, over), unit), format_number(population[over[1]]), format_number(sampled[over[1]])
    )
  }
}

per_unit_positive <- function(x, arg, ids, unit, sorting = order_ids) {
  x <- per_unit(x, arg, ids, unit, sorting)
  wrong <- which(!is.finite(x) | x <= 0)
  if (length(wrong) > 0) {
    abort(
      "`%s` must be positive for every %s that has rows, but is %s for %s.",
      arg, unit, list_few(format_number(x[wrong])), name_few(key_text(ids, wrong), unit)
    )
  }
  x
}
