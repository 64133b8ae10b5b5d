//! The table of sampling errors: each outcome in each group, or the differences between groups.
//!
//! [`cells`] sums the rows once. A [`job`] turns those sums into each group's [`scores`], from which
//! the sample gives the variance. [`quantiles`] are estimated through the share that lies below them.

mod cells;
pub mod compare;
mod job;
mod quantiles;
mod range;
mod replicated;
mod scores;
#[cfg(test)]
mod tests;

use crate::distributions::Distributions;
use crate::error::ensure;
use crate::intervals::{Interval, Method, Proportion};
use crate::rows::column::Column;
use crate::sample::psus::Support;
use crate::sample::replicate_rank::Ranks;
use crate::sample::Sample;
use crate::sampling::outcome::{Measured, Outcome};
use crate::{Result, Runtime};
use cells::Cells;
use compare::{Contrasts, Difference};
use job::{Job, Layout, Levels};
use quantiles::{Distribution, Woodruff};
use range::Range;
use std::sync::OnceLock;

/// Where calibration fixes an estimate, its convergence leaves this trace of a standard error.
const FIXED: f64 = 1e-7;

pub struct Survey<'a> {
    pub measured: &'a Measured<'a>,
    pub sample: &'a Sample<'a>,
    /// For each of the design's rows.
    pub weights: &'a [f64],
    /// Where an element has several of those rows, its first.
    pub row_of_element: Option<&'a [u32]>,
    /// Totals in place of means. A ratio or a quantile stays what it is.
    pub totals: bool,
    /// For each outcome, the probability of its quantile; NaN for any other estimate.
    pub probabilities: &'a [f64],
    /// With these, each breakdown's groups come in sets, which are compared.
    pub contrasts: Option<Contrasts>,
    /// A file with replicate weights may hide its PSUs. The sample then has one unit.
    pub knows_psus: bool,
    /// Were the replicates made from the sample's own design? Their rank then adds nothing to it.
    pub replicates_follow_design: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Intervals {
    pub level: f64,
    /// The method for a proportion. Wilson's stands for the adjusted intervals: effective degrees of
    /// freedom, and score limits for rates too.
    pub for_proportions: Method,
}

impl Intervals {
    fn is_adjusted(&self) -> bool {
        self.for_proportions == Method::Wilson
    }
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub estimate: f64,
    pub se: f64,
    pub cases: f64,
    pub weighted_cases: f64,
    /// Beside a simple random sample of as many cases, drawn with replacement.
    pub deff: f64,
    /// The intracluster correlation.
    pub icc: f64,
    pub support: Support,
    pub effective_df: f64,
    /// The replicates that have no case; NaN where a case's replicate weight is missing.
    pub empty_replicates: f64,
    /// The interval, and what is needed to find it again at another level.
    pub df: f64,
    pub low: f64,
    pub high: f64,
    pub method: Method,
    pub multiple: f64,
    /// The exposure of a simple random sample that would be as likely to have no event.
    pub simple_size: f64,
    /// Σ w x
    count: f64,
    simple_variance: f64,
    range: Range,
    is_total: bool,
}

impl Estimate {
    fn has_se(&self) -> bool {
        self.se.is_finite() && !self.support.shows_no_variance
    }
}

#[derive(Default)]
pub struct Results {
    /// Numbered as [`Measured`] says. One without cases has no estimate (NaN).
    pub estimates: Vec<Estimate>,
    /// By outcome, set and contrast.
    pub differences: Vec<Difference>,
}

/// An outcome in some of its table's breakdowns.
struct Task<'a> {
    outcome: Outcome<'a>,
    breakdowns: std::ops::Range<usize>,
    is_total: bool,
}

/// What every task reads.
struct Shared<'a> {
    survey: &'a Survey<'a>,
    /// `None` for a table without outcomes.
    layouts: Vec<Option<Layout<'a>>>,
    ranks: Option<Ranks<'a>>,
    intervals: Intervals,
}

