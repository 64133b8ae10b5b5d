# PSU numbers that restart in each district would silently join different places into one PSU.

place_names <- paste0(
  "^(.*[._ ])?(district|region|province|state|county|department|governorate|municipality|prefecture|canton|zone|ward|",
  "commune|subcounty|subdistrict|stratum|strata)([._ ]?(id|code|name|no))?$|^(h?v024|h?v022|hh7)$"
)

# Warns where a domain, or a column with the name of a place, splits most PSUs as only another set of PSUs would.
# `ids` name the PSUs, and the columns of the formula `checked` are known not to split them.
warn_if_psus_restart <- function(data, ids, domains = NULL, checked = NULL) {
  places <- grep(place_names, names(data), ignore.case = TRUE, value = TRUE, useBytes = TRUE)
  # A person's place of birth or of work does vary within a PSU.
  places <- grep("birth|born|origin|work|prev|last|dest", places, ignore.case = TRUE, value = TRUE, invert = TRUE)
  named <- if (is_given(domains, "domains")) intersect(all.vars(domains), names(data))
  suspects <- setdiff(union(places, named), c(all.vars(checked), vapply(ids, `[[`, "", "name")))
  suspects <- complete_columns(data, Filter(function(name) may_split_psus(data[[name]], ids), suspects))
  psus <- if (length(suspects) > 0) index_ids(ids)
  for (name in suspects) {
    column <- id_column(data[[name]], "domain", ticked(name))
    cells <- index_ids(list(id_column(psus$code, "psu", "PSU"), column))
    psu <- psus$code[cells$first]
    split <- mean(tabulate(psu) > 1)
    if (split > 0.25 && (name %in% places || has_even_parts(cells, psu))) {
      warn(c(
        "%s varies within %s of the PSUs. If their numbers restart in each of its groups, different places are being",
        "taken for one PSU: add it to the strata, or make the ids unique with interaction()."
      ), column$label, format_percent(round(split, 2)))
      return(invisible())
    }
  }
}

# Chance would split a PSU unevenly among three groups or more, but separate PSUs have takes of about one size.
has_even_parts <- function(cells, psu) {
  usual <- stats::median(cells$rows)
  max(tabulate(psu)) >= 3 && usual >= 8 && mean((cells$rows - usual)^2) < usual / 4
}

# A quick look at a long table. If a quarter of the PSUs are split, these rows hold some 50 pairs that show it.
may_split_psus <- function(column, ids) {
  if (length(column) < 50000 || !is_id_column(column)) {
    return(TRUE)
  }
  scattered <- (seq_len(20 * sqrt(length(column)))^2 * (sqrt(5) - 1) / 2) %% 1
  rows <- floor(scattered * length(column)) + 1
  psus <- index_ids(take_ids(ids, rows))
  !is_same_within(take(column, rows), psus$code, length(psus$first))
}
