//! The best design at the degrees of freedom that its estimates will have.
//!
//! The search needs degrees of freedom that add over strata. An estimate's effective ones are at most
//! that sum, so the search's bound holds. Where its design then misses a target, it is repeated with
//! each sum scaled to the effective figure at that design. That cannot see what a more even design would
//! gain, so for few strata the designs next to the result are tried too, and for few PSUs all.

use super::search::FEW_STRATA;
use super::solve::{search, Goal, Miss, Optimum, Planned, Refusal, TOLERANCE};
use super::survey::{PlannedSurvey, Priced};
use super::targets::Target;
use super::variance::Model;
use super::Sizes;
use crate::optimise::budget::ROUNDING;
use crate::{Error, Runtime};

/// From the third round on, missed estimates lose this share of their degrees of freedom, doubling.
const FIRST_MARGIN: f64 = 0.01;
const MOST_ROUNDS: i32 = 20;
/// The multiplications that trying the neighbours may take, and about those of one estimate's price.
const NEIGHBOURS_WORK: usize = 20_000_000;
const ESTIMATE_WORK: usize = 1000;

/// A `quick` search settles for a design that is nearly the best. `near` is a design like the answer.
pub(super) fn solve(
    survey: &PlannedSurvey,
    goal: Goal,
    quick: bool,
    near: Option<&Priced>,
    runtime: Runtime,
) -> Planned<Optimum> {
    let is_extreme = |target: &Target| {
        let ceiling = target.variance(&survey.confidence, f64::INFINITY);
        target.is_set() && !(1e-240..=1e240).contains(&ceiling)
    };
    if goal.targets.iter().any(is_extreme) {
        return Err(Error::Fault("extreme_target", Vec::new()).into());
    }
    let judge = Judge { survey, goal };
    let largest = match goal.budget {
        Some(_) => None,
        None => Some(judge.largest_design()?),
    };
    let mut shares = vec![1.0; goal.targets.len()];
    let mut best = search(survey, goal, &shares, quick, near, runtime)?;
    let overrated = |at: usize| {
        goal.targets[at].depends_on_df(&survey.confidence)
            && best.priced.df[at] < best.priced.summed_df[at]
    };
    if !(0..shares.len()).any(overrated) || largest.is_some() && judge.is_allowed(&best.priced) {
        return Ok(best);
    }
    let mut bound = best.bound;
    for round in 0..MOST_ROUNDS {
        let margin = (FIRST_MARGIN * 2f64.powi(round - 2)).min(0.5);
        for (at, share) in shares.iter_mut().enumerate() {
            let now = (best.priced.df[at] / best.priced.summed_df[at]).min(1.0);
            if round < 2 {
                *share = now;
            } else if judge.ratio(&best.priced, at) > 1.0 {
                *share = share.min(now) * (1.0 - margin);
            }
        }
        let next = search(survey, goal, &shares, quick, Some(&best.priced), runtime);
        match next {
            Err(Refusal::OutOfReach(_)) => break,
            Ok(next)
                if largest.is_none() && judge.loss(&next.priced) >= judge.loss(&best.priced) => {}
            next => best = next?,
        }
        if judge.is_allowed(&best.priced) {
            break;
        }
    }
    if let Some(largest) = largest.filter(|_| !judge.is_allowed(&best.priced)) {
        best.priced = largest;
    }
    if !quick && survey.strata.len() <= FEW_STRATA && judge.improve(&mut best.priced, runtime)? {
        bound = judge.loss(&best.priced);
    }
    best.bound = bound;
    Ok(best)
}

struct Judge<'a> {
    survey: &'a PlannedSurvey<'a>,
    goal: Goal<'a>,
}

