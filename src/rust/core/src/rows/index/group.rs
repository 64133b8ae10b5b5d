//! Listing each cell's rows. Sorted rows need only the places where the keys change.

use super::keys::{common_rows, with_keys};
use super::numbering::{first_rows, number};
use super::sampling::share_of_changes;
use super::{Cells, KeyColumn, Keys};
use crate::rows::column::blocks;
use crate::rows::members::Members;
use crate::{memory, Result, Runtime};
use std::ops::Range;

const TASK_ROWS: usize = 1 << 17;
const BATCH: usize = 1024;
/// Where more of the rows than this begin a new run, runs do not pay.
const MOST_CHANGES: f64 = 0.7;
/// What shuffled rows need for their codes, their list and a table of their cells.
const BYTES_PER_ROW: f64 = 24.0;

enum Grouping {
    /// Each cell's rows stand together.
    Sorted(Members),
    CellOfRow(Vec<u32>),
}

/// The rows of each distinct tuple of `keys`.
pub fn group(keys: &[KeyColumn], runtime: Runtime) -> Result<Members> {
    Ok(match find_grouping(keys, runtime)? {
        Grouping::Sorted(members) => members,
        Grouping::CellOfRow(cells) if are_distinct(&cells) => Members::one_each(cells.len()),
        Grouping::CellOfRow(cells) => Members::sort(&cells, runtime)?,
    })
}

/// The cells, and each row's cell.
pub fn code_rows(keys: &[KeyColumn], runtime: Runtime) -> Result<(Cells, Vec<u32>)> {
    Ok(match find_grouping(keys, runtime)? {
        Grouping::Sorted(members) => (Cells::of(&members, runtime)?, members.parent_of_child()),
        Grouping::CellOfRow(cell_of_row) => {
            let first_row = first_rows(&cell_of_row);
            let mut rows = memory::zeroed(first_row.len());
            for (row, &cell) in cell_of_row.iter().enumerate() {
                memory::fetch_ahead(&rows, &cell_of_row, row);
                rows[cell as usize] += 1;
            }
            (Cells { first_row, rows }, cell_of_row)
        }
    })
}

fn find_grouping(keys: &[KeyColumn], runtime: Runtime) -> Result<Grouping> {
    let rows = common_rows(keys)?;
    if rows < 2 {
        return Ok(Grouping::Sorted(Members::one_each(rows)));
    }
    memory::ensure_fits(BYTES_PER_ROW * rows as f64)?;
    let opens_sorted = Changes::find(keys, 1..rows.min(BATCH)).is_ascending();
    if !opens_sorted && share_of_changes(keys, rows) > MOST_CHANGES {
        return Ok(Grouping::CellOfRow(number(keys, runtime)?));
    }
    let parts = runtime.map(blocks(1..rows, TASK_ROWS), |rows, _| {
        Changes::find(keys, rows)
    })?;
    let ascending = (0..keys.len()).any(|from| parts.iter().all(|part| part.ascends_from[from]));
    let runs = 1 + parts.iter().map(|part| part.count).sum::<usize>();
    if ascending && runs == rows {
        return Ok(Grouping::Sorted(Members::one_each(rows)));
    }
    let starts = run_starts(&parts, runs, rows, runtime)?;
    if ascending {
        return Ok(Grouping::Sorted(Members::consecutive(starts)));
    }
    let heads = keys
        .iter()
        .map(|column| column.take(&starts[..runs], runtime));
    let heads: Vec<Keys> = heads.collect::<Result<_>>()?;
    let cell_of_run = number(&heads.iter().map(Keys::column).collect::<Vec<_>>(), runtime)?;
    if are_distinct(&cell_of_run) {
        return Ok(Grouping::Sorted(Members::consecutive(starts)));
    }
    let mut cell_of_row = memory::zeroed(rows);
    for (run, &cell) in starts.windows(2).zip(&cell_of_run) {
        cell_of_row[run[0] as usize..run[1] as usize].fill(cell);
    }
    Ok(Grouping::CellOfRow(cell_of_row))
}

