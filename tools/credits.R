# Prints the authors and licence of each crate in a folder that `cargo vendor` made.
credit <- function(crate) {
  manifest <- paste(readLines(file.path(crate, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  field <- function(name) {
    value <- regmatches(manifest, regexpr(sprintf("\n%s = (\\[[^]]*\\]|\"[^\"]*\")", name), manifest))
    gsub("\"| <[^>]*>", "", unlist(regmatches(value, gregexpr("\"[^\"]*\"", value))))
  }
  stopifnot(length(field("license")) == 1)
  authors <- c(field("authors"), if (length(field("authors")) == 0) sprintf("the %s developers", field("name")))
  c(
    paste(field("name"), field("version")), paste("  Authors:", toString(authors)),
    paste("  Licence:", field("license")), sprintf("  Source: %s", field("repository")), ""
  )
}

writeLines(useBytes = TRUE, c(
  "svystage is by The svystage authors. Its source tarball bundles the Rust crates below, unchanged, in",
  "src/rust/vendor.tar.xz, with the licence files that they ship.", "",
  unlist(lapply(list.dirs(commandArgs(TRUE), recursive = FALSE), credit))
))
