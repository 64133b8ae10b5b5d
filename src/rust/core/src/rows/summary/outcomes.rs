//! Unweighted moments of several outcomes in each cell.

use super::{not_negative, Moments, Summary, Values};
use crate::memory::fetch_ahead;
use crate::rows::column::Column;
use crate::rows::index::{scan, Block, Cells, Collector, KeyColumn, Renumbering, Slots};
use crate::{Result, Runtime};

/// Collects [`Moments`] per outcome and cell, skipping missing values.
pub struct Outcomes<'a>(pub &'a [Column<'a>]);

/// Outcomes are summed this many at a time where there are enough, so that shuffled rows
/// fetch a cell once for all of them. Each outcome's additions keep their order.
const BUNDLE: usize = 4;
/// Tables above this size outgrow the cache, and their cells are fetched ahead of use.
const CACHED_BYTES: usize = 1 << 19;

/// For `N` outcomes, sums of deviations from the cell's first value: no division per row, and no
/// cancellation between large sums. The index counts the rows, so only missing ones are counted here.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Sums<const N: usize> {
    deviations: [f64; N],
    squares: [f64; N],
    origin: [f64; N],
    missing: [u32; N],
}

impl<const N: usize> Sums<N> {
    const EMPTY: Self = Self {
        deviations: [0.0; N],
        squares: [0.0; N],
        origin: [f64::NAN; N],
        missing: [0; N],
    };

    #[inline(always)]
    fn add_row(&mut self, columns: &[&[f64]; N], row: usize) {
        let (mut deviations, mut irregular) = ([0.0; N], false);
        for j in 0..N {
            deviations[j] = columns[j][row] - self.origin[j];
            irregular |= deviations[j].is_nan();
        }
        if irregular {
            return self.add_irregular_row(columns, row);
        }
        for (j, deviation) in deviations.into_iter().enumerate() {
            self.deviations[j] += deviation;
            self.squares[j] += deviation * deviation;
        }
    }

    #[cold]
    fn add_irregular_row(&mut self, columns: &[&[f64]; N], row: usize) {
        (0..N).for_each(|j| self.add(j, columns[j][row]));
    }

    /// An infinite value becomes the origin or reaches the sums, and so shows in the result.
    #[inline(always)]
    fn add(&mut self, j: usize, value: f64) {
        let deviation = value - self.origin[j];
        if !deviation.is_nan() {
            self.deviations[j] += deviation;
            self.squares[j] += deviation * deviation;
        } else if value.is_nan() {
            self.missing[j] += 1;
        } else {
            self.origin[j] = value;
        }
    }

    /// The lanes are fixed, so every instruction set adds in the same order.
    #[inline(always)]
    fn add_run(&mut self, j: usize, values: &[f64]) {
        const LANES: usize = 8;
        if self.origin[j].is_nan() {
            self.origin[j] = values[0];
        }
        let (whole, mut rest) = values.split_at(values.len() / LANES * LANES);
        let (mut deviations, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for group in whole.chunks_exact(LANES) {
            for lane in 0..LANES {
                let deviation = group[lane] - self.origin[j];
                deviations[lane] += deviation;
                squares[lane] += deviation * deviation;
            }
        }
        let squares: f64 = squares.iter().sum();
        if squares.is_nan() {
            rest = values;
        } else {
            self.deviations[j] += deviations.iter().sum::<f64>();
            self.squares[j] += squares;
        }
        rest.iter().for_each(|&value| self.add(j, value));
    }

    #[inline]
    fn moments(&self, j: usize, rows: u32) -> Moments {
        if rows == self.missing[j] {
            return Moments::default();
        }
        let count = f64::from(rows - self.missing[j]);
        let offset = self.deviations[j] / count;
        Moments {
            count,
            origin: self.origin[j],
            offset,
            squares: not_negative(self.squares[j] - self.deviations[j] * offset),
        }
    }
}

impl Summary for Moments {
    #[inline(always)]
    fn of_run(values: &[f64], _weights: &[f64]) -> Self {
        let Some(&origin) = values.first() else {
            return Self::default();
        };
        let mut sums = Sums::<1>::EMPTY;
        if values.len() < 16 {
            sums.origin = [origin];
            for deviation in values.iter().map(|value| value - origin) {
                sums.deviations[0] += deviation;
                sums.squares[0] += deviation * deviation;
            }
        }
        // A missing value leaves NaN.
        if values.len() >= 16 || sums.squares[0].is_nan() {
            sums = Sums::EMPTY;
            sums.add_run(0, values);
        }
        sums.moments(0, values.len() as u32)
    }

    #[inline]
    fn tally(&self) -> (f64, f64) {
        (self.count, self.mean() + self.squares)
    }

