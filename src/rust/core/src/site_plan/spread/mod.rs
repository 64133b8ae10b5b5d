//! The best number of sites of each kind.
//!
//! Every goal comes down to rounds of one search, for the most precise design within a budget. A
//! target's least cost, for one, is the least budget that reaches it.

mod branch;
mod exchange;
mod fixed_takes;
mod relaxation;

use super::{is_attainable, Allocation, Goal, Limits, Model, Solution, LARGEST_DENOMINATOR_CV};
use crate::allocation::meet_targets;
use crate::linalg::scale_columns;
use crate::optimise::budget::{Bracket, ROUNDING};
use crate::optimise::takes::Takes;
use crate::{Error, Result, Runtime};
use branch::Round;
use faer::Mat;
use fixed_takes::{information_roots, FixedTakes, InformationRoot};
use std::cell::Cell;

/// No take, and no kind's number of sites, is searched beyond this.
const LARGEST_SIZE: f64 = (1 << 20) as f64;
/// The multiplications after which a search settles for the best design so far: about a second.
/// A count, unlike a clock, gives every machine the same plan.
const WORK_ALLOWED: f64 = 1.5e9;
/// A design is better only if its variance is lower by this share, which is above the bounds' rounding.
const IMPROVEMENT: f64 = 1e-9;

pub(super) struct Search<'a> {
    model: &'a Model,
    limits: &'a Limits,
    runtime: Runtime<'a>,
    roots: Vec<InformationRoot>,
    work_left: Cell<f64>,
    is_exact: Cell<bool>,
    guards_denominator: Cell<bool>,
}

impl<'a> Search<'a> {
    pub fn new(model: &'a Model, limits: &'a Limits, runtime: Runtime<'a>) -> Self {
        Self {
            model,
            limits,
            runtime,
            roots: Vec::new(),
            work_left: Cell::new(0.0),
            is_exact: Cell::new(true),
            guards_denominator: Cell::new(false),
        }
    }

    pub fn solve(mut self, goal: Goal) -> Result<Solution> {
        self.roots = information_roots(self.model)?;
        let (allocation, meets_goal, references) = match goal {
            Goal::Variances(targets) => match self.cheapest(targets)? {
                Some(cheapest) => {
                    let (gradients, cost) =
                        (self.relative_to(targets), self.model.cost_of(&cheapest));
                    (
                        self.most_precise(&gradients, cost, Some(cheapest))?
                            .ok_or(Error::SearchTooLarge)?,
                        true,
                        targets.to_vec(),
                    )
                }
                None if self
                    .limits
                    .largest
                    .sites
                    .iter()
                    .all(|most| most.is_infinite()) =>
                {
                    return Err(Error::SearchTooLarge)
                }
                None => self
                    .smallest()
                    .map(|_| (self.largest(), false, targets.to_vec()))?,
            },
            Goal::Budget(budget, references) => self.spend(budget, references)?,
        };
        let mut sizes = (allocation.sites.iter().zip(&self.limits.largest.sites))
            .chain(allocation.takes.iter().zip(&self.limits.largest.takes));
        if meets_goal && sizes.any(|(&size, &limit)| size >= LARGEST_SIZE && size < limit) {
            return Err(Error::SearchTooLarge);
        }
        Ok(Solution {
            allocation,
            meets_goal,
            is_exact: self.is_exact.get(),
            guards_denominator: self.guards_denominator.get(),
            references,
        })
    }

    fn spend(
        &self,
        budget: f64,
        references: Option<&[f64]>,
    ) -> Result<(Allocation, bool, Vec<f64>)> {
        let (mut start, mut least) = (None, Vec::new());
        let targets = self.model.gradients.ncols();
        for target in 0..if references.is_some() { 0 } else { targets } {
            let gradient = self.model.gradients.subcols(target, 1);
            let Some(best) = self.affordable(&(gradient / gradient.norm_l2()), budget, start)?
            else {
                return Ok((self.smallest()?, false, Vec::new()));
            };
            least.push(
                self.model.precision(&best)?.ok_or(Error::NotFinite)?[target]
                    .se
                    .powi(2),
            );
            start = Some(best);
        }
        let references = references.map_or(least, <[f64]>::to_vec);
        if targets > 1 || start.is_none() {
            start = self.affordable(&self.relative_to(&references), budget, start)?;
        }
        match start {
            Some(best) => Ok((best, true, references)),
            None => Ok((self.smallest()?, false, references)),
        }
    }

    /// As [`Self::most_precise`], but it fails only where the smallest design costs too much, and it
    /// keeps the denominators' CVs within bounds.
    fn affordable(
        &self,
        gradients: &Mat<f64>,
        budget: f64,
        start: Option<Allocation>,
    ) -> Result<Option<Allocation>> {
        let best = match self.most_precise(gradients, budget, start)? {
            None if !self.is_exact.get() => {
                Some(self.smallest()?).filter(|smallest| self.model.cost_of(smallest) <= budget)
            }
            best => best,
        };
        self.guards_denominator.set(false);
        match best {
            Some(best) if self.model.denominator_cv(&best)? > LARGEST_DENOMINATOR_CV => {
                self.guard_denominators(gradients, budget, best).map(Some)
            }
            best => Ok(best),
        }
    }

