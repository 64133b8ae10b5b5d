//! Whole-number sample sizes that are exactly optimal.
//!
//! Every design has three stages here: one with two has its last size fixed at one, at no cost.

pub mod cautions;
pub mod outcomes;
mod search;

use crate::optimise::budget::Bracket;
use crate::{Error, Result, Runtime};

/// PSUs, units per PSU and elements per unit: whole numbers, held as doubles.
pub type Sizes = [f64; 3];

const LARGEST_SIZE: f64 = i32::MAX as f64;

/// A population with a design of its own. Arrays have a value per stage.
pub struct Group {
    /// The variance components of each outcome, none negative.
    pub outcomes: Vec<[f64; 3]>,
    /// What each outcome's variance is lowered by at any size, as an earlier design's
    /// finite-population corrections lower it.
    pub gains: Vec<f64>,
    pub cost: [f64; 3],
    /// The share of the issued units that respond.
    pub response: [f64; 3],
    /// Infinite for no finite-population correction.
    pub population: Sizes,
    pub smallest: Sizes,
    /// May be infinite.
    pub largest: Sizes,
}

impl Group {
    pub fn cost_of(&self, [m, n, q]: Sizes) -> f64 {
        self.cost[0] * m + self.cost[1] * (m * n) + self.cost[2] * (m * n * q)
    }

    /// What the later stages' components are multiplied by, for one PSU.
    fn later_factors(&self, n: f64, q: f64) -> [f64; 2] {
        let factor = |stage: usize, size: f64| {
            (self.response[stage] * size).recip() - self.population[stage].recip()
        };
        [factor(1, n), factor(2, q) / n]
    }

    /// Each outcome's variance, on the scale of its components.
    pub fn variances(&self, sizes: Sizes) -> impl Iterator<Item = f64> + '_ {
        self.variances_with(&self.outcomes, sizes)
    }

    /// The same, with other components for the outcomes.
    fn variances_with<'a>(
        &'a self,
        outcomes: &'a [[f64; 3]],
        [m, n, q]: Sizes,
    ) -> impl Iterator<Item = f64> + 'a {
        let first = m.recip() - self.population[0].recip();
        let [second, third] = self.later_factors(n, q);
        (outcomes.iter().zip(&self.gains)).map(move |(parts, gain)| {
            parts[0] * first + (parts[1] * second + parts[2] * third) / m - gain
        })
    }

    fn worst_variance(&self, sizes: Sizes) -> f64 {
        self.variances(sizes).fold(0.0, f64::max)
    }
}

/// The cheapest design whose variances meet the targets; of several, the one with most to spare.
pub fn meet_targets(group: &Group, targets: &[f64], runtime: Runtime) -> Result<Sizes> {
    let sizes = search::cheapest(group, targets, f64::INFINITY, &|| runtime.check(0.0))?;
    sizes.ok_or(Error::SearchTooLarge).and_then(within_range)
}

/// The designs, one per group, whose largest variance is smallest for a shared budget; of
/// several, the cheapest. The budget must cover the smallest designs.
pub fn spend_budget(groups: &[Group], budget: f64, runtime: Runtime) -> Result<Vec<Sizes>> {
    let worst = |designs: &[Sizes]| {
        let pairs = groups.iter().zip(designs);
        pairs
            .map(|(group, &sizes)| group.worst_variance(sizes))
            .fold(0.0, f64::max)
    };
    let smallest: Vec<Sizes> = groups.iter().map(|group| group.smallest).collect();
    let mut bracket = Bracket {
        out_of_reach: 0.0,
        reached: worst(&smallest),
        best: smallest,
    };
    let mut steps = 0.0;
    bracket.narrow(0.0, |target| {
        steps += 1.0;
        let pulse = || runtime.check(f64::min(0.99, steps / 30.0));
        let designs = reach(groups, target, budget, &pulse)?;
        Ok(designs.map(|designs| (worst(&designs), designs)))
    })?;
    bracket.best.into_iter().map(within_range).collect()
}

fn reach(
    groups: &[Group],
    target: f64,
    budget: f64,
    pulse: &dyn Fn() -> Result<()>,
) -> Result<Option<Vec<Sizes>>> {
    let (mut designs, mut spent) = (Vec::new(), 0.0);
    for group in groups {
        let targets = vec![target; group.outcomes.len()];
        let Some(sizes) = search::cheapest(group, &targets, budget, pulse)? else {
            return Ok(None);
        };
        spent += group.cost_of(sizes);
        if spent > budget {
            return Ok(None);
        }
        designs.push(sizes);
    }
    Ok(Some(designs))
}

fn within_range(sizes: Sizes) -> Result<Sizes> {
    let fits = sizes.iter().all(|&size| size <= LARGEST_SIZE);
    fits.then_some(sizes).ok_or(Error::SearchTooLarge)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optimise::budget::ROUNDING;

    fn random_group(rng: &mut fastrand::Rng) -> Group {
        let mut part = |scale: f64| {
            if rng.u8(..8) == 0 {
                0.0
            } else {
                scale * rng.f64()
            }
        };
        let outcomes = (0..3).map(|_| [part(0.1), part(0.5), part(2.0)]).collect();
        let gains = (0..3).map(|_| part(1e-5)).collect();
        let cost = [part(200.0), part(30.0), 1.0 + part(5.0)];
        let largest = [rng.u32(2..40), rng.u32(1..15), rng.u32(1..15)].map(f64::from);
        Group {
            outcomes,
            gains,
            cost,
            response: [1.0, 1.0, 0.5 + rng.f64() / 2.0],
            population: largest.map(|size| if rng.bool() { size } else { f64::INFINITY }),
            smallest: [if rng.u8(..4) == 0 { largest[0] } else { 2.0 }, 1.0, 1.0],
            largest,
        }
    }

    /// The cost and largest variance of every design.
    fn all_designs(group: &Group) -> Vec<(f64, f64)> {
        let sizes = |stage: usize| {
            (group.smallest[stage] as u32..=group.largest[stage] as u32).map(f64::from)
        };
        let designs =
            sizes(0).flat_map(|m| sizes(1).flat_map(move |n| sizes(2).map(move |q| [m, n, q])));
        designs
            .map(|sizes| (group.cost_of(sizes), group.worst_variance(sizes)))
            .collect()
    }

    #[test]
    fn both_goals_match_exhaustive_search() {
        let mut rng = fastrand::Rng::with_seed(5);
        let runtime = Runtime::with_threads(1);
        for _ in 0..1000 {
            let groups = [random_group(&mut rng)];
            let designs = all_designs(&groups[0]);
            let (budget, target) = designs[rng.usize(..designs.len())];

            let meeting = designs
                .iter()
                .filter(|design| design.1 <= target * (1.0 + ROUNDING));
            let sizes = meet_targets(&groups[0], &[target; 3], runtime).unwrap();
            assert_eq!(
                groups[0].cost_of(sizes),
                meeting.map(|design| design.0).fold(f64::MAX, f64::min)
            );

            let affordable = designs.iter().filter(|design| design.0 <= budget);
            let least = affordable.map(|design| design.1).fold(f64::MAX, f64::min);
            let sizes = spend_budget(&groups, budget, runtime).unwrap()[0];
            assert!(groups[0].cost_of(sizes) <= budget);
            assert!(groups[0].worst_variance(sizes) <= least * (1.0 + 1e-10));
        }
    }
}
