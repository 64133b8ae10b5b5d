//! Variance components from a whole frame (Valliant, Dever and Kreuter, chapter 9).

mod sums;
mod walk;

use super::lonely::LonelyRules;
use super::{Components, Estimator};
use crate::clusters::hierarchy::Hierarchy;
use crate::error::ensure;
use crate::rows::summary::Moments;
use crate::{Result, Runtime};
use sums::Population;

/// How PSUs are drawn. The slices have a value per PSU; a PSU with zero is off the frame.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    /// Equal probabilities, without replacement.
    Equal,
    /// With replacement, in proportion to a size.
    Size(&'a [f64]),
    /// With replacement, with one-draw probabilities that are used as given.
    Probability(&'a [f64]),
}

impl Selection<'_> {
    #[inline(always)]
    pub(crate) fn size(self, psu: usize) -> f64 {
        match self {
            Self::Equal => 1.0,
            Self::Size(sizes) | Self::Probability(sizes) => sizes[psu],
        }
    }
}

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub hierarchy: &'a Hierarchy,
    /// Each cell's rows, with or without a value.
    pub rows: &'a [u32],
    pub three_stages: bool,
    pub selection: Selection<'a>,
    pub estimator: Estimator,
    pub lonely: LonelyRules,
}

impl Frame<'_> {
    /// The components of one outcome in each group, from its moments in each cell.
    /// They describe the rows that have a value, as if the others were not there.
    pub fn components(&self, cells: &[Moments], runtime: Runtime) -> Result<Vec<Components>> {
        Ok(self.describe(cells, runtime)?.0)
    }

    /// As [`Self::components`], with `rows` and `planned` for a sample that is drawn from all rows.
    pub fn planned(&self, cells: &[Moments], runtime: Runtime) -> Result<Vec<Components>> {
        let (mut components, populations) = self.describe(cells, runtime)?;
        if self.is_complete(cells) {
            return Ok(components);
        }
        // A row without a value adds nothing to the total, or to the deviations from the mean.
        let with_zeros = |group: usize, cell: usize| {
            let mut values = cells[cell];
            if self.estimator == Estimator::Mean {
                (values.origin, values.offset) =
                    (0.0, values.mean_above(&populations[group].elements));
            }
            let count = f64::from(self.rows[cell]) - values.count;
            values.merge(&Moments {
                count,
                ..Moments::default()
            });
            values
        };
        let (filled, over_all_rows) = self.split(with_zeros, runtime)?;
        for ((of_values, all), Population { corrections, .. }) in
            components.iter_mut().zip(filled).zip(over_all_rows)
        {
            of_values.rows = all.rows;
            let scale = (all.rows / of_values.elements).powi(2);
            let missing = 1.0 - of_values.elements / all.rows;
            of_values.planned = all.planned.map(|part| part * scale);
            of_values.gains = corrections.map(|correction| correction * scale * missing);
        }
        Ok(components)
    }

    /// In each group, the relvariance components of a sample's sum of weights over the rows that
    /// have a value in `cells`, or over all rows.
    pub fn of_weights(&self, cells: Option<&[Moments]>, runtime: Runtime) -> Result<Vec<[f64; 3]>> {
        let indicator = |_, cell: usize| {
            let count = f64::from(self.rows[cell]);
            let share = cells.map_or(1.0, |cells| cells[cell].count / count);
            Moments {
                count,
                squares: count * share * (1.0 - share),
                ..Moments::of(share)
            }
        };
        let totals = Frame {
            estimator: Estimator::Total,
            ..*self
        };
        let relative = |parts: &Components| parts.planned.map(|part| part / parts.mean.powi(2));
        Ok(totals
            .split(indicator, runtime)?
            .0
            .iter()
            .map(relative)
            .collect())
    }

    pub fn is_complete(&self, cells: &[Moments]) -> bool {
        (cells.iter().zip(self.rows)).all(|(cell, &rows)| cell.count == f64::from(rows))
    }

    fn describe(
        &self,
        cells: &[Moments],
        runtime: Runtime,
    ) -> Result<(Vec<Components>, Vec<Population>)> {
        let units = self.hierarchy;
        let count = units.cells.child_count();
        ensure(
            cells.len() == count && self.rows.len() == count,
            "a summary per cell",
        )?;
        if let Selection::Size(sizes) | Selection::Probability(sizes) = self.selection {
            ensure(sizes.len() == units.psus.child_count(), "a size per PSU")?;
        }
        self.split(|_, cell| cells[cell], runtime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::components::lonely::Lonely;

    const PSUS: [&[f64]; 3] = [&[1.0, 3.0], &[2.0, 4.0, 9.0], &[5.0]];

    fn planned(
        psus: [&[f64]; 3],
        rows: [u32; 3],
        selection: Selection,
        lonely: Lonely,
    ) -> Components {
        let cells = psus.map(|psu| psu.iter().copied().map(Moments::of).collect());
        let frame = Frame {
            hierarchy: &Hierarchy::new(&[0, 1, 2], &[0, 0, 0], &[0]).unwrap(),
            rows: &rows,
            three_stages: false,
            selection,
            estimator: Estimator::Total,
            lonely: LonelyRules {
                psu: lonely,
                ssu: lonely,
            },
        };
        frame.planned(&cells, Runtime::with_threads(1)).unwrap()[0]
    }

    #[test]
    fn equal_probabilities_match_a_calculation_on_paper() {
        // Totals 4, 15 and 5 have variance 37; the variances within are 2, 13 and none.
        let got = planned(PSUS, [2, 3, 1], Selection::Equal, Lonely::Mean);
        assert!((got.between - 9.0 * 37.0 / 36.0).abs() < 1e-12);
        assert!((got.within - 3.0 * (8.0 + 117.0 + 7.5) / 36.0).abs() < 1e-12);
        let got = planned(PSUS, [2, 3, 1], Selection::Equal, Lonely::Zero);
        assert!((got.within - 3.0 * 125.0 / 36.0).abs() < 1e-12);
    }

    #[test]
    fn sizes_in_proportion_to_the_totals_leave_nothing_between() {
        let got = planned(
            PSUS,
            [2, 3, 1],
            Selection::Size(&[4.0, 15.0, 5.0]),
            Lonely::Mean,
        );
        assert!(got.between.abs() < 1e-24);
    }

    #[test]
    fn a_plan_for_a_total_takes_missing_values_as_zeros() {
        let got = planned(PSUS, [3, 3, 2], Selection::Equal, Lonely::Mean);
        let zeros = planned(
            [&[1.0, 3.0, 0.0], PSUS[1], &[5.0, 0.0]],
            [3, 3, 2],
            Selection::Equal,
            Lonely::Mean,
        );
        for stage in 0..2 {
            assert!((got.planned[stage] * 36.0 - zeros.planned[stage] * 64.0).abs() < 1e-10);
        }
    }
}
