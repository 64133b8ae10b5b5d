//! Each group's totals under every set of replicate weights, as one matrix product per block of rows.

use super::job::Layout;
use crate::memory::ensure_fits;
use crate::rows::column::{blocks, Column};
use crate::rows::members::Members;
use crate::sample::replicates::Replicates;
use crate::sampling::outcome::{is_case, Breakdown, Outcome};
use crate::{Mat, Result, Runtime};
use faer::linalg::matmul::matmul;
use faer::{Accum, Par};
use std::ops::Range;

/// A block's weights and values stay in the cache. Its length is no power of two, whose columns would
/// compete for the same cache lines.
const BLOCK_ROWS: usize = 1000;
const REPLICATES_AT_ONCE: usize = 48;
const TASK_ROWS: usize = 25 * BLOCK_ROWS;

/// One outcome's sums, with a row per replicate and a column per group.
pub struct Totals {
    /// One of the values, so that those far from zero keep their digits.
    pub origin: f64,
    /// Σ w (y − origin · x)
    pub totals: Mat<f64>,
    /// Σ w x
    pub counts: Mat<f64>,
}

/// Where an outcome stands among the columns that are summed. The first holds ones, and is the x of
/// every plain outcome that has no gaps.
struct Place {
    origin: f64,
    total: usize,
    count: usize,
}

fn places(outcomes: &[Outcome]) -> (Vec<Place>, usize) {
    let mut width = 1;
    let mut next = || {
        width += 1;
        width - 1
    };
    let place = |outcome: &Outcome| {
        let extent = outcome.count.is_none().then(|| outcome.total.extent());
        let origin = extent
            .as_ref()
            .map_or(0.0, |e| e.min.max(0.0) + e.max.min(0.0));
        let is_complete = extent.is_some_and(|extent| extent.missing == 0);
        Place {
            origin: if origin.is_finite() { origin } else { 0.0 },
            total: next(),
            count: if is_complete { 0 } else { next() },
        }
    };
    (outcomes.iter().map(place).collect(), width)
}

struct Pass<'a> {
    layout: &'a Layout<'a>,
    by: &'a Breakdown<'a>,
    outcomes: &'a [Outcome<'a>],
    replicates: &'a Replicates<'a>,
    places: Vec<Place>,
    width: usize,
}

pub fn totals(
    layout: &Layout,
    by: &Breakdown,
    outcomes: &[Outcome],
    replicates: &Replicates,
    runtime: Runtime,
) -> Result<Vec<Totals>> {
    let (places, width) = places(outcomes);
    let count = replicates.weights.len();
    ensure_fits(8.0 * (count * by.groups) as f64 * (width * (2 * runtime.threads + 3)) as f64)?;
    let pass = Pass {
        layout,
        by,
        outcomes,
        replicates,
        places,
        width,
    };
    let tasks: Vec<_> = blocks(0..layout.cells.weights.len(), TASK_ROWS).collect();
    let mut sums = Mat::zeros(count, by.groups * width);
    let fold = |part: Mat<f64>| {
        sums += part;
        Ok(())
    };
    runtime.map_in_order(tasks.len(), |at, _| pass.sum(tasks[at].clone()), fold)?;
    let column = |at| Mat::from_fn(count, by.groups, |i, group| sums[(i, group * width + at)]);
    let read = |place: &Place| Totals {
        origin: place.origin,
        totals: column(place.total),
        counts: column(place.count),
    };
    Ok(pass.places.iter().map(read).collect())
}

impl Pass<'_> {
    fn sum(&self, task: Range<usize>) -> Mat<f64> {
        let (cells, groups, width) = (&self.layout.cells, self.by.groups, self.width);
        let columns = &self.replicates.weights;
        let mut sums = Mat::zeros(columns.len(), groups * width);
        let mut values = Mat::from_fn(BLOCK_ROWS, width, |_, _| 1.0);
        let mut weights = Mat::zeros(BLOCK_ROWS, REPLICATES_AT_ONCE);
        for block in blocks(task, BLOCK_ROWS) {
            let group = |row| self.by.group(row).filter(|_| cells.weights[row] != 0.0);
            let codes = block.clone().map(|row| group(row).unwrap_or(groups) as u32);
            let members = Members::new(&codes.collect::<Vec<_>>());
            let present = 0..groups.min(members.parent_count());
            let in_groups = present.clone().flat_map(|group| members.of(group));
            let rows: Vec<u32> = in_groups.map(|at| (block.start + at) as u32).collect();
            self.fill(&rows, &mut values);
            let design_row = |&row: &u32| cells.design_row(row as usize);
            let design_rows: Vec<usize> = rows.iter().map(design_row).collect();
            let is_consecutive = design_rows.iter().copied().eq(block.clone());
            for some in blocks(0..columns.len(), REPLICATES_AT_ONCE) {
                for (at, column) in columns[some.clone()].iter().enumerate() {
                    let slots = &mut weights.col_as_slice_mut(at)[..rows.len()];
                    match is_consecutive {
                        true => slots.copy_from_slice(&column[block.clone()]),
                        false => (slots.iter_mut().zip(&design_rows))
                            .for_each(|(slot, &row)| *slot = column[row]),
                    }
                }
                for group in present.clone().filter(|&at| !members.span(at).is_empty()) {
                    matmul(
                        sums.get_mut(some.clone(), group * width..(group + 1) * width),
                        Accum::Add,
                        weights.get(members.span(group), ..some.len()).transpose(),
                        values.get(members.span(group), ..),
                        1.0,
                        Par::Seq,
                    );
                }
            }
        }
        sums
    }

    fn fill(&self, rows: &[u32], values: &mut Mat<f64>) {
        let (mut totals, mut counts) = (Vec::new(), Vec::new());
        for (outcome, place) in self.outcomes.iter().zip(&self.places) {
            let totals = outcome.total.gather(rows, &mut totals);
            let counts = (outcome.count).map(|count: Column| count.gather(rows, &mut counts));
            for (at, &y) in totals.iter().enumerate() {
                let x = counts.map_or(1.0, |counts| counts[at]);
                let (y, x) = if is_case(y, x) { (y, x) } else { (0.0, 0.0) };
                values[(at, place.total)] = y - place.origin * x;
                if place.count > 0 {
                    values[(at, place.count)] = x;
                }
            }
        }
    }
}
