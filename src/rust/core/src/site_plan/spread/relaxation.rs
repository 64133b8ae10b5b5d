//! A lower bound on the largest variance, from the problem with fractions of sites.
//!
//! With information J = Σ mₖ Jₖ, a variance c'J⁻¹c is at least (c'g)² / Σ mₖ g'Jₖg for any vector g.
//! The sum is linear in the sites, so its largest value within the budget is found by buying the kinds
//! in the order of their gain for the money. The same holds for a weighted mean of the targets'
//! variances. Every g gives a valid bound, and g = J⁻¹c at the best fractions gives the highest.
//!
//! Those fractions are approached by moving money from the worst kind to the best. With several
//! targets the weights follow the exponential method of multipliers (Bertsekas 1982).

use super::fixed_takes::FixedTakes;
use crate::linalg::{outer, scale_columns, trace};
use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, Mat, Side};

/// The sum of this power of the variances stands in for their maximum.
const POWER: i32 = 8;
/// Added to the information, as a share of its trace, so that every design has a g.
const RIDGE: f64 = 1e-12;
/// A bound this close to the fractional design's variance is as good as it gets.
const SETTLED: f64 = 1e-10;
/// A bound that cannot rule its box out only guides the search, for which these are close enough.
const CLOSE: f64 = 1e-5;
const ROUGH: f64 = 1e-2;

/// Each kind's sites, from `low` to `high`.
#[derive(Clone)]
pub(super) struct SiteRange {
    pub low: Vec<f64>,
    pub high: Vec<f64>,
}

/// A solution with fractions, from which the next box starts.
#[derive(Clone)]
pub(super) struct Fractional {
    pub sites: Vec<f64>,
    multipliers: Vec<f64>,
}

impl Fractional {
    pub fn new(sites: Vec<f64>, targets: usize) -> Self {
        Self {
            sites,
            multipliers: vec![1.0; targets],
        }
    }
}

impl SiteRange {
    fn open_kinds(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.low.len()).filter(|&kind| self.low[kind] < self.high[kind])
    }

    pub fn nearest(&self, sites: &[f64]) -> Vec<f64> {
        (0..sites.len())
            .map(|kind| sites[kind].round().clamp(self.low[kind], self.high[kind]))
            .collect()
    }

    /// Cuts the kind that is farthest from a whole number, and puts the half that is nearer to `sites`
    /// last; `None` for a single design.
    pub fn halves(&self, sites: &[f64]) -> Option<[Self; 2]> {
        let priority = |kind: usize| (sites[kind] - sites[kind].round()).abs() + 1e-6 * sites[kind];
        let kind = self
            .open_kinds()
            .max_by(|&a, &b| priority(a).total_cmp(&priority(b)))?;
        let cut = sites[kind]
            .floor()
            .clamp(self.low[kind], self.high[kind] - 1.0);
        let (mut lower, mut upper) = (self.clone(), self.clone());
        (lower.high[kind], upper.low[kind]) = (cut, cut + 1.0);
        Some(if sites[kind] - cut < 0.5 {
            [upper, lower]
        } else {
            [lower, upper]
        })
    }
}

/// The targets at some fractional design.
struct Point {
    factor: Llt<f64>,
    /// g for each target.
    solved: Mat<f64>,
    variances: Vec<f64>,
}

impl Point {
    fn largest(&self) -> f64 {
        self.variances.iter().copied().fold(0.0, f64::max)
    }

    /// Each target's term in the sum that stands in for the maximum, with variances in this `unit`.
    fn terms<'p>(&'p self, multipliers: &'p [f64], unit: f64) -> impl Iterator<Item = f64> + 'p {
        (self.variances.iter().zip(multipliers))
            .map(move |(variance, multiplier)| multiplier * (variance / unit).powi(POWER))
    }
}

