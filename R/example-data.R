#' A made-up household survey, and its country's list of areas
#'
#' The files that a statistics office has when it plans a survey. `last_round` is the earlier survey: 25 areas
#' from the urban and from the rural part of each of four regions, and 20 households in each area. `last_children`
#' has the young children of those households. `census_areas` lists all 3,000 areas of the country. All are simulated
#' (`tools/example-data.R` in the repository), and describe no real people.
#'
#' @format `last_round` is a data frame with a row per sampled household:
#' * `area`, integer: the area, which is the primary sampling unit;
#' * `region`, character, and `urban`, logical: together they make the strata;
#' * `weight`, numeric: the number of households that this one stands for;
#' * `female_head`, `poor`, logical: is the household headed by a woman, and is it poor?
#' * `stunted`, logical: is its youngest child too short for its age? It is missing where there is no such child;
#' * `vaccinated`, logical: is its infant vaccinated? It is missing where there is no infant;
#' * `spending`, numeric: what the household spends in a month;
#' * `household`, integer: its number within its area.
#' @examples
#' from_sample(~ poor + stunted, last_round,
#'   cluster = ~area, weights = ~weight, strata = ~ region + urban,
#'   psus = census_areas, psu_size = ~households
#' )
"last_round"

#' @rdname last_round
#' @format `census_areas` is a data frame with a row per area: `area`, `region` and `urban` as above, and
#'   `households`, integer, its count of households.
"census_areas"

#' @rdname last_round
#' @format `last_children` is a data frame with a row per young child:
#' * `area`, `household`, integer: its household in `last_round`;
#' * `girl`, logical: is it a girl?
#' * `wasted`, logical: is it too thin for its height?
"last_children"

#' A synthetic survey of traffic noise
#'
#' Made-up answers of 2,881 people at 53 sites, with the sums that Kalton published for Langdon's survey of traffic
#' noise. So they give the figures of his section 5, but they are not Langdon's data, and describe no real people or
#' places. `tools/traffic-noise.R` in the repository makes them.
#'
#' The published figures are the number of sites and of people, the smallest and largest site, the sums of the noise
#' levels, and the sums of squares of `annoyance`. All else is invented, including its mean, the seven points of its
#' scale, and `highly_annoyed`.
#'
#' @format A data frame with a row per person:
#' * `site`, integer: the site, which is the primary sampling unit;
#' * `dB`, numeric: the site's noise level over 24 hours, in decibels;
#' * `annoyance`, integer: from 1, for definitely satisfactory, to 7, for definitely unsatisfactory;
#' * `highly_annoyed`, logical: is `annoyance` 6 or 7?
#' @source Kalton, G. (1983). *Estimating regression coefficients from clustered samples: sampling errors and
#'   optimum sample allocation*. NASA Contractor Report 166117, section 5.
#' @seealso `vignette("noise-survey")`.
#' @examples
#' summary(kalton_lm(annoyance ~ dB, traffic_noise, cluster = ~site, method = "kalton"), anova = TRUE)
"traffic_noise"
