//! What a plan would cost if something were different.

use super::effective::solve;
use super::solve::{Goal, Optimum, Planned, Refusal};
use super::survey::{PlannedSurvey, Population};
use super::Sizes;
use crate::{Error, Result, Runtime};

/// The most takes on a curve, beside the plan's own.
const TAKES: usize = 20;

/// What the design `sizes` would save if each of the `estimates` alone had targets a tenth looser,
/// those of its comparisons too.
pub fn savings(
    survey: &PlannedSurvey,
    goal: Goal,
    sizes: &[Sizes],
    estimates: &[usize],
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let planned = survey.price(sizes);
    let many_rows =
        matches!(&survey.population, Population::Components(all) if all.rows.len() > 100);
    let quick = many_rows || sizes.len() > 3;
    let saving = |&estimate: &usize| {
        let mut targets = goal.targets.to_vec();
        for at in survey.with_contrasts(estimate) {
            targets[at] = targets[at].scaled([1.1; 2]);
        }
        let looser = Goal {
            targets: &targets,
            budget: None,
        };
        let optimum = if_any(solve(survey, looser, quick, Some(&planned), runtime))?;
        Ok(optimum.map_or(0.0, |optimum| {
            (planned.cost() - optimum.priced.cost()).max(0.0)
        }))
    };
    estimates.iter().map(saving).collect()
}

/// The best that can be done if every stratum has this `take`: the least cost, or with a budget the
/// largest ratio of a standard error to its target. Not a number where the goal cannot be met.
#[derive(Debug, Clone, Copy)]
pub struct AtTake {
    pub take: f64,
    pub value: f64,
}

/// For takes around `usual` at a later `stage`.
pub fn take_profile(
    survey: &PlannedSurvey,
    goal: Goal,
    stage: usize,
    usual: f64,
    runtime: Runtime,
) -> Result<Vec<AtTake>> {
    let models = survey.variances.iter();
    let useful = (models.map(|(model, _)| model.largest_take()[stage - 1])).fold(usual, f64::max);
    let [low, high] = [(usual / 5.0).max(1.0), (3.0 * usual).max(6.0).min(useful)].map(f64::ln);
    let spaced = |at: usize| {
        (low + (high - low) * at as f64 / (TAKES - 1) as f64)
            .exp()
            .round()
    };
    let mut takes: Vec<f64> = (0..TAKES).map(spaced).chain([usual]).collect();
    takes.sort_unstable_by(f64::total_cmp);
    takes.dedup();
    let at_take = |take: f64| {
        let mut survey = survey.clone();
        for stratum in &mut survey.strata {
            (stratum.smallest[stage], stratum.largest[stage]) = (take, take);
        }
        let value = |Optimum { priced, .. }: Optimum| {
            let ratio = |at: usize| {
                priced.variances[at] / goal.targets[at].variance(&survey.confidence, priced.df[at])
            };
            match goal.budget {
                Some(_) => (0..goal.targets.len())
                    .map(ratio)
                    .fold(0.0, f64::max)
                    .sqrt(),
                None => priced.cost(),
            }
        };
        let optimum = if_any(solve(&survey, goal, true, None, runtime))?;
        let value = optimum.map_or(f64::NAN, value);
        Ok(AtTake { take, value })
    };
    takes.into_iter().map(at_take).collect()
}

/// A variation may have no design, which is no failure.
fn if_any(optimum: Planned<Optimum>) -> Result<Option<Optimum>> {
    match optimum {
        Err(Refusal::Failed(Error::Interrupted)) => Err(Error::Interrupted),
        optimum => Ok(optimum.ok()),
    }
}
