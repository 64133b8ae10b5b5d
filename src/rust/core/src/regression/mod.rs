//! Least squares from a clustered sample, and its variances.
//!
//! Everything after the fit works on Z = X R⁻¹, whose columns are orthonormal, with the residual
//! as a last column. Cross-products in that basis lose no digits to ill-conditioning.

pub mod choi;
pub mod contrasts;
pub mod cr2;
pub mod glm;
pub mod jackknife;
pub mod kalton;
mod least_squares;
mod passes;
pub mod planned;
mod products;
mod psu_rows;
pub mod repeated;
pub mod replicates;
pub mod resampling;
mod sample;
pub mod sandwich;
mod small;
pub mod stages;
mod table;
pub mod variance;

pub use least_squares::LeastSquares;
pub use products::Clustered;
pub use sample::{Fitted, Units};
pub use table::Table;
