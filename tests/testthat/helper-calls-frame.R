frame_calls <- function() {
  country <- make_households(areas = 12)
  homes <- cbind(country$households, census = country$areas$census_poverty[country$households$area])
  shared <- list(cluster = ~area, domains = ~girl, element = ~household, order = ~census)
  list(
    c("from_frame", shared, list(
      formula = ~ poor + stunted + ratio(literate, working), data = homes, members = country[c("children", "women")]
    )),
    c("from_frame", shared, list(formula = ~ poor + stunted, data = merge(homes, country$children, all.x = TRUE)))
  )
}
