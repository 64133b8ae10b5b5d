draw_calls <- function() {
  areas <- toy_areas()
  listing <- toy_listing(areas)
  listing$part <- listing$house %% 2
  chosen <- withr::with_seed(1, draw_psus(areas, toy_area_plan()))
  sketch <- data.frame(area = rep(chosen$area[1:2], each = 2), part = 0:1, dwellings = 1:4)
  segments <- withr::with_seed(1, draw_segments(sketch, chosen))
  homes <- withr::with_seed(1, quietly(draw_elements(listing, segments)))
  people <- data.frame(listing[rep(seq_len(nrow(listing)), listing$house %% 3), c("area", "house")], age = 1)
  counts <- data.frame(area = chosen$area, listed = chosen$households, share = 0.5)[-3, ]
  office <- data.frame(region = c("North", "South East"), m = 3, n = 4)
  list(
    list("draw_psus", psus = areas, cluster = ~ region + area, psu_size = ~households, m = 20, n = 4),
    list("draw_psus", psus = areas, plan = office, cluster = ~area, psu_size = ~households, method = "systematic"),
    list("draw_sample", data = listing, cluster = ~area, plan = office, element = ~house, method = "sequential"),
    list("draw_segments", sketch = sketch, chosen = chosen[1:2, ], size = ~dwellings, id = ~part),
    list("draw_elements", listing = listing, chosen = segments, n = 3),
    list("draw_elements", listing = counts, chosen = chosen, count = ~listed, segment = ~share, empty = chosen$area[3]),
    list("draw_members", roster = people, sample = homes, n = 2, element = ~house),
    list("plain_names", data = data.frame(area = letters, .id = "area")),
    list(
      "simulate", object = toy_area_plan(variable = "age"), nsim = 20, frame = listing, element = ~house,
      members = people, method = "sequential"
    )
  )
}
