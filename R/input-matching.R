# Matching names and codes between files that different people have kept.

# Where each row of some id columns stands among the rows of `keys`, a list of as many columns; NA if nowhere.
# `owner` names the keys in a warning.
match_keys <- function(ids, keys, owner) {
  known <- lapply(keys, function(key) unique(id_text(key)))
  found <- Map(match_spellings, ids, known, lapply(keys, is.numeric), owner)
  own <- Map(function(key, text) match(id_text(key), text), keys, known)
  match(do.call(paste, unname(found)), do.call(paste, unname(own)))
}

# Where an id column's values stand in the distinct text `known`, which was `numeric` or not.
match_spellings <- function(id, known, numeric, owner) {
  text <- id_text(id$values)
  match_as <- function(spell) {
    spelt <- spell(known)
    match(spell(text), replace(spelt, spelt %in% spelt[duplicated(spelt)], NA), incomparables = NA)
  }
  found <- match(text, known)
  if (anyNA(found) && numeric != is.numeric(id$values)) {
    # read.csv() turns the code 007 into the number 7.
    found <- ifelse(is.na(found), match_as(function(text) sub("^0+(?=[0-9])", "", squeeze(text), perl = TRUE)), found)
  }
  loose <- if (anyNA(found)) match_as(squeeze) else found
  respelt <- which(is.na(found) & !is.na(loose))
  if (length(respelt) > 0) {
    warn(
      "%s differs from %s in case or spaces: %s.", id$label, owner,
      list_few(unique(sprintf("%s is taken as %s", revealed(text[respelt]), revealed(known[loose[respelt]]))))
    )
  }
  replace(found, respelt, loose[respelt])
}

# Text in lower case, without spaces or invisible characters.
squeeze <- function(text) {
  replace(gsub(" ", "", bare_text(text), fixed = TRUE), is.na(text), NA)
}

# "North/urban" for each row of a list of columns.
key_labels <- function(keys) {
  do.call(paste, c(unname(lapply(keys, id_text)), sep = "/"))
}

# The input layer calls every data frame `data`.
naming_data <- function(arg, expr) {
  withCallingHandlers(expr, svystage_error = function(error) {
    error$message <- gsub("`data`", ticked(arg), error$message, fixed = TRUE)
    stop(error)
  })
}
