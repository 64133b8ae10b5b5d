//! A group's scores, and the variance of any combination of different groups' estimates.

use super::cells::Sums;
use super::job::{Job, Scratch};
use super::replicated::Totals;
use crate::sample::replicates::Replicates;
use crate::Mat;

/// One group's ratio, as one of its values and the distance from that.
#[derive(Debug, Default, Clone, Copy)]
pub struct Centre {
    pub origin: f64,
    pub distance: f64,
}

impl Centre {
    pub fn beyond(&self, origin: f64) -> f64 {
        self.origin - origin + self.distance
    }
}

/// A case of the group has the score w (y − centre · x) / divisor. For a total they are zero and one.
pub struct Scores {
    pub breakdown: usize,
    pub group: usize,
    /// Those that have cases.
    pub cells: Vec<usize>,
    pub centre: Centre,
    pub divisor: f64,
    /// Each replicate's estimate less the sample's; NaN where the replicate has no case.
    pub deviations: Vec<f64>,
}

#[derive(Default, Clone)]
pub struct UnitScores {
    total: f64,
    cases: f64,
}

impl Totals {
    /// `ratio` and `count` are the full sample's. `None` where some replicate weight is missing.
    pub fn deviations(
        &self,
        group: usize,
        ratio: Centre,
        count: f64,
        is_total: bool,
    ) -> Option<Vec<f64>> {
        let (totals, counts) = (
            self.totals.col_as_slice(group),
            self.counts.col_as_slice(group),
        );
        let deviation = |(&total, &x): (&f64, &f64)| {
            let residual = total - ratio.beyond(self.origin) * x;
            match is_total {
                true => residual + ratio.beyond(0.0) * (x - count),
                false if x == 0.0 => f64::NAN,
                false => residual / x,
            }
        };
        let is_complete = counts.iter().all(|count| count.is_finite());
        is_complete.then(|| totals.iter().zip(counts).map(deviation).collect())
    }
}

impl Job<'_> {
    /// Of the sum of some different groups' estimates, each times its coefficient.
    pub fn variance(&self, terms: &[(f64, &Scores)], scratch: &mut Scratch) -> f64 {
        let sample = self.survey.sample;
        if sample.replicates.is_some() {
            self.replicated_variance(terms)
        } else if sample.calibration.is_empty() {
            self.linearised_variance(terms, scratch)
        } else {
            self.calibrated_variance(terms)
        }
    }

    fn linearised_variance(&self, terms: &[(f64, &Scores)], scratch: &mut Scratch) -> f64 {
        let variance = &self.survey.sample.variance;
        let each_cell = |visit: &mut dyn FnMut(usize, &Sums, f64, f64)| {
            for &(coefficient, scores) in terms {
                let scale = coefficient / scores.divisor;
                for &cell in &scores.cells {
                    let (unit, sums) = (self.layout.cells.unit_of_cell[cell], &self.sums[cell]);
                    visit(
                        unit as usize,
                        sums,
                        scores.centre.beyond(sums.origin),
                        scale,
                    );
                }
            }
        };
        each_cell(&mut |unit, sums, offset, scale| {
            let scores = scratch.units.at(unit);
            scores.total += scale * sums.residual(offset);
            scores.cases += sums.cases;
        });
        // A pool's scores vary within its cells, between them, and from those of its other rows, which are zero.
        let mut within_pools = 0.0;
        if variance.has_pools() {
            each_cell(&mut |unit, sums, offset, scale| {
                let (pool, size) = (scratch.units.at(unit), variance.pool_size(unit));
                let mean = pool.total / size;
                let between = (scale * sums.residual(offset) / sums.cases - mean).powi(2)
                    + (size / pool.cases - 1.0) * mean * mean;
                let within = scale * scale * sums.centred_squared_scores(offset);
                within_pools += variance.within_pool(unit) * (within + sums.cases * between);
            });
        }
        let totals = (scratch.units.drain()).map(|(unit, scores)| (unit as u32, scores.total));
        scratch.totals.clear();
        scratch.totals.extend(totals);
        within_pools + variance.of_sparse(&scratch.totals, &mut scratch.variance)
    }

    /// Calibration gives every row a residual, so each estimate needs a pass of its own.
    fn calibrated_variance(&self, terms: &[(f64, &Scores)]) -> f64 {
        let (sample, cells) = (self.survey.sample, &self.layout.cells);
        let mut row_scores = vec![0.0; sample.rows()];
        for &(coefficient, scores) in terms {
            let (by, centre) = (
                &self.layout.table.breakdowns[scores.breakdown],
                scores.centre,
            );
            let scale = coefficient / scores.divisor;
            cells.each_case(&self.outcome, |row, weight, y, x| {
                if by.group(row) == Some(scores.group) {
                    let residual = y - centre.origin * x - centre.distance * x;
                    row_scores[cells.design_row(row)] += scale * weight * residual;
                }
            });
        }
        (sample.residuals(&mut row_scores))
            .and_then(|()| sample.variance_of(&row_scores))
            .unwrap_or(f64::NAN)
    }

    /// A replicate that has no case of a group is left out, as in the survey package.
    fn replicated_variance(&self, terms: &[(f64, &Scores)]) -> f64 {
        let Some(replicates) = &self.survey.sample.replicates else {
            return f64::NAN;
        };
        let deviation = |at: usize| -> f64 {
            let parts = terms.iter().map(|(coefficient, scores)| {
                coefficient * scores.deviations.get(at).unwrap_or(&f64::NAN)
            });
            parts.sum()
        };
        let all = (replicates.multipliers.iter().enumerate()).map(|(at, &c)| (c, deviation(at)));
        let (multipliers, deviations): (Vec<f64>, Vec<f64>) =
            all.filter(|(_, deviation)| !deviation.is_nan()).unzip();
        let kept = Replicates {
            weights: Vec::new(),
            multipliers: &multipliers,
            ..*replicates
        };
        match deviations.is_empty() {
            true => f64::NAN,
            false => {
                kept.covariances(Mat::from_fn(1, deviations.len(), |_, at| deviations[at]))[(0, 0)]
            }
        }
    }
}
