//! Whole-number sample sizes that are exactly optimal.
//!
//! Every design has three stages here: one with two has its last size fixed at one, at no cost.

pub mod cautions;
pub mod degrees_of_freedom;
pub mod outcomes;
mod search;

use crate::optimise::budget::{Bracket, ROUNDING};
use crate::{Error, Result, Runtime};
use degrees_of_freedom::Coefficients;

/// PSUs, units per PSU and elements per unit: whole numbers, held as doubles.
pub type Sizes = [f64; 3];

const LARGEST_SIZE: f64 = i32::MAX as f64;

/// A population with a design of its own. Arrays have a value per stage.
#[derive(Clone)]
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
    /// For a regression: its coefficients, and the PSUs that each unit of the first stage stands for.
    pub regression: Option<(Coefficients, f64)>,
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

    /// Unrounded.
    fn fewest_psus(&self, takes: [f64; 2]) -> f64 {
        let for_df =
            |(coefficients, psus): (Coefficients, f64)| coefficients.fewest_psus(takes) / psus;
        self.regression.map_or(0.0, for_df).max(self.smallest[0])
    }

    /// The same group, with each outcome's variance as a share of its `reference`.
    pub fn relative_to(&self, references: &[f64]) -> Self {
        let mut scaled = self.clone();
        for ((parts, gain), reference) in
            (scaled.outcomes.iter_mut().zip(&mut scaled.gains)).zip(references)
        {
            (*parts, *gain) = (parts.map(|part| part / reference), *gain / reference);
        }
        scaled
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

/// As [`meet_targets`], for targets that loosen as the PSUs grow, as those of a margin of error do.
/// A range of PSUs is searched under its loosest targets, and cut where the answer misses its own.
pub fn meet_margins(
    group: &Group,
    targets_at: impl Fn(f64) -> Result<Vec<f64>>,
    runtime: Runtime,
) -> Result<Sizes> {
    let mut part = group.clone();
    let (mut best, mut ceiling) = (None, f64::INFINITY);
    let mut ranges = vec![[group.smallest[0], group.largest[0]]];
    while let Some([low, high]) = ranges.pop() {
        (part.smallest[0], part.largest[0]) = (low, high);
        let cheapest =
            search::cheapest(&part, &targets_at(high)?, ceiling, &|| runtime.check(0.0))?;
        let Some(sizes) = cheapest.filter(|&sizes| group.cost_of(sizes) < ceiling) else {
            continue;
        };
        let psus = within_range(sizes)?[0];
        let mut pairs = group.variances(sizes).zip(targets_at(psus)?);
        if psus == high || pairs.all(|(variance, target)| variance <= target * (1.0 + ROUNDING)) {
            (best, ceiling) = (Some(sizes), group.cost_of(sizes));
        } else {
            ranges.extend([[psus + 1.0, high], [low, psus]]);
        }
    }
    best.ok_or(Error::SearchTooLarge)
}

/// The cheapest design that the limits allow, whatever its precision.
pub fn smallest_design(group: &Group) -> Result<Sizes> {
    let any_variance = vec![f64::INFINITY; group.outcomes.len()];
    match group.regression {
        None => Ok(group.smallest),
        Some(_) => search::cheapest(group, &any_variance, f64::INFINITY, &|| Ok(()))?
            .ok_or(Error::Fault("too_few_df", Vec::new())),
    }
}

/// The least variance that the budget could give each outcome alone. Variances as shares of these
/// do not depend on the outcomes' units.
pub fn least_variances(group: &Group, budget: f64, runtime: Runtime) -> Result<Vec<f64>> {
    let smallest = smallest_design(group)?;
    let least = |(&parts, &gain): (&[f64; 3], &f64)| {
        let alone = [Group {
            outcomes: vec![parts],
            gains: vec![gain],
            ..group.clone()
        }];
        let variance = alone[0].worst_variance(spend_budget(&alone, budget, runtime)?[0]);
        // A census leaves nothing to divide by.
        Ok(variance
            .max(ROUNDING * alone[0].worst_variance(smallest))
            .max(f64::MIN_POSITIVE))
    };
    group.outcomes.iter().zip(&group.gains).map(least).collect()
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
    let smallest = groups
        .iter()
        .map(smallest_design)
        .collect::<Result<Vec<_>>>()?;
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
            regression: None,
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
    fn targets_that_loosen_with_the_psus_match_exhaustive_search() {
        let mut rng = fastrand::Rng::with_seed(6);
        for _ in 0..300 {
            let group = random_group(&mut rng);
            let designs = all_designs(&group);
            let per_psu_count = (group.largest[1] * group.largest[2]) as usize;
            let psus = |at: usize| group.smallest[0] + (at / per_psu_count) as f64;
            let looseness = |psus: f64| (psus - 1.0) / (psus + 2.0);
            let at = rng.usize(..designs.len());
            let target = designs[at].1 / looseness(psus(at));
            let meets =
                |&at: &usize| designs[at].1 <= target * looseness(psus(at)) * (1.0 + ROUNDING);
            let least = (0..designs.len())
                .filter(meets)
                .map(|at| designs[at].0)
                .fold(f64::MAX, f64::min);
            let sizes = meet_margins(
                &group,
                |psus| Ok(vec![target * looseness(psus); 3]),
                Runtime::with_threads(1),
            );
            assert_eq!(group.cost_of(sizes.unwrap()), least);
        }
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
