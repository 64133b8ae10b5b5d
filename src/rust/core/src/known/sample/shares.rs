//! How many cases the next survey will find in each cell, and how they will lie in its PSUs.

use super::cells::{Cell, Estimates, Shares};
use super::shrinkage::{pool, ratio_or, Figure};
use super::sums::Sums;

// The least real differences assumed between cells, as in `smoothing`.
const LEAST_IN_SHARES: f64 = 0.2;
const LEAST_IN_CLUSTERING: f64 = 0.3;

/// What an element of a group's cells is expected to bring.
struct Rates {
    is_empty: bool,
    /// The mean and the variance of its count x.
    share: f64,
    spread: f64,
    /// The mean of x² over that of x, which is one for a plain outcome.
    size: f64,
    /// The factors from the cells' elements to their `Shares`.
    singles: f64,
    doubles: f64,
    within: f64,
    /// What the variance of a cell's sum of weights has between PSUs, over its doubles.
    clustering: f64,
}

fn doubles(sums: &Sums) -> f64 {
    (sums.squared_psu_weights - sums.weight_within).max(0.0)
}

/// A cell's own clustering, and its noise if the truth is `rate`.
fn clustering(cell: &Cell, rate: f64) -> [f64; 2] {
    let (own, psus) = (&cell.own, cell.sampled);
    let of_weight = (own.squared_psu_weights - own.weight.powi(2) / psus) * psus / (psus - 1.0);
    let noise = match psus > 1.0 && doubles(own) > 1e-9 * own.squared_weights {
        true => 2.0 * (own.weight_within / doubles(own) + 0.01 + rate).powi(2) / (psus - 1.0),
        false => f64::INFINITY,
    };
    [(of_weight - own.weight_within) / doubles(own), noise]
}

impl Estimates<'_> {
    fn rates(&self, at: usize) -> Rates {
        let is_empty = self.groups[at].cases == 0.0;
        let telling = if is_empty { 0 } else { at };
        let found = self.groups[telling].weight / self.sum(telling, |cell| cell.base.weight);
        let share = if is_empty {
            found * self.groups[at].coverage
        } else {
            found
        };
        let squares = self.sum(telling, |cell| cell.own.squared_weights)
            / self.sum(telling, |cell| cell.base.squared_weights);
        let size = if self.is_plain { 1.0 } else { squares / found };
        let spread = (share * (size - share)).max(0.0);
        let rate = |own: fn(&Sums) -> f64, base: fn(&Sums) -> f64, otherwise: f64| {
            let elements = |cell: &Cell| {
                if base(&cell.base) > 0.0 {
                    cell.base.cases
                } else {
                    0.0
                }
            };
            let sum = self.sum(at, |cell| {
                elements(cell) * ratio_or(own(&cell.own), base(&cell.base), 0.0)
            });
            if is_empty {
                otherwise
            } else {
                ratio_or(sum, self.sum(at, elements), 0.0)
            }
        };
        let figure = |cell: &Cell| {
            let [value, noise] = clustering(cell, 0.0);
            [value, noise, 1.0]
        };
        Rates {
            singles: rate(
                |own| own.squared_weights,
                |base| base.squared_weights,
                share * size,
            ),
            doubles: rate(doubles, doubles, share * share),
            within: rate(|own| own.weight_within, |base| base.squared_weights, spread),
            clustering: pool(self.cells_of(at).iter().map(figure)).value.max(0.0),
            is_empty,
            share,
            spread,
            size,
        }
    }

    /// Blends each cell's sums of weights with what its elements would give at the group's rates.
    pub fn smooth_shares(&mut self) {
        let rates: Vec<Rates> = (0..self.groups.len()).map(|at| self.rates(at)).collect();
        let shares = self.shrink_cells(LEAST_IN_SHARES, |cell| {
            let (rates, base) = (&rates[cell.group], &cell.base);
            Figure {
                value: cell.own.weight / base.weight,
                noise: match rates.is_empty {
                    true => f64::INFINITY,
                    false => rates.spread * base.squared_weights / base.weight.powi(2),
                },
                parent: rates.share,
                scale: if self.is_plain {
                    rates.spread
                } else {
                    rates.share
                },
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        let clusterings = self.shrink_cells(LEAST_IN_CLUSTERING, |cell| {
            let rate = rates[cell.group].clustering;
            let [value, noise] = clustering(cell, rate);
            Figure {
                value,
                noise,
                parent: rate,
                scale: rate + 0.005,
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        for ((cell, share), clustering) in self.cells.iter_mut().zip(shares).zip(clusterings) {
            let (rates, own, base) = (&rates[cell.group], &cell.own, &cell.base);
            let is_exact = rates.spread < 1e-9 * rates.size.powi(2) && !rates.is_empty;
            let trust = if is_exact { 1.0 } else { share.weight };
            let blend = |own: f64, expected: f64| trust * own + (1.0 - trust) * expected;
            let doubles = blend(doubles(own), doubles(base) * rates.doubles);
            cell.shares = Shares {
                weight: blend(own.weight, base.weight * rates.share),
                singles: blend(own.squared_weights, base.squared_weights * rates.singles),
                between: clustering.value.max(0.0) * doubles,
                within: blend(own.weight_within, base.squared_weights * rates.within),
                doubles,
            };
        }
    }
}
