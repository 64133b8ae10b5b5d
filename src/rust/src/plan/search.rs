//! Pricing a design, and the search for the best. `layout` comes from R's `survey_layout()`.

use super::model::{read_strata, Variances};
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::search::{
    extreme_design, meet_targets, spend_budget, Design, Problem, Stratum,
};
use svystage_core::plan::variance::Model;

/// `scales` has one over each estimate's target variance, and zero for those without a target.
fn problem<'a>(layout: &List, strata: &'a Variances, scales: &[f64]) -> Outcome<Problem<'a>> {
    let per_stage = |name| doubles::<[f64; 3]>(&field(layout, name));
    let (cost, smallest, largest) = (
        per_stage("cost")?,
        per_stage("smallest")?,
        per_stage("largest")?,
    );
    let groups = positions(&field(layout, "group"))?;
    let mut takes = vec![[[1.0; 2]; 2]; groups.iter().max().map_or(0, |&last| last as usize + 1)];
    let stratum = |(at, (variance, estimates)): (usize, &'a (Box<dyn Model>, Vec<usize>))| {
        let group = groups[at] as usize;
        takes[group] = [smallest[at], largest[at]].map(|[_, n, q]| [n, q]);
        Stratum {
            model: variance.as_ref(),
            targets: estimates.clone(),
            scales: estimates
                .iter()
                .map(|&estimate| scales.get(estimate).copied().unwrap_or(0.0))
                .collect(),
            cost: cost[at],
            psus: [smallest[at][0], largest[at][0]],
            group,
        }
    };
    Ok(Problem {
        strata: strata.iter().enumerate().map(stratum).collect(),
        takes,
        targets: scales.len(),
        quick: false,
    })
}

fn r_sizes(problem: &Problem, design: &Design) -> Robj {
    let sizes = |(stratum, &psus): (&Stratum, &f64)| {
        let [n, q] = design.takes[stratum.group];
        [psus, n, q]
    };
    r_doubles(
        &problem
            .strata
            .iter()
            .zip(&design.psus)
            .map(sizes)
            .collect::<Vec<_>>(),
    )
}

#[extendr]
fn rs_search_survey(layout: List, goal: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let scales: &[f64] = doubles(&field(&goal, "scales"))?;
        let strata = read_strata(&layout, |estimate| scales[estimate] > 0.0)?;
        let problem = Problem {
            quick: flag(&goal, "quick")?,
            ..problem(&layout, &strata, scales)?
        };
        let solution = match field(&goal, "budget").as_real() {
            Some(budget) => spend_budget(&problem, budget, runtime)?,
            None => meet_targets(&problem, runtime)?,
        };
        Ok(list!(
            sizes = r_sizes(&problem, &solution.design),
            bound = solution.bound,
            prices = solution.prices
        ))
    })
}

#[extendr]
fn rs_extreme_design(layout: List, largest: bool) -> Robj {
    answer(|| {
        let strata = read_strata(&layout, |_| false)?;
        let problem = problem(&layout, &strata, &[])?;
        Ok(r_sizes(&problem, &extreme_design(&problem, largest)))
    })
}

// Prices the layout's smallest sizes.
#[extendr]
fn rs_price_design(layout: List) -> Robj {
    answer(|| {
        let strata = read_strata(&layout, |_| true)?;
        let sizes: &[[f64; 3]] = doubles(&field(&layout, "smallest"))?;
        let (mut units, mut costs) = (Vec::new(), Vec::new());
        let (mut variances, mut sample_sums) = (Vec::new(), Vec::new());
        let problem = problem(&layout, &strata, &[])?;
        for ((stratum, (variance, _)), &[psus, n, q]) in
            problem.strata.iter().zip(&strata).zip(sizes)
        {
            let mut own = vec![0.0; stratum.targets.len()];
            let counts = stratum.model.curve([n, q], true).at(psus, &mut own);
            variances.extend(own);
            costs.push(stratum.cost_of(psus, counts));
            units.push(counts);
            sample_sums.extend(variance.sample_sums(psus, [n, q]));
        }
        let estimates = strata.iter().flat_map(|(_, estimates)| estimates);
        Ok(list!(
            certain = units.iter().map(|units| units.certain).collect::<Vec<_>>(),
            elements = units.iter().map(|units| units.elements).collect::<Vec<_>>(),
            cost = costs,
            estimate = r_positions(
                &estimates
                    .map(|&estimate| estimate as u32)
                    .collect::<Vec<_>>()
            ),
            variance = variances,
            sample_sum = sample_sums
        ))
    })
}

extendr_module! {
    mod search;
    fn rs_search_survey;
    fn rs_extreme_design;
    fn rs_price_design;
}
