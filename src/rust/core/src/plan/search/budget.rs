//! The most precise design that a budget buys: the cheapest design for ever tighter targets.

use super::takes::Combinations;
use super::{Allocation, Problem, Search, Solution, CLOSE_ENOUGH};
use crate::optimise::budget::Bracket;
use crate::{Result, Runtime};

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
    if bracket.reached <= 0.0 {
        // Even the smallest design is a census.
        return search.solution(bracket.best, 0.0);
    }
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

impl Search<'_> {
    fn reach(&mut self, target: f64, budget: f64) -> Result<Option<(f64, Allocation)>> {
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
}
