#' svystage: design and analysis of multistage cluster samples
#'
#' For PracTools' calls and the textbook's formulas, start with `vignette("components")`, and for Kalton's study of a
#' dose and its response with `vignette("noise-survey")`. For a whole survey, start with `vignette("small-survey")` if
#' you have a list of villages, or with `vignette("svystage")` if you have last survey's file. `vignette("evaluation")`
#' plans and tests a comparison.
#'
#' A multistage sample first draws clusters, such as villages or schools. These are its *primary sampling units*, or
#' PSUs. It then draws *elements*, such as households or pupils, in each. With three stages, *secondary sampling
#' units* (SSUs) come in between. Throughout, `m` is the number of PSUs in the sample, `n` the units taken per PSU,
#' and `q` the elements taken per SSU. A *frame* is a table of every element of the population.
#'
#' @section The textbook's formulas, and regression:
#' These give one `m` and one `n` for a population of large PSUs, and analyse a sample that you already have.
#'
#' | You have | You want | Use |
#' |---|---|---|
#' | a PracTools script | the same results, faster | [svystage-practools] |
#' | an earlier survey | the variance that each stage adds | [sample_components()] |
#' | a frame, in memory or in a [database][svystage-databases] | the same | [frame_components()] |
#' | those components, and costs | the textbook's sample sizes | [allocate_sample()] |
#' | a two-stage sample | means, proportions, totals | [cluster_mean()], [cluster_total()] |
#' | a clustered sample or a survey design | a regression with the right variance | [kalton_lm()] |
#' | the same, with a yes-or-no outcome or a count | a logistic, probit or Poisson regression | [kalton_glm()] |
#' | a clustered regression | the dose that gives a response | [level_at()] |
#' | an `lm()` fit | its clustered covariance | [vcovKalton()] |
#' | a clustered regression | a test of a whole factor | [anova()][anova.kalton_lm] |
#' | a clustered regression | a ratio of coefficients | [coef_ratio()] |
#' | a clustered sample | slopes that vary by PSU | [choi_lm()] |
#' | assumed variances, and costs | the sites and people for a slope | [kalton_plan()] |
#' | assumed variances | the best take, or a design's covariance | [kalton_opt()], [kalton_var()] |
#' | weights | a design effect | [deff()] |
#'
#' @section The steps of a survey:
#' | Step | You have | Use |
#' |---|---|---|
#' | 1. What is known | figures from a manual or report | [from_table()] |
#' | | an earlier survey, perhaps with [members][svystage-members] | [from_sample()] |
#' | | a frame with the outcomes | [from_frame()] |
#' | 2. Plan | targets or a budget | [plan_survey()] |
#' | | a difference to detect, such as between boys and girls | [plan_survey()], with `difference` in `targets` |
#' | | a plan, and a frame to try it on | [simulate()][simulate.stage_plan] |
#' | 3. Draw | a list of PSUs, and a plan or sizes | [draw_psus()] |
#' | | PSUs too small for the take | [merge_psus()] |
#' | | panels to rotate between rounds | [keep_panels()] |
#' | | PSUs too large to list | [draw_segments()] |
#' | | the listing of their elements | [draw_elements()] |
#' | | the roster of their people | [draw_members()] |
#' | | a frame, and a plan or sizes | [draw_sample()] |
#' | | a survey that was drawn elsewhere, or the field teams' own records | [as_sample()] |
#' | 4. Weights | the results of the visits | [final_weights()] |
#' | | a census's totals | [calibrate_weights()] |
#' | | a public file to make | [add_replicates()] |
#' | 5. Report | the answers: means, shares, totals, rates, medians | [sampling_errors()] |
#' | | groups to compare, such as boys and girls, or two rounds | [sampling_errors()] with `compare = ~sex` |
#' | | an appendix to write | [design_tables()] |
#' | | more to estimate, in R or elsewhere | [as_svydesign()], [plain_names()] |
#'
#' @section Input:
#' Rows may be in any order. Ids may be numbers, text in any encoding, factors, dates, labelled values or
#' `integer64`, and may restart within each stratum and PSU. SPSS's user-missing codes are missing. Groups with
#' value labels are shown by label, and matched by label or by code. Tables of targets, costs and assumptions may come
#' from a spreadsheet as they are. Nothing is
#' recycled, and your data is never changed. The limit is 2,147,483,647 rows in memory. A job that cannot fit in
#' the free memory is refused.
#'
#' What is wrong or ambiguous gets an error of class `svystage_error` or a warning of class `svystage_warning`.
#' Read long ids, and ids with leading zeros, as text: as numbers, `01` and `001` are already one id.
#'
#' @section Options:
#' `options(svystage.threads = )` sets the number of threads, 2 by default. Results are the same to the last bit
#' for any number, and calls are safe inside `parallel::mclapply()`.
#' @keywords internal
"_PACKAGE"

