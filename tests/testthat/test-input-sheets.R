# Targets, costs and limits as spreadsheets and people give them.
known <- from_table(
  data.frame(region = c("East", "West"), size = c(4e4, 9e4), mean = 0.3, delta = 0.1), ~region, ~region
)
cost_of <- function(targets = data.frame(group = "East", cv = 0.1), cost = c(400, 30), ...) {
  plan_survey(known, cost, targets = targets, ...)$total_cost
}
csv <- function(..., read = utils::read.csv) read(text = c(...), encoding = "UTF-8")

test_that("a sheet of targets gives the plan of a clean table", {
  sheets <- list(
    data.frame(Group = "east\u00a0", CV = 0.1, Remarks = "for the donor", X = NA),
    data.frame(" GROUP" = "East", "cv\u00a0" = " 0.1", Who = "asked for by the ministry", check.names = FALSE),
    data.frame("\ufeffgroup" = factor("East"), cv = factor("10 %"), moe = "", check.names = FALSE),
    csv(",Variable,Group,CV,,", "1,,,,,", "2, Y , East ,10%,,", "3,,,,,see above"),
    csv("group;cv", "East;0,1", read = utils::read.csv2)
  )
  for (sheet in sheets) expect_equal(expect_silent(cost_of(sheet)), cost_of())
})

test_that("so do sheets of costs, rates and limits", {
  expect_equal(
    expect_silent(cost_of(
      cost = csv("Region,M,N,Notes", "West ,900,30,far", ",,,", " East,400,30,"),
      response = csv("REGION,m,n", "East,,80%", "West,,90%"), max = csv("region,N", "East,5", "West,")
    )),
    cost_of(
      cost = data.frame(region = c("East", "West"), m = c(400, 900), n = 30),
      response = data.frame(region = c("East", "West"), n = c(0.8, 0.9)), max = c(n = 5)
    )
  )
})

test_that("what is unclear in a sheet gets its cure", {
  expect_refusal(cost_of(csv("group;cv", "East;0.1")), "read.csv2")
  expect_refusal(cost_of(csv("group;cv", "East;0,1")), "read.csv2")
  expect_refusal(cost_of(cost = csv("m\tn", "400\t30")), "read.delim")
  expect_refusal(cost_of(csv("Our targets,", "group,cv", "East,0.1")), "`skip`")
  expect_refusal(cost_of(csv("group,moe", "East,5%")), "percentage of")
  expect_refusal(cost_of(csv("group,cv", "East,5%", "West,5")), "percentages too")
  expect_refusal(cost_of(cost = data.frame(m = "1,200", n = 30)), "thousands")
  expect_refusal(cost_of(csv("grup,cv", "East,0.1")), "Did you mean `group`")
  expect_refusal(cost_of(csv("region,cv", "East,0.1")), "groups in `group`")
  expect_refusal(cost_of(csv("Cv,CV", "0.1,0.2")), "several columns")
  expect_refusal(cost_of(csv("group,cv", ",", "East,0.1", "West,")), "row 3")
  expect_refusal(cost_of(cost = csv("region,m,n", "East,1,1", "East ,2,2", "West,1,1")), "several rows")
  expect_caution(cost_of(csv("cv,level", "0.1,0.9")), "`level` of `targets` is not used")
  expect_caution(cost_of(cost = csv("m,N,n", "400,5000,30")), "`N` of `cost` is not used")
})

test_that("a target in percentage points is noticed", {
  expect_caution(cost_of(NULL, moe = 5), "give 0.05")
  expect_refusal(cost_of(data.frame(change = 10)), "give 0.1")
  expect_silent(plan_survey(from_table(data.frame(mean = 100, sd = 40, delta = 0.1)), c(400, 30), moe = 5))
})

test_that("names on costs and rates say which stage is meant, in both planners", {
  parts <- data.frame(delta = 0.1, unit_relvar = 2)
  textbook <- function(cost = c(400, 30), ...) allocate_sample(parts, cost, cv = 0.1, ...)$total_cost
  costs <- list(
    c(n = 30, m = 400), c(C2 = 30, C1 = 400), c(household = 30, PSU = 400), c(travel = 400, time = 30),
    c(interviews = 30, travel = 400), list(n = 30, m = 400), data.frame(N = 30, M = 400)
  )
  for (cost in costs) {
    expect_equal(expect_silent(c(cost_of(cost = cost), textbook(cost))), c(cost_of(), textbook()))
  }
  expect_caution(textbook(c(time = 30, travel = 400)), "c\\(m = 30, n = 400\\)")
  expect_equal(cost_of(response = c(psu = 0.6)), cost_of(response = c(m = 0.6)))
  expect_equal(cost_of(response = c(pupils = 0.9, schools = 0.6)), cost_of(response = c(m = 0.6, n = 0.9)))
  expect_caution(cost_of(response = c(rate = 0.6)), "c\\(n = 0.6\\)")
  expect_refusal(textbook(response = c(m = 0.6)), "plan_survey")
})
