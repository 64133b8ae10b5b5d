#' Add replicate weights to a sample
#'
#' A set of *replicate weights* reweights the sample as if it had been drawn again. The spread of an estimate across
#' many such sets measures its sampling error. A public file then needs no strata or PSUs (primary sampling units).
#' Wherever a sample has replicates, its standard errors come from them.
#'
#' Add them first. [final_weights()] and [calibrate_weights()] then adjust each replicate as they do the full sample, so
#' the standard errors show what those steps do. Without replicates, the response factors count as fixed, which
#' overstates the error of a count such as that of all households. Replicates that are added last repeat the
#' calibration, but miss the response step.
#'
#' @section Methods:
#' Both methods follow the sample's certain PSUs, its pairs and its sampling fractions at every stage, as
#' [as_svydesign()] describes them.
#' * `"bootstrap"` is Rao and Wu's: each replicate draws one PSU fewer than a stratum has, with replacement. It follows
#'   [set.seed()]. With 200 replicates, chance moves a standard error by about 5%, and with 1,000 by 2%.
#' * `"jackknife"` leaves out each PSU in turn, or in a certain PSU each unit drawn within it. Where a stratum's chances
#'   differ, a PSU keeps a little of its weight, for its share of the list. If later stages add to the variance, 50
#'   bootstrap replicates for them come last. Prefer the bootstrap for medians.
#'
#' @section A public file:
#' Keep the answers, `.weight` and the columns `.rep_1`, `.rep_2` and so on; [plain_names()] names them for Stata.
#' `design_tables(final = )$replicates` has the *scale* and the degrees of freedom to publish with them. A variance is
#' the scale times the sum of the replicates' squared distances from the estimate. For 200 bootstrap replicates with 96
#' degrees of freedom, readers write:
#'
#' | In | They write |
#' |---|---|
#' | svystage | `replicate_weights("^svy_rep_", "bootstrap", df = 96)` |
#' | survey | `svrepdesign(data = file, weights = ~svy_weight, repweights = "^svy_rep_",` |
#' | | `type = "bootstrap", mse = TRUE)`, and `df = 96` in `confint()` and `svyquantile()` |
#' | Stata | `svyset [pweight = svy_weight], bsrweight(svy_rep_*) vce(bootstrap) mse dof(96)` |
#'
#' Stata divides by 200 where the others divide by 199. A jackknife's table has a row for each run of replicates with
#' one scale. Give `type = "JKn"` and `rscales = rep(table$Scale, table$Replicates)`, and to survey `scale = 1` as well.
#' Rows of one PSU have similar replicates, so the file does not hide which rows belong together.
#'
#' @param sample Data frame: a [sample][drawn_columns], from a draw or [as_sample()], with a row for every element that
#'   was drawn. Any earlier replicates of this function's are replaced.
#' @param n Number: the replicates of a bootstrap. The design sets those of a jackknife.
#' @param type String: `"bootstrap"` or `"jackknife"`; see Methods.
#' @return `sample`, with the replicate weights in `.rep_1`, `.rep_2` and so on, and a record of them in `.resampling`.
#' @references Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. *Journal of the
#'   American Statistical Association*, 83, 231-241.
#' @seealso [replicate_weights()] reads the replicates of a public file. `vignette("fieldwork")` makes one.
#' @examples
#' set.seed(1)
#' last <- as_sample(last_round, cluster = ~area, weights = ~weight, strata = ~ region + urban)
#' households <- aggregate(list(total = census_areas$households), census_areas["region"], sum)
#' final <- last |> add_replicates(200) |> calibrate_weights(households)
#' kalton_lm(spending ~ urban, final)
#' design_tables(final = final)$replicates
#'
#' public <- plain_names(final[c("spending", "urban", ".weight", paste0(".rep_", 1:200))])
#' @export
add_replicates <- function(sample, n = 200, type = c("bootstrap", "jackknife")) {
  check_required()
  dotted <- as_dotted(read_data(sample, "sample"), "sample")
  if (has_columns(dotted, "resampling") && anyNA(read_resampling(dotted, "sample")$fields$type)) {
    abort(
      "`sample` has its file's replicate weights, which may know more of its design than its columns do. Keep those."
    )
  }
  dotted <- dotted[!is_replicate_column(names(dotted)) & names(dotted) != ".resampling"]
  type <- choose_option(type, "type", c("bootstrap", "jackknife"))
  if (type == "bootstrap") {
    n <- check_number(n, "n", at_least = 2, whole = TRUE)
    check_memory(n * (8 * nrow(dotted) + 200), paste("Making", count_of(n, "replicate")), "Take a smaller `n`")
  } else if (!missing(n)) {
    warn("`n` is not used: a jackknife has a replicate for each PSU.")
  }
  table <- read_table(dotted, "sample", pool = FALSE)
  report_findings(table, "sample")
  calibration <- if (is_calibrated(dotted)) read_calibration(dotted, "sample")
  known <- if (!is.null(calibration)) remembered_totals(calibration, dotted)
  weights <- if (is.null(known)) table$weights[[1]] else calibration$earlier
  replicates <- resample(table, weights, if (type == "bootstrap") n)
  if (!is.null(known)) {
    solved <- recalibrate(known, calibration$earlier, remembered_options(calibration), replicates)
    if (any(abs(solved$factors * calibration$earlier - calibration$weights) > 1e-3 * calibration$earlier)) {
      abort(c(
        "`sample` was calibrated in several steps, or its weights were edited, so its calibration cannot be repeated.",
        "Call add_replicates() before calibrate_weights()."
      ))
    }
    replicates$weights <- solved$replicates
  }
  if (any(read_columns(dotted, "response_factor", "sample")$response_factor != 1)) {
    inform(c(
      "The replicates %smiss the response step, so the standard error of a count may be too large. To include that",
      "step, call add_replicates() before final_weights()."
    ), if (is.null(known)) "" else "repeat the calibration, but ")
  }
  fields <- list(type = type, steps = if (!is.null(known)) "calibration", run = name_run(table, replicates$seed))
  with_replicates(dotted, replicates, fields)
}

# Replicates of some `weights`: a bootstrap's `count` of them, or with NULL a jackknife's.
resample <- function(table, weights, count) {
  sample <- table_sample(table$dotted, table)
  lonely_psu <- choose_lonely_rule(lonely_psu_rules, sample)
  check_has_variance(sample)
  if (lonely_psu == "fail" && !is.null(table$design$lonely)) {
    abort_lonely(sample, table$design$lonely)
  }
  units <- Filter(length, table$columns[c("record", "psu", "element", "member")])
  # Samples that are bound later must not have drawn the same numbers from the same seed.
  seed <- (stats::runif(2) + as_uniform(name_run(table, 0))) %% 1
  method <- list(
    weights = weights, sorted = do.call(order, c(unname(units), method = "radix")), lonely_psu = lonely_psu,
    count = count, seed = seed
  )
  replicates <- from_rust(rs_add_replicates(table$design, method, run_settings()), function(failure) {
    if (failure$kind == "memory") abort_memory(failure, "This jackknife", "Use type = \"bootstrap\"")
  })
  if (length(replicates$weights) == 0) {
    abort("Nothing in `sample` was left to chance, so a jackknife has nothing to leave out. Use type = \"bootstrap\".")
  }
  c(replace(replicates, "df", max(replicates$df, 1)), list(mse = TRUE, seed = seed))
}

# A number from 0 to 1 for a fingerprint.
as_uniform <- function(fingerprint) {
  strtoi(substr(fingerprint, 1, 7), 16L) / 16^7
}
