# Matching names and codes between files that different people have kept.

# Where each row of some id columns stands among the rows of `keys`, a list of as many columns; NA if nowhere.
# `owner` names the keys in a warning. In a table that was `typed`, spaces around a name need no warning.
match_keys <- function(ids, keys, owner, typed = FALSE) {
  key_codes <- lapply(keys, function(key) {
    text <- code_text(key)
    match(text, text)
  })
  match_column <- function(id, key, key_codes) {
    first <- which(!duplicated(key_codes))
    # Text is slow, so only the distinct values become text.
    distinct <- index_ids(list(id))
    first[match_values(take_ids(list(id), distinct$first)[[1]], take(key, first), owner, typed)][distinct$code]
  }
  position <- unname(Map(match_column, ids, keys, key_codes))
  if (length(position) == 1) position[[1]] else match(do.call(paste, position), do.call(paste, unname(key_codes)))
}

# Where an id column's values stand among the distinct values `known`.
match_values <- function(id, known, owner, typed = FALSE) {
  x <- id$values
  at <- match_spelt(x, known, identity)
  try_also <- function(spell) if (anyNA(at)) ifelse(is.na(at), match_spelt(x, known, spell), at) else at
  if (typed) {
    at <- try_also(trim_text)
  }
  if (is.numeric(known) != is.numeric(x)) {
    # read.csv() turns the code 007 into the number 7.
    at <- try_also(without_leading_zeros)
  }
  if (anyNA(at) && is_truth(x) && is_truth(known)) {
    at <- try_also(truth_of)
  }
  loose <- try_also(squeeze)
  respelt <- which(is.na(at) & !is.na(loose))
  if (length(respelt) > 0) {
    how <- "case or spaces, or in how accents are stored"
    warn_taken_as(take(x, respelt), take(known, loose[respelt]), id$label, owner, how)
  }
  if (anyNA(loose)) match_relabelled(id, known, loose, owner) else loose
}

# Matches the text that `spell` makes of the values. A labelled column matches a plain one by label or by code,
# whichever fits more values first. Two labelled columns match by label, since their codes may differ.
match_spelt <- function(x, known, spell) {
  match_text <- function(text, known) {
    known <- spell(known)
    position <- match(spell(text), replace(known, known %in% known[duplicated(known)], NA), incomparables = NA)
    replace(position, is.na(text), match(NA, known))
  }
  by_label <- match_text(id_text(x), id_text(known))
  if (is.null(value_labels(x)) == is.null(value_labels(known))) {
    return(by_label)
  }
  by_code <- match_text(code_text(x), code_text(known))
  lead <- sum(is.na(by_label)) - sum(is.na(by_code))
  codes_first <- lead > 0 || (lead == 0 && is.numeric(x) && is.numeric(known))
  if (codes_first) ifelse(is.na(by_code), by_label, by_code) else ifelse(is.na(by_label), by_code, by_label)
}

# Two files may label the same codes differently, as in two languages. That holds only if no label has two codes.
match_relabelled <- function(id, known, position, owner) {
  labels <- value_labels(id$values)
  known_labels <- value_labels(known)
  shared <- match(squeeze(as.character(names(labels))), squeeze(as.character(names(known_labels))))
  if (is.null(labels) || is.null(known_labels) || any(labels != known_labels[shared], na.rm = TRUE)) {
    return(position)
  }
  by_code <- match(code_text(id$values), code_text(known))
  renamed <- which(is.na(position) & !is.na(by_code))
  if (length(renamed) > 0) {
    warn_taken_as(take(id$values, renamed), take(known, by_code[renamed]), id$label, owner, "the labels of its codes")
  }
  replace(position, renamed, by_code[renamed])
}

warn_taken_as <- function(x, known, label, owner, how) {
  pairs <- unique(sprintf("%s is taken as %s", revealed(id_text(x)), revealed(id_text(known))))
  warn("%s differs from %s in %s: %s.", label, owner, how, list_few(pairs))
}

# TRUE and FALSE as files and spreadsheets store them; NA for other text.
truth_of <- function(text) {
  words <- list(
    "TRUE" = c("true", "t", "1", "yes", "vrai", "verdadero", "verdadeiro", "wahr"),
    "FALSE" = c("false", "f", "0", "no", "faux", "falso", "falsch")
  )
  rep(names(words), lengths(words))[match(bare_text(text), unlist(words))]
}

# Where a column also holds 2, its 1 is a code.
is_truth <- function(x) {
  all_are <- function(text) !anyNA(truth_of(unique(text[!is.na(text)])))
  all_are(code_text(x)) || all_are(id_text(x))
}

# Text in lower case, without spaces or invisible characters.
squeeze <- function(text) {
  replace(gsub(" ", "", bare_text(text), fixed = TRUE), is.na(text), NA)
}

without_leading_zeros <- function(text) {
  sub("^0+(?=[0-9])", "", squeeze(text), perl = TRUE)
}

# "North/urban" for each row of a list of columns.
key_labels <- function(keys) {
  do.call(paste, c(unname(lapply(keys, id_text)), sep = "/"))
}

# The input layer calls every data frame `data`.
naming_data <- function(arg, expr, called = "data") {
  withCallingHandlers(expr, svystage_error = function(error) {
    error$message <- gsub(ticked(called), ticked(arg), error$message, fixed = TRUE)
    stop(error)
  })
}
