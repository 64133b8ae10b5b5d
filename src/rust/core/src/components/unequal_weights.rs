//! The design effects of unequal weights w, for a sample without clusters.
//!
//! Kish's is K = mean(w²) / mean(w)². The other two regress y on a predictor by weighted least squares,
//! with the intercept α and the residuals e. Variances and covariances are weighted.
//!
//! ```text
//! Henry    [K var(e) + cov(e², w) / mean(w)] / var(y)
//! Spencer  [α² (K − 1) + K (var(y) − cov(y, p)² / var(p)) + (cov(e², w) + 2 α cov(e, w)) / mean(w)] / var(y)
//! ```
//!
//! Henry's predictors are those of a calibration, and Spencer's is the probability of selection p.
//! Henry's is usually written in u = α + e. α cancels from that, and would cost digits where it is large.
//! As in PracTools, a variance has the factor n / (n − 1) and a covariance has not.

use crate::error::ensure;
use crate::linalg::Spectrum;
use crate::memory::ensure_fits;
use crate::{Error, Mat, Result, Runtime};
use faer::{Col, ColRef};

/// A predictor is left out if the earlier ones leave less than this share of its length, as in R's `qr()`.
const ALIASED: f64 = 1e-7;

/// Weights whose sum is positive. Calibration may have made some of them negative.
pub struct Weights<'a> {
    values: &'a [f64],
    sum: f64,
}

struct Fit {
    intercept: f64,
    residuals: Vec<f64>,
    /// The predictors that were not aliased.
    predictors: usize,
}

impl<'a> Weights<'a> {
    pub fn new(values: &'a [f64]) -> Self {
        let sum = values.iter().sum();
        Self { values, sum }
    }

    fn rows(&self) -> f64 {
        self.values.len() as f64
    }

    fn mean(&self) -> f64 {
        self.sum / self.rows()
    }

    pub fn kish(&self) -> f64 {
        let squares = self.values.iter().map(|w| (w / self.mean()).powi(2));
        squares.sum::<f64>() / self.rows()
    }

