//! The cluster index. A cell is a distinct tuple of keys, and cells are numbered in order of
//! first appearance.
//!
//! [`scan`] feeds the rows to a [`Collector`] in one pass and keeps nothing per row, which suits
//! large cells. [`group`] lists each cell's rows, which suits small cells and the methods that
//! return to the rows.

mod dense;
mod group;
mod keys;
mod numbering;
mod runs;
mod sampling;
mod table;

pub use group::{code_rows, group};
pub(crate) use keys::{take, widen, with_keys};
pub use keys::{KeyColumn, Keys};
pub use sampling::has_small_cells;

use crate::error::ensure;
use crate::rows::column::blocks;
use crate::rows::members::Members;
use crate::runtime::Pulse;
use crate::{memory, Result, Runtime};
use dense::DenseMap;
use std::ops::Range;
use table::{KeyTable, BATCH};

/// Long enough that an outcome's accumulators stay in cache while its block is read.
const BLOCK_ROWS: usize = 1 << 16;
const MAX_CHUNK_ROWS: usize = 1 << 23;
/// Each chunk meets every cell anew when rows are shuffled, so few chunks are best.
const MIN_CHUNKS: usize = 4;

/// Consecutive rows of one cell, counted from the start of their block.
pub struct Run {
    pub slot: usize,
    pub rows: Range<usize>,
}

/// The slot, a cell's number within one chunk, of each row of a block.
pub enum Slots<'a> {
    Runs(&'a [Run]),
    Scattered(&'a [u32]),
}

pub struct Block<'a> {
    pub rows: Range<usize>,
    pub slots: Slots<'a>,
    /// Slots handed out in this chunk so far.
    pub slot_count: usize,
}

/// Where a chunk's slots go among all the cells found so far.
pub struct Renumbering {
    pub cell_of_slot: Vec<u32>,
    pub rows_of_slot: Vec<u32>,
    pub cells: usize,
}

impl Renumbering {
    /// Each slot's cell and count of rows.
    pub fn slots(&self) -> impl Iterator<Item = (usize, u32)> + '_ {
        let cells = self.cell_of_slot.iter().map(|&cell| cell as usize);
        cells.zip(self.rows_of_slot.iter().copied())
    }
}

/// Something computed per cell: in parts, one for each chunk of rows, that fold into a total.
pub trait Collector: Sync {
    type Part: Default + Send;
    type Total: Default;

    fn fits(&self, rows: usize) -> bool;
    fn absorb(&self, part: &mut Self::Part, block: &Block);
    fn fold(&self, total: &mut Self::Total, part: Self::Part, renumbering: &Renumbering);
}

#[derive(Debug, Default, PartialEq)]
pub struct Cells {
    pub first_row: Vec<u32>,
    pub rows: Vec<u32>,
}

impl Cells {
    pub fn of(rows_of_cell: &Members, runtime: Runtime) -> Result<Self> {
        let cells = rows_of_cell.parent_count();
        let (mut first_row, mut rows) = (memory::zeroed(cells), memory::zeroed(cells));
        let slices = first_row
            .chunks_mut(BLOCK_ROWS)
            .zip(rows.chunks_mut(BLOCK_ROWS));
        runtime.map(
            blocks(0..cells, BLOCK_ROWS).zip(slices),
            |(cells, (first_row, rows)), _| rows_of_cell.describe(cells, first_row, rows),
        )?;
        Ok(Self { first_row, rows })
    }
}

/// Groups the rows by `keys` and collects each cell.
pub fn scan<C: Collector>(
    keys: &[KeyColumn],
    collector: &C,
    runtime: Runtime,
) -> Result<(Cells, C::Total)> {
    let rows = keys::common_rows(keys)?;
    ensure(collector.fits(rows), "columns differ in length")?;

    let chunk_rows = rows.div_ceil(MIN_CHUNKS).clamp(BLOCK_ROWS, MAX_CHUNK_ROWS);
    let chunks: Vec<_> = blocks(0..rows, chunk_rows).collect();
    let mut merged = KeyTable::new(keys.len());
    let mut counts = Vec::new();
    let mut total = C::Total::default();
    runtime.map_in_order(
        chunks.len(),
        |chunk, pulse| scan_chunk(keys, chunks[chunk].clone(), collector, pulse),
        |chunk| {
            let renumbering = Renumbering {
                cell_of_slot: merged.absorb(chunk.table),
                rows_of_slot: chunk.counts,
                cells: merged.len(),
            };
            counts.resize(merged.len(), 0);
            renumbering
                .slots()
                .for_each(|(cell, rows)| counts[cell] += rows);
            collector.fold(&mut total, chunk.part, &renumbering);
            Ok(())
        },
    )?;
    let cells = Cells {
        first_row: merged.into_first_rows(),
        rows: counts,
    };
    Ok((cells, total))
}

