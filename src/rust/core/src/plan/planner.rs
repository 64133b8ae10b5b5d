//! From a survey and its goal to a plan.

use super::assurance::Assurance;
use super::components::Components;
use super::effective::solve;
use super::precision::{limit_on_group, promise, Promise};
use super::solve::{Goal, Optimum, Planned, Refusal};
use super::survey::{PlannedSurvey, Population, Priced};
use super::targets::{scaled, Factors, Target};
use crate::optimise::budget::ROUNDING;
use crate::sampling::uncertainty::Uncertainty;
use crate::{Error, Runtime};

// These three only choose the targets that are shown as binding, and are judgements.
/// A target has a price if it has this much of an equal share in the prices.
const LEAST_PRICE: f64 = 0.001;
/// The share of its limit above which a standard error binds, with a price and without.
const BINDS_WITH_PRICE: f64 = 0.8;
const BINDS_WITHOUT_PRICE: f64 = 0.995;

/// Far more than rounding, and far less than a miss.
const TIE: f64 = 1e-6;

pub struct Request<'a> {
    /// What was asked for. With a budget there may be none, and without one only if all sizes are fixed.
    pub targets: &'a [Target],
    /// What is searched for: with a budget but no targets, equal CVs.
    pub goal: Goal<'a>,
    pub uncertainty: Option<&'a Uncertainty>,
    /// The probability with which each target is to be met, given the uncertainty.
    pub assurance: Option<f64>,
}

/// How an estimate stood in the search.
#[derive(Debug, Clone, Copy)]
pub struct Standing {
    /// The standard error that it was allowed, and the share of that which it has.
    pub limit: f64,
    pub se_ratio: f64,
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
    let impossible =
        (survey.contrasts.iter()).filter(|contrast| !contrast.is_possible(contrast.effect().size));
    let impossible: Vec<u32> = impossible.map(|contrast| contrast.number as u32).collect();
    if !impossible.is_empty() {
        return Err(Error::Fault("impossible_level", impossible).into());
    }
    let goal = request.goal;
    // Where nothing is left to choose, a plan states the power of its comparisons, however low.
    let mut searched_for = goal.targets.to_vec();
    if (survey.strata.iter()).all(|stratum| stratum.smallest == stratum.largest) {
        searched_for[survey.estimates.len()..].fill(Target::NONE);
    }
    let searched_goal = Goal {
        targets: &searched_for,
        ..goal
    };
    let (optimum, searched) = find(survey, request, searched_goal, runtime)?;
    let targets = match &searched {
        Some((_, factors)) => scaled(goal.targets, factors),
        None => goal.targets.to_vec(),
    };
    let priced = survey.price(&optimum.priced.sizes);
    let mut promise = promise(survey, &priced, request.targets, request.uncertainty)?;
    if goal.budget.is_none() && searched.is_none() {
        // The search lets an exact tie pass, which rounding may have put a last digit above its target.
        for (precision, target) in promise.precision.iter_mut().zip(&targets) {
            if precision.se <= precision.target.se * (1.0 + TIE) {
                precision.se = precision.se.min(precision.target.se);
                precision.cv = precision.cv.min(target.cv);
                precision.moe = precision.moe.min(target.moe);
            }
        }
    }
    Ok(Plan {
        standings: by_estimate(
            survey,
            &optimum.priced,
            standings(survey, &optimum, &targets, goal.budget.is_some()),
        ),
        bound: match goal.budget {
            Some(_) => optimum.bound.sqrt(),
            None => optimum.bound.min(priced.cost()),
        },
        priced,
        promise,
        searched,
    })
}

type Searched = Option<(Components, Vec<Factors>)>;

fn find(
    survey: &PlannedSurvey,
    request: &Request,
    goal: Goal,
    runtime: Runtime,
) -> Planned<(Optimum, Searched)> {
    if !goal.targets.iter().any(Target::is_set) {
        let priced = survey.price(&survey.extreme(false));
        if goal
            .budget
            .is_some_and(|budget| priced.cost() > budget * (1.0 + ROUNDING))
        {
            return Err(Refusal::BudgetTooSmall(priced.cost()));
        }
        let optimum = Optimum {
            bound: if goal.budget.is_some() {
                0.0
            } else {
                priced.cost()
            },
            prices: vec![0.0; goal.targets.len()],
            priced,
        };
        return Ok((optimum, None));
    }
    let (Some(probability), Some(uncertainty), Population::Components(components)) =
        (request.assurance, request.uncertainty, &survey.population)
    else {
        return Ok((solve(survey, goal, false, None, runtime)?, None));
    };
    let assurance = Assurance {
        survey,
        components,
        uncertainty,
        goal,
        probability,
        runtime,
    };
    let (optimum, by) = assurance.solve()?;
    Ok((optimum, Some((by.components, by.factors))))
}

/// A contrast's standing counts for each of its groups.
fn by_estimate(
    survey: &PlannedSurvey,
    priced: &Priced,
    mut standings: Vec<Standing>,
) -> Vec<Standing> {
    let of_contrasts = standings.split_off(survey.estimates.len());
    for (contrast, other) in survey.contrasts.iter().zip(of_contrasts) {
        for at in contrast.comparison.estimates() {
            let standing = &mut standings[at];
            standing.price += other.price;
            standing.binding |= other.binding;
            if other.se_ratio >= standing.se_ratio {
                standing.se_ratio = other.se_ratio;
                standing.limit =
                    limit_on_group(priced.variances[at].sqrt(), other.se_ratio, other.limit);
            }
        }
    }
    standings
}

/// Targets bind that have a price, or next to no slack. Rounding can leave slack where a stratum has few PSUs.
fn standings(
    survey: &PlannedSurvey,
    optimum: &Optimum,
    targets: &[Target],
    budgeted: bool,
) -> Vec<Standing> {
    let standing = |(at, target): (usize, &Target)| {
        let limit = target
            .tightest(&survey.confidence, optimum.priced.df[at])
            .se;
        Standing {
            limit,
            se_ratio: optimum.priced.variances[at].sqrt() / limit,
            price: optimum.prices[at],
            binding: false,
        }
    };
    let mut standings: Vec<Standing> = targets.iter().enumerate().map(standing).collect();
    let largest_ratio = standings
        .iter()
        .map(|standing| standing.se_ratio)
        .fold(0.0, f64::max);
    let most_price = optimum.prices.iter().copied().fold(0.0, f64::max);
    let full = if budgeted { largest_ratio } else { 1.0 };
    for standing in &mut standings {
        let binds_above = match standing.price > LEAST_PRICE / targets.len() as f64 {
            true => BINDS_WITH_PRICE,
            false => BINDS_WITHOUT_PRICE,
        };
        standing.binding = standing.se_ratio > full * binds_above;
    }
    if !standings.iter().any(|standing| standing.binding)
        && optimum.priced.sizes != survey.extreme(false)
    {
        // A census has no variance left, so only the prices show what asked for it.
        for standing in &mut standings {
            standing.binding = match largest_ratio > 0.0 {
                true => standing.se_ratio == largest_ratio,
                false => standing.price == most_price,
            };
        }
    }
    standings
}
