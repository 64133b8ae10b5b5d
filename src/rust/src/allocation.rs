//! Whole-number allocation.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::allocation::cautions::Profile;
use svystage_core::allocation::degrees_of_freedom::Coefficients;
use svystage_core::allocation::outcomes::{OutcomeComponents, PrecisionReference};
use svystage_core::allocation::{
    least_variances, meet_margins, meet_targets, smallest_design, spend_budget, Group, Sizes,
};
use svystage_core::components::sizes::SizeClass;
use svystage_core::Error;

fn group(group: &List) -> Result<Group> {
    let per_stage = |name| {
        let values: &[f64] = doubles(&field(group, name))?;
        values.try_into().map_err(|_| Error::Malformed(name))
    };
    let outcomes: &[[f64; 3]] = doubles(&field(group, "parts"))?;
    let mut gains = optional(&field(group, "gains"), doubles)?
        .unwrap_or(&[])
        .to_vec();
    gains.resize(outcomes.len(), 0.0);
    let response = per_stage("response")?;
    let coefficients = optional(&field(group, "coefficients"), |_| per_stage("coefficients"))?;
    Ok(Group {
        regression: coefficients.map(|per_stage| {
            (
                Coefficients {
                    per_stage,
                    response,
                },
                1.0,
            )
        }),
        outcomes: outcomes.to_vec(),
        gains,
        cost: per_stage("cost")?,
        response,
        population: per_stage("population")?,
        smallest: per_stage("smallest")?,
        largest: per_stage("largest")?,
    })
}

#[extendr]
fn rs_meet_targets(problem: List, targets: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        Ok(r_doubles(&meet_targets(
            &group(&problem)?,
            doubles(&targets)?,
            runtime,
        )?))
    })
}

// `targets_at` is an R function of the number of PSUs.
#[extendr]
fn rs_meet_margins(problem: List, targets_at: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let targets = |psus: f64| Ok(doubles(&call_r(&targets_at, psus.into())?)?.to_vec());
        Ok(r_doubles(&meet_margins(
            &group(&problem)?,
            targets,
            runtime,
        )?))
    })
}

#[extendr]
fn rs_smallest_design(problem: List) -> Robj {
    answer(|| Ok(r_doubles(&smallest_design(&group(&problem)?)?)))
}

#[extendr]
fn rs_least_variances(problem: List, budget: f64, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        least_variances(&group(&problem)?, budget, runtime)
    })
}

// A problem's variances count as shares of its `references`, where it has them.
#[extendr]
fn rs_spend_budget(problems: List, budget: f64, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let read = |problem: Robj| {
            let problem = problem
                .as_list()
                .ok_or(Error::Malformed("expected a list"))?;
            let references = optional(&field(&problem, "references"), doubles)?;
            Ok(group(&problem)?.relative_to(references.unwrap_or_default()))
        };
        let groups: Result<Vec<_>> = problems.values().map(read).collect();
        Ok(r_doubles(&spend_budget(&groups?, budget, runtime)?))
    })
}

#[extendr]
fn rs_evaluate_designs(problem: List, sizes: Robj) -> Robj {
    answer(|| {
        let (group, designs): (_, &[Sizes]) = (group(&problem)?, doubles(&sizes)?);
        Ok(list!(
            cost = designs
                .iter()
                .map(|&sizes| group.cost_of(sizes))
                .collect::<Vec<_>>(),
            variance = designs
                .iter()
                .flat_map(|&sizes| group.variances(sizes))
                .collect::<Vec<_>>()
        ))
    })
}

/// One record for each of `count` outcomes.
fn per_outcome<'a, T: bytemuck::Pod>(values: &Robj, count: usize) -> Result<&'a [T]> {
    let values = Some(doubles(values)?).filter(|values| values.len() == count);
    values.ok_or(Error::Malformed("a value per outcome"))
}

