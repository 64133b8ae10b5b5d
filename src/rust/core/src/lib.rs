//! Arithmetic on cluster summaries for multistage samples.
//!
//! [`rows`] touches every row, [`clusters`] describes the clusters, and each other folder is a
//! method that stands on those two. Imports point down only.

mod error;
mod linalg;
mod median;
mod optimise;
mod runtime;

pub mod clusters;
pub mod distributions;
pub mod intervals;
pub mod memory;
pub mod records;
pub mod rows;
pub mod sample;
pub mod sampling;
pub mod wald;

// The steps of a survey.
pub mod draw;
pub mod known;
pub mod plan;
pub mod sampling_errors;
pub mod simulate;
pub mod weights;

// The textbook's methods.
pub mod allocation;
pub mod components;
pub mod estimates;
pub mod regression;
pub mod site_plan;

pub use error::{Error, Level, Result};
pub use faer::{ColRef, Mat, MatRef, RowRef};
pub use runtime::Runtime;
