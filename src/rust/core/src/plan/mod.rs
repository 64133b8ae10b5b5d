//! Planning a whole survey: strata that meet the targets of many estimates together.
//!
//! [`planner::plan`] is the way in. A [`survey::PlannedSurvey`] prices any design with the models of
//! [`variance`]. `solve` turns [`targets`] into limits on the variances, for which [`search`] finds
//! whole numbers. `effective` repeats that at the degrees of `freedom` that the intervals will have, and
//! `assurance` tightens the targets by the `uncertainty` about an earlier sample. A [`comparison`] of
//! groups or rounds counts as one more estimate, numbered after the others.
//! [`precision`], [`variations`] and [`walk`] describe the result.

mod assurance;
pub mod comparison;
pub mod components;
pub mod conditions;
mod constraints;
mod effective;
mod freedom;
pub mod planner;
pub mod precision;
pub mod search;
mod solve;
pub mod survey;
pub mod targets;
#[cfg(test)]
mod tests;
mod uncertainty;
pub mod variance;
pub mod variations;
pub mod walk;

pub use solve::{Goal, Miss, Refusal};

/// The units taken in each PSU, and the elements taken in each of those. With two stages the
/// second is one.
pub type Take = [f64; 2];

/// A stratum's PSUs, and its take.
pub type Sizes = [f64; 3];
