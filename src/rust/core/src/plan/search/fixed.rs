//! The PSUs of every stratum, once the takes are chosen.

use super::blocks::{find_blocks, Block};
use super::prices::Pricing;
use super::rounding::Rounding;
use super::track::{total_cost, Track};
use super::{Allocation, Search, EXACT_WORK, FEW_STRATA};
use crate::optimise::budget::ROUNDING;
use crate::plan::Take;
use crate::Result;

/// Strata that share a binding target are searched together, up to this many.
const LARGEST_BLOCK: usize = 16;
/// The work allowed in one block, unless a small problem is searched whole.
const BLOCK_WORK: usize = 200_000;

impl Search<'_> {
    /// A design with these takes that costs less than `ceiling`, if one is found, and a bound on any.
    pub(super) fn choose_psus(
        &self,
        takes: &[Take],
        ceiling: f64,
    ) -> Result<(Option<Allocation>, f64)> {
        let tracks = self.tracks(takes);
        if !self.can_meet_targets(&tracks) {
            return Ok((None, f64::INFINITY));
        }
        let mut pricing = Pricing::new(self.prices.clone(), self.psus.clone());
        pricing.settle(self, &tracks, ceiling * 1.0001)?;
        let least = |(track, &guess): (&Track, &f64)| {
            let (best, points) = track.near_best(&pricing.prices, guess, 0.0);
            self.spend(2 * points * track.width());
            best[0]
        };
        let (nearest, values): (Vec<f64>, Vec<f64>) =
            tracks.iter().zip(&pricing.psus).map(least).unzip();
        let priced =
            values.iter().sum::<f64>() - self.allowed() * pricing.prices.iter().sum::<f64>();

        let (mut best, mut ceiling, mut bound) = (None, ceiling, priced);
        for whole in [false, true] {
            let small = tracks.len() <= FEW_STRATA && self.aims_at_optimum(self.spent());
            if bound >= ceiling || whole && !small {
                break;
            }
            let binding =
                |target: usize| whole || pricing.prices[target] * self.limit > 1e-6 * priced;
            let work = if whole { EXACT_WORK } else { BLOCK_WORK };
            // What whole numbers add to the priced cost in one block adds to that in the others.
            let (mut psus, mut raised) = (nearest.clone(), priced);
            for strata in find_blocks(self, binding, LARGEST_BLOCK) {
                self.poll()?;
                let block = Block::new(self, &tracks, &pricing.prices, strata);
                raised += block.search(&mut psus, ceiling - raised, work);
                if raised >= ceiling {
                    break;
                }
            }
            bound = bound.max(raised);
            if raised < ceiling {
                let rounding = Rounding::new(self, &tracks, &pricing.prices, psus);
                if let Some((psus, cost)) = rounding
                    .finish(raised)?
                    .filter(|rounded| rounded.1 < ceiling)
                {
                    let takes = takes.to_vec();
                    best = Some(Allocation { psus, takes, cost });
                    ceiling = cost * (1.0 - 100.0 * ROUNDING);
                }
            }
        }
        Ok((best, bound))
    }

    /// Lowers each group's take as far as the targets allow. With many groups, the combinations that
    /// can be tried are too few to find this.
    pub(super) fn trim_takes(&self, mut design: Allocation) -> Allocation {
        let mut tracks = self.tracks(&design.takes);
        let mut ratios = self.sum_ratios(&tracks, &design.psus);
        for (group, strata) in self.groups.iter().enumerate() {
            for stage in 0..2 {
                let mut step = (design.takes[group][stage] / 16.0).ceil();
                while step >= 1.0 {
                    let mut take = design.takes[group];
                    take[stage] -= step;
                    if take[stage] < self.take_limits[group][0][stage] {
                        step = (step / 2.0).floor();
                        continue;
                    }
                    let (mut changed, mut lower) = (ratios.clone(), Vec::new());
                    for &at in strata {
                        lower.push(self.track(&self.strata[at], take));
                        tracks[at].add_to(&mut changed, design.psus[at], -1.0);
                        lower[lower.len() - 1].add_to(&mut changed, design.psus[at], 1.0);
                    }
                    if changed.iter().any(|&ratio| ratio > self.allowed()) {
                        step = (step / 2.0).floor();
                        continue;
                    }
                    (design.takes[group], ratios) = (take, changed);
                    strata
                        .iter()
                        .zip(lower)
                        .for_each(|(&at, track)| tracks[at] = track);
                }
            }
        }
        design.cost = total_cost(&tracks, &design.psus);
        design
    }
}
