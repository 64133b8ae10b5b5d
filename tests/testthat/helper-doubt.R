# The doubt about a plan from an earlier sample, in plain R: the twin of the core's plan/doubt.rs, for populations
# without a list of PSUs and with full response.
plain_doubt <- function(plan) {
  doubt <- plan$problem$population$doubt
  cells <- doubt$cells
  groups <- doubt$groups
  add_up <- function(x) as.vector(tapply(x, factor(cells$estimate, seq_len(nrow(groups))), sum, default = 0))
  per_psu <- 1 / plan$design$m[cells$stratum]
  per_element <- per_psu / plan$design$n[cells$stratum]
  within <- cells$within * per_element
  variance <- cells$between * per_psu + within
  total <- add_up(variance)
  share <- variance / total[cells$estimate]
  by_delta <- (cells$between_slope * per_psu + cells$within_slope * per_element) / total[cells$estimate]
  by_mean <- add_up(share * cells$slope)
  beyond <- share - ifelse(cells$old_share > 0, cells$old_share, cells$part)
  of_delta <- function(slope) add_up(slope)^2 * groups$delta + add_up(slope^2 * cells$delta)
  level <- pmax(groups$level - of_delta(cells$old_slope), groups$level / 4)
  rest <- level + of_delta(by_delta) + add_up(beyond^2 * (cells$slope^2 * cells$mean + cells$dispersion)) +
    (add_up(within) / total)^2 * groups$share_within + groups$share_between
  spread <- function(slope) sqrt(pmin(rest + slope^2 * groups$mean, 9))
  list(centre = groups$shortfall, se = spread(by_mean), cv = spread(by_mean - 2 / groups$value), df = doubt$df)
}
