# Bias, standard errors and coverage after real field work; the results stand in vignettes/mathematics.Rmd.
# Usage: Rscript studies/final-weights.R [households | adults | classes | few-classes | regions] [samples]
library(svystage)
source("tests/testthat/helper-households.R")
source("studies/coverage.R")
wanted <- commandArgs(TRUE)
cases <- if (length(wanted) > 0) wanted[1] else c("households", "adults", "classes", "few-classes", "regions")
samples <- if (length(wanted) > 1) as.integer(wanted[2]) else 400
set.seed(1)

# The list is up to 30% off. It has areas that are now empty, and six towns that are large enough to be certain.
country <- make_households(areas = 1200)
dwellings <- country$households
dwellings$id <- seq_len(nrow(dwellings))
coast <- country$areas[country$areas$region == "Coast", ]
towns <- unlist(lapply(split(coast$area, coast$urban), utils::head, 54))
dwellings$place <- replace(seq_len(1200), towns, rep(towns[seq(1, 108, 18)], each = 18))[dwellings$area]
address <- function(table) paste(table$area, table$household)
person_in <- function(people) match(address(people), address(dwellings))
children <- data.frame(id = person_in(country$children), stunted = country$children$stunted)
women <- data.frame(id = person_in(country$women), literate = country$women$literate)
listed <- dwellings[!duplicated(dwellings$place), c("place", "urban")]
listed$count <- round(tabulate(dwellings$place)[listed$place] * runif(nrow(listed), 0.7, 1.3))
empty <- sample(setdiff(listed$place, towns), 25)
dwellings <- dwellings[!dwellings$place %in% empty, ]
dwellings$vacant <- runif(nrow(dwellings)) < rbeta(1200, 2, 30)[dwellings$area]
dwellings$household <- TRUE

# Places of over 200 dwellings are cut into segments of about 120, whose sizes the sketch has up to 20% off.
found <- ave(dwellings$id, dwellings$place, FUN = length)
line <- ave(dwellings$id, dwellings$place, FUN = seq_along)
dwellings$segment <- ifelse(found > 200, ceiling(line / found * round(found / 120)), NA)
sketch <- aggregate(list(rough = dwellings$id), dwellings[c("place", "segment")], length)
sketch$rough <- round(sketch$rough * runif(nrow(sketch), 0.8, 1.2))
rows_of <- split(seq_len(nrow(dwellings)), dwellings$place)
lived_in <- dwellings[!dwellings$vacant, ]

# One area in twenty is not reached. One household in eight refuses, and more in some areas than in others.
field_work <- function() {
  chosen <- draw_psus(listed, cluster = ~place, psu_size = ~count, strata = ~urban, m = 50, n = 15)
  chosen <- draw_segments(sketch[sketch$place %in% chosen$place, ], chosen, size = ~rough, id = ~segment)
  reached <- chosen$place[runif(nrow(chosen)) > 0.05]
  rows <- unlist(rows_of[as.character(reached)])
  listing <- dwellings[rows, c("place", "segment", "id", "vacant", "poor", "household")]
  sample <- draw_elements(listing, chosen, empty = intersect(reached, empty))
  sample$answered <- !sample$vacant & runif(nrow(sample)) > rbeta(max(sample$.psu), 3, 21)[sample$.psu]
  sample
}

# The rows that a systematic draw by `size` chooses from a shuffled list, and their chances.
plain_systematic <- function(size, count) {
  certain <- logical(length(size))
  repeat {
    chance <- ifelse(certain, 1, (count - sum(certain)) * size / sum(size[!certain]))
    if (all(chance <= 1)) break
    certain <- chance >= 1
  }
  open <- sample(which(!certain))
  points <- runif(1) + seq_len(count - sum(certain)) - 1
  row <- c(which(certain), open[findInterval(points, c(0, cumsum(chance[open])))])
  list(row = row, chance = chance[row])
}