    /// To first order, a level is best estimated from sites at that very level, which give no slope to
    /// divide by. This finds the best design whose denominators are as certain as they need be, or can be.
    fn guard_denominators(
        &self,
        gradients: &Mat<f64>,
        budget: f64,
        start: Allocation,
    ) -> Result<Allocation> {
        self.guards_denominator.set(true);
        let denominators = self.model.estimated_denominators() / LARGEST_DENOMINATOR_CV;
        let best = self
            .most_precise(&denominators, budget, Some(start))?
            .ok_or(Error::NotFinite)?;
        if self.model.denominator_cv(&best)? > LARGEST_DENOMINATOR_CV {
            return Ok(best);
        }
        let largest_variance = |design: &Allocation| {
            let fixed = FixedTakes::new(self, gradients, Takes::new(design.takes, design.takes))?;
            Ok(fixed.largest_variance(&design.sites))
        };
        self.renew_work();
        let mut bracket = Bracket {
            out_of_reach: 0.0,
            reached: largest_variance(&best)?,
            best,
        };
        bracket.narrow(IMPROVEMENT, |variance| {
            let both = faer::concat![[gradients / variance.sqrt(), &denominators]];
            let round = Round {
                gradients: &both,
                budget: budget * (1.0 + ROUNDING),
                to_beat: 1.0,
                any_will_do: true,
                best: None,
            };
            self.run(round)?
                .map(|design| Ok((largest_variance(&design)?, design)))
                .transpose()
        })?;
        Ok(bracket.best)
    }

    fn relative_to(&self, references: &[f64]) -> Mat<f64> {
        scale_columns(self.model.gradients.as_ref(), |at| {
            references[at].sqrt().recip()
        })
    }

    fn largest(&self) -> Allocation {
        let (smallest, largest) = (&self.limits.smallest, &self.limits.largest);
        let capped = |(&most, &least): (&f64, &f64)| most.min(LARGEST_SIZE).max(least);
        Allocation {
            sites: largest
                .sites
                .iter()
                .zip(&smallest.sites)
                .map(capped)
                .collect(),
            takes: [0, 1].map(|stage| capped((&largest.takes[stage], &smallest.takes[stage]))),
        }
    }

    /// The cheapest design that can be analysed.
    fn smallest(&self) -> Result<Allocation> {
        let any_variance = vec![f64::INFINITY; self.model.gradients.ncols()];
        self.cheapest(&any_variance)?
            .ok_or(Error::Fault("too_few_df", Vec::new()))
    }

    fn cheapest(&self, targets: &[f64]) -> Result<Option<Allocation>> {
        self.renew_work();
        let (gradients, to_beat) = match targets[0].is_finite() {
            true => (self.relative_to(targets), 1.0 + ROUNDING),
            false => (self.model.gradients.clone(), f64::INFINITY),
        };
        let reach = |budget: f64| {
            let round = Round {
                gradients: &gradients,
                budget,
                to_beat,
                any_will_do: true,
                best: None,
            };
            Ok(self
                .run(round)?
                .map(|reached| (self.model.cost_of(&reached), reached)))
        };
        let start = match self.even_design(targets)? {
            Some(even) => Some((self.model.cost_of(&even), even)),
            None => reach(self.model.cost_of(&self.largest()))?,
        };
        let Some((reached, best)) = start else {
            return Ok(None);
        };
        let mut bracket = Bracket {
            out_of_reach: 0.0,
            reached,
            best,
        };
        bracket.narrow(0.0, reach)?;
        Ok(Some(bracket.best))
    }

    /// A design that meets the targets with as even a spread as the limits allow, to start from.
    fn even_design(&self, targets: &[f64]) -> Result<Option<Allocation>> {
        let (largest, mut best) = (self.largest(), None::<Allocation>);
        for each in (0..)
            .map(|power| 2f64.powi(power))
            .take_while(|&each| each <= LARGEST_SIZE)
        {
            let limits = self.limits.smallest.sites.iter().zip(&largest.sites);
            let sites: Vec<f64> = limits
                .map(|(&least, &most)| each.clamp(least, most))
                .collect();
            let Some(mut group) = self.model.as_group(&sites, self.limits) else {
                continue;
            };
            group.largest[1..].copy_from_slice(&largest.takes);
            let has_df = self.model.coefficients.fewest_psus(largest.takes) <= sites.iter().sum();
            if has_df && is_attainable(&group, targets) && self.model.cr2_shortfall(&sites)? == 0.0
            {
                let [_, n, q] = meet_targets(&group, targets, self.runtime)?;
                let next = Allocation {
                    sites,
                    takes: [n, q],
                };
                match &best {
                    Some(best) if self.model.cost_of(best) <= self.model.cost_of(&next) => break,
                    _ => best = Some(next),
                }
            }
        }
        Ok(best)
    }

    /// `start` is a design within the budget, if one is known.
    fn most_precise(
        &self,
        gradients: &Mat<f64>,
        budget: f64,
        start: Option<Allocation>,
    ) -> Result<Option<Allocation>> {
        self.renew_work();
        let mut round = Round {
            gradients,
            budget: budget * (1.0 + ROUNDING),
            to_beat: f64::INFINITY,
            any_will_do: false,
            best: None,
        };
        if let Some(start) = start {
            round.offer(
                &FixedTakes::new(self, gradients, Takes::new(start.takes, start.takes))?,
                &start.sites,
            )?;
        }
        let Some(mut best) = self.run(round)? else {
            return Ok(None);
        };
        let fixed = FixedTakes::new(self, gradients, Takes::new(best.takes, best.takes))?;
        fixed.drop_useless(&mut best.sites, &self.limits.smallest.sites)?;
        Ok(Some(best))
    }

    fn renew_work(&self) {
        self.work_left.set(WORK_ALLOWED * self.limits.effort);
    }

    fn spend_work(&self, multiplications: f64) {
        self.work_left.set(self.work_left.get() - multiplications);
    }

    /// Tells whether the search may go on. Once it may not, its result is no longer sure to be the best.
    fn has_work_left(&self) -> Result<bool> {
        self.runtime.check(0.0)?;
        let has_work = self.work_left.get() > 0.0;
        self.is_exact.set(self.is_exact.get() && has_work);
        Ok(has_work)
    }
}
