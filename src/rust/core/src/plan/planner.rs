//! From a survey and its goal to a plan.

use super::assurance::Assurance;
use super::components::Components;
use super::precision::{promise, Promise};
use super::solve::{solve, Found, Goal, Planned};
use super::survey::{PlannedSurvey, Population, Priced};
use super::targets::{scaled, Factors, Target};
use crate::sampling::doubt::Doubt;
use crate::Runtime;

pub struct Request<'a> {
    /// What was asked for. With a budget there may be none, and without one only if all sizes are fixed.
    pub targets: &'a [Target],
    /// What is searched for: with a budget but no targets, equal CVs.
    pub goal: Goal<'a>,
    pub doubt: Option<&'a Doubt>,
    /// The probability with which each target is to be met, given the doubt.
    pub assurance: Option<f64>,
}

/// How an estimate stood in the search.
#[derive(Debug, Clone, Copy)]
pub struct Standing {
    /// The standard error that it was allowed, and the share of that which it has.
    pub limit: f64,
    pub pressure: f64,
    /// Its share in what the targets cost at the margin.
    pub price: f64,
    /// Does its target drive the cost?
    pub binding: bool,
}

pub struct Plan {
    pub priced: Priced,
    pub promise: Promise,
    pub standings: Vec<Standing>,
    /// On the cost, or with a budget on the largest ratio of a standard error to its target.
    pub bound: f64,
    /// With assurance: the components that the search saw, and its factors on the targets.
    pub searched: Option<(Components, Vec<Factors>)>,
}

pub fn plan(survey: &PlannedSurvey, request: &Request, runtime: Runtime) -> Planned<Plan> {
    let (found, searched) = find(survey, request, runtime)?;
    let goal = request.goal;
    let targets = match &searched {
        Some((_, factors)) => scaled(goal.targets, factors),
        None => goal.targets.to_vec(),
    };
    let priced = survey.price(&found.priced.sizes);
    let mut promise = promise(survey, &priced, request.targets, request.doubt)?;
    if goal.budget.is_none() && searched.is_none() {
        // The search lets an exact tie pass, which rounding may have put a last digit above its target.
        for (own, target) in promise.precision.iter_mut().zip(&targets) {
            if own.se.is_finite() {
                own.se = own.se.min(own.target.se);
                own.cv = own.cv.min(target.cv);
                own.moe = own.moe.min(target.moe);
            }
        }
    }
    Ok(Plan {
        standings: standings(survey, &found, &targets, goal.budget.is_some()),
        bound: match goal.budget {
            Some(_) => found.bound.sqrt(),
            None => found.bound.min(priced.cost()),
        },
        priced,
        promise,
        searched,
    })
}

type Searched = Option<(Components, Vec<Factors>)>;

fn find(survey: &PlannedSurvey, request: &Request, runtime: Runtime) -> Planned<(Found, Searched)> {
    let goal = request.goal;
    if !goal.targets.iter().any(Target::is_set) {
        let priced = survey.price(&survey.extreme(false));
        let found = Found {
            bound: priced.cost(),
            prices: vec![0.0; goal.targets.len()],
            priced,
        };
        return Ok((found, None));
    }
    let (Some(probability), Some(doubt), Population::Components(components)) =
        (request.assurance, request.doubt, &survey.population)
    else {
        return Ok((solve(survey, goal, false, None, runtime)?, None));
    };
    let assurance = Assurance {
        survey,
        components,
        doubt,
        goal,
        probability,
        runtime,
    };
    let (found, by) = assurance.solve()?;
    Ok((found, Some((by.components, by.factors))))
}

/// Targets bind that have a price, or next to no room. Rounding can leave room where a stratum has few PSUs.
fn standings(
    survey: &PlannedSurvey,
    found: &Found,
    targets: &[Target],
    budgeted: bool,
) -> Vec<Standing> {
    let standing = |(at, target): (usize, &Target)| {
        let limit = target.tightest(&survey.confidence, found.priced.df[at]).se;
        Standing {
            limit,
            pressure: found.priced.variances[at].sqrt() / limit,
            price: found.prices[at],
            binding: false,
        }
    };
    let mut standings: Vec<Standing> = targets.iter().enumerate().map(standing).collect();
    let most_pressure = standings.iter().map(|own| own.pressure).fold(0.0, f64::max);
    let most_price = found.prices.iter().copied().fold(0.0, f64::max);
    let full = if budgeted { most_pressure } else { 1.0 };
    for own in &mut standings {
        let has_price = own.price > 0.001 / targets.len() as f64;
        own.binding = own.pressure > full * if has_price { 0.8 } else { 0.995 };
    }
    if !standings.iter().any(|own| own.binding) && found.priced.sizes != survey.extreme(false) {
        // A census has no variance left, so only the prices show what asked for it.
        for own in &mut standings {
            own.binding = match most_pressure > 0.0 {
                true => own.pressure == most_pressure,
                false => own.price == most_price,
            };
        }
    }
    standings
}
