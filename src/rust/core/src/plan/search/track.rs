//! One stratum at one take: its cost and its ratios to the targets, for any number of PSUs.

use super::Stratum;
use crate::plan::variance::{Curve, Units};
use crate::plan::Take;
use foldhash::HashMap;
use std::cell::RefCell;
use std::rc::Rc;

pub(super) struct Point {
    pub cost: f64,
    /// What the stratum adds to each of its targets' variances, over that target.
    pub ratios: Vec<f64>,
}

pub(super) struct Track<'a> {
    pub stratum: &'a Stratum<'a>,
    /// The fewest and most PSUs.
    pub range: [f64; 2],
    curve: Box<dyn Curve + 'a>,
    /// For a range of takes, the smallest take's units.
    cheaper: Option<Box<dyn Curve + 'a>>,
    known: RefCell<HashMap<u64, Rc<Point>>>,
    floors: RefCell<HashMap<u64, Rc<Point>>>,
}

/// The best number of PSUs were fractions allowed: `psus` lies from `below` to one more.
#[derive(Clone, Copy)]
pub(super) struct Unrounded {
    pub psus: f64,
    pub below: f64,
    /// The cost and the priced variances.
    pub value: f64,
}

impl<'a> Track<'a> {
    /// Has the cost of the `low` take and the variances of the `high` one, so no take between does better.
    pub fn new(stratum: &'a Stratum<'a>, low: Take, high: Take) -> Self {
        Self {
            stratum,
            range: stratum.psu_range(),
            curve: stratum.model.curve(high, true),
            cheaper: (low != high).then(|| stratum.model.curve(low, false)),
            known: RefCell::default(),
            floors: RefCell::default(),
        }
    }

    /// The work of one point.
    pub fn width(&self) -> usize {
        self.stratum.targets.len() + 16
    }

    pub fn at(&self, psus: f64) -> Rc<Point> {
        let compute = || {
            let mut ratios = vec![0.0; self.stratum.scales.len()];
            let units = self.curve.at(psus, &mut ratios);
            self.point(psus, units, ratios)
        };
        let mut known = self.known.borrow_mut();
        known.entry(psus.to_bits()).or_insert_with(compute).clone()
    }

    /// With the [`floor`](Curve::floor) of the variances: for prices and bounds, never to accept a design.
    pub fn floor(&self, psus: f64) -> Rc<Point> {
        let compute = || {
            let mut ratios = vec![0.0; self.stratum.scales.len()];
            let floor = self.curve.floor(psus, &mut ratios);
            let units = floor.unwrap_or_else(|| self.curve.at(psus, &mut ratios));
            self.point(psus, units, ratios)
        };
        let mut known = self.floors.borrow_mut();
        known.entry(psus.to_bits()).or_insert_with(compute).clone()
    }

    fn point(&self, psus: f64, units: Units, mut ratios: Vec<f64>) -> Rc<Point> {
        let units = (self.cheaper.as_ref()).map_or(units, |curve| curve.at(psus, &mut []));
        for (ratio, scale) in ratios.iter_mut().zip(&self.stratum.scales) {
            *ratio *= scale;
        }
        let cost = self.stratum.cost_of(psus, units);
        Rc::new(Point { cost, ratios })
    }

    pub fn add_to(&self, sums: &mut [f64], psus: f64, factor: f64) {
        for (&target, ratio) in self.stratum.targets.iter().zip(&self.at(psus).ratios) {
            sums[target] += factor * ratio;
        }
    }

    /// The cost, and the variances at their prices.
    pub fn priced(&self, psus: f64, prices: &[f64]) -> (f64, f64) {
        let point = self.floor(psus);
        let pairs = self.stratum.targets.iter().zip(&point.ratios);
        (
            point.cost,
            pairs.map(|(&target, ratio)| prices[target] * ratio).sum(),
        )
    }

    /// Between whole numbers, cost is taken as linear in the PSUs and variance in their inverse.
    pub fn unrounded(&self, prices: &[f64], guess: f64) -> Unrounded {
        let [mut low, mut high] = self.range;
        let mut psus = guess;
        while low < high {
            let below = psus.floor().clamp(low, high - 1.0);
            let (cost, variance) = self.priced(below, prices);
            let (next_cost, next_variance) = self.priced(below + 1.0, prices);
            let slope = (variance - next_variance).max(0.0) * below * (below + 1.0);
            psus = (slope / (next_cost - cost).max(f64::MIN_POSITIVE)).sqrt();
            if psus < below {
                high = below;
            } else if psus > below + 1.0 {
                low = below + 1.0;
            } else {
                let value = cost + (next_cost - cost) * (psus - below) + variance
                    - slope * (below.recip() - psus.recip());
                return Unrounded { psus, below, value };
            }
        }
        let (cost, variance) = self.priced(low, prices);
        Unrounded {
            psus: low,
            below: low.min(self.range[1] - 1.0).max(self.range[0]),
            value: cost + variance,
        }
    }

    /// The numbers of PSUs whose cost and priced variance come within `margin` of the least, with
    /// those values, best first; and how many points that took.
    pub fn near_best(&self, prices: &[f64], guess: f64, margin: f64) -> (Vec<(f64, f64)>, usize) {
        let start = self.unrounded(prices, guess).psus.round();
        let end = |psus: f64| (psus, self.priced(psus, prices));
        let value = |(psus, (cost, variance)): (f64, (f64, f64))| (psus, cost + variance);
        let [first, middle, last] = [self.range[0], start, self.range[1]].map(end);
        let mut candidates = vec![value(first), value(middle), value(last)];
        let mut least = candidates
            .iter()
            .map(|point| point.1)
            .fold(f64::INFINITY, f64::min);
        let mut gaps = vec![(first, middle), (middle, last)];
        while let Some((low, high)) = gaps.pop() {
            if high.0 - low.0 < 2.0 || low.1 .0 >= least + margin {
                continue;
            }
            let variance = high.1 .1 * self.stratum.model.least_share(low.0, high.0);
            if low.1 .0 + variance < least + margin {
                let middle = end((low.0 * high.0)
                    .sqrt()
                    .round()
                    .clamp(low.0 + 1.0, high.0 - 1.0));
                least = least.min(value(middle).1);
                candidates.push(value(middle));
                gaps.extend([(low, middle), (middle, high)]);
            }
        }
        let points = candidates.len();
        candidates.retain(|point| point.1 <= least + margin);
        candidates.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.total_cmp(&b.0)));
        candidates.dedup_by(|a, b| a.0 == b.0);
        (candidates, points)
    }
}

pub(super) fn total_cost(tracks: &[Track], psus: &[f64]) -> f64 {
    let strata = tracks.iter().zip(psus);
    strata.map(|(track, &psus)| track.at(psus).cost).sum()
}
