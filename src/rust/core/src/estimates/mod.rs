//! Means and totals from a sample.

mod sums;
pub mod two_stage;
