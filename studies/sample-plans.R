# Plans from earlier samples that have members or count on a sorted list, set against the population. The table stands
# in vignette("mathematics"). SVYSTAGE_TEST_DATA names the folder of colombia-schools.csv.xz.
# Usage: Rscript studies/sample-plans.R [earlier samples for each row] [pattern of the cases to run]
library(svystage)
source("tests/testthat/helper-households.R")
options(width = 150)
samples <- as.integer(c(commandArgs(TRUE), 200)[1])
pattern <- c(commandArgs(TRUE)[-1], "")[1]
cost <- c(500, 20)

# `earlier()` draws a sample and describes it. Each row of `targets` gets a plan of its own, whose true CV comes
# from the frame `truth`.
judge <- function(name, earlier, truth, targets) {
  if (!grepl(pattern, name)) {
    return(invisible())
  }
  truth <- plan_survey(truth, cost, budget = 1e5, fixed = c(n = 10))
  one <- function(seed) {
    set.seed(seed)
    known <- suppressMessages(earlier())
    vapply(seq_len(nrow(targets)), FUN.VALUE = numeric(3), function(row) {
      at <- which(known$estimates$variable == targets$variable[row] & known$estimates$group == targets$group[row])
      plans <- lapply(list(NULL, 0.9), function(assurance) {
        plan_survey(known, cost, targets = targets[row, ], assurance = assurance)
      })
      true <- vapply(plans, function(plan) predict(truth, plan$design)$cv[at], 0)
      c(true[1] / plans[[1]]$precision$cv[at], true[2] <= targets$cv[row], sum(plans[[1]]$design$m))
    })
  }
  runs <- simplify2array(parallel::mclapply(seq_len(samples), one, mc.cores = getOption("mc.cores", 2)), except = NULL)
  across <- function(figure, summarise) apply(runs[figure, , , drop = FALSE], 2, summarise)
  table <- data.frame(name, targets, psus = across(3, median), ratio = across(1, median), met = across(2, mean))
  print(table, digits = 3, row.names = FALSE)
}

country <- make_households(areas = 3000)
homes <- transform(country$households, census = country$areas$census_poverty[area], lot = (area * 7919) %% 1009)
people <- country[c("children", "women")]
stratified <- ~ region + urban
draw_homes <- function(m) draw_sample(homes, ~area, m, 20, size = "count", strata = stratified)

outcomes <- ~ poor + stunted + literate + ratio(literate & working, working)
judge(
  "Members, 200 PSUs",
  function() {
    drawn <- draw_homes(25)
    key <- function(table) 1e4 * table$area + table$household
    from_sample(
      outcomes, drawn, ~area, ~.weight, stratified, ~girl, country$areas, ~households,
      element = ~household, members = lapply(people, function(table) table[key(table) %in% key(drawn), ])
    )
  },
  from_frame(outcomes, homes, ~area, stratified, ~girl, element = ~household, members = people),
  data.frame(
    variable = c("poor", "stunted", "stunted", "literate", "ratio(literate & working, working)"),
    group = c("all", "all", "TRUE", "all", "all"), cv = c(0.05, 0.045, 0.055, 0.018, 0.02)
  )
)

for (order in c(~census, ~lot)) for (m in c(13, 25)) {
  judge(
    sprintf("Households by %s, %d PSUs", if (all.vars(order) == "lot") "an unrelated order" else "census", 8 * m),
    function() {
      from_sample(~poor, draw_homes(m), ~area, ~.weight, stratified, ~region, country$areas, ~households, order = order)
    },
    from_frame(~poor, homes, ~area, stratified, ~region, order = order),
    data.frame(variable = "poor", group = c("all", "Coast"), cv = c(0.045, 0.07))
  )
}

# Each year's schools are sorted by their mean in the other year, so that the order is always a year old.
exams <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
years <- lapply(c("2008" = 2008, "2009" = 2009), function(year) {
  other <- exams[exams$year != year, ]
  means <- c(tapply(other$math, other$school, mean, na.rm = TRUE))
  transform(exams[exams$year == year, c("school", "math")], before = means[as.character(school)])
})
schools <- aggregate(list(pupils = rep(1, nrow(years$`2009`))), years$`2009`["school"], sum)
truth <- from_frame(~math, years$`2009`, ~school, order = ~before)
for (year in names(years)) for (m in c(100, 200)) {
  frame <- years[[year]]
  rows <- split(seq_len(nrow(frame)), frame$school)
  listed <- data.frame(school = as.numeric(names(rows)), pupils = lengths(rows))
  judge(
    sprintf("Colombia 2009, from %d schools of %s", m, year),
    function() {
      chosen <- draw_psus(listed, cluster = ~school, psu_size = ~pupils, m = m, n = 20)
      drawn <- draw_elements(frame[unlist(rows[as.character(chosen$school)]), ], chosen)
      from_sample(~math, drawn, ~school, ~.weight, psus = schools, psu_size = ~pupils, order = ~before)
    },
    truth, data.frame(variable = "math", group = "all", cv = 0.006)
  )
}