    /// The mean is measured from the first value, which keeps the digits of values far from zero.
    fn centred<'x>(&self, x: &'x [f64]) -> impl Iterator<Item = f64> + 'x {
        let above = x
            .iter()
            .zip(self.values)
            .map(|(value, w)| w * (value - x[0]));
        let mean = above.sum::<f64>() / self.sum;
        x.iter().map(move |value| (value - x[0]) - mean)
    }

    fn covariance(&self, a: &[f64], b: &[f64]) -> Result<f64> {
        let rows = self.values.len();
        ensure(a.len() == rows && b.len() == rows, "a value per weight")?;
        let pairs = self.centred(a).zip(self.centred(b)).zip(self.values);
        let covariance = pairs.map(|((a, b), w)| w * a * b).sum::<f64>() / self.sum;
        covariance
            .is_finite()
            .then_some(covariance)
            .ok_or(Error::NotFinite)
    }

    pub fn variance(&self, x: &[f64]) -> Result<f64> {
        Ok(self.covariance(x, x)? * self.rows() / (self.rows() - 1.0))
    }

    fn positive_variance(&self, y: &[f64]) -> Result<f64> {
        let variance = Some(self.variance(y)?).filter(|&variance| variance > 0.0);
        variance.ok_or(Error::Fault("no_variance", Vec::new()))
    }

    /// (cov(x², w) + `factor` cov(x, w)) / mean(w)
    fn association(&self, x: &[f64], factor: f64) -> Result<f64> {
        let squares: Vec<f64> = x.iter().map(|x| x * x).collect();
        let with_weights = |x| self.covariance(x, self.values);
        Ok((with_weights(&squares)? + factor * with_weights(x)?) / self.mean())
    }

    /// `x` has the predictors, one after another.
    pub fn henry(&self, y: &[f64], x: &[f64], runtime: Runtime) -> Result<f64> {
        let (variance, fit) = (self.positive_variance(y)?, self.fit(y, x, runtime)?);
        let association = self.association(&fit.residuals, 0.0)?;
        Ok((self.kish() * self.variance(&fit.residuals)? + association) / variance)
    }

    pub fn spencer(&self, y: &[f64], p: &[f64], runtime: Runtime) -> Result<f64> {
        let largest = p.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let p: Vec<f64> = p.iter().map(|p| p / largest).collect();
        let (variance, fit) = (self.positive_variance(y)?, self.fit(y, &p, runtime)?);
        let explained = match fit.predictors {
            0 => 0.0,
            _ => self.covariance(y, &p)?.powi(2) / self.variance(&p)?,
        };
        let (kish, association) = (
            self.kish(),
            self.association(&fit.residuals, 2.0 * fit.intercept)?,
        );
        Ok(
            (fit.intercept.powi(2) * (kish - 1.0) + kish * (variance - explained) + association)
                / variance,
        )
    }

    /// Negative weights have no root, so this solves the normal equations in an orthonormal basis.
    fn fit(&self, y: &[f64], x: &[f64], runtime: Runtime) -> Result<Fit> {
        let rows = y.len();
        ensure(x.len() % rows == 0, "a predictor per row")?;
        ensure_fits(8.0 * (x.len() + 6 * rows) as f64)?;
        let (basis, intercepts) = orthonormal_basis(x, rows, runtime)?;
        let shifted = Col::from_fn(rows, |row| y[row] - y[0]);
        let product = |a: &Col<f64>, b: &Col<f64>| -> f64 {
            (a.iter().zip(b.iter()).zip(self.values))
                .map(|((a, b), w)| w * a * b)
                .sum()
        };
        let mut products = Mat::zeros(basis.len(), basis.len());
        for (i, column) in basis.iter().enumerate() {
            runtime.check(0.5 + 0.5 * i as f64 / basis.len() as f64)?;
            (0..=i).for_each(|j| products[(i, j)] = product(column, &basis[j]));
        }
        let with_y = Col::from_fn(basis.len(), |i| product(&basis[i], &shifted));
        let effects = Spectrum::of(products.as_ref())?.solve(with_y.as_ref());
        let effects = effects.ok_or(Error::Fault("singular", Vec::new()))?;
        let (mut intercept, mut residuals) = (y[0], shifted);
        for ((column, of_ones), &effect) in basis.iter().zip(intercepts).zip(effects.iter()) {
            intercept += effect * of_ones;
            residuals -= effect * column;
        }
        Ok(Fit {
            intercept,
            residuals: residuals.iter().copied().collect(),
            predictors: basis.len() - 1,
        })
    }
}

/// Of a column of ones and the columns of `x`, by Gram and Schmidt's process. Also returns how much of
/// the column of ones each holds, when it is written in the original columns.
fn orthonormal_basis(
    x: &[f64],
    rows: usize,
    runtime: Runtime,
) -> Result<(Vec<Col<f64>>, Vec<f64>)> {
    let unit = (rows as f64).sqrt().recip();
    let (mut basis, mut intercepts) = (vec![Col::full(rows, unit)], vec![unit]);
    for (at, column) in x.chunks(rows).enumerate() {
        runtime.check(0.5 * (at * rows) as f64 / x.len() as f64)?;
        let (mut rest, mut intercept) = (ColRef::from_slice(column).to_owned(), 0.0);
        let length = rest.norm_l2();
        // The second pass removes what rounding left of the first.
        for (earlier, of_ones) in basis.iter().zip(&intercepts).cycle().take(2 * basis.len()) {
            let projection = earlier.transpose() * &rest;
            rest -= projection * earlier;
            intercept -= projection * of_ones;
        }
        let left = rest.norm_l2();
        if left > ALIASED * length {
            basis.push(rest / left);
            intercepts.push(intercept / left);
        }
    }
    Ok((basis, intercepts))
}
