//! Whole-number designs for many strata and targets, and a bound that no design beats.
//!
//! With a price (a Lagrange multiplier) on each target's variance, the problem falls apart into a
//! small one for each stratum, whose minima add up to a bound. [`prices`] finds good prices,
//! [`takes`] lists the takes from the most promising on, and for each of those [`fixed`] chooses
//! the PSUs. Effort is counted, not timed, so a result does not depend on the machine.

mod blocks;
mod fixed;
mod prices;
mod rounding;
mod takes;
mod track;

use super::variance::{Model, Units};
use super::Take;
use crate::optimise::budget::{Bracket, ROUNDING};
use crate::{Error, Result, Runtime};
use std::cell::Cell;
use takes::Combinations;
use track::Track;

/// Sizes must fit R's integers.
const LARGEST_SIZE: f64 = i32::MAX as f64;
/// Up to this many multiplications the search aims at the exact optimum. With more than a few
/// strata that is seldom proven, and gets a tenth of the effort.
const EXACT_WORK: usize = 40_000_000;
const FEW_STRATA: usize = 8;
/// After that, a design this close to the bound will do.
const CLOSE_ENOUGH: f64 = 0.002;
/// Here it settles for what it has.
const MOST_WORK: usize = 400_000_000;

pub struct Stratum<'a> {
    pub model: &'a dyn Model,
    /// For each of the model's variances: its target, and one over that target's variance.
    pub targets: Vec<usize>,
    pub scales: Vec<f64>,
    /// Of a PSU, an SSU and an element.
    pub cost: [f64; 3],
    /// The fewest and most PSUs allowed.
    pub psus: [f64; 2],
    /// Strata of one group have one take.
    pub group: usize,
}

impl Stratum<'_> {
    pub fn cost_of(&self, psus: f64, units: Units) -> f64 {
        self.cost[0] * psus + self.cost[1] * units.ssus + self.cost[2] * units.elements
    }

    fn psu_range(&self) -> [f64; 2] {
        let most = self.model.most_psus().min(LARGEST_SIZE);
        self.psus.map(|limit| limit.min(most))
    }
}

pub struct Problem<'a> {
    pub strata: Vec<Stratum<'a>>,
    /// The smallest and largest take allowed in each group.
    pub takes: Vec<[Take; 2]>,
    pub targets: usize,
    /// Settle for a design that is nearly the best.
    pub quick: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    /// For each stratum.
    pub psus: Vec<f64>,
    /// For each group.
    pub takes: Vec<Take>,
    pub cost: f64,
}

pub struct Solution {
    pub design: Design,
    /// On the cost, or with a budget on the largest ratio of a variance to its target.
    pub bound: f64,
    /// Each target's share in what the targets cost at the margin.
    pub prices: Vec<f64>,
}

/// The cheapest design that meets every target. Fails with the targets that no design meets.
pub fn meet_targets(problem: &Problem, runtime: Runtime) -> Result<Solution> {
    let mut search = Search::new(problem, runtime);
    let best = search.ratios(&search.extreme(1));
    let missed = (0..)
        .zip(&best)
        .filter(|(_, &ratio)| ratio > 1.0 + ROUNDING);
    let missed: Vec<u32> = missed.map(|(target, _)| target).collect();
    if !missed.is_empty() {
        return Err(Error::Fault("out_of_reach", missed));
    }
    let (design, bound) = search.cheapest(None)?;
    search.solution(design.ok_or(Error::SearchTooLarge)?, bound)
}

/// The design within the budget whose largest ratio of a variance to its target is smallest.
/// The budget must cover the smallest design.
pub fn spend_budget(problem: &Problem, budget: f64, runtime: Runtime) -> Result<Solution> {
    let mut search = Search::new(problem, runtime);
    let smallest = search.extreme(0);
    let mut bracket = Bracket {
        out_of_reach: 0.0,
        reached: search.worst_ratio(&smallest),
        best: smallest,
    };
    search.proven_ratio = search.worst_ratio(&search.extreme(1)) * (1.0 - 1e-10);
    search.limit = search
        .proven_ratio
        .max(bracket.reached * (bracket.best.cost / budget));
    search.estimate_limit(budget)?;
    // The bound is seldom far off, so the first tries stay near it.
    for step in [1.004, 1.02, 1.1] {
        let target = search.proven_ratio * step;
        if target > 0.0 && target < bracket.reached {
            if let Some((worst, design)) = search.reach(target, budget)? {
                (bracket.reached, bracket.best) = (worst, design);
            }
        }
    }
    bracket.out_of_reach = search.proven_ratio;
    bracket.narrow(2.0 * CLOSE_ENOUGH, |target| search.reach(target, budget))?;
    if search.aims_at_optimum(search.work.get() / 4) {
        bracket.narrow(0.0, |target| search.reach(target, budget))?;
    }
    search.solution(bracket.best, search.proven_ratio.min(bracket.reached))
}