# A stratum of the same survey in plain R: the `id` and the `weight` of each household that answered.
parts <- split(dwellings$id, list(dwellings$place, replace(dwellings$segment, is.na(dwellings$segment), 1)), TRUE)
part_of <- split(seq_len(nrow(sketch)), factor(sketch$place, 1:1200))
row_of <- match(seq_len(max(dwellings$id)), dwellings$id)
part_at <- matrix(NA, 1200, max(sketch$segment))
part_at[do.call(rbind, lapply(strsplit(names(parts), ".", fixed = TRUE), as.integer))] <- seq_along(parts)
plain_stratum <- function(places) {
  drawn <- plain_systematic(places$count, 50)
  reached <- runif(50) > 0.05
  stands_for <- places$count[drawn$row] / drawn$chance
  weights <- sum(stands_for) / sum(stands_for[reached]) / drawn$chance
  psus <- Map(places$place[drawn$row][reached], weights[reached], drawn$chance[reached] == 1, stands_for[reached],
    f = function(place, weight, certain, size) {
      rough <- c(sketch$rough[part_of[[place]]], if (length(part_of[[place]]) == 0) 1)
      segment <- sample.int(length(rough), 1, prob = rough)
      ids <- if (!place %in% empty) parts[[part_at[place, segment]]]
      interval <- stands_for[drawn$chance < 1][1]
      take <- min(length(ids), floor(if (certain) 15 * size / interval + runif(1) else 15))
      weight <- weight * sum(rough) / rough[segment] * length(ids) / take
      ids <- ids[sample.int(length(ids), take)]
      ids <- ids[!dwellings$vacant[row_of[ids]]]
      cbind(id = ids, weight = rep(weight, length(ids)), answered = runif(length(ids)) > rbeta(1, 3, 21))
    }
  )
  sample <- do.call(rbind, Filter(length, psus))
  final <- sample[sample[, "answered"] == 1, ]
  list(id = final[, "id"], weight = final[, "weight"] * sum(sample[, "weight"]) / sum(final[, "weight"]))
}
strata <- split(listed, listed$urban)
by_household <- function(people, values) tabulate(people$id[values], max(dwellings$id))
stunted_in <- by_household(children, children$stunted)
children_in <- by_household(children, TRUE)
literate_in <- by_household(women, women$literate)
women_in <- by_household(women, TRUE)

plain_household_survey <- function() {
  totals <- rowSums(vapply(strata, FUN.VALUE = numeric(4), function(places) {
    final <- plain_stratum(places)
    colSums(final$weight * cbind(1, dwellings$poor[row_of[final$id]], children_in[final$id], stunted_in[final$id]))
  }))
  c(totals[2] / totals[1], totals[4] / totals[3], totals[c(2, 4, 1, 1)])
}

plain_adult_survey <- function() {
  totals <- rowSums(vapply(strata, FUN.VALUE = numeric(2), function(places) {
    final <- plain_stratum(places)
    weight <- final$weight * women_in[final$id]
    literate <- runif(length(weight)) * women_in[final$id] < literate_in[final$id]
    sum(weight) * c(1, weighted.mean(literate, weight * (runif(length(weight)) < 0.9)))
  }))
  c(totals[2] / totals[1], totals[2])
}

# A few hundred surveys give the mean standard error well, but the true one only within 10%. So the ratio is shown
# again with the spread of thousands of `plain` surveys.
study <- function(title, truth, survey, plain) {
  errors <- NULL
  coverage(title, truth, samples, function() { # nolint: object_usage_linter. It comes from coverage.R.
    table <- survey()
    errors <<- cbind(errors, table$se)
    table
  })
  estimates <- plain()
  spread <- apply(estimates, 1, stats::sd)
  cat(sprintf("Against %d surveys in plain R\n", ncol(estimates)))
  print(round(data.frame(
    bias_percent = 100 * (rowMeans(estimates) / truth - 1), true_cv = spread / truth,
    se_ratio = rowMeans(errors) / spread, row.names = names(truth)
  ), 3))
}

both <- function(formula, final, ...) {
  rbind(sampling_errors(formula, final, ...), sampling_errors(formula, final, ..., estimator = "total"))
}

if ("households" %in% cases) {
  stunted <- children$stunted[children$id %in% lived_in$id]
  truth <- c(
    "share poor" = mean(lived_in$poor), "share stunted" = mean(stunted), "poor households" = sum(lived_in$poor),
    "stunted children" = sum(stunted), households = nrow(lived_in), "households, with refusals" = nrow(lived_in)
  )
  study("Everything at once", truth, plain = function() replicate(6000, plain_household_survey()), function() {
    sample <- field_work()
    final <- final_weights(sample, ~answered, ~!vacant)
    measured <- children[children$id %in% final$id, ]
    rbind(
      both(~ poor + stunted + household, final, element = ~id, members = measured)[-3, ],
      sampling_errors(~household, final_weights(sample, ~!vacant, ~!vacant), estimator = "total")
    )
  })
}