// Matrices have a column per outcome.
#[extendr]
fn rs_planned_parts(table: List) -> Robj {
    answer(|| {
        let textbook: &[[f64; 3]] = doubles(&field(&table, "textbook"))?;
        let (count, three_stages) = (textbook.len(), flag(&table, "three_stages")?);
        let extra: &[[f64; 3]] = per_outcome(&field(&table, "extra"), count)?;
        let sums: &[[f64; 2]] = per_outcome(&field(&table, "sums"), count)?;
        let shares: &[f64] = per_outcome(&field(&table, "valid_share"), count)?;
        let factors: &[f64] = per_outcome(&field(&table, "cv_factor"), count)?;
        let sides = field(&table, "limits");
        let sides = elements(&sides)?.map(|side| per_outcome(&side, count));
        let sides: Vec<&[[f64; 2]]> = sides.collect::<Result<_>>()?;
        let (mut estimated, mut planned) = (Vec::new(), Vec::new());
        let mut limits = vec![Vec::new(); sides.len()];
        for at in 0..count {
            let components = OutcomeComponents {
                three_stages,
                textbook: textbook[at],
                extra: extra[at],
                valid_share: shares[at],
                sums: sums[at],
                has_cv_interval: factors[at] != 1.0,
            };
            estimated.push(components.estimated());
            planned.push(components.planned());
            let deltas: Vec<_> = sides.iter().map(|side| side[at]).collect();
            for (side, parts) in limits.iter_mut().zip(components.at_limits(&deltas)) {
                side.push(parts);
            }
        }
        Ok(list!(
            estimated = r_doubles(&estimated),
            planned = r_doubles(&planned),
            limits = List::from_values(limits.iter().map(|side| r_doubles(side)))
        ))
    })
}

#[extendr]
fn rs_design_precision(problem: List, sizes: Robj, reference: List) -> Robj {
    answer(|| {
        let (group, designs): (_, &[Sizes]) = (group(&problem)?, doubles(&sizes)?);
        let (count, limits) = (group.outcomes.len(), field(&reference, "limits"));
        let limits = elements(&limits)?.map(|parts| per_outcome(&parts, count));
        let reference = PrecisionReference {
            unit_variances: per_outcome(&field(&reference, "unit_variance"), count)?,
            limits: limits.collect::<Result<_>>()?,
            cv_factors: per_outcome(&field(&reference, "cv_factor"), count)?,
        };
        let rows: Vec<_> = designs
            .iter()
            .flat_map(|&sizes| group.precision(sizes, &reference))
            .collect();
        let costs: Vec<_> = designs.iter().map(|&sizes| group.cost_of(sizes)).collect();
        Ok(list!(
            cost = costs,
            precision = r_columns!(rows; value, deff, low, high)
        ))
    })
}

// The profile's `classes` have a matrix for each stage, with a column per class.
#[extendr]
fn rs_frame_departures(problem: List, sizes: Robj, profile: List) -> Robj {
    answer(|| {
        let class = |&[units, members, chance, largest_chance, influence]: &[f64; 5]| SizeClass {
            units,
            members,
            chance,
            largest_chance,
            influence,
            ..SizeClass::default()
        };
        let read = |classes: Robj| Ok(doubles(&classes)?.iter().map(class).collect());
        let stages = field(&profile, "classes");
        let profile = Profile {
            classes: elements(&stages)?.map(read).collect::<Result<_>>()?,
            stratum_chances: doubles(&field(&profile, "strata"))?,
            stratum_psus: doubles(&field(&profile, "stratum_psus"))?,
            parts: doubles(&field(&profile, "parts"))?,
            weights: doubles(&field(&profile, "weights"))?,
        };
        let departures = [profile.departures(&group(&problem)?, per_outcome(&sizes, 1)?[0])];
        Ok(r_columns!(departures; elements, certain_share, cv_ratio, weight_cv))
    })
}

extendr_module! {
    mod allocation;
    fn rs_meet_targets;
    fn rs_meet_margins;
    fn rs_smallest_design;
    fn rs_least_variances;
    fn rs_spend_budget;
    fn rs_evaluate_designs;
    fn rs_planned_parts;
    fn rs_design_precision;
    fn rs_frame_departures;
}
