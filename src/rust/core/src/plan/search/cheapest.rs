//! The cheapest design that meets the targets.

use super::takes::Combinations;
use super::track::Track;
use super::{Allocation, Problem, Search, Solution, CLOSE_ENOUGH};
use crate::optimise::budget::ROUNDING;
use crate::plan::Take;
use crate::{Error, Result, Runtime};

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

impl Search<'_> {
    /// The cheapest design found that meets the limit, and a bound on the cost of any. With a
    /// budget, it stops at the first within that.
    pub(super) fn cheapest(&mut self, budget: Option<f64>) -> Result<(Option<Allocation>, f64)> {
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

    pub(super) fn can_meet_targets(&self, tracks: &[Track]) -> bool {
        let most: Vec<f64> = tracks.iter().map(|track| track.range[1]).collect();
        (self.sum_ratios(tracks, &most).iter()).all(|&ratio| ratio <= self.allowed())
    }
}
