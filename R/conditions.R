# Errors, warnings and messages. Each takes a sprintf() format, whole or in pieces, and its values.

fill_in <- function(format, ...) {
  do.call(sprintf, lapply(list(paste(format, collapse = " "), ...), valid_text))
}

abort <- function(format, ...) {
  stop(errorCondition(fill_in(format, ...), class = "svystage_error", call = user_call()))
}

warn <- function(format, ...) {
  warning(warningCondition(fill_in(format, ...), class = "svystage_warning", call = user_call()))
}

# One warning of several sentences, or none if there are none.
warn_together <- function(sentences) {
  if (length(sentences) > 0) {
    warn("%s", paste(sentences, collapse = " "))
  }
}

inform <- function(format, ..., class = NULL) {
  condition <- simpleMessage(paste0(fill_in(format, ...), "\n"), call = user_call())
  class(condition) <- c(class, "svystage_message", class(condition))
  message(condition)
}

# The frame of the outermost of our functions among the callers. Following callers rather than the stack
# blames the inner call in `allocate_sample(frame_components(bad))`.
user_frame <- function() {
  parents <- sys.parents()
  frame <- outermost <- sys.nframe()
  while (frame > 0) {
    if (identical(environment(sys.function(frame)), environment(user_frame))) {
      outermost <- frame
    }
    frame <- if (parents[frame] < frame) parents[frame] else 0
  }
  outermost
}

user_call <- function() {
  call <- sys.call(user_frame())
  attr(call, "srcref") <- NULL
  call
}

# Raises what R or another package finds wrong with an argument as our own error.
with_context <- function(expr, context) {
  tryCatch(expr, error = function(error) {
    if (needs_no_context(error)) stop(error)
    abort("%s: %s", context, conditionMessage(error))
  })
}

# Our own errors, and those of setTimeLimit(), which are no fault of the input.
needs_no_context <- function(error) {
  limits <- sprintf("reached %s time limit", c("elapsed", "CPU", "session elapsed", "session CPU"))
  inherits(error, "svystage_error") || conditionMessage(error)[1] %in% gettext(limits, domain = "R")
}

# "a, b, c, d, e and 12 more"
list_few <- function(items, limit = 5) {
  shown <- paste(valid_text(utils::head(items, limit)), collapse = ", ")
  if (length(items) > limit) sprintf("%s and %s more", shown, format_count(length(items) - limit)) else shown
}

# "1 row", "1,200 rows"
count_of <- function(count, noun) {
  paste(format_count(count), inflect(noun, count))
}

# "row 3", "rows 3, 8"
name_few <- function(items, noun) {
  paste(inflect(noun, length(items)), list_few(items))
}

inflect <- function(noun, count) {
  irregular <- c(stratum = "strata", person = "people", child = "children", woman = "women", man = "men")
  if (count == 1) {
    noun
  } else if (noun %in% names(irregular)) {
    irregular[[noun]]
  } else {
    paste0(sub("(s|x|ch|sh)$", "\\1e", sub("([^aeiou])y$", "\\1ie", noun)), "s")
  }
}

format_count <- function(x, digits = 7) {
  mark <- if (getOption("OutDec") == ",") " " else ","
  format(x, digits = digits, big.mark = mark, scientific = FALSE, trim = TRUE)
}

format_number <- function(x, digits = 6) {
  vapply(x, format, "", digits = digits, scientific = 6, USE.NAMES = FALSE)
}

quoted <- function(text) {
  encodeString(valid_text(text), quote = "\"")
}

ticked <- function(name) {
  sprintf("`%s`", valid_text(name))
}
