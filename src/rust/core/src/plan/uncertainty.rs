//! How far an estimate's true variance may be from the one that was planned from an earlier sample.
//!
//! The log of their ratio is taken to be b + s T, where T follows Student's t at the earlier sample's
//! degrees of freedom. s² comes from the delta method, with the figures' errors taken as independent:
//!
//! ```text
//! s² = L − H(d₀) + H(d)                                the earlier variance, moved to the plan's sizes
//!    + Σ (a − a₀)² (g² var(mean) + var(log dispersion)) cells that count for more or less than they did
//!    + w² U₁ + U₂                                       the share of elements that are cases
//!    + (Σ a g)² var(estimate's mean)
//!
//! H(d) = (Σ d)² var(estimate's δ) + Σ d² var(δ)
//! ```
//!
//! Sums run over the estimate's cells. At the plan's sizes a cell has the share a of the variance, whose
//! derivative by its homogeneity δ is d, and w is the share that arises within PSUs. The other letters
//! are those of `sampling/uncertainty.rs`. Without a benchmark, a₀ is the cell's share of the weight.
//! For the squared CV, Σ a g becomes Σ a g − 2 / mean.
//!
//! The formula is our own approximation. `studies/pilot-plans.R` measures how well it holds.

use super::components::Components;
use super::survey::{evaluate, PlannedSurvey};
use super::Sizes;
use crate::distributions::Student;
use crate::sampling::population::{Parts, Row};
use crate::sampling::uncertainty::{CellUncertainty, EstimateUncertainty, Uncertainty};

/// A cap on s, since a mean that is hardly known would give limits without meaning. A judgement.
const LARGEST_SD: f64 = 3.0;
/// L − H(d₀) is a difference of two rough figures, so it keeps this share of L. A judgement.
const LEAST_SHARE_OF_LEVEL: f64 = 0.25;

/// The distribution of one estimate's log of the true variance over the planned one.
#[derive(Debug, Clone, Copy)]
pub(super) struct LogRatio {
    centre: f64,
    /// For the squared CV, which also depends on the mean, and for the variance.
    pub sds: [f64; 2],
    df: f64,
}

impl LogRatio {
    /// For a sum of variances of these sizes. Groups share their homogeneity, so they are taken to err together.
    fn of_sum(terms: impl Iterator<Item = (Self, f64)>) -> Self {
        let merge = |(a, of_a): (Self, f64), (b, of_b): (Self, f64)| {
            let mean = |a: f64, b: f64| (a * of_a + b * of_b) / (of_a + of_b);
            let both = Self {
                centre: mean(a.centre, b.centre),
                sds: [0, 1].map(|at| mean(a.sds[at], b.sds[at])),
                df: a.df,
            };
            (both, of_a + of_b)
        };
        terms.reduce(merge).expect("a comparison has a group").0
    }

    /// The factors by which the true CV and standard error exceed the planned ones, at a quantile.
    pub fn true_over_planned(&self, student: &dyn Student, probability: f64) -> [f64; 2] {
        let quantile = student.quantile(probability, self.df);
        (self.sds).map(|sd| ((self.centre + quantile * sd) / 2.0).exp())
    }

    /// The chance that the true CV and standard error are within these multiples of the planned ones.
    pub fn chance(&self, student: &dyn Student, allowed: [f64; 2]) -> f64 {
        let within = |at: usize| {
            let quantile = (2.0 * allowed[at].ln() - self.centre) / self.sds[at];
            student.probability(quantile, self.df)
        };
        within(0).min(within(1))
    }
}

pub(super) struct LogRatios {
    pub ratios: Vec<LogRatio>,
    /// The covariance of each cell's homogeneity with its estimate's log ratio.
    pub delta_covariances: Vec<f64>,
}

/// Sums over an estimate's cells of their errors' effects on its log variance.
#[derive(Default, Clone, Copy)]
struct Effects {
    /// Σ a g, Σ d and Σ d₀
    by_mean: f64,
    by_delta: f64,
    old_by_delta: f64,
    /// The variance from errors that differ by cell: at this design, and at the earlier sample's.
    of_cells: f64,
    old_of_cells: f64,
    /// w
    within: f64,
}

