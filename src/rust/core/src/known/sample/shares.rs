//! How many cases the next survey will find in each cell, and how they will lie in its PSUs.
//!
//! A cell's sum of weights Σ c has the variance W + ρ P. W comes from sampling within PSUs, and
//! P = Σ C² − W holds the cross-products. The clustering ρ is the relvariance of the PSUs' true weights.
//! With S the variance of Σ c that m PSUs show, its direct estimate is (S − W) / P. For normal totals
//! that has the sampling variance 2 (W / P + ρ)² / (m − 1), as a mean square has.
//!
//! The share of cases and ρ are each shrunk toward the group's.

use super::cells::{Cell, Estimates, Shares};
use super::shrinkage::{pool, ratio_or, Direct};
use super::sums::Sums;

// The floors on τ in `shrinkage`. Tuned.
const LEAST_IN_SHARES: f64 = 0.2;
const LEAST_IN_CLUSTERING: f64 = 0.3;
/// Added to ρ in its sampling variance, as if PSUs' weights had a CV of at least 10%. Cells are pooled
/// at ρ = 0, and W is zero where a PSU's elements are all cases of one weight. Such a cell would seem
/// exact, and decide the pool alone. The size is a judgement. In 40 samples of the made-up country, a
/// tenth or ten times as much moved the planned standard errors of means by up to 0.3%, and of totals 7%.
const CLUSTERING_IN_VARIANCE: f64 = 0.01;
/// Added to the group's ρ to give the scale s, so that cells may differ where that ρ is zero.
const LEAST_CLUSTERING_SCALE: f64 = 0.005;

/// What an element of a group's cells is expected to bring.
struct Rates {
    is_empty: bool,
    /// The mean and the variance of its count x.
    share: f64,
    variance: f64,
    /// The mean of x² over that of x, which is one for a plain outcome.
    size: f64,
    /// The factors from the cells' elements to their `Shares`.
    squares: f64,
    cross_products: f64,
    within: f64,
    /// ρ
    clustering: f64,
}

/// P
fn cross_products(sums: &Sums) -> f64 {
    (sums.squared_psu_weights - sums.weight_within).max(0.0)
}

/// A cell's direct estimate of ρ, and its sampling variance if the truth is `rate`.
fn clustering(cell: &Cell, rate: f64) -> [f64; 2] {
    let (sums, psus) = (&cell.observed, cell.sampled);
    let (within, products) = (sums.weight_within, cross_products(sums));
    let of_weight = (sums.squared_psu_weights - sums.weight.powi(2) / psus) * psus / (psus - 1.0);
    let sampling_variance = match psus > 1.0 && products > 1e-9 * sums.squared_weights {
        true => 2.0 * (within / products + CLUSTERING_IN_VARIANCE + rate).powi(2) / (psus - 1.0),
        false => f64::INFINITY,
    };
    [(of_weight - within) / products, sampling_variance]
}

impl Estimates<'_> {
    fn rates(&self, at: usize) -> Rates {
        let is_empty = self.groups[at].cases == 0.0;
        let donor = if is_empty { 0 } else { at };
        let donor_share = self.groups[donor].weight / self.sum(donor, |cell| cell.base.weight);
        let share = if is_empty {
            donor_share * self.groups[at].coverage
        } else {
            donor_share
        };
        let squares = self.sum(donor, |cell| cell.observed.squared_weights)
            / self.sum(donor, |cell| cell.base.squared_weights);
        let size = if self.is_plain {
            1.0
        } else {
            squares / donor_share
        };
        let variance = (share * (size - share)).max(0.0);
        let rate = |of_cases: fn(&Sums) -> f64, base: fn(&Sums) -> f64, otherwise: f64| {
            let elements = |cell: &Cell| {
                if base(&cell.base) > 0.0 {
                    cell.base.cases
                } else {
                    0.0
                }
            };
            let sum = self.sum(at, |cell| {
                elements(cell) * ratio_or(of_cases(&cell.observed), base(&cell.base), 0.0)
            });
            if is_empty {
                otherwise
            } else {
                ratio_or(sum, self.sum(at, elements), 0.0)
            }
        };
        let direct = |cell: &Cell| {
            let [value, sampling_variance] = clustering(cell, 0.0);
            [value, sampling_variance, 1.0]
        };
        Rates {
            squares: rate(
                |sums| sums.squared_weights,
                |base| base.squared_weights,
                share * size,
            ),
            cross_products: rate(cross_products, cross_products, share * share),
            within: rate(
                |sums| sums.weight_within,
                |base| base.squared_weights,
                variance,
            ),
            clustering: pool(self.cells_of(at).iter().map(direct)).value.max(0.0),
            is_empty,
            share,
            variance,
            size,
        }
    }

    /// Blends each cell's sums of weights with what its elements would give at the group's rates.
    pub fn smooth_shares(&mut self) {
        let rates: Vec<Rates> = (0..self.groups.len()).map(|at| self.rates(at)).collect();
        let shares = self.shrink_cells(LEAST_IN_SHARES, |cell| {
            let (rates, base) = (&rates[cell.group], &cell.base);
            Direct {
                value: cell.observed.weight / base.weight,
                sampling_variance: match rates.is_empty {
                    true => f64::INFINITY,
                    false => rates.variance * base.squared_weights / base.weight.powi(2),
                },
                parent: rates.share,
                scale: if self.is_plain {
                    rates.variance
                } else {
                    rates.share
                },
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        let clusterings = self.shrink_cells(LEAST_IN_CLUSTERING, |cell| {
            let rate = rates[cell.group].clustering;
            let [value, sampling_variance] = clustering(cell, rate);
            Direct {
                value,
                sampling_variance,
                parent: rate,
                scale: rate + LEAST_CLUSTERING_SCALE,
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        for ((cell, share), clustering) in self.cells.iter_mut().zip(shares).zip(clusterings) {
            let (rates, observed, base) = (&rates[cell.group], &cell.observed, &cell.base);
            let is_exact = rates.variance < 1e-9 * rates.size.powi(2) && !rates.is_empty;
            let direct_weight = if is_exact { 1.0 } else { share.weight };
            let blend = |observed: f64, expected: f64| {
                direct_weight * observed + (1.0 - direct_weight) * expected
            };
            let cross_products = blend(
                cross_products(observed),
                cross_products(base) * rates.cross_products,
            );
            cell.shares = Shares {
                weight: blend(observed.weight, base.weight * rates.share),
                squares: blend(
                    observed.squared_weights,
                    base.squared_weights * rates.squares,
                ),
                between: clustering.value.max(0.0) * cross_products,
                within: blend(observed.weight_within, base.squared_weights * rates.within),
                cross_products,
            };
        }
    }
}
