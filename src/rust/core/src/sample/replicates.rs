//! The variance from replicate weights: Σ c (θ* − θ)², over the replicates' estimates θ*, where c is
//! each replicate's multiplier, and θ the full sample's estimate or the replicates' mean.

use crate::error::ensure;
use crate::linalg::{outer, scale_columns};
use crate::{Mat, Result};

pub struct Replicates<'a> {
    /// A column of weights for each replicate.
    pub weights: Vec<&'a [f64]>,
    pub multipliers: &'a [f64],
    /// Measure from the full sample's estimate, and not from the replicates' mean?
    pub mse: bool,
    /// The degrees of freedom that come with the weights, if any do.
    pub df: Option<f64>,
}

impl Replicates<'_> {
    pub fn check(&self, rows: usize) -> Result<()> {
        let fits = self.weights.len() == self.multipliers.len()
            && self.weights.iter().all(|column| column.len() == rows);
        ensure(fits, "a weight per row and replicate")
    }

    /// `deviations` has a row per estimate and a column per replicate: its estimate less the full sample's.
    pub fn covariances(&self, mut deviations: Mat<f64>) -> Mat<f64> {
        if !self.mse {
            let counted = || (0..self.multipliers.len()).filter(|&at| self.multipliers[at] > 0.0);
            for row in deviations.row_iter_mut() {
                let mean = counted().map(|at| row[at]).sum::<f64>() / counted().count() as f64;
                row.iter_mut().for_each(|deviation| *deviation -= mean);
            }
        }
        outer(scale_columns(deviations.as_ref(), |at| self.multipliers[at].sqrt()).as_ref())
    }

    /// `rank` is that of the weights in the rows that are cases.
    pub fn degrees_of_freedom(&self, rank: usize) -> f64 {
        match self.multipliers.iter().any(|&multiplier| multiplier > 0.0) {
            true => (rank as f64 - 1.0).min(self.df.unwrap_or(f64::INFINITY)),
            false => 0.0,
        }
    }
}