/// Cells are numbered as they appear, so the last number tells.
fn are_distinct(cells: &[u32]) -> bool {
    cells[cells.len() - 1] as usize == cells.len() - 1
}

/// Which of some rows are in another cell than the row before.
struct Changes {
    first_row: usize,
    /// A bit per row.
    bits: Vec<u64>,
    count: usize,
    /// For each column: do it and the later columns ascend at every change? No cell then comes twice.
    ascends_from: Vec<bool>,
}

impl Changes {
    fn find(keys: &[KeyColumn], rows: Range<usize>) -> Self {
        let mut changes = Self {
            first_row: rows.start,
            bits: Vec::with_capacity(rows.len().div_ceil(64)),
            count: 0,
            ascends_from: vec![true; keys.len()],
        };
        pulp::Arch::new().dispatch(Finder {
            changes: &mut changes,
            keys,
            rows,
        });
        changes
    }

    fn is_ascending(&self) -> bool {
        self.ascends_from.contains(&true)
    }

    fn write_rows(&self, rows: &mut [u32]) {
        let mut rows = rows.iter_mut();
        for (first, mut bits) in (self.first_row as u32..)
            .step_by(64)
            .zip(self.bits.iter().copied())
        {
            for row in rows.by_ref().take(bits.count_ones() as usize) {
                *row = first + bits.trailing_zeros();
                bits &= bits - 1;
            }
        }
    }
}

struct Finder<'a> {
    changes: &'a mut Changes,
    keys: &'a [KeyColumn<'a>],
    rows: Range<usize>,
}

impl pulp::WithSimd for Finder<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let mut rises = vec![0; self.keys.len()];
        for rows in blocks(self.rows, BATCH) {
            let (mut differs, mut risen) = ([0; BATCH], [0; BATCH]);
            for (column, rises) in self.keys.iter().zip(&mut rises).rev() {
                let pairs = rows.start - 1..rows.end;
                *rises =
                    with_keys!(column, keys => compare(&keys[pairs], &mut differs, &mut risen));
            }
            let mut count = 0;
            for flags in differs.chunks_exact(64).take(rows.len().div_ceil(64)) {
                let bits = pack(flags);
                self.changes.bits.push(bits);
                count += bits.count_ones();
            }
            self.changes.count += count as usize;
            for (ascends, &rises) in self.changes.ascends_from.iter_mut().zip(&rises) {
                *ascends &= rises == count;
            }
        }
    }
}

/// Compares each key with the one before, as the column that outranks those compared so far.
/// Returns how many rows have risen.
#[inline(always)]
fn compare<K: Copy + Ord>(keys: &[K], differs: &mut [u8], risen: &mut [u8]) -> u32 {
    let pairs = keys.iter().zip(&keys[1..]);
    for ((before, key), (differs, risen)) in pairs.zip(differs.iter_mut().zip(risen.iter_mut())) {
        *differs |= u8::from(key != before);
        *risen = u8::from(key > before) | (u8::from(key == before) & *risen);
    }
    u32::from(risen.iter().map(|&flag| u16::from(flag)).sum::<u16>())
}

/// 64 bytes that are zero or one, as bits.
#[inline(always)]
fn pack(flags: &[u8]) -> u64 {
    let mut bits = 0;
    for (place, eight) in flags.chunks_exact(8).enumerate() {
        let bytes = u64::from_le_bytes(eight.try_into().expect("eight bytes"));
        // The product gathers each byte's lowest bit in the top byte.
        bits |= (bytes.wrapping_mul(0x0102_0408_1020_4080) >> 56) << (8 * place);
    }
    bits
}

/// The first row of each run, and then the count of rows.
fn run_starts(parts: &[Changes], runs: usize, rows: usize, runtime: Runtime) -> Result<Vec<u32>> {
    let mut starts = memory::zeroed(runs + 1);
    starts[runs] = rows as u32;
    let slices = memory::cut(&mut starts[1..], parts.iter().map(|part| part.count));
    runtime.map(parts.iter().zip(slices), |(part, rows), _| {
        part.write_rows(rows)
    })?;
    Ok(starts)
}