#' Switching from PracTools
#'
#' svystage has PracTools' multistage functions, but not its single-stage ones or its data sets; both are listed below.
#' A script that uses only the former runs after `library(PracTools)` is changed to `library(svystage)`.
#' The functions keep their arguments, results and rounding. The methods are those of Richard
#' Valliant, Jill Dever and Frauke Kreuter, whose book and package set the standard for this work; please cite them.
#' svystage is a separate implementation, written from the published formulas.
#'
#' @section What is here:
#' [BW2stageSRS()], [BW2stagePPS()], [BW3stagePPS()], [BW2stagePPSe()], [BW3stagePPSe()], [clusOpt2()],
#' [clusOpt2fixedPSU()], [clusOpt3()], [clusOpt3fixedPSU()], [CVcalc2()], [CVcalc3()], [deff()], [deffK()],
#' [deffH()], [deffS()], [deffCR()] and [wtdvar()].
#'
#' @section What is not:
#' Sample sizes for single-stage designs (`nCont()`, `nProp()`, `nPPS()` and their relatives), `strAlloc()`, double
#' sampling and follow-up (`dub()`, `NRFUopt()`, `SampStop()`), nonresponse classes (`pclass()`, `NRadjClass()`),
#' building PSUs and size measures (`GeoDistPSU()`, `CompMOS()` and relatives), `gammaFit()`, `unitVar()` and the
#' other helpers, and all of the data sets. If you need them, attach PracTools first and svystage second.
#'
#' @section Where results differ:
#' These cases were run on PracTools 1.7.5; later versions may differ. Each is a test in svystage. "Maryland" is
#' the outcome `y1` in PracTools' `MDarea.popA`, with tracts as PSUs, and `apistrat` comes with survey.
#'
#' 1. **Text SSU ids in `BW3stagePPS()`.** On Maryland, with tracts numbered 1 to 95 and SSU ids from
#'    `paste(psu, block)`, PracTools gives `W3` = 2.7286, since text ids sort in another order than the PSUs. We give
#'    1.6852, as both packages do with numeric ids.
#' 2. **SSU ids that restart in each PSU** stop PracTools' `BW3stagePPS()` with an unrelated error. Here they give
#'    the same result as unique ids.
#' 3. **A named `pp`.** On Maryland with `pp` in reverse order, PracTools' `BW2stagePPS()` ignores the names and
#'    gives `delta` = 0.3012. We match by name and give 0.0065, the published value.
#' 4. **Unequal numbers of SSUs in `BW3stagePPSe()`.** Over 300 samples from Maryland, PracTools' `W3` averaged
#'    3.43, and 0 with `lonely.TSU = "zero"`. The formula used here averaged 1.69, which is the frame's value. `k2`
#'    and `delta2` follow.
#' 5. **Units in `deffH()`.** For `enroll` on `api.stu` in `apistrat`, PracTools gives 0.0647, but 0.0115 with the
#'    outcome in thousands. Ours is the same in any unit.
#' 6. **A term in `deffS()`.** For `api00` in `apistrat`, PracTools gives 7.2226, without the term in the covariance
#'    of residuals and weights. With it, the value is 7.2390.
#' 7. **Letters as strata** stop PracTools' `deffCR()` with an unrelated error. Here they work as numbers do.
#' 8. **`CVcalc2()` with `Bsq` and `Wsq`**, and `k` left out, is refused by PracTools as inconsistent. We derive `k`,
#'    and compare values that are given twice with a tolerance.
#' 9. **`clusOpt2()` with `delta = 0`** gives `m` = 0, `n` = `Inf` and a CV of `NaN` in PracTools. Here it is an
#'    error that says there is no finite optimum, and what to do.
#'
#' Input is also checked more strictly: vectors of different lengths are not recycled, and counts that contradict
#' the data are errors.
#' @inherit BW2stageSRS references
#' @name svystage-practools
NULL
