#' Linear regression from a clustered sample
#'
#' Fits a regression as [lm()] does, and gives standard errors that allow for the way the sample was drawn.
#' People in one school or village resemble each other, so they carry less information than as many people
#' drawn one by one. `lm()` ignores this, and its standard errors can be several times too small.
#'
#' A *PSU* (primary sampling unit) is a cluster drawn at the first stage, such as a school. An *SSU* (secondary
#' sampling unit) is a cluster drawn inside a PSU, such as a class. Each row of the data is one *element*, such
#' as a pupil.
#'
#' @section Which standard errors:
#' `vcov` chooses how the coefficients' variances are estimated. The default suits the data that you give.
#' * `"model"` is the default for a plain data frame without weights. It supposes that each PSU, and each SSU, adds a
#'   random amount of its own to the outcome of all its elements, and that these amounts vary equally everywhere. It is
#'   the steadiest choice when PSUs are few. Its degrees of freedom are Satterthwaite's, one figure per coefficient.
#' * `"CR2"` supposes only that PSUs are independent, and corrects for having few of them. It equals the clubSandwich
#'   package's, degrees of freedom included. It replaces `"model"` as the default for a 0/1 outcome, whose spread
#'   changes with its mean, unless you give `method` or `gls`. For such an outcome, see also [kalton_glm()].
#' * `"CR1"` is the usual clustered standard error, `sandwich::vcovCL(type = "HC1")`, on PSUs minus 1 degrees of
#'   freedom. It runs too small with fewer than about 50 PSUs, or very unequal ones.
#' * `"jackknife"` is the default for a plain data frame with `weights`. It refits without each PSU in turn, within
#'   strata. It equals `survey::svyglm()` on a JK1 or JKn design with `mse = TRUE`.
#' * `"linearised"` is the default for a sample or a survey design. It is the variance of [sampling_errors()], and
#'   equals `survey::svyglm()`'s. It alone uses the design's certain PSUs, sampling fractions, pairs and calibration.
#' * `"replicate"` is the default with replicate weights, and equals `survey::svyglm()` on a replicate design.
#'
#' The jackknife and the linearised variance have the [design's degrees of freedom][sampling_errors]: PSUs minus
#' strata. `svyglm()` also subtracts the number of slopes, so its p-values are a little larger. Replicate weights have
#' one degree of freedom fewer than there are independent columns of them.
#'
#' A [sample][drawn_columns] brings its own weights. If you ask for the model, by `vcov = "model"`, `method` or `gls`,
#' the fit leaves them out, and a message says so where they differ.
#'
#' @section Where the model does not fit:
#' The model fails where an effect differs between PSUs, as when villages are seen before and after a programme and each
#' changes by its own amount. It also fails where the spread differs between groups. Its standard errors are then too
#' small. So if you leave out `vcov`, each coefficient's variance is compared with CR2's. A warning names those for
#' which CR2's is over 1.5 times as large, by more than chance explains. Where the model holds, at most about 2 fits in
#' 100 get it. With few PSUs the check can miss a failure, so choose `"CR2"` whenever you expect effects to differ.
#'
#' @section Parts of the sample:
#' To study a subgroup, give the whole file and use `subset`. The rows that `subset` and missing values leave are
#' then a *domain*: a PSU with none of them still counts in the jackknife and the linearised variance, because it
#' could have had some. The degrees of freedom count only the PSUs and strata that have members.
#'
#' @section Coefficients that rest on one PSU:
#' Every variance but the model's compares PSUs with each other. A coefficient that one PSU alone determines,
#' such as the effect of a treatment that only one village had, leaves nothing to compare. A warning names such
#' coefficients, and their standard errors, tests and intervals are `NA`. `vcov()` keeps the numbers that the
#' formula gives, as other software does, but for these coefficients they are far too small.
#'
#' @section The variances of the model:
#' `method` chooses how the variance of each stage's random amounts is estimated.
#' * `"henderson"`, Henderson's method III, is unbiased and needs no iteration.
#' * `"reml"`, restricted maximum likelihood, gives the variances of `lme4::lmer()` with a random intercept for
#'   each stage. It is somewhat more precise when clusters are very unequal.
#' * `"kalton"` is the estimator that Kalton published, for two stages only. It runs low with few clusters, and
#'   very low when a predictor varies within clusters, where it warns.
#'
#' With `gls = TRUE` these variances also weight the fit (generalised least squares), so that the many rows of a
#' large cluster count for less. The coefficients are then more precise, if the model holds. Together with
#' `method = "reml"` they are those of `lmer()`.
#'
#' @param formula Two-sided formula, as for [lm()].
#' @param data Data frame. A sample from a draw or from [as_sample()] supplies `cluster`, `weights` and `strata`. So
#'   does a design from `survey::svydesign()`, or a replicate design from `survey::svrepdesign()`. Subsets of designs,
#'   and srvyr's designs, work too.
#' @param cluster One-sided formula: `~psu`, or `~psu/ssu` for three stages. Ids may restart within each
#'   stratum and PSU. `~1` says that there are no clusters, and makes `"CR2"` the default without weights.
#'   With replicate weights it can be left out.
#' @param method String: `"henderson"`, `"kalton"` or `"reml"`; see "The variances of the model".
#' @param vcov String: `"model"`, `"CR1"`, `"CR2"`, `"jackknife"`, `"linearised"` or `"replicate"`; see "Which
#'   standard errors".
#' @param weights One-sided formula: the sampling weights. They go with every `vcov` but `"model"`.
#' @param strata One-sided formula: the strata. The jackknife and the linearised variance use them; for the other
#'   variances they only tell PSUs apart.
#' @param subset Logical expression or row numbers, as for [lm()].
#' @param na.action Function, as for [lm()]. It applies to the variables in `formula`: a missing id or
#'   weight in a row that is used is an error.
#' @param gls Logical: weight the fit by the model's variances? It needs `vcov = "model"`.
#' @param lonely_psu String: what a stratum with only one PSU adds to the jackknife or the linearised variance.
#'   The rules are those of [as_sample()], and the default is the sample's own, or else `"fail"`.
#' @param replicates A result of [replicate_weights()], which names the columns of `data` that hold replicate
#'   weights.
#' @inheritParams sampling_errors
#'
#' @return A list of class `kalton_lm`, with [methods][kalton_lm-methods] like those of `lm`, and
#'   [tests of whole terms][anova.kalton_lm]. Its fields:
#'   * `coefficients`, `vcov`, `df`: the estimates, their covariance matrix and their degrees of freedom. A
#'     coefficient is `NA` if its column is a combination of earlier ones (*aliased*), as in `lm()`.
#'   * `se_naive`: the standard errors that `lm()` reports.
#'   * `meff`: the misspecification effect, which is the squared ratio of the standard error to `se_naive`. A
#'     `meff` of 4 means that `lm()`'s standard error is half of what it should be.
#'   * `sigma2`: the variances between PSUs (`psu`), between the SSUs of a PSU (`ssu`, for three stages) and
#'     between elements (`error`). An estimate can be negative, and is then taken as zero; `sigma2_raw` keeps it.
#'   * `rho`: the share of the sum of those variances that lies between PSUs.
#'   * `eta2`: for each coefficient, the share of its predictor's variation that lies between PSUs, once the other
#'     predictors are allowed for. It is 1 for a property of whole PSUs.
#'   * `residual_table`: the residuals' analysis of variance, which `summary(fit, anova = TRUE)` shows.
#'   * `unsupported`: the names of the coefficients that rest on one PSU.
#'
#'   `sigma2`, `rho` and `eta2` describe the sample as drawn, without weights. They are `NA` where there are no
#'   clusters to estimate them from.
#' @references
#' Kalton, G. (1983). *Estimating regression coefficients from clustered samples: sampling errors and
#' optimum sample allocation*. NASA Contractor Report 166117.
#'
#' Agarwal, R. C. and Kathuria, O. P. (1992). The effect of two-stage sampling on OLS estimators.
#' *Journal of the Indian Society of Agricultural Statistics*, 44(3), 227–235.
#' @seealso `vignette("regression")`; [kalton_glm()] for shares and counts; [vcovKalton()] for an existing `lm`;
#'   [coef_ratio()] and [level_at()]; and [allocate_sample()] to plan a sample from a fit.
#' @examplesIf requireNamespace("nlme", quietly = TRUE) && requireNamespace("survey", quietly = TRUE)
#' fit <- kalton_lm(MathAch ~ SES + MEANSES, nlme::MathAchieve, cluster = ~School)
#' summary(fit)
#' plot(fit)
#'
#' # Three stages, fitted as lme4::lmer() would:
#' kalton_lm(Thickness ~ Source, nlme::Oxide, cluster = ~ Lot / Wafer, method = "reml", gls = TRUE)
#'
#' # A subgroup of a weighted, stratified survey:
#' data(nhanes, package = "survey")
#' kalton_lm(HI_CHOL ~ agecat, nhanes,
#'   cluster = ~SDMVPSU, weights = ~WTMEC2YR, strata = ~SDMVSTRA, subset = race == 3
#' )
#'
#' # A design from the survey package:
#' data(api, package = "survey")
#' design <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' kalton_lm(api00 ~ meals + stype, design)
#' @export
kalton_lm <- function(formula, data, cluster, method = c("henderson", "kalton", "reml"), vcov = NULL,
                      weights = NULL, strata = NULL, subset, na.action, gls = FALSE,
                      lonely_psu = c("fail", "average", "certainty", "adjust"), replicates = NULL, finite = NULL) {
  check_required(optional = c("subset", "na.action", "cluster"))
  check_flag(gls, "gls")
  asks_for_model <- any(gls, identical(vcov, "model"), is.null(vcov) & length(method) == 1)
  sample <- read_regression_sample(data, cluster, weights, strata, replicates, asks_for_model, finite)
  options <- list(
    method = choose_method(method), vcov = choose_variance(vcov, "vcov", sample), gls = gls,
    lonely_psu = choose_lonely_rule(lonely_psu, sample)
  )
  check_model_options(options, sample)
  used <- read_regression_rows(
    formula, sample, if (!missing(subset)) substitute(subset), parent.frame(), if (!missing(na.action)) na.action
  )
  # A 0/1 outcome's variance moves with its mean, which the model does not allow.
  if (all(options$vcov == "model", !asks_for_model) && is_binary(used$frame[[1]])) {
    options$vcov <- "CR2"
  }
  options$check_model <- all(is.null(vcov), options$vcov == "model")
  model <- with_weights(model_columns(used$frame), sample$weights, used$rows)
  structure(regression_result(model, sample, used, options, match.call()), class = "kalton_lm")
}

