//! Branch and bound for the most precise design within a budget.
//!
//! Boxes of takes are searched first, lowest bound first. Each single pair of takes gets a good design
//! by exchanges, and is then searched in full, in boxes of sites, while the work allowed lasts.

use super::fixed_takes::FixedTakes;
use super::relaxation::{Fractional, SiteRange};
use super::{Search, IMPROVEMENT};
use crate::optimise::takes::{Ranked, Takes};
use crate::site_plan::Allocation;
use crate::Result;
use faer::Mat;
use std::collections::BinaryHeap;

/// One search for the least of the largest variance within a budget.
pub(super) struct Round<'a> {
    /// Scaled by the targets' references.
    pub gradients: &'a Mat<f64>,
    pub budget: f64,
    /// Only a design whose largest variance is below this is of interest.
    pub to_beat: f64,
    /// The first such design ends the search.
    pub any_will_do: bool,
    pub best: Option<Allocation>,
}

impl Round<'_> {
    fn is_done(&self) -> bool {
        self.any_will_do && self.best.is_some()
    }

    pub fn offer(&mut self, fixed: &FixedTakes, sites: &[f64]) -> Result<()> {
        if fixed.cost_of(sites) <= self.budget {
            let variance = fixed.largest_variance(sites);
            if variance < self.to_beat && fixed.shortfall(sites, variance)? == 0.0 {
                self.to_beat = variance * (1.0 - IMPROVEMENT);
                self.best = Some(Allocation {
                    sites: sites.to_vec(),
                    takes: fixed.takes,
                });
            }
        }
        Ok(())
    }
}

impl Search<'_> {
    pub(super) fn run(&self, mut round: Round) -> Result<Option<Allocation>> {
        /// These many pairs of takes are tried even when the work is spent.
        const FEWEST_TRIED: usize = 3;
        let largest = self.largest();
        let all_sites = SiteRange {
            low: self.limits.smallest.sites.clone(),
            high: largest.sites,
        };
        let mut fractional = Fractional::new(all_sites.low.clone(), round.gradients.ncols());
        let mut boxes = BinaryHeap::from([Ranked(
            0.0,
            Takes::new(self.limits.smallest.takes, largest.takes),
        )]);
        let mut singles = Vec::new();
        while let Some(Ranked(bound, takes)) = boxes.pop().filter(|next| next.0 < round.to_beat) {
            if round.is_done() || (!self.has_work_left()? && singles.len() >= FEWEST_TRIED) {
                break;
            }
            let Some(halves) = takes.halves() else {
                let (fixed, mut range) = (
                    FixedTakes::new(self, round.gradients, takes)?,
                    all_sites.clone(),
                );
                if fixed.relax(
                    &mut range,
                    &mut fractional,
                    round.budget,
                    round.to_beat,
                    true,
                ) < round.to_beat
                {
                    let sites = fixed.exchange(&all_sites, &fractional.sites, round.budget)?;
                    round.offer(&fixed, &sites)?;
                    singles.push((bound, takes, fractional.clone()));
                }
                continue;
            };
            for half in halves {
                let fixed = FixedTakes::new(self, round.gradients, half)?;
                let least = fixed.relax(
                    &mut all_sites.clone(),
                    &mut fractional,
                    round.budget,
                    round.to_beat,
                    true,
                );
                boxes.push(Ranked(least.max(bound), half));
            }
        }
        for (bound, takes, fractional) in singles {
            if bound < round.to_beat && !round.is_done() && self.has_work_left()? {
                self.branch(
                    &FixedTakes::new(self, round.gradients, takes)?,
                    all_sites.clone(),
                    fractional,
                    &mut round,
                )?;
            }
        }
        Ok(round.best)
    }

    /// Searches every allocation of sites at one pair of takes, depth first.
    fn branch(
        &self,
        fixed: &FixedTakes,
        range: SiteRange,
        start: Fractional,
        round: &mut Round,
    ) -> Result<()> {
        let mut open = vec![(range, start)];
        while let Some((mut range, mut fractional)) = open.pop() {
            if round.is_done() || !self.has_work_left()? {
                break;
            }
            if fixed.relax(
                &mut range,
                &mut fractional,
                round.budget,
                round.to_beat,
                false,
            ) >= round.to_beat
            {
                continue;
            }
            let rounded = range.nearest(&fractional.sites);
            round.offer(fixed, &rounded)?;
            if let Some([farther, nearer]) = range.halves(&fractional.sites) {
                open.extend([(farther, fractional.clone()), (nearer, fractional)]);
            }
        }
        Ok(())
    }
}
