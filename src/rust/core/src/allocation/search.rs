//! Branch and bound over the takes n and q. Given them, the number of PSUs follows.

use super::{Group, Sizes};
use crate::optimise::budget::ROUNDING;
use crate::optimise::takes::{Ranked, Takes};
use crate::{Error, Result};
use std::collections::BinaryHeap;

/// Far above any size that is returned, and exact as a double.
const SEARCHED_SIZE: f64 = (1u64 << 40) as f64;
const MAX_BOXES: usize = 1_000_000;

struct Search<'a> {
    group: &'a Group,
    /// Each outcome's components over its allowance, so that they add up to the PSUs it needs.
    needs: Vec<[f64; 3]>,
}

impl Search<'_> {
    /// Unrounded.
    fn psus_needed(&self, n: f64, q: f64) -> f64 {
        let [second, third] = self.group.later_factors(n, q);
        // With a target of zero, an infinite need times a factor of zero adds nothing.
        let term = |need: f64, factor: f64| if factor > 0.0 { need * factor } else { 0.0 };
        let needs = self
            .needs
            .iter()
            .map(|need| need[0] + term(need[1], second) + term(need[2], third));
        needs.fold(0.0, f64::max)
    }

    fn design(&self, [n, q]: [f64; 2]) -> Option<Sizes> {
        let m = self
            .psus_needed(n, q)
            .max(self.group.fewest_psus([n, q]))
            .ceil();
        (m <= self.group.largest[0].min(SEARCHED_SIZE)).then_some([m, n, q])
    }

    /// No design in the box costs less; `None` if none meets the targets.
    ///
    /// Each stage's count of units is bounded on its own. The largest takes need the fewest PSUs,
    /// and each outcome's need for SSUs or elements is linear in each take, so least at a corner.
    fn least_cost(&self, takes: Takes) -> Option<f64> {
        let [m, n_high, q_high] = self.design(takes.high())?;
        let [n_low, q_low] = takes.low();
        if takes.low() == takes.high() {
            return Some(self.group.cost_of([m, n_low, q_low]));
        }
        let corners = [
            (n_low, q_high),
            (n_high, q_high),
            (n_low, q_low),
            (n_high, q_low),
        ];
        let corners = corners.map(|(n, q)| (n, q, self.group.later_factors(n, q)));
        let (mut ssus, mut elements) = (0.0f64, 0.0f64);
        for need in self
            .needs
            .iter()
            .filter(|need| (need[1] + need[2]).is_finite())
        {
            let ssus_at = corners
                .map(|(n, _, [second, third])| n * (need[0] + need[1] * second + need[2] * third));
            ssus = ssus.max(ssus_at[0].min(ssus_at[1]));
            elements = elements.max(
                (0..4)
                    .map(|at| ssus_at[at] * corners[at].1)
                    .fold(f64::MAX, f64::min),
            );
        }
        let whole = |count: f64| (count * (1.0 - ROUNDING)).ceil();
        let ssus = whole(ssus).max(m * n_low);
        let elements = whole(elements).max(ssus * q_low);
        Some(self.group.cost[0] * m + self.group.cost[1] * ssus + self.group.cost[2] * elements)
    }
}

/// The cheapest design that meets the targets, if there is one that costs at most `ceiling`.
pub(super) fn cheapest(
    group: &Group,
    targets: &[f64],
    mut ceiling: f64,
    pulse: &dyn Fn() -> Result<()>,
) -> Result<Option<Sizes>> {
    let need = |((parts, gain), target): ((&[f64; 3], &f64), &f64)| {
        let allowance = target * (1.0 + ROUNDING) + gain + parts[0] / group.population[0];
        let mut need = parts.map(|part| if part > 0.0 { part / allowance } else { 0.0 });
        need[0] = need[0].min(group.population[0]);
        need
    };
    let search = Search {
        group,
        needs: group
            .outcomes
            .iter()
            .zip(&group.gains)
            .zip(targets)
            .map(need)
            .collect(),
    };
    let takes = |sizes: Sizes| [1, 2].map(|stage| sizes[stage].min(SEARCHED_SIZE));
    let all = Takes::new(takes(group.smallest), takes(group.largest));
    let bounded = |takes: Takes| search.least_cost(takes).map(|cost| Ranked(cost, takes));
    let mut boxes = BinaryHeap::from_iter(bounded(all));
    let mut best: Option<(f64, Sizes)> = None;
    for visited in 0..MAX_BOXES {
        if visited % 1024 == 0 {
            pulse()?;
        }
        let Some(Ranked(cost, takes)) = boxes.pop().filter(|next| next.0 <= ceiling) else {
            return Ok(best.map(|(_, sizes)| sizes));
        };
        if let Some(halves) = takes.halves() {
            boxes.extend(halves.into_iter().filter_map(bounded));
        } else if let Some(sizes) = search.design(takes.low()) {
            let shares = group
                .variances(sizes)
                .zip(targets)
                .map(|(variance, target)| variance / target);
            let used = shares.fold(0.0, f64::max);
            if best.is_none_or(|(least_used, _)| used < least_used) {
                (best, ceiling) = (Some((used, sizes)), cost);
            }
        }
    }
    Err(Error::SearchTooLarge)
}