check_model_options <- function(options, sample) {
  if (isTRUE(sample$has_no_clusters) && (options$gls || options$vcov == "model")) {
    abort("The model of cluster effects needs clusters, and `cluster = ~1` has none. Leave out `vcov` and `gls`.")
  }
  if (options$gls && options$vcov != "model") {
    abort("`gls = TRUE` weights the fit by the model's variances, so it needs vcov = \"model\" and no weights.")
  }
}

is_binary <- function(outcome) {
  from_rust(rs_holds_only(outcome, 0, 1)) == 2
}

check_regression <- function(fit) {
  if (!inherits(fit, "kalton_lm")) {
    abort("`fit` must come from kalton_lm() or kalton_glm(), not be %s.", describe(fit))
  }
}

choose_method <- function(method) {
  # Callers that hand on the first release's default.
  if (identical(method, c("henderson", "kalton"))) {
    return("henderson")
  }
  choose_option(method, "method", c("henderson", "kalton", "reml"))
}

choose_variance <- function(vcov, arg, sample, has_model = TRUE) {
  if (is.null(vcov)) {
    suits <- c(
      replicate = !is.null(sample$replicates), linearised = has_design(sample), jackknife = !is.null(sample$weights),
      model = has_model && !isTRUE(sample$has_no_clusters), CR2 = TRUE
    )
    return(names(which(suits))[1])
  }
  if (!has_model && identical(vcov, "model")) {
    abort(c(
      "kalton_glm() has no \"model\" variance; \"CR2\" takes its place.",
      "To fit a sample without its weights, give vcov = \"CR2\" and weights = ~1."
    ))
  }
  vcov <- choose_option(
    if (identical(vcov, "linearized")) "linearised" else vcov, arg,
    c(if (has_model) "model", "CR1", "CR2", "jackknife", "linearised", "replicate")
  )
  check_variance_suits(vcov, arg, sample)
  warn_unused_design(sample, vcov)
  vcov
}