impl FixedTakes<'_> {
    /// No design in the range and the budget has a lower largest variance than the result. The range is
    /// narrowed to where one may be below `to_beat`. With `closely`, the bound is also close to its best.
    pub fn relax(
        &self,
        range: &mut SiteRange,
        fractional: &mut Fractional,
        budget: f64,
        to_beat: f64,
        closely: bool,
    ) -> f64 {
        let Some(spare) = self.spare_money(range, budget) else {
            return f64::INFINITY;
        };
        self.spend_all(range, &mut fractional.sites, spare);
        let (mut bound, mut narrowed) = (0.0f64, range.clone());
        let Some(mut point) = self.point(&fractional.sites) else {
            return bound;
        };
        for _ in 0..60 + 3 * self.prices.len() {
            let largest = point.largest();
            let terms: Vec<f64> = point.terms(&fractional.multipliers, largest).collect();
            let weights: Vec<f64> = (terms.iter().zip(&point.variances))
                .map(|(term, variance)| term / variance.max(f64::MIN_POSITIVE))
                .collect();
            let total: f64 = weights.iter().sum();
            let mean = terms.iter().sum::<f64>() / total;
            let gains = self.gains(&point, |target| weights[target] / total);
            let (most, margin) = self.largest_gain(&gains, range, spare);
            bound = bound.max(mean * mean / most);
            if bound >= to_beat {
                return bound;
            }
            self.narrow(
                &mut narrowed,
                range,
                &gains,
                margin,
                most - mean * mean / to_beat * (1.0 - SETTLED),
            );
            let enough = match (largest < to_beat, closely) {
                (false, _) => SETTLED,
                (true, true) => CLOSE,
                (true, false) => ROUGH,
            };
            if largest - bound <= enough * largest {
                break;
            }
            if mean - mean * mean / most < 0.3 * (largest - mean) {
                let top = terms.iter().copied().fold(0.0, f64::max);
                fractional.multipliers = terms.iter().map(|term| (term / top).max(1e-9)).collect();
            } else if let Some(next) = self.move_money(&point, fractional, range, &gains) {
                point = next;
            } else {
                break;
            }
        }
        if narrowed
            .low
            .iter()
            .zip(&narrowed.high)
            .any(|(low, high)| low > high)
        {
            return f64::INFINITY;
        }
        *range = narrowed;
        bound
    }

    /// What can be spent beyond the range's lowest design, if the range has one that can be analysed.
    fn spare_money(&self, range: &mut SiteRange, budget: f64) -> Option<f64> {
        let spare = Some(budget - self.cost_of(&range.low)).filter(|&spare| spare >= 0.0)?;
        for (kind, price) in self.prices.iter().enumerate() {
            range.high[kind] = range.high[kind].min(range.low[kind] + (spare / price).floor());
        }
        let prices = || range.open_kinds().map(|kind| self.prices[kind]);
        let cheapest = prices().fold(f64::MAX, f64::min);
        let most_added = (spare / cheapest).floor();
        let most_sites = (range.low.iter().sum::<f64>() + most_added).min(range.high.iter().sum());
        if most_sites < self.fewest_sites {
            return None;
        }
        Some(if prices().all(|price| price == cheapest) {
            most_added * cheapest
        } else {
            spare
        })
    }

    /// Moves `sites` into the range, and toward one of its corners until they cost all that is `spare`.
    fn spend_all(&self, range: &SiteRange, sites: &mut [f64], spare: f64) {
        for (kind, count) in sites.iter_mut().enumerate() {
            *count = count.clamp(range.low[kind], range.high[kind]);
        }
        let (cost, wanted) = (self.cost_of(sites), self.cost_of(&range.low) + spare);
        let corner = if cost > wanted {
            &range.low
        } else {
            &range.high
        };
        let share = ((wanted - cost) / (self.cost_of(corner) - cost)).min(1.0);
        (sites.iter_mut().zip(corner))
            .for_each(|(count, end)| *count += share.max(0.0) * (end - *count));
    }

    fn point(&self, sites: &[f64]) -> Option<Point> {
        self.count_step();
        let mut information = self.information.sum(sites);
        let ridge = RIDGE * trace(information.as_ref());
        (0..information.nrows()).for_each(|j| information[(j, j)] += ridge);
        let factor = information.llt(Side::Lower).ok()?;
        let solved = factor.solve(self.gradients);
        let variance = |target: usize| self.gradients.col(target).transpose() * solved.col(target);
        let variances = (0..solved.ncols()).map(variance).collect();
        Some(Point {
            factor,
            solved,
            variances,
        })
    }

    /// For each kind, the weighted mean of g'Jₖg over the targets.
    fn gains(&self, point: &Point, weight: impl Fn(usize) -> f64) -> Col<f64> {
        self.count_step();
        let products =
            outer(scale_columns(point.solved.as_ref(), |target| weight(target).sqrt()).as_ref());
        let p = products.nrows();
        self.information.columns.transpose() * Col::from_fn(p * p, |at| products[(at % p, at / p)])
    }

    /// The largest sum of the sites' gains, and the gain for the money of the last kind bought.
    fn largest_gain(&self, gains: &Col<f64>, range: &SiteRange, mut spare: f64) -> (f64, f64) {
        let for_money = |kind: usize| gains[kind].max(0.0) / self.prices[kind];
        let mut kinds: Vec<usize> = range.open_kinds().collect();
        kinds.sort_unstable_by(|&a, &b| for_money(b).total_cmp(&for_money(a)));
        self.search.spend_work(100.0 * kinds.len() as f64);
        let mut most: f64 = range
            .low
            .iter()
            .zip(gains.iter())
            .map(|(count, gain)| count * gain.max(0.0))
            .sum();
        for kind in kinds {
            let spent = spare.min((range.high[kind] - range.low[kind]) * self.prices[kind]);
            (most, spare) = (most + spent * for_money(kind), spare - spent);
            if spare <= 0.0 {
                return (most, for_money(kind));
            }
        }
        (most, 0.0)
    }

    /// Each site away from the largest sum loses a known gain, and only `slack` may be lost.
    fn narrow(
        &self,
        narrowed: &mut SiteRange,
        range: &SiteRange,
        gains: &Col<f64>,
        margin: f64,
        slack: f64,
    ) {
        for kind in range.open_kinds() {
            let advantage = gains[kind] - margin * self.prices[kind];
            let steps = (slack / advantage.abs()).floor();
            if advantage > 0.0 {
                narrowed.low[kind] = narrowed.low[kind].max(range.high[kind] - steps);
            } else if advantage < 0.0 {
                narrowed.high[kind] = narrowed.high[kind].min(range.low[kind] + steps);
            }
        }
    }

    /// One step of Newton's method from the worst kind to the best; `None` if no step helps.
    fn move_money(
        &self,
        point: &Point,
        fractional: &mut Fractional,
        range: &SiteRange,
        gains: &Col<f64>,
    ) -> Option<Point> {
        let Fractional { sites, multipliers } = fractional;
        let order = |a: &usize, b: &usize| {
            (gains[*a] / self.prices[*a]).total_cmp(&(gains[*b] / self.prices[*b]))
        };
        let to = (0..sites.len())
            .filter(|&kind| sites[kind] < range.high[kind] - 1e-9)
            .max_by(order)?;
        let from = (0..sites.len())
            .filter(|&kind| sites[kind] > range.low[kind] + 1e-9)
            .min_by(order)?;
        let most = f64::min(
            (range.high[to] - sites[to]) * self.prices[to],
            (sites[from] - range.low[from]) * self.prices[from],
        );

        self.count_step();
        let direction = self.information.of(to) / self.prices[to]
            - self.information.of(from) / self.prices[from];
        let images = &direction * &point.solved;
        let (solved, unit) = (point.factor.solve(&images), point.largest());
        let (mut fall, mut curvature) = (0.0, 0.0);
        for (target, term) in point.terms(multipliers, unit).enumerate() {
            let [slope, bend] = [&point.solved, &solved].map(|vectors| {
                images.col(target).transpose() * vectors.col(target) / point.variances[target]
            });
            fall += term * slope;
            curvature += term * (2.0 * bend + f64::from(POWER - 1) * slope * slope);
        }
        let mut money = Some(fall / curvature)
            .filter(|&money| money > 0.0)?
            .min(most);

        let sum = |point: &Point| point.terms(multipliers, unit).sum::<f64>();
        let moved = |money: f64| {
            let mut moved = sites.clone();
            (moved[to], moved[from]) = (
                moved[to] + money / self.prices[to],
                (moved[from] - money / self.prices[from]).max(0.0),
            );
            self.point(&moved).map(|point| (moved, point))
        };
        let mut best = (0..30).find_map(|halvings| {
            money /= if halvings > 0 { 2.0 } else { 1.0 };
            moved(money).filter(|next| sum(&next.1) < sum(point))
        })?;
        // Near a design that loses a coefficient, Newton's steps are far too short.
        while money < most && sum(&best.1) < 0.6 * sum(point) {
            money = (4.0 * money).min(most);
            match moved(money).filter(|next| sum(&next.1) < sum(&best.1)) {
                Some(next) => best = next,
                None => break,
            }
        }
        *sites = best.0;
        Some(best.1)
    }
}
