//! The equations X'WX b = r of a calibration. Two tables that each cover every row imply one of their
//! totals, so only the independent totals enter.

use super::Terms;
use crate::{memory, Error, Mat, Result};
use faer::linalg::solvers::{Llt, Solve};
use faer::Side;

pub struct Equations {
    independent: Vec<usize>,
    /// What brings the diagonal to one, so that counts and sums of any size weigh alike.
    scales: Vec<f64>,
    factor: Llt<f64>,
}

impl Equations {
    /// The `ridge` is added to the scaled diagonal, and raised while rounding defeats the factoring.
    /// `sizes` is a diagonal to scale by, which is positive for the `independent` totals.
    pub fn new(
        products: &Mat<f64>,
        sizes: &[f64],
        independent: &[usize],
        mut ridge: f64,
    ) -> Result<Self> {
        let scales: Vec<f64> = (independent.iter().map(|&at| sizes[at].sqrt().recip())).collect();
        while ridge < 1.0 {
            let scaled = Mat::from_fn(scales.len(), scales.len(), |i, j| {
                let product = products[(independent[i], independent[j])];
                product * scales[i] * scales[j] + if i == j { ridge } else { 0.0 }
            });
            if let Ok(factor) = scaled.llt(Side::Lower) {
                return Ok(Self {
                    independent: independent.to_vec(),
                    scales,
                    factor,
                });
            }
            ridge = (100.0 * ridge).max(1e-14);
        }
        Err(Error::NotFinite)
    }

    pub fn exact(products: &Mat<f64>, independent: &[usize]) -> Result<Self> {
        Self::new(products, &diagonal(products), independent, 0.0)
    }

    /// Both `right` and the result have a value for every total. Those that are implied get zero.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let scaled = |i: usize, _| right[self.independent[i]] * self.scales[i];
        let solved = (self.factor).solve(Mat::from_fn(self.scales.len(), 1, scaled));
        let mut solution = vec![0.0; right.len()];
        for (i, &total) in self.independent.iter().enumerate() {
            solution[total] = solved[(i, 0)] * self.scales[i];
        }
        solution
    }
}

pub fn diagonal(products: &Mat<f64>) -> Vec<f64> {
    (0..products.nrows()).map(|i| products[(i, i)]).collect()
}

/// X'X over the patterns that have weight, each counted once.
pub fn unweighted_products(terms: &Terms, weights: &[f64]) -> Mat<f64> {
    let present = weights.iter().map(|&weight| f64::from(weight > 0.0));
    terms.products(&present.collect::<Vec<_>>())
}

/// The totals that are no combination of those before them in `order`. Under a ridge, the Cholesky
/// pivot of one that is grows with the ridge, however unequal the totals are.
pub fn independent_totals(
    products: &Mat<f64>,
    order: impl Iterator<Item = usize>,
) -> Result<Vec<usize>> {
    const RIDGES: [f64; 2] = [1e-11, 1e-9];
    let sizes = diagonal(products);
    let present: Vec<usize> = order.filter(|&total| sizes[total] > 0.0).collect();
    let [small, large] = RIDGES.map(|ridge| Equations::new(products, &sizes, &present, ridge));
    let (small, large) = (small?.factor, large?.factor);
    let is_steady = |&i: &usize| large.L()[(i, i)] < 3.0 * small.L()[(i, i)];
    let steady = (0..present.len()).filter(is_steady);
    Ok(steady.map(|i| present[i]).collect())
}

/// Each thread holds a few square matrices of the totals.
pub fn ensure_equations_fit(totals: usize, threads: usize) -> Result<()> {
    memory::ensure_fits(6.0 * 8.0 * (totals as f64).powi(2) * threads as f64)
}
