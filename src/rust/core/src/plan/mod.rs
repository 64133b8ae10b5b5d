//! Planning a whole survey: strata that meet the targets of many estimates together.
//!
//! [`variance`] prices a stratum's design as it will be drawn, and [`search`] finds the whole numbers.

pub mod search;
pub mod variance;

/// The units taken in each PSU, and the elements taken in each of those. With two stages the
/// second is one.
pub type Take = [f64; 2];
