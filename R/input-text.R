# Text where numbers or categories are wanted.

# Text in lower case, without invisible characters, and with one plain space between words. Missing text is blank.
bare_text <- function(text) {
  from_rust(rs_bare_text(as.vector(unclass(text))))
}

# In quotes, with odd spaces and invisible characters spelt out.
revealed <- function(text) {
  vapply(quoted(text), USE.NAMES = FALSE, FUN.VALUE = "", function(text) {
    codes <- utf8ToInt(valid_text(text))
    if (anyNA(codes)) {
      return(text)
    }
    shown <- intToUtf8(codes, multiple = TRUE)
    hidden <- codes > 127 & bare_text(shown) == ""
    paste(replace(shown, hidden, sprintf("\\u%04x", codes[hidden])), collapse = "")
  })
}

warn_lookalikes <- function(label, things, first, second) {
  shown <- seq_len(min(length(first), 3))
  pairs <- replace(first, shown, paste(revealed(first[shown]), "and", revealed(second[shown])))
  warn(c(
    "%s has %s that differ only in case, spaces or invisible characters, or in how accents are stored: %s.",
    "They count as different; if they are the same, spell them alike."
  ), label, things, list_few(pairs, 3))
}

# NA for text that is no number.
text_to_numbers <- function(text) {
  suppressWarnings(as.numeric(iconv(valid_text(text), "UTF-8", "ASCII", sub = "?")))
}

is_number <- function(text) {
  !is.na(text_to_numbers(text))
}

abort_text <- function(x, label, other_cure = "") {
  values <- unique(as.vector(unclass(x)))
  values <- values[bare_text(values) != ""]
  # One stray entry makes a whole column text, and is the one to show.
  strays <- values[!is_number(values)]
  shown <- list_few(revealed(utils::head(if (length(strays) > 0) strays else values, 3)))
  abort("%s must be numeric, but is text (%s). %s%s.", label, shown, cure_for_text(bare_text(strays)), other_cure)
}

# `strays` is the bare text that as.numeric() cannot read.
cure_for_text <- function(strays) {
  like <- function(pattern) grepl(sprintf("^[-+]?%s$", pattern), strays)
  grouped <- like("[1-9][0-9]{0,2}((,[0-9]{2,3})*,[0-9]{3}|([ '][0-9]{3})+)([.][0-9]*)?")
  decimal <- like("[0-9]*,[0-9]+")
  remove <- "Remove the thousands separators, as readr::parse_number() does for commas"
  if (length(strays) == 0) {
    "Convert it with as.numeric()"
  } else if (!anyNA(truth_of(strays))) {
    yes <- c(strays[truth_of(strays) %in% TRUE], "yes")[1]
    sprintf("For a proportion, set any blank answers to NA, and compare it with its word for yes: x == %s", quoted(yes))
  } else if (any(like("[0-9]{1,3}([. '][0-9]{3})+,[0-9]+"))) {
    "Remove the thousands separators, and turn the decimal commas into points"
  } else if (any(decimal & !grouped)) {
    "For decimal commas, read the file with read.csv2() or dec = \",\""
  } else if (any(grouped & !decimal)) {
    remove
  } else if (any(grouped)) {
    paste0(remove, ". If they are decimal commas, read the file with read.csv2()")
  } else if (all(like("[0-9]*[.]?[0-9]+"))) {
    "Remove the odd spaces and invisible characters, and convert it with as.numeric()"
  } else {
    "Correct such entries, or read them as missing with na.strings"
  }
}

# A text predictor as a factor, unless it seems to hold numbers. Codes such as "01", and classes such as "3+", do not.
text_as_factor <- function(x, label) {
  text <- unique(as.vector(unclass(x)))
  bare <- setdiff(bare_text(text), "")
  numbers <- grep("^[-+]?[0-9., ']*[0-9](e[-+]?[0-9]+)?$", bare, value = TRUE)
  words <- !grepl("[0-9]", bare)
  are_codes <- all(grepl("^[-+]?[0-9]+$", numbers)) && !any(words) &&
    (length(numbers) <= 12 || any(grepl("^0[0-9]", numbers)))
  if (length(numbers) > length(bare) / 2 && !are_codes) {
    abort_text(text, label, "; for categories, use factor()")
  }
  categorise(x, text, label, order_ids)
}

# A text outcome as a factor, unless any of it may be meant as numbers.
as_categories <- function(x, label) {
  text <- unique(as.vector(unclass(x)))
  if (any(grepl("^[^[:alpha:]]*[0-9](e[-+]?[0-9])?[^[:alpha:]]*$", bare_text(text)))) {
    abort_text(text, label, "; for a proportion per category, use factor()")
  }
  categorise(x, text, label, order_names)
}

# `text` holds the distinct values of `x`. Blank cells are missing. A predictor's levels are in lm()'s order.
categorise <- function(x, text, label, order_levels) {
  check_not_names(length(text), length(x), label)
  bare <- bare_text(text)
  again <- which(duplicated(bare) & bare != "")
  if (length(again) > 0) {
    warn_lookalikes(label, "categories", text[match(bare[again], bare)], text[again])
  }
  text <- text[bare != ""]
  text <- text[order_levels(list(list(values = text)))]
  valid_text(factor(as.vector(unclass(x)), levels = text))
}

# read.csv(stringsAsFactors = TRUE) makes a level of the blank cells.
without_blank_levels <- function(x) {
  blank <- !is.na(levels(x)) & bare_text(levels(x)) == ""
  if (any(blank)) factor(x, levels(x)[!blank], exclude = NULL) else x
}

check_not_names <- function(categories, rows, label) {
  if (categories > max(1000, rows / 2)) {
    abort(
      "%s has %s different values in %s, so it seems to hold names or ids. Leave it out, or merge its categories.",
      label, format_count(categories), count_of(rows, "row")
    )
  }
}
