//! Mergeable per-cell summaries, and the collectors that compute them.

mod cells;
mod moments;
mod outcomes;
mod weighted;

pub use cells::{summarise, summarise_members, Summaries, Tally};
pub use moments::Moments;
pub use outcomes::Outcomes;
pub use weighted::{WeightedMoments, WeightedOutcomes};

use crate::rows::column::Column;
use crate::rows::index::{Cells, KeyColumn};
use crate::{Result, Runtime};
use bytemuck::Pod;

#[derive(Clone, Copy)]
pub struct Values<'a> {
    pub outcomes: &'a [Column<'a>],
    pub weights: Option<Column<'a>>,
}

/// What is kept of one outcome in one cell.
pub trait Summary: Pod + Send + Sync {
    /// From a cell's rows.
    fn of_run(values: &[f64], weights: &[f64]) -> Self;
    /// The count of values, and a sum that is finite only if they all are.
    fn tally(&self) -> (f64, f64);
    /// In one pass over the rows.
    fn scan(
        keys: &[KeyColumn],
        values: Values,
        runtime: Runtime,
    ) -> Result<(Cells, Vec<Vec<Self>>)>;
}

/// Undoes rounding below zero. Unlike `max`, it keeps the NaN that an infinite value leaves.
#[inline]
pub(crate) fn not_negative(squares: f64) -> f64 {
    if squares < 0.0 {
        0.0
    } else {
        squares
    }
}
