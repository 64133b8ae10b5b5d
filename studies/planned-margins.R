# Is a plan's margin the half-width that sampling_errors() then gives? The results stand in vignettes/mathematics.Rmd.
# Colombia's schools are looked for in the folder that SVYSTAGE_TEST_DATA names.
# Usage: Rscript studies/planned-margins.R [draws]
library(svystage)
options(width = 150)
draws <- as.numeric(c(commandArgs(TRUE), 400)[1])
set.seed(1)
pupils <- read.csv(file.path(Sys.getenv("SVYSTAGE_TEST_DATA"), "colombia-schools.csv.xz"))
pupils <- na.omit(pupils[pupils$year == 2009, c("school", "public", "female", "math")])
pupils$public <- ave(pupils$public, pupils$school, FUN = max)
pupils$high <- pupils$math > median(pupils$math)
pupils$top <- pupils$math > quantile(pupils$math, 0.97)
pupils$part <- findInterval(pupils$school %% 20, c(1, 3, 7))

carry_out <- function(title, frame, m, n, strata = NULL, size = "count") {
  known <- from_frame(~ math + high + top, frame, ~school, strata, ~female, size)
  plan <- suppressWarnings(plan_survey(known, fixed = c(m = m, n = n)))
  tables <- replicate(draws, simplify = FALSE, suppressWarnings(suppressMessages(
    sampling_errors(~ math + high + top, draw_sample(frame, plan = plan), domains = ~female)
  )))
  half_widths <- sapply(tables, function(table) (table$high - table$low) / 2)
  shown <- plan$precision$group != "0"
  cat("\n", title, ": ", sum(plan$design$m), " PSUs, ", sum(plan$design$certain), " certain\n", sep = "")
  print(digits = 3, row.names = FALSE, data.frame(
    plan$precision[c("variable", "domain", "estimate", "df")],
    table_df = 1 / rowMeans(1 / sapply(tables, `[[`, "df")),
    mean_over_moe = rowMeans(half_widths) / plan$precision$moe,
    root_mean_square = sqrt(rowMeans(half_widths^2)) / plan$precision$moe,
    error = apply(half_widths, 1, sd) / sqrt(draws) / plan$precision$moe
  )[shown, ])
}

some <- pupils[pupils$school %in% sample(unique(pupils$school), 400), ]
carry_out("By size", some, 30, 20)
carry_out("By size, in four strata of 5% to 65%", some, 8, 20, ~part)
carry_out("Equal chances", some, 30, 20, size = NULL)
carry_out("Equal chances, in two strata", some, 40, 10, ~public, NULL)
carry_out("By size, in four strata of 5% to 65%", pupils, 25, 20, ~part)
carry_out("Equal chances", some, 100, 20, size = NULL)
carry_out("By size, from a short list", some[some$school %in% sample(unique(some$school), 50), ], 25, 15)