struct Chunk<P> {
    table: KeyTable,
    counts: Vec<u32>,
    part: P,
}

fn scan_chunk<C: Collector>(
    keys: &[KeyColumn],
    chunk: Range<usize>,
    collector: &C,
    pulse: Pulse,
) -> Chunk<C::Part> {
    let mut table = KeyTable::new(keys.len());
    let mut counts = Vec::new();
    let mut part = C::Part::default();
    let mut dense = None;
    let (mut runs, mut scattered) = (Vec::new(), Vec::new());
    for rows in blocks(chunk.clone(), BLOCK_ROWS) {
        if !pulse((rows.start - chunk.start) as f64 / chunk.len() as f64) {
            break;
        }
        let slots = if runs::find(keys, rows.clone(), &mut runs) {
            for run in &mut runs {
                run.slot = table.slot_of_row(keys, rows.start + run.rows.start) as usize;
                counts.resize(table.len(), 0);
                counts[run.slot] += run.rows.len() as u32;
            }
            Slots::Runs(&runs)
        } else {
            scattered.resize(rows.len(), 0);
            for (batch, slots) in blocks(rows.clone(), BATCH).zip(scattered.chunks_mut(BATCH)) {
                let fit = || DenseMap::fit(keys, batch.start..chunk.end);
                match (!table.is_ascending()).then(|| dense.get_or_insert_with(fit)) {
                    Some(Some(map)) if map.pays() => {
                        map.assign(&mut table, keys, batch.start, slots)
                    }
                    _ => table.assign(keys, batch.start, slots),
                }
            }
            counts.resize(table.len(), 0);
            scattered
                .iter()
                .for_each(|&slot| counts[slot as usize] += 1);
            Slots::Scattered(&scattered)
        };
        let block = Block {
            rows,
            slots,
            slot_count: table.len(),
        };
        collector.absorb(&mut part, &block);
    }
    Chunk {
        table,
        counts,
        part,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::summary::Outcomes;
    use std::collections::HashMap;

    fn assert_matches_a_hash_map(outer: &[u32], inner: &[u64]) {
        let narrow: Vec<u32> = inner.iter().map(|&key| key as u32).collect();
        let mut seen = HashMap::new();
        let mut expected = Cells::default();
        let mut expected_codes = Vec::new();
        for (row, key) in outer.iter().zip(inner).enumerate() {
            let next = seen.len();
            let cell = *seen.entry(key).or_insert(next);
            if cell == next {
                expected.first_row.push(row as u32);
                expected.rows.push(0);
            }
            expected.rows[cell] += 1;
            expected_codes.push(cell as u32);
        }
        for inner in [KeyColumn::Wide(inner), KeyColumn::Narrow(&narrow)] {
            let keys = [KeyColumn::Narrow(outer), inner];
            let runtime = Runtime::with_threads(3);
            assert!(scan(&keys, &Outcomes(&[]), runtime).unwrap().0 == expected);
            let members = group(&keys, runtime).unwrap();
            assert!(Cells::of(&members, runtime).unwrap() == expected);
            assert!(members.parent_of_child() == expected_codes);
            let (cells, codes) = code_rows(&keys, runtime).unwrap();
            assert!(cells == expected && codes == expected_codes);
        }
    }

    #[test]
    fn every_path_finds_the_same_cells() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (outer_range, inner_range) in [(1, 1), (40, 7), (3000, 90), (90_000, 1), (u32::MAX, 3)]
        {
            let mut rows: Vec<_> = (0..200_000)
                .map(|_| {
                    (
                        rng.u32(..outer_range).wrapping_sub(5),
                        rng.u64(..inner_range),
                    )
                })
                .collect();
            for sorted_rows in [0, 100_000, 200_000] {
                rows[..sorted_rows].sort_unstable();
                let (outer, inner): (Vec<_>, Vec<_>) = rows.iter().copied().unzip();
                assert_matches_a_hash_map(&outer, &inner);
            }
        }
    }

    #[test]
    fn ascending_keys_that_turn_back_anywhere_find_their_cells() {
        for run in [1, 3, 50] {
            for turn in [1, 1024, 1500, 65_536, 70_000, 131_072, 199_999, 200_000] {
                let unit = |row: u64| (row % turn) / run;
                let outer: Vec<_> = (0..200_000).map(|row| unit(row) as u32 / 4).collect();
                let inner: Vec<_> = (0..200_000).map(|row| unit(row) % 4).collect();
                assert_matches_a_hash_map(&outer, &inner);
            }
        }
    }

    #[test]
    fn columns_of_different_lengths_are_refused() {
        let keys = [KeyColumn::Wide(&[1, 2]), KeyColumn::Narrow(&[1])];
        assert!(group(&keys, Runtime::with_threads(1)).is_err());
    }
}
