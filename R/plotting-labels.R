# Making labels fit. `width` is a function that measures texts, in the same unit as `max_width`.

# Inches on the current device.
text_width <- function(cex) {
  function(text) graphics::strwidth(text, "inches", cex = cex)
}

# Inches in a font of this many points, where there is no device to ask. It errs on the wide side.
guessed_width <- function(points) {
  function(text) {
    capitals <- nchar(gsub("[^[:upper:]]", "", text))
    (0.54 * nchar(text, "width", keepNA = FALSE) + 0.17 * capitals) * points / 72
  }
}

# Each label in at most `lines` lines. One that needs more is shortened.
fit_labels <- function(labels, max_width, width, lines = 1) {
  for (share in if (lines > 1) lines * c(1, 0.85, 0.7)) {
    wrapped <- wrap_labels(shorten_labels(labels, share * max_width, width), max_width, width)
    parts <- strsplit(wrapped, "\n", fixed = TRUE)
    if (all(lengths(parts) <= lines) && all(width(unlist(parts)) <= max_width)) {
      return(wrapped)
    }
  }
  shorten_labels(labels, max_width, width)
}

# Breaks lines between words.
wrap_labels <- function(labels, max_width, width) {
  wrap <- function(label) {
    lines <- character()
    for (word in strsplit(label, " ", fixed = TRUE)[[1]]) {
      last <- length(lines)
      fits <- last > 0 && width(paste(lines[last], word)) <= max_width
      lines[last + !fits] <- if (fits) paste(lines[last], word) else word
    }
    paste(lines, collapse = "\n")
  }
  long <- width(labels) > max_width
  replace(labels, long, vapply(labels[long], wrap, ""))
}

# Shortens labels so that they can still be told apart: first by the words that they share, and then by the cut that
# leaves most of them different.
shorten_labels <- function(labels, max_width, width) {
  labels <- paste(labels)
  if (all(width(labels) <= max_width)) {
    return(labels)
  }
  kinds <- unique(labels)
  brief <- drop_shared_words(kinds, max_width, width)
  cuts <- lapply(c(0.5, 0.75, 0.25, 1, 0), function(head) cut_labels(brief, max_width, width, head))
  cuts[[which.max(lengths(lapply(cuts, unique)))]][match(labels, kinds)]
}

# A word goes only if the words that stay fit no other label than they did.
drop_shared_words <- function(labels, max_width, width) {
  words <- strsplit(labels, "(?<=[ _:])", perl = TRUE)
  # The commonest words go first, and of those the later ones, so that a label keeps its opening.
  vocabulary <- unique(unlist(lapply(words, rev)))
  has <- kept <- do.call(rbind, lapply(words, function(used) vocabulary %in% used))
  fitting <- function(kept) rowSums(tcrossprod(kept, !has) == 0)
  at_first <- fitting(has)
  shown <- labels
  for (word in order(-colSums(has))[seq_len(sum(colSums(has) > 1))]) {
    long <- which(has[, word] & width(shown) > max_width)
    fewer <- kept[long, , drop = FALSE]
    fewer[, word] <- FALSE
    for (label in long[fitting(fewer) == at_first[long] & rowSums(fewer) > 0]) {
      kept[label, word] <- FALSE
      shortened <- ifelse(kept[label, match(words[[label]], vocabulary)], words[[label]], "...")
      shown[label] <- tidy_gaps(paste(shortened, collapse = ""))
    }
  }
  shown
}

tidy_gaps <- function(labels) {
  gsub("[ _]*(\\.\\.\\. *)+", "...", gsub("\\.{3,}", "...", labels))
}

# `head` is the share of what is kept that comes from a label's start.
cut_labels <- function(labels, max_width, width, head) {
  shown <- labels
  keep <- pmin(nchar(labels), ceiling(1.5 * nchar(labels) * max_width / pmax(width(labels), max_width / 2)))
  while (any(long <- width(shown) > max_width & keep > 4)) {
    keep <- keep - long
    start <- round(head * keep)
    cut <- paste0(substr(labels, 1, start), "...", substring(labels, nchar(labels) - (keep - start) + 1))
    shown[long] <- tidy_gaps(cut[long])
  }
  shown
}
