//! Whole-number allocation.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::allocation::{meet_targets, spend_budget, Group, Sizes};
use svystage_core::Error;

fn group(group: &List) -> Outcome<Group> {
    let per_stage = |name| {
        let values: &[f64] = doubles(&field(group, name))?;
        values.try_into().map_err(|_| Error::Malformed(name))
    };
    let outcomes: &[[f64; 3]] = doubles(&field(group, "parts"))?;
    let mut gains = optional(&field(group, "gains"), doubles)?
        .unwrap_or(&[])
        .to_vec();
    gains.resize(outcomes.len(), 0.0);
    Ok(Group {
        outcomes: outcomes.to_vec(),
        gains,
        cost: per_stage("cost")?,
        response: per_stage("response")?,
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

#[extendr]
fn rs_spend_budget(problems: List, budget: f64, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let read = |problem: Robj| {
            group(
                &problem
                    .as_list()
                    .ok_or(Error::Malformed("expected a list"))?,
            )
        };
        let groups: Outcome<Vec<_>> = problems.values().map(read).collect();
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

extendr_module! {
    mod allocation;
    fn rs_meet_targets;
    fn rs_spend_budget;
    fn rs_evaluate_designs;
}
