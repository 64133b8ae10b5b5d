# Shared by the studies of sampling_errors().

# `survey()` carries out one survey, and returns a row of sampling_errors() for each of the true values.
coverage <- function(title, truth, samples, survey) {
  started <- proc.time()[["user.self"]]
  tables <- replicate(samples, suppressWarnings(suppressMessages(survey())), simplify = FALSE)
  column <- function(name) matrix(vapply(tables, `[[`, truth, name), length(truth))
  spread <- apply(column("estimate"), 1, stats::sd)
  cat(sprintf("\n%s: %d samples, %.0f s\n", title, samples, proc.time()[["user.self"]] - started))
  print(round(data.frame(
    bias_percent = 100 * (rowMeans(column("estimate")) / truth - 1),
    bias_z = (rowMeans(column("estimate")) - truth) / spread * sqrt(samples), true_cv = spread / truth,
    se_ratio = rowMeans(column("se")) / spread, coverage = rowMeans(column("low") <= truth & truth <= column("high")),
    row.names = names(truth)
  ), 3))
}
