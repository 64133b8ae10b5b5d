//! Means and totals from a sample.

pub mod psus;
mod sums;
pub mod two_stage;
pub mod weighted;
