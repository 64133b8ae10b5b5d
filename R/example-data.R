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
