//! The variance of totals that are given row by row. A row's score is its weight times its value,
//! and zero outside a domain.

use super::calibration::Calibration;
use super::variance::Variance;
use crate::error::ensure;
use crate::{Mat, Result};

/// How a sample's rows were drawn and calibrated.
pub struct SampleDesign<'a> {
    pub variance: Variance,
    /// Each row's unit of the last stage.
    pub unit_of_row: Vec<u32>,
    pub calibration: Vec<Calibration<'a>>,
}

impl SampleDesign<'_> {
    pub fn rows(&self) -> usize {
        self.unit_of_row.len()
    }

    pub fn check_calibration(&self) -> Result<()> {
        check_fit(&self.calibration, self.rows())
    }

    /// Replaces the scores by what calibration leaves of them.
    pub fn residuals(&self, scores: &mut [f64]) -> Result<()> {
        residuals(&self.calibration, scores)
    }

    /// The variance of the scores' total. Calibration is not applied: pass residuals.
    pub fn variance_of(&self, scores: &[f64]) -> Result<f64> {
        ensure(scores.len() == self.rows(), "a score per row")?;
        let units = 0..self.variance.units() as u32;
        let mut totals: Vec<(u32, f64)> = units.map(|unit| (unit, 0.0)).collect();
        for (&unit, score) in self.unit_of_row.iter().zip(scores) {
            totals[unit as usize].1 += score;
        }
        Ok((self.variance).of_sparse(&totals, &mut self.variance.workspace()))
    }

    /// As [`variance_of`](Self::variance_of), for columns of scores that stand one after another.
    pub fn covariances_of(&self, columns: &[f64]) -> Result<Mat<f64>> {
        let rows = self.rows();
        ensure(
            columns.len().checked_rem(rows) == Some(0),
            "a score per row",
        )?;
        let mut totals = Mat::zeros(columns.len() / rows, self.variance.units());
        for (column, scores) in columns.chunks(rows).enumerate() {
            for (&unit, score) in self.unit_of_row.iter().zip(scores) {
                totals[(column, unit as usize)] += score;
            }
        }
        Ok(self.variance.covariances(totals))
    }
}

fn check_fit(steps: &[Calibration], rows: usize) -> Result<()> {
    let fits = steps.iter().all(|step| step.fits(rows));
    ensure(fits, "a calibration of other rows")
}

/// Replaces the scores by what the steps leave of them.
pub fn residuals(steps: &[Calibration], scores: &mut [f64]) -> Result<()> {
    check_fit(steps, scores.len())?;
    steps.iter().for_each(|step| step.apply(scores));
    Ok(())
}
