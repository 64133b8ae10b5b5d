# Stata's and SPSS's value labels, as haven reads them: a column of codes, some or all of which have a label.

# The codes that have a label, named by it; NULL for any other column.
value_labels <- function(x) {
  labels <- if (inherits(x, "haven_labelled")) attr(x, "labels", exact = TRUE)
  labels <- labels[!is.na(labels) & bare_text(as.character(names(labels))) != ""]
  if (length(labels) > 0) stats::setNames(valid_text(as.vector(labels)), valid_text(names(labels)))
}

# Each value's label, or its code if it has none. Where a label would not tell two codes apart, the code is added.
label_text <- function(x, labels) {
  codes <- code_text(x)
  labelled <- code_text(unname(labels))
  shown <- names(labels)
  unclear <- shown %in% c(shown[duplicated(shown)], setdiff(codes, labelled))
  shown[unclear] <- sprintf("%s (%s)", shown, labelled)[unclear]
  at <- match(codes, labelled)
  replace(codes, !is.na(at), shown[at[!is.na(at)]])
}

# A domain's `groups`, which results hold as text, with the codes that a plan's `source` has for them.
group_values <- function(groups, domain, source) {
  labels <- source[["labels"]][[domain]]
  if (is.null(labels)) {
    return(groups)
  }
  codes <- unname(labels)
  at <- match(groups, sprintf("%s (%s)", names(labels), code_text(codes)))
  at <- ifelse(is.na(at), match(groups, names(labels)), at)
  unlabelled <- if (is.numeric(codes)) text_to_numbers(groups) else groups
  structure(ifelse(is.na(at), unlabelled, codes[at]), labels = labels, class = "haven_labelled")
}

# A table for print(), which would show codes.
with_labels_shown <- function(table) {
  shown <- vapply(table, function(x) is_text(x) || inherits(x, "haven_labelled"), NA)
  table[shown] <- lapply(as.list(table)[shown], id_text)
  table
}

# A quantity's labelled values are mostly not quantities, but codes for why it is missing. TRUE after a warning.
warn_if_labelled_codes <- function(x, label) {
  labels <- value_labels(x)
  if (!is.numeric(labels) || inherits(x, "AsIs")) {
    return(FALSE)
  }
  values <- unique(as.vector(unclass(x)))
  labels <- labels[labels %in% values]
  codes <- labels[are_missing_codes(labels, values[!is.na(values)])]
  if (length(codes) > 0) {
    warn(c(
      "%s has the labelled %s, which %s as a quantity. Set such values to NA first.",
      "If they are quantities, haven::zap_labels() silences this warning."
    ), label, name_few(sprintf("%s (%s)", code_text(unname(codes)), quoted(names(codes))), "code"),
    if (length(codes) == 1) "counts" else "count")
  }
  length(codes) > 0
}

# Not so are 0 for "None", 95 for "95 or more", and the points of a scale.
are_missing_codes <- function(labels, values) {
  words <- bare_text(names(labels))
  says_so <- grepl(
    "know|^dk$|missing|refus|^n/?a$|applic|no answer|no response|not stated|flagged|no sabe|ne sait|manquant", words
  )
  names_itself <- vapply(seq_along(labels), function(i) labels[i] %in% strsplit(words[i], "[^0-9]+")[[1]], NA)
  # The run of whole steps that starts from the unlabelled values, or else from the lowest that is not negative.
  plain <- setdiff(values, labels)
  scale <- if (length(plain) > 0) plain else utils::head(sort(values[values >= 0]), 1)
  repeat {
    step <- setdiff(labels[(labels - 1) %in% scale | (labels + 1) %in% scale], scale)
    if (length(step) == 0) break
    scale <- c(scale, step)
  }
  looks_so <- labels < 0 | grepl("^(9*[6-9]|9+[0-9]|8+|7+)$", code_text(unname(labels)))
  apart <- !labels %in% scale & (looks_so | length(plain) > 0)
  tops_a_range <- length(plain) > 10 & looks_so & labels > 90
  (says_so & (looks_so | length(plain) > 0)) | (labels != 0 & !names_itself & (apart | tops_a_range))
}

# The same for the columns that an expression computes with, in the `rows` used, unless it deals with the codes itself.
warn_if_computing_with_codes <- function(expr, data, rows = NULL) {
  arithmetic <- c(
    "~", "(", "I", "+", "-", "*", "/", "^", ":", "<", ">", "<=", ">=", "log", "log2", "log10", "log1p", "sqrt", "exp",
    "abs", "poly", "scale", "offset", "ratio", "as.numeric", "as.double", "&", "|", "!"
  )
  operands <- function(expr) {
    if (is_call_to(expr, arithmetic)) unlist(lapply(as.list(expr)[-1], operands)) else if (is.name(expr)) list(expr)
  }
  used <- vapply(operands(expr), as.character, "")
  for (name in if ("." %in% used) names(data) else intersect(used, names(data))) {
    x <- data[[name]]
    if (inherits(x, "haven_labelled") && !any(value_labels(x) %in% setdiff(constants_in(expr), 0:2))) {
      x <- as_column(x, ticked(name))
      warn_if_labelled_codes(if (is.null(rows)) x else take(x, rows), ticked(name))
    }
  }
}

constants_in <- function(expr) {
  if (is.call(expr)) unlist(lapply(as.list(expr)[-1], constants_in)) else if (is.atomic(expr)) expr
}

# The labelled column `name`, as an expression needs it.
labelled_operand <- function(x, name, expr) {
  if (inherits(x, "haven_labelled_spss")) {
    x <- without_user_missing(x)
  }
  if ("as_factor" %in% all.names(expr)) x else if (compares_labels(expr, name, x)) id_text(x) else as.vector(unclass(x))
}

# Does an expression compare the labelled column `name` with labels, as in region == "East"? Its codes equal none.
compares_labels <- function(expr, name, x) {
  compared <- function(expr) {
    if (!is.call(expr)) {
      return(NULL)
    }
    parts <- as.list(expr)[-1]
    if (is_call_to(expr, c("==", "!=", "%in%")) && any(vapply(parts, identical, NA, as.name(name)))) {
      text <- constants_in(expr)
      are_labels <- if (is.character(x)) text %in% names(value_labels(x)) else !is_number(as.character(text))
      return(is.character(text) && any(are_labels))
    }
    unlist(lapply(parts, compared))
  }
  with_labels <- sum(compared(expr))
  if (with_labels > 0 && with_labels < sum(all.names(expr) == name)) {
    abort("`%s` is used both by its labels and by its codes. Compare it with codes alone.", name)
  }
  with_labels > 0
}