/// The smallest design allowed, or the largest.
pub fn extreme_design(problem: &Problem, largest: bool) -> Design {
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

    fn solution(&self, design: Design, bound: f64) -> Result<Solution> {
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
    fn extreme(&self, side: usize) -> Design {
        let takes: Vec<Take> = self.take_limits.iter().map(|limits| limits[side]).collect();
        let tracks = self.tracks(&takes);
        let psus: Vec<f64> = tracks.iter().map(|track| track.range[side]).collect();
        let costs = tracks
            .iter()
            .zip(&psus)
            .map(|(track, &psus)| track.at(psus).cost);
        Design {
            cost: costs.sum(),
            psus,
            takes,
        }
    }

    fn ratios(&self, design: &Design) -> Vec<f64> {
        self.sum_ratios(&self.tracks(&design.takes), &design.psus)
    }

    fn sum_ratios(&self, tracks: &[Track], psus: &[f64]) -> Vec<f64> {
        let mut ratios = vec![0.0; self.parts.len()];
        for (track, &psus) in tracks.iter().zip(psus) {
            track.add_to(&mut ratios, psus, 1.0);
        }
        ratios
    }

    fn worst_ratio(&self, design: &Design) -> f64 {
        self.ratios(design).into_iter().fold(0.0, f64::max)
    }

    /// The largest ratio that meets the limit.
    fn allowed(&self) -> f64 {
        self.limit * (1.0 + ROUNDING)
    }

    fn reach(&mut self, target: f64, budget: f64) -> Result<Option<(f64, Design)>> {
        if target < self.proven_ratio {
            return Ok(None);
        }
        self.limit = target;
        let (design, bound) = self.cheapest(Some(budget))?;
        if bound > budget {
            self.proven_ratio = self.proven_ratio.max(target);
        }
        Ok(design.map(|design| (self.worst_ratio(&design), design)))
    }

    /// Moves the limit to where the bound on the cost meets the budget. Prices that give a bound
    /// for one limit give one for every other.
    fn estimate_limit(&mut self, budget: f64) -> Result<()> {
        for _ in 0..6 {
            self.started = self.work.get();
            self.find_prices()?;
            let bound = Combinations::new(self)?.bound();
            let worth = self.limit * self.prices.iter().sum::<f64>();
            if worth > 0.0 {
                let proven = self.limit * (1.0 + (bound - budget) / worth);
                self.proven_ratio = self.proven_ratio.max(proven);
            }
            if (bound / budget - 1.0).abs() < 0.01 {
                break;
            }
            // Cost falls about as one over the variance.
            let shrink = (worth / (worth + budget - bound).max(0.1 * worth)).max(0.01);
            self.limit = (self.limit * shrink).max(self.proven_ratio);
        }
        Ok(())
    }

    /// The cheapest design found that meets the limit, and a bound on the cost of any. With a
    /// budget, it stops at the first within that.
    fn cheapest(&mut self, budget: Option<f64>) -> Result<(Option<Design>, f64)> {
        self.started = self.work.get();
        self.find_prices()?;
        let mut ceiling = budget.map_or(f64::INFINITY, |budget| budget * (1.0 + ROUNDING));
        let mut best = None;
        let mut others = Combinations::new(self)?;
        let mut tried: Vec<(Vec<Take>, f64)> = Vec::new();
        let mut next = Some(self.feasible_takes());
        while let Some(takes) = next {
            if tried.iter().all(|(earlier, _)| *earlier != takes) {
                let (design, bound) = self.choose_psus(&takes, ceiling)?;
                tried.push((takes, bound));
                if let Some(design) = design.map(|design| self.trim_takes(design)) {
                    if budget.is_some() {
                        return Ok((Some(design), 0.0));
                    }
                    (ceiling, best) = (design.cost * (1.0 - ROUNDING), Some(design));
                }
            }
            let tolerance = if self.aims_at_optimum(self.spent()) {
                0.0
            } else {
                CLOSE_ENOUGH
            };
            let worth_it = others.bound() < ceiling * (1.0 - tolerance);
            let allowance = self.allowance / if budget.is_some() { 4 } else { 1 };
            next = match worth_it && self.spent() < allowance {
                true => others.next(self, ceiling)?,
                false => None,
            };
        }
        let bound = tried
            .iter()
            .map(|tried| tried.1)
            .fold(others.bound(), f64::min);
        let bound = match &best {
            Some(design) if bound >= design.cost * (1.0 - 1e3 * ROUNDING) => design.cost,
            _ => bound,
        };
        Ok((best, bound))
    }

    /// The takes that the prices led to, raised until the most PSUs allowed can meet the targets.
    fn feasible_takes(&self) -> Vec<Take> {
        let mut takes = self.takes.clone();
        loop {
            let raise = |(take, [_, high]): (&Take, &[Take; 2])| {
                [0, 1].map(|stage| (1.1 * take[stage]).ceil().min(high[stage]))
            };
            let raised: Vec<Take> = takes.iter().zip(&self.take_limits).map(raise).collect();
            if raised == takes || self.can_meet_targets(&self.tracks(&takes)) {
                return takes;
            }
            takes = raised;
        }
    }

    fn can_meet_targets(&self, tracks: &[Track]) -> bool {
        let most: Vec<f64> = tracks.iter().map(|track| track.range[1]).collect();
        (self.sum_ratios(tracks, &most).iter()).all(|&ratio| ratio <= self.allowed())
    }
}

#[cfg(test)]
mod tests;
