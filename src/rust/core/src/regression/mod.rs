//! Least squares from a clustered sample, and its variances.
//!
//! Everything after the fit works on Z = X R⁻¹, whose columns are orthonormal, with the residual
//! as a last column. Cross-products in that basis lose no digits to ill-conditioning.

pub mod choi;
pub mod kalton;
mod least_squares;
pub mod planned;
pub mod robust;
mod totals;

pub use least_squares::LeastSquares;

use faer::Mat;

/// Of the coefficients that are not aliased.
pub struct Variance {
    pub covariance: Mat<f64>,
    pub df: Vec<f64>,
}
