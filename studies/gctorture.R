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

if (any(runs == 0)) stop("These bindings were not run: ", toString(bindings[runs == 0]))
cat(sprintf("%d runs of %d bindings gave the same results under gctorture()\n", sum(runs), length(runs)))
