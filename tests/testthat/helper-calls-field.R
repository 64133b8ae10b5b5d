field_calls <- function() {
  areas <- toy_areas()
  listing <- toy_listing(areas)
  plan <- toy_area_plan()
  chosen <- withr::with_seed(1, draw_psus(areas, plan, replacements = 1))
  names <- list(cluster = ~area, strata = ~region, order = ~height)
  three <- withr::with_seed(1, draw_sample(toy_frame(), ~ psu / ssu, 5, 2, 2, size = "count"))
  list(
    c("draw_sample", list(data = listing, plan = plan, size = "count"), names),
    c("draw_sample", list(data = listing, m = 3, n = 2, size = "count"), names),
    c("draw_psus", list(psus = areas, plan = plan, psu_size = ~households, replacements = 2), names),
    list("draw_psus", psus = areas, plan = plan, reserve = 1, large = "repeat"),
    list("keep_panels", x = withr::with_seed(1, quietly(draw_psus(areas, plan, panels = 2))), panels = 1),
    list("merge_psus", psus = areas, cluster = ~area, psu_size = ~households, min = 20, within = ~region),
    list("as_sample", data = listing[listing$area %in% chosen$area, ], chosen = chosen, element = ~house),
    list("draw_elements", listing = listing, chosen = chosen, order = ~y),
    c("simulate", list(object = plan, seed = 1, frame = listing, formula = ~y, size = "count"), names),
    if (requireNamespace("survey", quietly = TRUE)) list("as_svydesign", sample = three[startsWith(names(three), ".")])
  ) |> Filter(f = Negate(is.null))
}
