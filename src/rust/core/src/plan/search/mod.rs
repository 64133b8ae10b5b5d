//! Whole-number designs for many strata and targets, and a bound that no design beats.
//!
//! With a price (a Lagrange multiplier) on each target's variance, the problem falls apart into a
//! small one for each stratum, whose minima add up to a bound. [`prices`] finds good prices,
//! [`takes`] lists the takes from the most promising on, and for each of those [`fixed`] chooses
//! the PSUs. [`cheapest`] runs those for targets, and [`budget`] repeats it to spend a budget.
//! Effort is counted, not timed, so a result does not depend on the machine.
//!
//! The step lengths, rounds and tolerances in these files are heuristics. They decide how soon a
//! design is found and how near the bound it comes. Its cost and variances are computed exactly.

mod blocks;
mod budget;
mod cheapest;
mod fixed;
mod prices;
mod problem;
mod rounding;
mod takes;
mod track;

pub use budget::spend_budget;
pub use cheapest::meet_targets;
pub use problem::{Allocation, Problem, Solution, Stratum};

use super::Take;
use crate::optimise::budget::ROUNDING;
use crate::{Error, Result, Runtime};
use std::cell::Cell;
use track::{total_cost, Track};

/// Sizes must fit R's integers.
const LARGEST_SIZE: f64 = i32::MAX as f64;
/// Up to this many multiplications the search aims at the exact optimum. With more than a few
/// strata that is seldom proven, and gets a tenth of the effort.
const EXACT_WORK: usize = 40_000_000;
pub(super) const FEW_STRATA: usize = 8;
/// After that, a design this close to the bound will do.
const CLOSE_ENOUGH: f64 = 0.002;
/// Here it settles for what it has.
const MOST_WORK: usize = 400_000_000;

/// The smallest design allowed, or the largest.
pub fn extreme_design(problem: &Problem, largest: bool) -> Allocation {
    Search::new(problem, Runtime::with_threads(1)).extreme(usize::from(largest))
}

struct Search<'a> {
    strata: &'a [Stratum<'a>],
    /// The strata of each group.
    groups: Vec<Vec<usize>>,
    /// The smallest and largest take worth trying in each group.
    take_limits: Vec<[Take; 2]>,
    /// For each target, the strata that have a part in it and its place among their variances.
    parts: Vec<Vec<(usize, usize)>>,
    /// No ratio of a variance to its target may exceed this.
    limit: f64,
    /// The best prices so far, and the design that they lead to before rounding.
    prices: Vec<f64>,
    takes: Vec<Take>,
    psus: Vec<f64>,
    /// With a budget, no affordable design has a smaller worst ratio.
    proven_ratio: f64,
    work: Cell<usize>,
    /// The work at which the present search for a cheapest design began, and how much it may do.
    started: usize,
    allowance: usize,
    quick: bool,
    runtime: Runtime<'a>,
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem, runtime: Runtime<'a>) -> Self {
        let mut groups = vec![Vec::new(); problem.takes.len()];
        let mut parts = vec![Vec::new(); problem.targets];
        for (at, stratum) in problem.strata.iter().enumerate() {
            groups[stratum.group].push(at);
            for (place, &target) in stratum.targets.iter().enumerate() {
                parts[target].push((at, place));
            }
        }
        let limits = |(strata, [low, high]): (&Vec<usize>, &[Take; 2])| {
            let useful = |stage: usize| {
                let takes = strata
                    .iter()
                    .map(|&at| problem.strata[at].model.largest_take()[stage]);
                takes
                    .fold(low[stage], f64::max)
                    .min(high[stage])
                    .min(LARGEST_SIZE)
            };
            [*low, [useful(0), useful(1)]]
        };
        let take_limits: Vec<[Take; 2]> = groups.iter().zip(&problem.takes).map(limits).collect();
        let usual = |[low, high]: &[Take; 2]| [0, 1].map(|at| 8f64.clamp(low[at], high[at]));
        let setting_up: usize = problem
            .strata
            .iter()
            .map(|stratum| stratum.model.work())
            .sum();
        Self {
            strata: &problem.strata,
            takes: take_limits.iter().map(usual).collect(),
            psus: problem
                .strata
                .iter()
                .map(|stratum| stratum.psus[0])
                .collect(),
            prices: Vec::new(),
            limit: 1.0,
            proven_ratio: 0.0,
            work: Cell::new(0),
            started: 0,
            allowance: (MOST_WORK + 500 * setting_up) / if problem.quick { 10 } else { 1 },
            quick: problem.quick,
            groups,
            take_limits,
            parts,
            runtime,
        }
    }

    fn solution(&self, design: Allocation, bound: f64) -> Result<Solution> {
        let mut sizes = design.psus.iter().chain(design.takes.iter().flatten());
        if !(sizes.all(|&size| size < LARGEST_SIZE) && design.cost.is_finite()) {
            return Err(Error::SearchTooLarge);
        }
        let worth = self
            .prices
            .iter()
            .sum::<f64>()
            .max(1e-3 * design.cost / self.limit);
        Ok(Solution {
            prices: self.prices.iter().map(|price| price / worth).collect(),
            design,
            bound,
        })
    }

    /// Whether to go on to the exact optimum after this much work.
    fn aims_at_optimum(&self, work: usize) -> bool {
        !self.quick
            && work
                < EXACT_WORK
                    / if self.strata.len() > FEW_STRATA {
                        10
                    } else {
                        1
                    }
    }

    fn spend(&self, work: usize) {
        self.work.set(self.work.get() + work);
    }

    fn spent(&self) -> usize {
        self.work.get() - self.started
    }

    /// How many searches a budget needs is not known in advance, so progress only nears its end.
    fn poll(&self) -> Result<()> {
        let work = self.work.get() as f64;
        let done = work / (work + self.allowance as f64);
        self.runtime.check(done.min(0.99))
    }

    fn tracks(&self, takes: &[Take]) -> Vec<Track<'a>> {
        let track = |stratum: &'a Stratum| self.track(stratum, takes[stratum.group]);
        self.strata.iter().map(track).collect()
    }

    fn track(&self, stratum: &'a Stratum, take: Take) -> Track<'a> {
        self.spend(stratum.model.work());
        Track::new(stratum, take, take)
    }

    /// The smallest design (0) or the largest (1).
    fn extreme(&self, side: usize) -> Allocation {
        let takes: Vec<Take> = self.take_limits.iter().map(|limits| limits[side]).collect();
        let tracks = self.tracks(&takes);
        let psus: Vec<f64> = tracks.iter().map(|track| track.range[side]).collect();
        Allocation {
            cost: total_cost(&tracks, &psus),
            psus,
            takes,
        }
    }

    fn ratios(&self, design: &Allocation) -> Vec<f64> {
        self.sum_ratios(&self.tracks(&design.takes), &design.psus)
    }

    fn sum_ratios(&self, tracks: &[Track], psus: &[f64]) -> Vec<f64> {
        let mut ratios = vec![0.0; self.parts.len()];
        for (track, &psus) in tracks.iter().zip(psus) {
            track.add_to(&mut ratios, psus, 1.0);
        }
        ratios
    }

    fn worst_ratio(&self, design: &Allocation) -> f64 {
        self.ratios(design).into_iter().fold(0.0, f64::max)
    }

    /// The largest ratio that meets the limit.
    fn allowed(&self) -> f64 {
        self.limit * (1.0 + ROUNDING)
    }
}

#[cfg(test)]
mod tests;
