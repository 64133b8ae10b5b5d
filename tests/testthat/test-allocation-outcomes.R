# What a plan from `parts` promises at some sizes, given outermost first.
promise <- function(parts, sizes, ...) {
  plan <- allocate_sample(parts, c(50, 5, 1)[seq_along(sizes)], cv = 0.2, ...)
  predict(plan, setNames(as.list(sizes), c("m", "n", "q")[seq_along(sizes)]))
}

# The PSUs of the strata that are in a design's sample, and its average takes.
design_sizes <- function(design, stages) {
  rows <- design$variables[weights(design) > 0, ]
  counts <- c(8 * length(unique(rows$stratum)), if (stages == 3) nrow(unique(rows[c("psu", "ssu")])), nrow(rows))
  counts / c(1, counts[-stages])
}

test_that("at a design's own sizes a plan gives survey's CV and design effect", {
  compared <- 0
  for (seed in 1:4) {
    designs <- toy_designs(seed)
    estimator <- c("mean", "total")[1 + seed %% 2]
    for (name in names(designs)) {
      parts <- sample_components(~ y + part, designs[[name]], estimator = estimator, na.rm = TRUE)
      for (row in 1:2) {
        # A negative component is taken as 0, and then the plan can only be more cautious.
        clipped <- FALSE
        got <- withCallingHandlers(
          promise(parts[row, ], design_sizes(designs[[name]], 2 + !is.null(parts$W3))),
          svystage_message = function(message) {
            clipped <<- TRUE
            invokeRestart("muffleMessage")
          }
        )
        estimate <- if (estimator == "mean") survey::svymean else survey::svytotal
        peer <- estimate(reformulate(parts$variable[row]), designs[[name]], na.rm = TRUE, deff = "replace")
        if (clipped) {
          expect_gt(got$cv, c(survey::cv(peer)))
        } else {
          expect_equal(c(got$cv, got$deff), unname(c(survey::cv(peer), survey::deff(peer))), label = name)
          compared <- compared + 1
        }
      }
    }
  }
  expect_gt(compared, 55)
})

test_that("groups of a calibrated design get the variances of survey's domains", {
  design <- toy_designs(1)$raked
  parts <- sample_components(~y, design, by = ~stratum)[-1, ]
  plan <- allocate_sample(parts, c(50, 5), cv = 0.2)
  sizes <- data.frame(stratum = 2:3, m = 8, n = tabulate(design$variables$stratum)[-1] / 8)
  expect_equal(predict(plan, sizes)$cv, unname(survey::cv(survey::svyby(~y, ~stratum, design, survey::svymean))[-1]))
})

test_that("real files give their own CVs, with a subgroup and with people as PSUs", {
  skip_if_not_installed("survey")
  women <- read.csv(reference_file("dhs-model-women.csv"))
  women$mother <- ifelse(women$age < 20, women$births > 0, NA) + 0
  design <- survey::svydesign(~v021, strata = ~v022, weights = ~v005, data = women)
  got <- promise(sample_components(~mother, women, ~v021, ~v005, ~v022, na.rm = TRUE), c(120, nrow(women) / 120))
  expect_equal(got$cv, c(survey::cv(survey::svymean(~mother, design, na.rm = TRUE))))

  youth <- read.csv(reference_file("youth-in-custody.csv"))
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~finalwt, data = youth, nest = TRUE)
  m <- nrow(unique(youth[c("stratum", "psu")]))
  got <- promise(sample_components(~everviol, design, na.rm = TRUE), c(m, nrow(youth) / m))
  expect_equal(got$cv, c(survey::cv(survey::svymean(~everviol, design, na.rm = TRUE))))
})

