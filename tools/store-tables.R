# Saves the drawn tables of the installed release as CSV and Stata files, for tests/testthat/test-stored.R.
library(svystage)
for (helper in list.files("tests/testthat", "^helper", full.names = TRUE)) source(helper)
folder <- sprintf("tests/testthat/stored/tables-%s", utils::packageVersion("svystage"))
if (!dir.create(folder)) stop(folder, " exists, and a release's tables are never rewritten.")

areas <- toy_areas()
listing <- transform(toy_listing(areas, off = 0.2), height = NULL, y = round(y, 2))
set.seed(1)
tables <- list(chosen = draw_psus(areas, toy_area_plan(m = c(9, 7), sorted = TRUE), order = ~height, replacements = 1))
by_chance <- tables$chosen[is.na(tables$chosen$.replaces) & !tables$chosen$.certain, ]
tables$segments <- draw_segments(data.frame(area = by_chance$area[4], part = c("a", "b")), tables$chosen)
# One area is lost, one is empty and one is replaced.
stand_in <- tables$chosen$area[tables$chosen$.replaces %in% by_chance$.psu[3]]
visited <- c(setdiff(tables$chosen$area[is.na(tables$chosen$.replaces)], by_chance$area[1:3]), stand_in)
listing <- listing[listing$area %in% visited, ]
tables$sample <- quietly(draw_elements(listing, tables$segments, empty = by_chance$area[2]))
tables$final <- final_weights(tables$sample, ~ house %% 7 > 1, ~ house %% 7 > 0)
roster <- data.frame(house = rep(tables$final$house, 1 + tables$final$house %% 3))
tables$members <- draw_members(roster, tables$final, element = ~house)
frame <- transform(toy_frame(psus = 30, ssus = 4:9)[c("stratum", "psu", "ssu", "y")], y = round(y, 2))
tables$three_stages <- draw_sample(frame, ~ psu / ssu, 4, 2, 2, "count", ~stratum)
tables$with_replacement <- draw_sample(frame, ~psu, 8, 3, size = "count", replace = TRUE)

for (name in names(tables)) {
  utils::write.csv(tables[[name]], file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
haven::write_dta(plain_names(tables$final), file.path(folder, "final.dta"))
uses <- lapply(stats::setNames(nm = list.files(folder)), function(file) use_stored_table(file.path(folder, file)))
designs <- lapply(c(paired = TRUE, unpaired = FALSE), as_svydesign, sample = tables$final)
designs <- lapply(designs, function(design) list(design = design, uses = use_stored_design(design)))
saveRDS(list(tables = uses, designs = designs), file.path(folder, "uses.rds"), compress = "xz")