impl Survey<'_> {
    pub fn estimate(
        &self,
        intervals: Intervals,
        distributions: &dyn Distributions,
        runtime: Runtime,
    ) -> Result<Results> {
        let shared = Shared {
            survey: self,
            layouts: self.lay_out(runtime)?,
            ranks: (self.sample.replicates.as_ref())
                .filter(|_| !(self.knows_psus && self.replicates_follow_design))
                .map(|replicates| Ranks::new(replicates, self.weights)),
            intervals,
        };
        let outcomes = || self.measured.outcomes.iter().zip(self.probabilities);
        let tasks: Vec<Task> = (outcomes().filter(|(_, probability)| probability.is_nan()))
            .map(|(&outcome, _)| Task {
                breakdowns: 0..self.measured.tables[outcome.table].breakdowns.len(),
                is_total: self.totals && outcome.count.is_none(),
                outcome,
            })
            .collect();
        let mut means = shared.run(&tasks, distributions, runtime)?.into_iter();
        let mut results = Results::default();
        for (outcome, &probability) in outcomes() {
            let breakdowns = match probability.is_nan() {
                true => means.next().unwrap_or_default(),
                false => shared.quantiles(outcome, probability, distributions, runtime)?,
            };
            for levels in breakdowns {
                if let Some(contrasts) = &self.contrasts {
                    let sets = levels.estimates.chunks_exact(contrasts.groups());
                    for (set, joint) in sets.zip(&levels.sets) {
                        runtime.check(0.0)?;
                        let rows = joint.differences(contrasts, set, intervals, distributions)?;
                        results.differences.extend(rows);
                    }
                }
                results.estimates.extend(levels.estimates);
            }
        }
        Ok(results)
    }

    fn lay_out(&self, runtime: Runtime) -> Result<Vec<Option<Layout<'_>>>> {
        let (sample, measured) = (self.sample, self.measured);
        let has_rows = |rows: &[u32]| {
            rows.len() == measured.elements
                && rows.iter().all(|&row| (row as usize) < sample.rows())
        };
        let elements_fit =
            (self.row_of_element).map_or(measured.elements == sample.rows(), has_rows);
        let fits = elements_fit
            && self.weights.len() == sample.rows()
            && self.probabilities.len() == measured.outcomes.len();
        ensure(fits, "a weight per row")?;
        let mut layouts = Vec::new();
        for (number, table) in measured.tables.iter().enumerate() {
            let (elements, units) = (self.row_of_element, &sample.unit_of_row);
            let is_used = (measured.outcomes.iter()).any(|outcome| outcome.table == number);
            let cells = is_used.then(|| Cells::new(table, elements, self.weights, units, runtime));
            layouts.push(cells.transpose()?.map(|cells| Layout {
                full_supports: vec![OnceLock::new(); table.groups()],
                table,
                cells,
            }));
        }
        Ok(layouts)
    }
}