if ("adults" %in% cases) {
  literate <- women$literate[women$id %in% lived_in$id]
  truth <- c("share literate" = mean(literate), literate = sum(literate))
  study("One adult in each household", truth, plain = function() replicate(6000, plain_adult_survey()), function() {
    households <- final_weights(field_work(), ~answered, ~!vacant)
    adults <- draw_members(women[women$id %in% households$id, ], households, element = ~id)
    adults$interviewed <- runif(nrow(adults)) < 0.9
    both(~literate, final_weights(adults, ~interviewed))
  })
}

# The survey of classes in plain R.
plain_class_survey <- function(schools, classes, score) {
  chance <- 120 * schools$enrolled / sum(schools$enrolled)
  choices <- tabulate(classes$school)
  shuffled <- sample.int(nrow(schools))
  school <- shuffled[findInterval(runif(1) + 0:119, c(0, cumsum(chance[shuffled])))][runif(120) > 0.05]
  class <- cumsum(choices)[school] - floor(runif(length(school)) * choices[school])
  size <- classes$size[class]
  score <- score[sequence(size, cumsum(classes$size)[class] - size + 1)]
  weight <- rep(choices[school] / chance[school], size) * 120 / length(school)
  present <- weight * (runif(length(weight)) < 0.92)
  top <- weighted.mean(score > 600, present)
  c(weighted.mean(score, present), top, top * sum(weight))
}

one_class_each <- function(count) {
  classes <- data.frame(school = rep(seq_len(count), sample(1:6, count, TRUE, 6:1)))
  classes$class <- ave(classes$school, classes$school, FUN = seq_along)
  classes$size <- sample(15:35, nrow(classes), TRUE)
  row <- rep(seq_len(nrow(classes)), classes$size)
  pupils <- classes[row, c("school", "class")]
  pupils$score <- 500 + rnorm(count, sd = 40)[pupils$school] + rnorm(nrow(classes), sd = 30)[row] +
    rnorm(length(row), sd = 80)
  pupils$top <- pupils$score > 600
  schools <- data.frame(school = seq_len(count), enrolled = round(tabulate(pupils$school) * runif(count, 0.8, 1.2)))
  truth <- c(
    "mean score" = mean(pupils$score), "share at the top" = mean(pupils$top), "pupils at the top" = sum(pupils$top)
  )
  plain <- function() replicate(10000, plain_class_survey(schools, classes, pupils$score))
  study(sprintf("One whole class in each of 120 schools out of %d", count), truth, plain = plain, function() {
    chosen <- draw_psus(schools, cluster = ~school, psu_size = ~enrolled, m = 120, n = 25)
    chosen <- draw_segments(classes[classes$school %in% chosen$school, ], chosen, id = ~class)
    sample <- draw_elements(pupils[pupils$school %in% chosen$school[runif(120) > 0.05], ], chosen, n = Inf)
    sample$present <- runif(nrow(sample)) < 0.92
    both(~ score + top, final_weights(sample, ~present))[-3, ]
  })
}

if ("classes" %in% cases) {
  one_class_each(700)
}
if ("few-classes" %in% cases) {
  one_class_each(3500)
}

# The regions cut across the strata, so chance decides how many of the 100 areas each one gets.
if ("regions" %in% cases) {
  lived_children <- merge(children, lived_in[c("id", "region")])
  poor <- tapply(lived_in$poor, lived_in$region, mean)
  truth <- c(poor = poor, stunted = tapply(lived_children$stunted, lived_children$region, mean))
  print(round(100 * proportions(table(lived_in$region))))
  coverage("Regions", truth, samples, function() {
    final <- final_weights(field_work(), ~answered, ~!vacant)
    final$region <- dwellings$region[row_of[final$id]]
    measured <- children[children$id %in% final$id, ]
    errors <- sampling_errors(~ poor + stunted, final, ~region, element = ~id, members = measured)
    errors[match(names(truth), paste(errors$variable, errors$group, sep = ".")), ]
  })
}
