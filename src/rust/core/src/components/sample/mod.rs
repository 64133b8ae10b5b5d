//! Variance components estimated from a weighted sample.

pub mod design;
mod estimate;
mod jackknife;
mod quadratic;
mod reading;
mod strata;
mod terms;
mod walk;

pub use estimate::EstimatedComponents;
pub use jackknife::HomogeneityError;

use super::lonely::LonelyRules;
use super::Estimator;
use crate::clusters::hierarchy::Hierarchy;
use crate::error::ensure;
use crate::rows::summary::Moments;
use crate::Result;

/// What a stratum with one PSU adds to the variance between PSUs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LonelyPsu {
    Average,
    Certainty,
    /// Its squared distance from the mean of all PSUs.
    Adjust,
}

pub struct WeightedSample<'a> {
    pub hierarchy: &'a Hierarchy,
    pub three_stages: bool,
    pub estimator: Estimator,
    pub lonely: LonelyRules,
    pub lonely_psu: LonelyPsu,
    /// From [`count_sampled_psus`], or with the PSUs that a domain has emptied.
    pub sampled_psus: &'a [f64],
    /// Each cell's rows of positive weight, with or without a value. A unit or a stratum that has
    /// none is not in the sample.
    pub sampled_rows: &'a [u32],
    /// Which PSUs were taken with certainty, and so add nothing between PSUs.
    pub certain: Option<&'a [bool]>,
    /// Population counts of the next stage's units, per PSU and per cell.
    pub psu_sizes: Option<&'a [f64]>,
    pub ssu_sizes: Option<&'a [f64]>,
    /// Per cell, unweighted moments and the weight that the design gives, to be used for the
    /// variance within cells in place of the final weights.
    pub design_weights: Option<(&'a [Moments], &'a [f64])>,
    /// Per PSU, the elements that it stands for, in place of its sum of weights.
    pub psu_weights: Option<&'a [f64]>,
}

/// Each stratum's PSUs that have rows in the sample. A plan is for the population that those stand
/// for, so the PSUs that a subset of whole PSUs has emptied do not count.
pub fn count_sampled_psus(hierarchy: &Hierarchy, sampled_rows: &[u32]) -> Vec<f64> {
    let has_rows = |&psu: &usize| hierarchy.cells.of(psu).any(|cell| sampled_rows[cell] > 0);
    (0..hierarchy.psus.parent_count())
        .map(|stratum| hierarchy.psus.of(stratum).filter(has_rows).count() as f64)
        .collect()
}

impl WeightedSample<'_> {
    #[inline(always)]
    fn sampled_cells(&self, psu: usize) -> impl Iterator<Item = usize> + '_ {
        self.hierarchy
            .cells
            .of(psu)
            .filter(|&cell| self.sampled_rows[cell] > 0)
    }

    #[inline(always)]
    fn is_sampled(&self, psu: usize) -> bool {
        self.sampled_cells(psu).next().is_some()
    }

    fn psus_of(&self, stratum: usize) -> impl Iterator<Item = usize> + '_ {
        (self.hierarchy.psus.of(stratum)).filter(|&psu| self.is_sampled(psu))
    }

    /// The strata in the sample that have one PSU, which was not certain.
    pub fn lonely_strata(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.sampled_psus.len()).filter(|&stratum| self.is_lonely(stratum))
    }

    /// The PSUs that have more members in the sample than in the population.
    pub fn overdrawn_psus(&self) -> impl Iterator<Item = usize> + '_ {
        let members = |cell: usize| {
            if self.three_stages {
                1.0
            } else {
                f64::from(self.sampled_rows[cell])
            }
        };
        (self.psu_sizes.unwrap_or(&[]).iter().enumerate())
            .filter(move |&(psu, &size)| self.sampled_cells(psu).map(members).sum::<f64>() > size)
            .map(|(psu, _)| psu)
    }

    /// The same for SSUs.
    pub fn overdrawn_ssus(&self) -> impl Iterator<Item = usize> + '_ {
        let sizes = self.ssu_sizes.unwrap_or(&[]);
        (0..sizes.len()).filter(move |&ssu| f64::from(self.sampled_rows[ssu]) > sizes[ssu])
    }

    pub fn check_lengths(&self) -> Result<()> {
        let (cells, psus) = (
            self.hierarchy.cells.child_count(),
            self.hierarchy.psus.child_count(),
        );
        let has = |values: Option<&[f64]>, count| values.is_none_or(|values| values.len() == count);
        let fits = self.sampled_rows.len() == cells
            && self.sampled_psus.len() == self.hierarchy.strata.child_count()
            && has(self.ssu_sizes, cells)
            && has(self.psu_sizes, psus)
            && has(self.psu_weights, psus);
        ensure(fits, "a value per unit")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::components::lonely::Lonely;
    use crate::rows::summary::WeightedMoments;
    use crate::Runtime;

    #[test]
    fn equal_weights_and_takes_give_the_analysis_of_variance() {
        // Mean squares 42 between and 2 within.
        let psus = [[1.0, 3.0], [4.0, 6.0], [10.0, 12.0]];
        let [first, second, third] =
            psus.map(|psu| psu.iter().map(|&y| WeightedMoments::of(y, 10.0)).collect());
        // A PSU without sampled rows changes nothing.
        let (cells, rows) = (
            [WeightedMoments::default(), first, second, third],
            [0, 2, 2, 2],
        );
        let hierarchy = &Hierarchy::new(&[0, 1, 2, 3], &[0; 4], &[0]).unwrap();
        for estimator in [Estimator::Mean, Estimator::Total] {
            let sample = WeightedSample {
                hierarchy,
                three_stages: false,
                estimator,
                lonely: LonelyRules {
                    psu: Lonely::Mean,
                    ssu: Lonely::Mean,
                },
                lonely_psu: LonelyPsu::Average,
                sampled_psus: &count_sampled_psus(hierarchy, &rows),
                sampled_rows: &rows,
                certain: None,
                psu_sizes: None,
                ssu_sizes: None,
                design_weights: None,
                psu_weights: None,
            };
            let got = sample.estimates(&cells, Runtime::with_threads(1)).unwrap()[0];
            assert!(
                (got.components.between - 20.0).abs() < 1e-12
                    && (got.components.within - 2.0).abs() < 1e-12
            );
            // Without each PSU in turn, the mean square between is 36, 81 and 9.
            let squares: f64 = [36.0, 81.0, 9.0]
                .map(|square: f64| (square / 42.0).ln().powi(2))
                .iter()
                .sum();
            assert!((got.uncertainty[0].se - (squares * 2.0 / 3.0).sqrt()).abs() < 1e-12);
        }
    }
}
