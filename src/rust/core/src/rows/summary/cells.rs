//! Every outcome's summary in every cell, by the path that suits the cells' size.

use crate::error::ensure;
use crate::rows::column::Column;
use crate::rows::index::{group, has_small_cells, scan, Cells, KeyColumn};
use crate::rows::members::Members;
use crate::rows::summary::{Outcomes, Summary, Values};
use crate::{memory, Result, Runtime};
use std::ops::Range;

const TASK_ROWS: usize = 1 << 16;
/// Rows are read this many at a time, which keeps them in the cache.
const BATCH_ROWS: usize = 1 << 11;

/// How many values an outcome has, and whether their sums are finite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tally {
    pub present: f64,
    pub finite: bool,
}

impl Tally {
    const EMPTY: Self = Self {
        present: 0.0,
        finite: true,
    };

    #[inline(always)]
    fn of<M: Summary>(cells: &[M]) -> Self {
        let of_cell = |(present, sum): (f64, f64)| Self {
            present,
            finite: sum.is_finite(),
        };
        cells
            .iter()
            .map(M::tally)
            .map(of_cell)
            .fold(Self::EMPTY, Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        Self {
            present: self.present + other.present,
            finite: self.finite & other.finite,
        }
    }
}

pub struct Summaries<M> {
    /// By outcome, and then by cell.
    pub moments: Vec<Vec<M>>,
    pub tallies: Vec<Tally>,
}

impl<M: Summary> Summaries<M> {
    pub fn new(moments: Vec<Vec<M>>) -> Self {
        Self {
            tallies: moments.iter().map(|cells| Tally::of(cells)).collect(),
            moments,
        }
    }
}

/// Finds the cells of `keys`, and summarises the outcomes in each.
pub fn summarise<M: Summary>(
    keys: &[KeyColumn],
    values: Values,
    runtime: Runtime,
) -> Result<(Cells, Summaries<M>)> {
    if has_small_cells(keys) {
        let rows_of_cell = group(keys, runtime)?;
        let summaries = summarise_members(&rows_of_cell, values, runtime)?;
        return Ok((Cells::of(&rows_of_cell, runtime)?, summaries));
    }
    // With few outcomes, the summaries of large cells are no larger than the data.
    if values.outcomes.len() > 32 {
        let cells = scan(keys, &Outcomes(&[]), runtime)?.0.rows.len();
        let tables = 2 + 2 * runtime.threads.min(16);
        memory::ensure_fits(tables as f64 * bytes::<M>(cells, values))?;
    }
    let (cells, moments) = M::scan(keys, values, runtime)?;
    Ok((cells, Summaries::new(moments)))
}

fn bytes<M>(cells: usize, values: Values) -> f64 {
    (size_of::<M>() * cells) as f64 * values.outcomes.len() as f64
}

/// Summarises the outcomes in cells whose rows are known.
pub fn summarise_members<M: Summary>(
    rows_of_cell: &Members,
    values: Values,
    runtime: Runtime,
) -> Result<Summaries<M>> {
    let (cells, rows) = (rows_of_cell.parent_count(), rows_of_cell.child_count());
    let aligned = values
        .outcomes
        .iter()
        .chain(&values.weights)
        .all(|column| column.rows() >= rows);
    ensure(aligned, "columns differ in length")?;
    memory::ensure_fits(bytes::<M>(cells, values))?;

    let mut moments: Vec<Vec<M>> = values
        .outcomes
        .iter()
        .map(|_| memory::zeroed(cells))
        .collect();
    let stretches = rows_of_cell.tasks(TASK_ROWS);
    let mut tasks = Vec::new();
    for (&outcome, moments) in values.outcomes.iter().zip(&mut moments) {
        let slices = memory::cut(moments, stretches.iter().map(Range::len));
        tasks.extend(
            stretches
                .iter()
                .cloned()
                .zip(slices)
                .map(|(cells, moments)| Task {
                    rows_of_cell,
                    outcome,
                    weights: values.weights,
                    cells,
                    moments,
                }),
        );
    }
    let tallies = runtime.map(tasks, |task, _| pulp::Arch::new().dispatch(task))?;
    let of_outcome = |parts: &[Tally]| parts.iter().copied().fold(Tally::EMPTY, Tally::plus);
    let tallies = tallies
        .chunks(stretches.len().max(1))
        .map(of_outcome)
        .collect();
    Ok(Summaries { moments, tallies })
}

/// One outcome in some consecutive cells.
struct Task<'a, M> {
    rows_of_cell: &'a Members,
    outcome: Column<'a>,
    weights: Option<Column<'a>>,
    cells: Range<usize>,
    moments: &'a mut [M],
}

impl<M: Summary> pulp::WithSimd for Task<'_, M> {
    type Output = Tally;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Tally {
        let members = self.rows_of_cell;
        let (mut buffer, mut weight_buffer) = (Vec::new(), Vec::new());
        let mut tally = Tally::EMPTY;
        let rows = members.span_of_all(&self.cells).len();
        let batch_cells = (BATCH_ROWS * self.cells.len() / rows.max(1)).max(1);
        for (first, moments) in self
            .cells
            .step_by(batch_cells)
            .zip(self.moments.chunks_mut(batch_cells))
        {
            let span = members.span_of_all(&(first..first + moments.len()));
            let values = self
                .outcome
                .read_members(members, span.clone(), &mut buffer);
            let weights = self.weights.map_or(values, |weights| {
                weights.read_members(members, span.clone(), &mut weight_buffer)
            });
            for (cell, moments) in (first..).zip(moments.iter_mut()) {
                let in_batch = members.span(cell);
                let in_batch = in_batch.start - span.start..in_batch.end - span.start;
                *moments = M::of_run(&values[in_batch.clone()], &weights[in_batch]);
            }
            tally = tally.plus(Tally::of(moments));
        }
        tally
    }
}
