# Users' text, in whatever encoding it came. Rust reads id columns as they are, and the values that R then shows,
# sorts or matches pass through here.

# Text as marked UTF-8, which R's text functions accept and compare alike in every locale. Text that is not valid
# UTF-8 is read as Latin-1, as in Rust. A factor's levels are converted, and anything else is left as it is.
valid_text <- function(text) {
  if (is.factor(text)) {
    levels <- valid_text(levels(text))
    # Two encodings of one name become one level.
    return(if (anyDuplicated(levels)) `levels<-`(text, levels) else `attr<-`(text, "levels", levels))
  }
  if (!is.character(text)) {
    return(text)
  }
  plain <- unclass(text)
  `oldClass<-`(as_utf8(mark_as(plain, "UTF-8", Encoding(plain) == "bytes")), oldClass(text))
}

# The part of that which is quick enough to sort a million ids by: Encoding() is slow.
as_utf8 <- function(text) {
  if (!l10n_info()[["UTF-8"]]) {
    text <- mark_as(text, "UTF-8", Encoding(text) == "unknown")
  }
  enc2utf8(mark_as(text, "latin1", !validUTF8(text)))
}

mark_as <- function(text, encoding, where) {
  if (any(where)) replace(text, where, `Encoding<-`(text[where], encoding)) else text
}

# Without the spaces and invisible characters at either end.
trim_text <- function(text) {
  space <- "[\\s\u00a0\u00ad\u2000-\u200f\u202a-\u202f\u205f\u2060\u3000\ufeff]+"
  gsub(sprintf("^%s|%s$", space, space), "", valid_text(text), perl = TRUE)
}

# A header's names, without the byte-order mark that starts some files, however R has spelt it.
header_names <- function(names) {
  marks <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef[.]{2}|X[.]U[.]FEFF[.]|X[.]{3}(?=[A-Za-z]))"
  sub(marks, "", valid_text(as.character(names)), perl = TRUE)
}

# Text in lower case and without accents, for sorting as a dictionary does. tolower() depends on the locale.
unaccented <- function(text) {
  latin <- intToUtf8(c(0x41:0x5a, 0xc0:0xd6, 0xd8:0xf6, 0xf8:0x17e))
  plain <- c(
    letters, "aaaaaaaceeeeiiiidnooooo", "ouuuuy\u00fes", "aaaaaaaceeeeiiiidnooooo", "ouuuuy\u00fey",
    strrep(strsplit("acdeghijklnorstuwyz", "")[[1]], c(6, 8, 4, 10, 8, 4, 12, 2, 3, 10, 9, 8, 6, 8, 6, 12, 2, 3, 6))
  )
  chartr(latin, paste(plain, collapse = ""), valid_text(text))
}