impl Uncertainty {
    pub(super) fn at(
        &self,
        survey: &PlannedSurvey,
        components: &Components,
        sizes: &[Sizes],
    ) -> LogRatios {
        let factors = component_factors(survey, components, sizes);
        let weigh = |cell: &CellUncertainty, [between, within]: [f64; 2]| {
            between * factors[cell.stratum][0] + within * factors[cell.stratum][1]
        };
        let mut totals = vec![f64::MIN_POSITIVE; self.estimates.len()];
        for cell in &self.cells {
            totals[cell.estimate] += weigh(cell, [cell.between, cell.within]);
        }
        let relative = |cell: &CellUncertainty, values| weigh(cell, values) / totals[cell.estimate];
        let mut effects = vec![Effects::default(); self.estimates.len()];
        for cell in &self.cells {
            let (share, by_delta) = (
                relative(cell, [cell.between, cell.within]),
                relative(cell, [cell.between_slope, cell.within_slope]),
            );
            let change_in_share = match cell.old_share > 0.0 {
                true => share - cell.old_share,
                false => share - cell.weight_share,
            };
            let sums = &mut effects[cell.estimate];
            sums.by_mean += share * cell.mean_slope;
            sums.by_delta += by_delta;
            sums.old_by_delta += cell.old_slope;
            sums.of_cells += by_delta.powi(2) * cell.delta_variance
                + change_in_share.powi(2)
                    * (cell.mean_slope.powi(2) * cell.mean_variance + cell.dispersion_variance);
            sums.old_of_cells += cell.old_slope.powi(2) * cell.delta_variance;
            sums.within += relative(cell, [0.0, cell.within]);
        }
        let covariance = |cell: &CellUncertainty| {
            effects[cell.estimate].by_delta * self.estimates[cell.estimate].delta_variance
                + relative(cell, [cell.between_slope, cell.within_slope]) * cell.delta_variance
        };
        let pairs = self.estimates.iter().zip(&effects);
        let mut ratios: Vec<LogRatio> = pairs
            .map(|(estimate, sums)| self.log_ratio(estimate, sums))
            .collect();
        for contrast in survey.contrasts {
            let groups = contrast.comparison.estimates();
            ratios.push(LogRatio::of_sum(groups.map(|at| (ratios[at], totals[at]))));
        }
        LogRatios {
            ratios,
            delta_covariances: self.cells.iter().map(covariance).collect(),
        }
    }

    fn log_ratio(&self, estimate: &EstimateUncertainty, sums: &Effects) -> LogRatio {
        // The earlier variance errs together with its homogeneity, so L already holds H(d₀).
        let counted = sums.old_by_delta.powi(2) * estimate.delta_variance + sums.old_of_cells;
        let rest = (estimate.level_variance - counted)
            .max(LEAST_SHARE_OF_LEVEL * estimate.level_variance)
            + sums.by_delta.powi(2) * estimate.delta_variance
            + sums.of_cells
            + sums.within.powi(2) * estimate.share_within
            + estimate.share_between;
        let sd = |slope: f64| {
            (rest + slope.powi(2) * estimate.mean_variance)
                .sqrt()
                .min(LARGEST_SD)
        };
        LogRatio {
            centre: estimate.log_bias,
            sds: [sums.by_mean - 2.0 / estimate.mean, sums.by_mean].map(sd),
            df: self.df,
        }
    }
}

/// What each stratum's components between and within PSUs are multiplied by.
fn component_factors(
    survey: &PlannedSurvey,
    components: &Components,
    sizes: &[Sizes],
) -> Vec<[f64; 2]> {
    let unit_rows = |stratum: usize| {
        [(0, 1.0, 0.0), (1, 0.0, 1.0)].map(|(estimate, between, within)| Row {
            stratum,
            estimate,
            share: 1.0,
            weight: 1.0,
            weight_effect: 1.0,
            parts: Parts {
                between,
                within,
                ..Parts::default()
            },
        })
    };
    let units = components.with_rows((0..sizes.len()).flat_map(unit_rows).collect());
    let strata = units.variances(&survey.strata, &|_| true);
    (strata.iter().zip(sizes))
        .map(|((model, _), &sizes)| evaluate(model.as_ref(), 2, sizes).1)
        .map(|factors| [factors[0], factors[1]])
        .collect()
}
