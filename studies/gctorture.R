# Runs every Rust binding under gctorture(), and compares each result with an ordinary run.
library(svystage)
for (helper in list.files("tests/testthat", "^helper", full.names = TRUE)) source(helper)
set.seed(1)
namespace <- asNamespace("svystage")
bindings <- ls(namespace, pattern = "^rs_")
runs <- stats::setNames(numeric(length(bindings)), bindings)

tortured <- function(name, binding = namespace[[name]]) {
  force(binding)
  function(...) {
    # Some draws take their numbers from R, so both runs start from one state.
    list(...)
    state <- globalenv()$.Random.seed
    expected <- binding(...)
    if (runs[name] < 8) {
      assign(".Random.seed", state, globalenv())
      runs[name] <<- runs[name] + 1
      gctorture(TRUE)
      got <- binding(...)
      gctorture(FALSE)
      stopifnot(identical(got, expected))
    }
    expected
  }
}
for (name in bindings) utils::assignInNamespace(name, tortured(name), "svystage")

d <- toy_frame()
d$psu <- iconv(paste0("Gen\u00e8ve ", d$psu), "UTF-8", "latin1")
invisible(frame_components(~y, d, ~psu))
invisible(try(kalton_lm(y ~ psu, d, ~psu), silent = TRUE))
for (call in all_valid_calls("tests/testthat")) suppressWarnings(suppressMessages(do.call(call[[1]], call[-1])))

# The bindings that only a plan's methods or a calibrated design reach.
plan <- plan_survey(regional_assumptions(), c(300, 20), cv = 0.2)
invisible(utils::capture.output(plan, summary(plan)))
grDevices::pdf(NULL)
plot(plan, "take")
data(api, package = "survey")
design <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
design <- survey::calibrate(design, ~stype, c(6194, 755, 1018))
invisible(sample_components(~api00, design))
invisible(kalton_lm(api00 ~ ell, design))
invisible(sampling_errors(~api00, design, finite = FALSE))
for (vcov in c("CR2", "jackknife")) kalton_glm(
  highly_annoyed ~ dB, traffic_noise[seq(1, 2881, 20), ], ~site, vcov = vcov
)
villages <- data.frame(village = 1:40, households = 20 + 1:40)
chosen <- draw_psus(villages, cluster = ~village, psu_size = ~households, m = 6, n = 3)
invisible(as_sample(data.frame(village = rep(chosen$village, each = 3), home = 1:3), chosen = chosen, element = ~home))
rounds <- rbind(cbind(last_round, year = 1), cbind(last_round, year = 2))
invisible(from_sample(~poor, rounds, ~area, ~weight, element = ~household, round = ~year))

# And those that only methods, a calibrated sample, a panel or a stored table reach.
last <- as_sample(last_round, ~area, ~weight)
invisible(as.data.frame(cluster_mean(~poor, last)))
invisible(sampling_errors(~poor, calibrate_weights(last, data.frame(total = 5e5))))
fit <- kalton_lm(api00 ~ ell + stype, apiclus1, ~dnum, vcov = "CR2")
invisible(list(anova(fit), predict(fit, apiclus1[1:2, ], interval = "confidence")))
invisible(anova(suppressWarnings(kalton_lm(api00 ~ ell + I(dnum == 637), apiclus1, ~dnum, vcov = "CR2"))))
invisible(level_at(kalton_lm(api00 ~ ell, apiclus1, ~dnum, vcov = "model"), "ell", 650))
villages$part <- c("a", "b")
sizes <- data.frame(part = c("a", "b", "Total"), m = c(6, 6, 12), n = 3)
dealt <- suppressWarnings(draw_psus(villages, sizes, ~village, ~households, panels = 2))
drawn <- draw_elements(dealt[c("village", "households")], dealt, count = ~households)
invisible(keep_panels(final_weights(drawn, ~TRUE), 1))
former <- list.files("tests/testthat/stored/tables-0.3.0", "final.*csv", full.names = TRUE)[1]
invisible(design_tables(final = read.csv(former)))

if (any(runs == 0)) stop("These bindings were not run: ", toString(bindings[runs == 0]))
cat(sprintf("%d runs of %d bindings gave the same results under gctorture()\n", sum(runs), length(runs)))