test_that("a take-all stratum adds nothing between PSUs, and `population` replaces a design's corrections", {
  design <- toy_designs(1)$take_all
  d <- design$variables
  parts <- sample_components(~y, design, estimator = "total")
  rest <- d[d$stratum > 1, ]
  expect_equal(parts$B * sum(d$w * d$y)^2 / 24, plain_sample(rest, "total", 2)[["B"]] * sum(rest$w * rest$y)^2 / 16)
  without <- promise(parts, c(24, 10), population = c(Inf, Inf))
  expect_equal(without$cv^2 - parts$fpc_gain, promise(parts, c(24, 10))$cv^2)
  expect_match(allocate_sample(parts, c(50, 5), cv = 0.2, fixed = c(m = 61))$cautions, "more PSUs than")
})

test_that("components plan the same after a trip through a CSV file", {
  parts <- sample_components(~ y + part, toy_designs(1)$raked, na.rm = TRUE)
  file <- withr::local_tempfile()
  write.csv(parts, file)
  expect_equal(promise(read.csv(file), c(30, 9)), promise(parts, c(30, 9)))
})

test_that("a frame's plan for a subgroup is that for its scores over all rows, also from a database", {
  d <- toy_frame(psus = 18)
  d$y[d$x > 0 | d$psu %in% c(1, 4, 7, 10, 13)] <- NA
  for (estimator in c("mean", "total")) {
    # Raised by a constant, which a mean's variance ignores, the scores have relvariances.
    d$score <- replace(d$y - (estimator == "mean") * mean(d$y, na.rm = TRUE), is.na(d$y), 0) + 9 * (estimator == "mean")
    for (size in list(NULL, "count")) {
      for (cluster in c(~psu, ~ psu / ssu)) {
        sizes <- c(6, 3, 2)[seq_len(1 + length(all.vars(cluster)))]
        parts <- function(formula, data) {
          frame_components(formula, data, cluster, size, ~stratum, estimator = estimator, na.rm = TRUE)
        }
        # With a population, both have the same corrections.
        cv <- function(formula) promise(parts(formula, d), sizes, population = c(Inf, 9, 9)[seq_along(sizes)])$cv
        expect_equal(cv(~y) * sum(d$y, na.rm = TRUE), cv(~score) * sum(d$score))
      }
    }
  }
  for (package in c("dbplyr", "RSQLite")) skip_if_not_installed(package)
  connection <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite()))
  expect_equal(tidy(parts(~y, dplyr::copy_to(connection, d, "d"))), tidy(parts(~y, d)))
})

test_that("a subgroup's gain is its share of the correction for sampling within equal clusters", {
  d <- transform(toy_frame(psus = 18, ssus = 4, elements = 10), y = ifelse(x > 0.5, y, NA))
  two <- frame_components(~y, d, ~psu, na.rm = TRUE)
  expect_equal(two$B_gain, with(two, (1 - valid_share) * (W / valid_share + W_extra) / 40))
  three <- frame_components(~y, d, ~ psu / ssu, na.rm = TRUE)
  later <- with(three, c(W2 + W2_extra, W3 / valid_share + W3_extra))
  expect_equal(c(three$B_gain, three$W2_gain), (1 - three$valid_share) * later / c(4, 10))
})

test_that("plans for subgroups come true, from a frame and from a sample of it", {
  withr::local_seed(1)
  people <- make_country(areas = 300)[c("area", "stunted")]
  plan <- allocate_sample(frame_components(~stunted, people, ~area, "count", na.rm = TRUE), c(500, 20), cv = 0.1)
  draw <- function(m, n) draw_sample(people, ~area, m, n, size = "count", replace = TRUE)
  # Draws with replacement are independent, so one large sample holds many.
  many <- draw(1500 * plan$design$m, plan$design$n)
  sample_of <- sample(rep(1:1500, plan$design$m))[many$.psu]
  means <- tapply(many$stunted, sample_of, mean, na.rm = TRUE)
  expect_equal(sd(means) / mean(means), plan$precision$cv, tolerance = 0.06)

  pilot <- sample_components(~stunted, draw(10000, 15), ~.psu, ~.weight, na.rm = TRUE)
  expect_equal(promise(pilot, unlist(plan$design[1:2]))$cv, sd(means) / mean(means), tolerance = 0.06)
})
