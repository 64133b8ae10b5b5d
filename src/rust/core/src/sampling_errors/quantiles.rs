//! Quantiles: the smallest value at or below which a given share of the weight lies.
//!
//! Their limits are Woodruff's (1952): those of that share, carried over to the values. So the share
//! is estimated like any proportion, and only the values near three places need be put in order.

use super::job::Layout;
use super::Estimate;
use crate::distributions::Distributions;
use crate::intervals::{Interval, Method};
use crate::sampling::outcome::{Breakdown, Outcome};

/// A stretch this short is sorted whole.
const SHORT: usize = 48;
/// A share that rounding leaves just short of its target has reached it.
const ROUNDING: f64 = 1e-13;
/// The level of the interval from which the standard error is read, as in the survey package.
const LEVEL_OF_SE: f64 = 0.95;

/// A group's values and weights, put in order only as far as has been needed.
pub struct Distribution {
    cases: Vec<[f64; 2]>,
    /// Places before which no value is larger than any after, each with the weight before it.
    cuts: Vec<(usize, f64)>,
    has_negative_weights: bool,
}

fn weight_of(cases: &[[f64; 2]]) -> f64 {
    let lanes = cases.chunks_exact(4);
    let rest: f64 = lanes.remainder().iter().map(|case| case[1]).sum();
    let add = |sums: [f64; 4], four: &[[f64; 2]]| std::array::from_fn(|at| sums[at] + four[at][1]);
    lanes.fold([0.0; 4], add).iter().sum::<f64>() + rest
}

impl Distribution {
    /// One for each group.
    pub fn of_groups(layout: &Layout, outcome: &Outcome, breakdown: usize) -> Vec<Self> {
        let (cells, by) = (&layout.cells, &layout.table.breakdowns[breakdown]);
        let rows_in = |group| {
            layout
                .cells_in(breakdown, group)
                .map(|cell| cells.rows_in(cell))
        };
        let reserve = |group| Vec::with_capacity(rows_in(group).sum::<f64>() as usize);
        let mut groups: Vec<Vec<[f64; 2]>> = (0..by.groups).map(reserve).collect();
        let mut has_negative_weights = false;
        cells.each_case(outcome, |row, weight, y, _| {
            if let Some(group) = by.group(row) {
                groups[group].push([y, weight]);
                has_negative_weights |= weight < 0.0;
            }
        });
        let new = |cases: Vec<[f64; 2]>| Self {
            cuts: vec![(0, 0.0), (cases.len(), weight_of(&cases))],
            has_negative_weights,
            cases,
        };
        groups.into_iter().map(new).collect()
    }

    /// NaN without cases, or for a share outside 0 to 1.
    pub fn quantile(&mut self, share: f64) -> f64 {
        if self.cases.is_empty() || !(0.0..=1.0).contains(&share) {
            return f64::NAN;
        }
        let target = (share - ROUNDING) * self.cuts[self.cuts.len() - 1].1;
        let by_value = |a: &[f64; 2], b: &[f64; 2]| (a[0] > b[0]).cmp(&(a[0] < b[0]));
        let mut steps = 0;
        loop {
            let after = self.cuts.partition_point(|cut| cut.1 < target);
            let after = after.clamp(1, self.cuts.len() - 1);
            let ((start, before), (end, through)) = (self.cuts[after - 1], self.cuts[after]);
            let stretch = &mut self.cases[start..end];
            if stretch.len() <= SHORT || self.has_negative_weights {
                stretch.sort_unstable_by(by_value);
                let (mut weight, mut value) = (before, stretch[0][0]);
                for case in stretch.iter() {
                    value = if weight < target { case[0] } else { value };
                    weight += case[1];
                }
                return value;
            }
            // Cutting just beyond the likely place leaves a short stretch. Halving bounds the worst case.
            let (length, place) = (stretch.len() as f64, (target - before) / (through - before));
            let beyond = (2.0 / length.sqrt() + 0.01 * place.min(1.0 - place)).min(0.25);
            let cut = match steps % 3 {
                2 => 0.5,
                _ if place < 0.5 => place + beyond,
                _ => place - beyond,
            };
            let cut = ((cut * length) as usize).clamp(1, stretch.len() - 1);
            stretch.select_nth_unstable_by(cut, by_value);
            let weight = (before + weight_of(&stretch[..cut])).min(through);
            self.cuts.insert(after, (start + cut, weight));
            steps += 1;
        }
    }
}

/// Whether each row's value is at most its group's quantile.
pub fn indicator(
    layout: &Layout,
    outcome: &Outcome,
    by: &Breakdown,
    quantiles: &[f64],
) -> Vec<i32> {
    let mut is_below = vec![i32::MIN; outcome.total.rows()];
    layout.cells.each_case(outcome, |row, _, y, _| {
        if let Some(group) = by.group(row) {
            is_below[row] = i32::from(y <= quantiles[group]);
        }
    });
    is_below
}

/// The shares at which a quantile's limits lie.
pub struct Woodruff {
    /// Those from which the standard error is read, and their t.
    for_se: [f64; 2],
    t: f64,
    limits: [f64; 2],
}

impl Woodruff {
    /// `below` is the estimated share at or below the quantile at `probability`, with its own limits.
    pub fn new(
        below: &Estimate,
        probability: f64,
        level: f64,
        distributions: &dyn Distributions,
    ) -> Self {
        let t = distributions.quantile((1.0 + LEVEL_OF_SE) / 2.0, below.support.df.max(1.0));
        let around = |centre: f64, margin: f64| [centre - margin, centre + margin];
        let (share, spread) = (below.estimate, below.estimate * (1.0 - below.estimate));
        // The score interval: all values whose share is close enough to the probability, at its own variance.
        let per_spread = match spread > ROUNDING && below.se > 0.0 {
            true => below.se.powi(2) / spread,
            false => below.simple_size.recip(),
        };
        let score = Interval {
            estimate: probability,
            se: (per_spread * probability * (1.0 - probability)).sqrt(),
            df: below.df,
            proportion: None,
        };
        Self {
            for_se: around(share, t * below.se),
            limits: match below.method {
                Method::Wilson => score.limits_by(Method::Student, level, distributions),
                _ => [below.low, below.high],
            },
            t,
        }
    }

    /// Turns the estimate of the share into that of the quantile. Returns the values' rise per unit of share.
    pub fn apply(&self, estimate: &mut Estimate, quantile: f64, values: &mut Distribution) -> f64 {
        let [low, high] = self.for_se.map(|share| values.quantile(share));
        let half_width = match (low.is_nan(), high.is_nan()) {
            (false, true) => quantile - low,
            (true, false) => high - quantile,
            _ => (high - low) / 2.0,
        };
        let (se_of_share, is_exact) = (estimate.se, estimate.support.is_census);
        [estimate.low, estimate.high] = match is_exact {
            true => [quantile; 2],
            false => self.limits.map(|share| values.quantile(share)),
        };
        // At the largest value the share is one in every sample, which says nothing of the variance.
        let is_largest = estimate.estimate > 1.0 - ROUNDING;
        estimate.se = match (is_exact, is_largest) {
            (true, _) => 0.0,
            (_, true) => f64::NAN,
            _ => half_width / self.t,
        };
        (estimate.estimate, estimate.icc) = (quantile, f64::NAN);
        match se_of_share > 0.0 {
            true => estimate.se / se_of_share,
            false => estimate.se,
        }
    }
}
