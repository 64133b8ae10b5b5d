//! How sure a plan from an earlier sample can be. The log of the true variance over the planned one is
//! taken to follow Student's t, with a spread that follows from the doubt about each figure behind it.

use super::components::Components;
use super::survey::{evaluate, PlannedSurvey};
use super::targets::Student;
use super::Sizes;
use crate::sampling::doubt::{CellDoubt, Doubt, GroupDoubt};
use crate::sampling::population::{Parts, Row};

/// A mean that is hardly known would otherwise give limits without meaning.
const WIDEST_SPREAD: f64 = 3.0;

/// The distribution of one estimate's log of the true variance over the planned one.
#[derive(Debug, Clone, Copy)]
pub(super) struct LogRatio {
    centre: f64,
    /// For the squared CV, which also depends on the mean, and for the variance.
    pub spreads: [f64; 2],
    df: f64,
}

impl LogRatio {
    /// The factors by which the true CV and standard error exceed the planned ones, at a quantile.
    pub fn true_over_planned(&self, student: &dyn Student, probability: f64) -> [f64; 2] {
        let quantile = student.quantile(probability, self.df);
        (self.spreads).map(|spread| ((self.centre + quantile * spread) / 2.0).exp())
    }

    /// The chance that the true CV and standard error are within these multiples of the planned ones.
    pub fn chance(&self, student: &dyn Student, room: [f64; 2]) -> f64 {
        let within = |at: usize| {
            let quantile = (2.0 * room[at].ln() - self.centre) / self.spreads[at];
            student.probability(quantile, self.df)
        };
        within(0).min(within(1))
    }
}

pub(super) struct AtDesign {
    pub ratios: Vec<LogRatio>,
    /// The covariance of each cell's homogeneity with its estimate's log ratio.
    pub with_delta: Vec<f64>,
}

/// Sums over an estimate's cells of their errors' effects on its log variance.
#[derive(Default, Clone, Copy)]
struct Effects {
    by_mean: f64,
    by_delta: f64,
    old_by_delta: f64,
    /// Of the errors that are each cell's own: at this design, and at the earlier sample's.
    own: f64,
    old_own: f64,
    within: f64,
}

impl Doubt {
    pub(super) fn at(
        &self,
        survey: &PlannedSurvey,
        components: &Components,
        sizes: &[Sizes],
    ) -> AtDesign {
        let factors = component_factors(survey, components, sizes);
        let weigh = |cell: &CellDoubt, [between, within]: [f64; 2]| {
            between * factors[cell.stratum][0] + within * factors[cell.stratum][1]
        };
        let mut totals = vec![f64::MIN_POSITIVE; self.groups.len()];
        for cell in &self.cells {
            totals[cell.estimate] += weigh(cell, [cell.between, cell.within]);
        }
        let relative = |cell: &CellDoubt, values| weigh(cell, values) / totals[cell.estimate];
        let mut effects = vec![Effects::default(); self.groups.len()];
        for cell in &self.cells {
            let (share, by_delta) = (
                relative(cell, [cell.between, cell.within]),
                relative(cell, [cell.between_slope, cell.within_slope]),
            );
            let tied = cell.old_share > 0.0;
            let beyond = share - if tied { cell.old_share } else { cell.part };
            let sums = &mut effects[cell.estimate];
            sums.by_mean += share * cell.slope;
            sums.by_delta += by_delta;
            sums.old_by_delta += cell.old_slope;
            sums.own += by_delta.powi(2) * cell.delta
                + beyond.powi(2) * (cell.slope.powi(2) * cell.mean + cell.dispersion);
            sums.old_own += cell.old_slope.powi(2) * cell.delta;
            sums.within += relative(cell, [0.0, cell.within]);
        }
        let with_delta = |cell: &CellDoubt| {
            effects[cell.estimate].by_delta * self.groups[cell.estimate].delta
                + relative(cell, [cell.between_slope, cell.within_slope]) * cell.delta
        };
        let pairs = self.groups.iter().zip(&effects);
        AtDesign {
            ratios: pairs
                .map(|(group, sums)| self.log_ratio(group, sums))
                .collect(),
            with_delta: self.cells.iter().map(with_delta).collect(),
        }
    }

    fn log_ratio(&self, group: &GroupDoubt, sums: &Effects) -> LogRatio {
        // The earlier variance errs together with its homogeneity, so `level` already holds that
        // error at the old sizes.
        let counted = sums.old_by_delta.powi(2) * group.delta + sums.old_own;
        let rest = (group.level - counted).max(group.level / 4.0)
            + sums.by_delta.powi(2) * group.delta
            + sums.own
            + sums.within.powi(2) * group.share_within
            + group.share_between;
        let spread = |slope: f64| {
            (rest + slope.powi(2) * group.mean)
                .sqrt()
                .min(WIDEST_SPREAD)
        };
        LogRatio {
            centre: group.shortfall,
            spreads: [sums.by_mean - 2.0 / group.value, sums.by_mean].map(spread),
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