check_variance_suits <- function(vcov, arg, sample) {
  if (vcov == "model" && !is.null(sample$weights)) {
    abort("The \"model\" variance takes no weights. Set `%s` to \"jackknife\", \"linearised\" or \"CR2\".", arg)
  }
  if (vcov == "replicate" && is.null(sample$replicates)) {
    abort("The \"replicate\" variance needs replicate weights: give a replicate design or `replicates`.")
  }
  if (vcov != "replicate" && is.null(sample$ids)) {
    abort("The %s variance needs the PSUs. Name them in `cluster`, or leave out `%s`.", quoted(vcov), arg)
  }
}

warn_unused_design <- function(sample, vcov) {
  has_corrections <- isTRUE(sample$has_fractions) && !isTRUE(sample$takes_no_credit)
  unused <- c(
    "replicate weights" = !is.null(sample$replicates) && vcov != "replicate",
    "finite-population corrections" = has_corrections && vcov != "linearised",
    calibration = !is.null(sample$calibration) && !vcov %in% c("linearised", "replicate")
  )
  if (any(unused)) {
    # Every drawn sample has corrections, so there they are no sign of a mistake.
    say <- if (sample$door == "table" && !any(unused[-2])) inform else warn
    say(
      "The %s variance does not use the design's %s. The default `vcov` does.",
      quoted(vcov), paste(names(which(unused)), collapse = " or ")
    )
  }
}