impl Judge<'_> {
    /// Of an estimate's variance to its target.
    fn ratio(&self, priced: &Priced, at: usize) -> f64 {
        priced.variances[at]
            / self.goal.targets[at].variance(&self.survey.confidence, priced.df[at])
    }

    fn worst(&self, priced: &Priced) -> f64 {
        let ratios = (0..self.goal.targets.len()).map(|at| self.ratio(priced, at));
        ratios.fold(0.0, f64::max)
    }

    fn is_allowed(&self, priced: &Priced) -> bool {
        match self.goal.budget {
            Some(budget) => priced.cost() <= budget * (1.0 + ROUNDING),
            None => self.worst(priced) <= 1.0 + TOLERANCE,
        }
    }

    /// What is minimised.
    fn loss(&self, priced: &Priced) -> f64 {
        match self.goal.budget {
            Some(_) => self.worst(priced),
            None => priced.cost(),
        }
    }

    fn largest_design(&self) -> Planned<Priced> {
        let largest = self.survey.price(&self.survey.extreme(true));
        let misses: Vec<Miss> = (0..self.goal.targets.len())
            .filter(|&estimate| self.ratio(&largest, estimate) > 1.0 + ROUNDING)
            .map(|estimate| Miss {
                estimate,
                ratio: self.ratio(&largest, estimate).sqrt(),
                df: largest.df[estimate],
            })
            .collect();
        match misses.is_empty() {
            true => Ok(largest),
            false => Err(Refusal::OutOfReach(misses)),
        }
    }

    /// Tries every number of PSUs where there are few, and then returns true. Otherwise it moves to the
    /// best neighbour for as long as there is a better one.
    fn improve(&self, best: &mut Priced, runtime: Runtime) -> Planned<bool> {
        let survey = self.survey;
        let limits = [false, true].map(|largest| survey.extreme(largest));
        let work = |(model, estimates): &(Box<dyn Model>, Vec<usize>)| {
            model.work() + ESTIMATE_WORK * estimates.len()
        };
        let work = survey.variances.iter().map(work).sum::<usize>();
        let mut tries = NEIGHBOURS_WORK / (work + ESTIMATE_WORK * survey.contrasts.len()).max(1);
        let has_one_take = survey.strata.iter().all(|stratum| stratum.group == 0);
        let takes = has_one_take.then(|| limits.each_ref().map(|sizes| sizes[0][1]));
        let is_free =
            |stage: usize| (limits[0].iter().zip(&limits[1])).any(|(a, b)| a[stage] < b[stage]);
        let all = (!is_free(2) && (has_one_take || !is_free(1)))
            .then(|| self.affordable(&limits, self.ceiling(best), tries))
            .flatten();
        let is_exhaustive = all.is_some();
        let mut designs = all.unwrap_or_else(|| neighbours(&best.sizes, &limits));
        loop {
            let loss = self.loss(best);
            for sizes in designs.into_iter().take(tries) {
                runtime.check(0.99)?;
                self.try_psus(best, sizes, takes);
                tries -= 1;
            }
            if is_exhaustive || self.loss(best) >= loss {
                return Ok(is_exhaustive);
            }
            designs = neighbours(&best.sizes, &limits);
        }
    }

    /// What a better design may cost.
    fn ceiling(&self, best: &Priced) -> f64 {
        (self.goal.budget).map_or(best.cost() * (1.0 - TOLERANCE), |budget| {
            budget * (1.0 + ROUNDING)
        })
    }

    /// Every design within the `limits` and the `ceiling` at the smallest takes, unless there are over `most`.
    fn affordable(
        &self,
        limits: &[Vec<Sizes>; 2],
        ceiling: f64,
        most: usize,
    ) -> Option<Vec<Vec<Sizes>>> {
        let (mut all, mut sizes) = (Vec::new(), limits[0].clone());
        let mut at = 0;
        while at < sizes.len() {
            if sizes[at][0] <= limits[1][at][0] && self.survey.cost(&sizes) <= ceiling {
                if all.len() == most {
                    return None;
                }
                all.push(sizes.clone());
                at = 0;
            } else {
                sizes[at] = limits[0][at];
                at += 1;
            }
            if let Some(stratum) = sizes.get_mut(at) {
                stratum[0] += 1.0;
            }
        }
        Some(all)
    }

    /// Keeps these PSUs if they do better, at the best of the `takes` where all strata share one.
    fn try_psus(&self, best: &mut Priced, mut sizes: Vec<Sizes>, takes: Option<[f64; 2]>) {
        loop {
            let ceiling = self.ceiling(best);
            if let Some([mut low, mut high]) = takes {
                let mut set = |take: f64| {
                    sizes.iter_mut().for_each(|stratum| stratum[1] = take);
                    self.survey.cost(&sizes)
                };
                while low < high {
                    let middle = (low * high).sqrt().ceil();
                    match set(middle) <= ceiling {
                        true => low = middle,
                        false => high = middle - 1.0,
                    }
                }
                set(low);
            }
            let priced = self.survey.price(&sizes);
            if self.loss(&priced) >= self.loss(best) * (1.0 - TOLERANCE)
                || !self.is_allowed(&priced)
            {
                return;
            }
            *best = priced;
        }
    }
}

/// The designs within the `limits` that differ by a few PSUs in one stratum or two, nearest first.
fn neighbours(sizes: &[Sizes], limits: &[Vec<Sizes>; 2]) -> Vec<Vec<Sizes>> {
    let steps = |at: usize| [-1.0, 1.0, -2.0, 2.0, -3.0, 3.0].map(|step: f64| (at, step));
    let is_within = |&(at, step): &(usize, f64)| {
        (limits[0][at][0]..=limits[1][at][0]).contains(&(sizes[at][0] + step))
    };
    let moves: Vec<_> = (0..sizes.len()).flat_map(steps).filter(is_within).collect();
    let mut pairs: Vec<_> = moves.iter().map(|&first| [first, (0, 0.0)]).collect();
    for &first in &moves {
        let later = moves.iter().filter(|second| second.0 > first.0);
        pairs.extend(later.map(|&second| [first, second]));
    }
    pairs.sort_by_key(|[first, second]| (first.1.abs() + second.1.abs()) as u8);
    let moved = |pair: [(usize, f64); 2]| {
        let mut sizes = sizes.to_vec();
        pair.iter().for_each(|&(at, step)| sizes[at][0] += step);
        sizes
    };
    pairs.into_iter().map(moved).collect()
}