    fn scan(
        keys: &[KeyColumn],
        values: Values,
        runtime: Runtime,
    ) -> Result<(Cells, Vec<Vec<Self>>)> {
        scan(keys, &Outcomes(values.outcomes), runtime)
    }
}

struct Kernel<'a, const N: usize> {
    sums: &'a mut [Sums<N>],
    columns: [&'a [f64]; N],
    slots: &'a Slots<'a>,
}

impl<const N: usize> pulp::WithSimd for Kernel<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        match *self.slots {
            Slots::Runs(runs) => {
                for (j, column) in self.columns.iter().enumerate() {
                    for run in runs {
                        self.sums[run.slot].add_run(j, &column[run.rows.clone()]);
                    }
                }
            }
            Slots::Scattered(slots) => {
                let columns = self.columns.map(|column| &column[..slots.len()]);
                let large = size_of_val(self.sums) > CACHED_BYTES;
                for (row, &slot) in slots.iter().enumerate() {
                    if large {
                        fetch_ahead(self.sums, slots, row);
                    }
                    self.sums[slot as usize].add_row(&columns, row);
                }
            }
        }
    }
}

/// A table of cells for each `N` outcomes.
#[derive(Default)]
struct Tables<const N: usize>(Vec<Vec<Sums<N>>>);

impl<const N: usize> Tables<N> {
    fn absorb(&mut self, outcomes: &[Column], block: &Block) {
        self.0.resize(outcomes.len() / N, Vec::new());
        let mut buffers = [const { Vec::new() }; N];
        for (outcomes, sums) in outcomes.chunks_exact(N).zip(&mut self.0) {
            sums.resize(block.slot_count, Sums::EMPTY);
            let mut outcomes = outcomes.iter();
            let read = |buffer| {
                outcomes
                    .next()
                    .expect("N outcomes")
                    .read(block.rows.clone(), buffer)
            };
            let columns = buffers.each_mut().map(read);
            pulp::Arch::new().dispatch(Kernel {
                sums,
                columns,
                slots: &block.slots,
            });
        }
    }

    fn fold(self, totals: &mut [Vec<Moments>], renumbering: &Renumbering) {
        for (totals, sums) in totals.chunks_exact_mut(N).zip(self.0) {
            totals
                .iter_mut()
                .for_each(|moments| moments.resize(renumbering.cells, Moments::default()));
            for ((cell, rows), sums) in renumbering.slots().zip(&sums) {
                for (j, moments) in totals.iter_mut().enumerate() {
                    moments[cell].merge(&sums.moments(j, rows));
                }
            }
        }
    }
}

#[derive(Default)]
pub struct Part {
    bundled: Tables<BUNDLE>,
    single: Tables<1>,
}

impl Outcomes<'_> {
    fn bundled(&self) -> usize {
        self.0.len() / BUNDLE * BUNDLE
    }
}

impl Collector for Outcomes<'_> {
    type Part = Part;
    type Total = Vec<Vec<Moments>>;

    fn fits(&self, rows: usize) -> bool {
        self.0.iter().all(|column| column.rows() == rows)
    }

    fn absorb(&self, part: &mut Part, block: &Block) {
        let (bundled, single) = self.0.split_at(self.bundled());
        part.bundled.absorb(bundled, block);
        part.single.absorb(single, block);
    }

    fn fold(&self, total: &mut Self::Total, part: Part, renumbering: &Renumbering) {
        total.resize(self.0.len(), Vec::new());
        let (bundled, single) = total.split_at_mut(self.bundled());
        part.bundled.fold(bundled, renumbering);
        part.single.fold(single, renumbering);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_match_two_passes_for_any_order_and_thread_count() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut ids: Vec<u32> = (0..300_000).map(|_| rng.u32(..20)).collect();
        let mut values: Vec<f64> = ids.iter().map(|_| 1e9 + rng.f64()).collect();
        values
            .iter_mut()
            .step_by(50_001)
            .for_each(|v| *v = f64::NAN);
        for _ in ["shuffled", "sorted"] {
            let summarise = |threads| {
                let (keys, outcomes) = ([KeyColumn::Narrow(&ids)], [Column::Double(&values); 5]);
                let runtime = Runtime::with_threads(threads);
                scan(&keys, &Outcomes(&outcomes), runtime).unwrap()
            };
            let (cells, moments) = summarise(1);
            assert_eq!(moments, summarise(3).1);
            assert_eq!(moments[0], moments[4]);
            for (&row, got) in cells.first_row.iter().zip(&moments[0]) {
                let in_cell =
                    |(id, value): &(&u32, &f64)| **id == ids[row as usize] && !value.is_nan();
                let rows = ids.iter().zip(&values).filter(in_cell);
                let noise: Vec<f64> = rows.map(|(_, value)| value - 1e9).collect();
                let mean = noise.iter().sum::<f64>() / noise.len() as f64;
                let squares: f64 = noise.iter().map(|v| (v - mean).powi(2)).sum();
                assert_eq!(got.count, noise.len() as f64);
                assert!((got.origin - 1e9 + got.offset - mean).abs() < 1e-12);
                assert!((got.squares / squares - 1.0).abs() < 1e-11);
            }
            ids.sort_unstable();
        }
    }
}