impl Shared<'_> {
    fn layout(&self, outcome: &Outcome) -> &Layout<'_> {
        (self.layouts[outcome.table].as_ref()).expect("the table is used")
    }

    /// For each task, the replicates' totals in each of its breakdowns; none without replicates.
    fn replicate(&self, tasks: &[Task], runtime: Runtime) -> Result<Vec<Vec<replicated::Totals>>> {
        let mut totals: Vec<Vec<_>> = tasks.iter().map(|_| Vec::new()).collect();
        let Some(replicates) = &self.survey.sample.replicates else {
            return Ok(totals);
        };
        for (table, layout) in self.layouts.iter().enumerate() {
            let Some(layout) = layout else { continue };
            for (breakdown, by) in layout.table.breakdowns.iter().enumerate() {
                let is_here = |&at: &usize| {
                    tasks[at].outcome.table == table && tasks[at].breakdowns.contains(&breakdown)
                };
                let here: Vec<usize> = (0..tasks.len()).filter(is_here).collect();
                let outcomes: Vec<Outcome> = here.iter().map(|&at| tasks[at].outcome).collect();
                if !here.is_empty() {
                    let sums = replicated::totals(layout, by, &outcomes, replicates, runtime)?;
                    (here.iter().zip(sums)).for_each(|(&at, sums)| totals[at].push(sums));
                }
            }
        }
        Ok(totals)
    }

    /// Each task's breakdowns, with their limits.
    fn run(
        &self,
        tasks: &[Task],
        distributions: &dyn Distributions,
        runtime: Runtime,
    ) -> Result<Vec<Vec<Levels>>> {
        let replicated = self.replicate(tasks, runtime)?;
        let mut results = runtime.map(tasks.iter().zip(&replicated), |(task, totals), pulse| {
            let layout = self.layout(&task.outcome);
            let job = Job {
                survey: self.survey,
                ranks: self.ranks.as_ref(),
                outcome: task.outcome,
                sums: layout.cells.sums(&task.outcome),
                is_total: task.is_total,
                layout,
            };
            let (range, mut scratch) = (Range::of(&task.outcome), job.scratch());
            let levels = |(at, by)| job.levels(by, range, totals.get(at), &mut scratch, pulse);
            task.breakdowns
                .clone()
                .enumerate()
                .map(levels)
                .collect::<Vec<_>>()
        })?;
        let all = results.iter_mut().flatten();
        for estimate in all.flat_map(|levels| &mut levels.estimates) {
            self.add_limits(estimate, distributions);
        }
        Ok(results)
    }

    fn add_limits(&self, estimate: &mut Estimate, distributions: &dyn Distributions) {
        let (sample, adjusted) = (self.survey.sample, self.intervals.is_adjusted());
        if estimate.range == Range::PerHundred {
            estimate.simple_size *= 100.0;
            estimate.range = Range::Proportion(100.0);
        }
        let (multiple, method) = match estimate.range {
            Range::Proportion(multiple) if !estimate.is_total => {
                (multiple, self.intervals.for_proportions)
            }
            Range::Proportion(multiple) if adjusted => (multiple, Method::Rate),
            Range::Rate if adjusted => (1.0, Method::Rate),
            _ => (1.0, Method::Student),
        };
        let is_at_edge = estimate.estimate == 0.0
            || (!estimate.is_total && (estimate.estimate / multiple - 1.0).abs() < FIXED);
        let may_be_fixed =
            estimate.is_total || !sample.calibration.is_empty() || sample.replicates.is_some();
        let is_fixed = (may_be_fixed && !is_at_edge && method != Method::Student)
            && estimate.se <= FIXED * estimate.estimate.abs();
        estimate.method = match estimate.support.is_census || is_fixed {
            true => Method::Fixed,
            false => method,
        };
        estimate.multiple = multiple
            * if estimate.is_total {
                estimate.count
            } else {
                1.0
            };
        estimate.df = match adjusted {
            true => estimate.effective_df,
            false => estimate.support.df.max(1.0),
        };
        let interval = Interval {
            estimate: estimate.estimate,
            se: if estimate.has_se() {
                estimate.se
            } else {
                f64::NAN
            },
            df: estimate.df,
            proportion: Some(Proportion {
                total: Some(estimate.multiple),
                cases: estimate.cases,
                simple_size: estimate.simple_size,
            }),
        };
        [estimate.low, estimate.high] =
            interval.limits_by(estimate.method, self.intervals.level, distributions);
    }

    fn quantiles(
        &self,
        outcome: &Outcome,
        probability: f64,
        distributions: &dyn Distributions,
        runtime: Runtime,
    ) -> Result<Vec<Levels>> {
        let layout = self.layout(outcome);
        let mut ordered =
            runtime.map(layout.table.breakdowns.iter().enumerate(), |(at, by), _| {
                let mut values = Distribution::of_groups(layout, outcome, at);
                let find = |values: &mut Distribution| values.quantile(probability);
                let quantiles: Vec<f64> = values.iter_mut().map(find).collect();
                let is_below = quantiles::indicator(layout, outcome, by, &quantiles);
                ((values, quantiles), is_below)
            })?;
        let is_below: Vec<Vec<i32>> = (ordered.iter_mut())
            .map(|(_, is_below)| std::mem::take(is_below))
            .collect();
        let tasks: Vec<Task> = (0..is_below.len())
            .map(|at| Task {
                outcome: Outcome {
                    total: Column::Integer(&is_below[at]),
                    ..*outcome
                },
                breakdowns: at..at + 1,
                is_total: false,
            })
            .collect();
        let shares = self
            .run(&tasks, distributions, runtime)?
            .into_iter()
            .flatten();
        let level = self.intervals.level;
        let with_places = shares.map(|levels| {
            let place = |share| Woodruff::new(share, probability, level, distributions);
            (
                levels.estimates.iter().map(place).collect::<Vec<_>>(),
                levels,
            )
        });
        let items: Vec<_> = with_places.zip(ordered).collect();
        let groups = self.survey.contrasts.as_ref().map_or(1, Contrasts::groups);
        runtime.map(
            items,
            |((places, mut levels), ((mut values, quantiles), _)), _| {
                let apply = |at: usize| {
                    places[at].apply(&mut levels.estimates[at], quantiles[at], &mut values[at])
                };
                let slopes: Vec<f64> = (0..places.len()).map(apply).collect();
                let sets = levels.sets.iter_mut().zip(slopes.chunks(groups));
                sets.for_each(|(joint, slopes)| joint.rescale(slopes));
                levels
            },
        )
    }
}
