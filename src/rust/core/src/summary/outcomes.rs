//! Unweighted moments of several outcomes in each cell.

use super::{not_negative, Moments};
use crate::column::Column;
use crate::index::{Block, Collector, Renumbering, Slots};

/// Collects [`Moments`] per outcome and cell, skipping missing values.
pub struct Outcomes<'a>(pub &'a [Column<'a>]);

/// Sums of deviations from the cell's first value: no division per row, and no cancellation
/// between large sums. The index counts the rows, so only the missing ones are counted here.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub struct Sums {
    deviations: f64,
    squares: f64,
    origin: f64,
    missing: u32,
}

impl Sums {
    const EMPTY: Self = Self {
        deviations: 0.0,
        squares: 0.0,
        origin: f64::NAN,
        missing: 0,
    };

    #[inline(always)]
    fn add(&mut self, value: f64) {
        let deviation = value - self.origin;
        if deviation.is_nan() {
            self.add_first_or_missing(value);
        } else {
            self.deviations += deviation;
            self.squares += deviation * deviation;
        }
    }

    /// An infinite value becomes the origin or reaches the sums, and so shows in the result.
    #[cold]
    fn add_first_or_missing(&mut self, value: f64) {
        if value.is_nan() {
            self.missing += 1;
        } else {
            self.origin = value;
        }
    }

    /// The lanes are fixed, so every instruction set adds in the same order.
    #[inline(always)]
    fn add_run(&mut self, values: &[f64]) {
        const LANES: usize = 8;
        if self.origin.is_nan() {
            self.origin = values[0];
        }
        let (whole, mut rest) = values.split_at(values.len() / LANES * LANES);
        let (mut deviations, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for group in whole.chunks_exact(LANES) {
            for lane in 0..LANES {
                let deviation = group[lane] - self.origin;
                deviations[lane] += deviation;
                squares[lane] += deviation * deviation;
            }
        }
        let squares: f64 = squares.iter().sum();
        if squares.is_nan() {
            rest = values;
        } else {
            self.deviations += deviations.iter().sum::<f64>();
            self.squares += squares;
        }
        rest.iter().for_each(|&value| self.add(value));
    }

    fn moments(&self, rows: u32) -> Moments {
        if rows == self.missing {
            return Moments::default();
        }
        let count = f64::from(rows - self.missing);
        let offset = self.deviations / count;
        Moments {
            count,
            origin: self.origin,
            offset,
            squares: not_negative(self.squares - self.deviations * offset),
        }
    }
}

struct Kernel<'a> {
    sums: &'a mut [Sums],
    values: &'a [f64],
    slots: &'a Slots<'a>,
}

impl pulp::WithSimd for Kernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        match self.slots {
            Slots::Runs(runs) => {
                for run in *runs {
                    self.sums[run.slot].add_run(&self.values[run.rows.clone()]);
                }
            }
            Slots::Scattered(slots) => {
                for (&slot, &value) in slots.iter().zip(self.values) {
                    self.sums[slot as usize].add(value);
                }
            }
        }
    }
}

impl Collector for Outcomes<'_> {
    type Part = Vec<Vec<Sums>>;
    type Total = Vec<Vec<Moments>>;

    fn fits(&self, rows: usize) -> bool {
        self.0.iter().all(|column| column.rows() == rows)
    }

    fn absorb(&self, part: &mut Self::Part, block: &Block) {
        part.resize(self.0.len(), Vec::new());
        let mut buffer = Vec::new();
        for (column, sums) in self.0.iter().zip(part) {
            sums.resize(block.slot_count, Sums::EMPTY);
            pulp::Arch::new().dispatch(Kernel {
                sums,
                values: column.read(block.rows.clone(), &mut buffer),
                slots: &block.slots,
            });
        }
    }

    fn fold(&self, total: &mut Self::Total, part: Self::Part, renumbering: &Renumbering) {
        total.resize(self.0.len(), Vec::new());
        for (moments, sums) in total.iter_mut().zip(part) {
            moments.resize(renumbering.cells, Moments::default());
            for ((cell, rows), sums) in renumbering.slots().zip(&sums) {
                moments[cell].merge(&sums.moments(rows));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::{scan, KeyColumn};
    use crate::Runtime;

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
                let (keys, outcomes) = ([KeyColumn::Narrow(&ids)], [Column::Double(&values)]);
                let runtime = Runtime::with_threads(threads);
                scan(&keys, &mut |_, key| key, &Outcomes(&outcomes), runtime).unwrap()
            };
            let (cells, moments) = summarise(1);
            assert_eq!(moments, summarise(3).1);
            for (&row, got) in cells.first_row.iter().zip(&moments[0]) {
                let own = |(id, value): &(&u32, &f64)| **id == ids[row as usize] && !value.is_nan();
                let rows = ids.iter().zip(&values).filter(own);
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
