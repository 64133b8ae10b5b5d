//! Reading many columns in one order of the rows.
//!
//! Fetching rows at random from a long column waits on memory for each. So the column is first dealt
//! into bands of the order, in one sweep. Each band then fits in the cache.

use super::column::{blocks, Column};
use crate::memory;
use std::ops::Range;
use std::sync::Mutex;

/// A column of this many rows fits in the cache as it is.
const CACHED_ROWS: usize = 1 << 16;
const SMALLEST_BAND: usize = 1 << 13;
/// Each band is a place that the sweep writes to, and the cache holds only so many.
const MOST_BANDS: usize = 256;
const BLOCK_ROWS: usize = 1 << 11;

/// Some rows of a table, each at most once. A row's position is its place in this order.
pub struct RowOrder {
    /// Where each position's value is: in the column, or in its dealt copy.
    sources: Vec<u32>,
    /// Each row's place in that copy. Those that are not in the order share the last.
    dealt_to: Option<Vec<u32>>,
}

/// Dealt copies that are done with. Clearing a new one would take half as long as filling it.
#[derive(Default)]
pub struct Spare(Mutex<Vec<Vec<f64>>>);

impl Spare {
    /// With any contents.
    fn take(&self, length: usize) -> Vec<f64> {
        let used = self.0.lock().ok().and_then(|mut all| all.pop());
        (used.filter(|used| used.len() >= length)).unwrap_or_else(|| memory::zeroed(length))
    }
}

/// A column, ready to be read by position.
pub struct Ordered<'a> {
    sources: &'a [u32],
    column: Column<'a>,
    dealt: Option<Vec<f64>>,
    spare: &'a Spare,
    buffer: Vec<f64>,
}

impl Drop for Ordered<'_> {
    fn drop(&mut self) {
        if let (Some(dealt), Ok(mut all)) = (self.dealt.take(), self.spare.0.lock()) {
            all.push(dealt);
        }
    }
}

#[inline]
fn band_size(positions: usize) -> usize {
    SMALLEST_BAND
        .max(positions / MOST_BANDS)
        .next_power_of_two()
}

impl RowOrder {
    pub fn new(mut rows: Vec<u32>, table_rows: usize) -> Self {
        let jumps = || (rows.iter().zip(rows.iter().skip(1))).filter(|(a, b)| a.abs_diff(**b) > 8);
        if table_rows <= CACHED_ROWS || jumps().count() < table_rows / 4 {
            return Self {
                sources: rows,
                dealt_to: None,
            };
        }
        let count = rows.len();
        let band = band_size(count);
        let shift = band.trailing_zeros();
        let mut band_of_row = vec![u16::MAX; table_rows];
        for (position, &row) in rows.iter().enumerate() {
            band_of_row[row as usize] = (position >> shift) as u16;
        }
        let mut next: Vec<u32> = (0..count as u32).step_by(band).collect();
        let mut dealt_to = memory::zeroed(table_rows);
        for (place, &band) in dealt_to.iter_mut().zip(&band_of_row) {
            *place = next
                .get_mut(usize::from(band))
                .map_or(count as u32, |next| {
                    *next += 1;
                    *next - 1
                });
        }
        (rows.iter_mut()).for_each(|row| *row = dealt_to[*row as usize]);
        Self {
            sources: rows,
            dealt_to: Some(dealt_to),
        }
    }

    pub fn of<'a>(&'a self, column: Column<'a>, spare: &'a Spare) -> Ordered<'a> {
        let mut buffer = Vec::new();
        let dealt = self.dealt_to.as_ref().map(|dealt_to| {
            let mut dealt = spare.take(self.sources.len() + 1);
            for rows in blocks(0..dealt_to.len(), BLOCK_ROWS) {
                let values = column.read(rows.clone(), &mut buffer);
                for (&place, &value) in dealt_to[rows].iter().zip(values) {
                    dealt[place as usize] = value;
                }
            }
            dealt
        });
        Ordered {
            sources: &self.sources,
            column,
            dealt,
            spare,
            buffer,
        }
    }
}

impl Ordered<'_> {
    /// The values at some positions, with NaN for missing.
    #[inline]
    pub fn read(&mut self, positions: Range<usize>) -> &[f64] {
        let sources = &self.sources[positions.clone()];
        if let Some(dealt) = &self.dealt {
            // By the time that the next band is read, all of it has been asked for.
            let ahead = dealt.as_ptr().wrapping_add(band_size(self.sources.len()));
            positions
                .step_by(8)
                .for_each(|at| memory::prefetch(ahead.wrapping_add(at)));
            self.buffer.clear();
            (self.buffer).extend(sources.iter().map(|&place| dealt[place as usize]));
            return &self.buffer;
        }
        let first = sources.first().copied().unwrap_or(0);
        let strays =
            (sources.iter().zip(first..)).fold(0, |strays, (row, next)| strays | (row ^ next));
        match strays {
            0 => (self.column).read(
                first as usize..first as usize + sources.len(),
                &mut self.buffer,
            ),
            _ => self.column.gather(sources, &mut self.buffer),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_order_gives_the_rows_own_values() {
        let values: Vec<i32> = (0..200_003).collect();
        let scattered = |count: u32| (0..count).map(|at| at * 7919 % 200_003).collect();
        let sorted: Vec<u32> = (5..150_000).collect();
        let [few, most, all] = [900, 150_000, 200_003].map(scattered);
        let spare = Spare::default();
        for rows in [sorted, few, most.clone(), all, most] {
            let order = RowOrder::new(rows.clone(), values.len());
            let mut column = order.of(Column::Integer(&values), &spare);
            for positions in blocks(0..rows.len(), 37) {
                let expected = rows[positions.clone()].iter().map(|&row| f64::from(row));
                assert_eq!(column.read(positions), expected.collect::<Vec<_>>());
            }
        }
    }
}
