//! kalton_plan().

use super::{fixed_length, matrix_columns, r_repeated};
use crate::bridge::*;
use crate::draw::read_seed;
use crate::regression::fit::family;
use extendr_api::prelude::*;
use svystage_core::site_plan::{
    simulate, Allocation, Assumptions, Goal, Limits, Model, Target, LARGEST_DENOMINATOR_CV,
};
use svystage_core::Error;

fn assumptions<'a>(assumed: &List) -> Result<Assumptions<'a>> {
    let values = |name| doubles::<f64>(&field(assumed, name));
    let (working_weights, coefficients) = (values("working_weights")?, values("coefficients")?);
    let functions = |name| Ok(values(name)?.chunks(coefficients.len() + 1));
    let targets = functions("numerators")?.zip(functions("denominators")?);
    Ok(Assumptions {
        predictors: matrix_columns(&field(assumed, "predictors"), working_weights.len())?,
        has_intercept: flag(assumed, "intercept")?,
        ssu_chances: values("ssu_chances")?,
        element_chances: values("element_chances")?,
        variances: fixed_length(assumed, "variances")?,
        three_stages: flag(assumed, "three_stages")?,
        uses_cr2: flag(assumed, "uses_cr2")?,
        response: values("response")?,
        response_deviation: number(assumed, "response_sd")?,
        costs: doubles(&field(assumed, "costs"))?,
        targets: targets
            .map(|(numerator, denominator)| Target {
                numerator,
                denominator,
            })
            .collect(),
        working_weights,
        coefficients,
    })
}

fn allocation(sizes: &Robj) -> Result<Allocation> {
    let sizes = sizes.as_list().ok_or(Error::Malformed("expected a list"))?;
    Ok(Allocation {
        sites: doubles(&field(&sizes, "sites"))?.to_vec(),
        takes: fixed_length(&sizes, "takes")?,
    })
}

// `problem` has the limits, and either `variances` or a `budget`, perhaps with `references`.
#[extendr]
fn rs_plan_sites(assumed: List, problem: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let model = Model::new(&assumptions(&assumed)?, runtime)?;
        let limits = Limits {
            smallest: allocation(&field(&problem, "smallest"))?,
            largest: allocation(&field(&problem, "largest"))?,
            equal: flag(&problem, "equal")?,
            effort: number(&problem, "effort")?,
        };
        let goal = match optional(&field(&problem, "variances"), doubles)? {
            Some(variances) => Goal::Variances(variances),
            None => Goal::Budget(
                number(&problem, "budget")?,
                optional(&field(&problem, "references"), doubles)?,
            ),
        };
        let solution = model.solve(&limits, goal, runtime)?;
        Ok(list!(
            sites = r_doubles(&solution.allocation.sites),
            takes = r_doubles(&solution.allocation.takes),
            meets_goal = solution.meets_goal,
            is_exact = solution.is_exact,
            guards_denominator = solution.guards_denominator,
            largest_denominator_cv = LARGEST_DENOMINATOR_CV,
            references = r_doubles(&solution.references)
        ))
    })
}

// Fails at the first of the `allocations` that cannot give every coefficient.
#[extendr]
fn rs_site_precision(assumed: List, allocations: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let model = Model::new(&assumptions(&assumed)?, runtime)?;
        let (mut costs, mut rows) = (Vec::new(), Vec::new());
        for (at, sizes) in allocations.values().enumerate() {
            runtime.check(at as f64 / allocations.len() as f64)?;
            let sizes = allocation(&sizes)?;
            rows.extend(
                model
                    .precision(&sizes)?
                    .ok_or(Error::Fault("not_estimable", vec![at as u32]))?,
            );
            costs.push(model.cost_of(&sizes));
        }
        Ok(list!(
            cost = r_doubles(&costs),
            precision = r_columns!(rows; estimate, se, df, deff, cv_denominator)
        ))
    })
}

#[extendr]
fn rs_simulate_sites(assumed: List, sizes: Robj, survey: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let outcome = (family(&survey)?, doubles(&field(&assumed, "offset"))?);
        let (count, seed) = (
            number(&survey, "draws")? as usize,
            read_seed(&field(&survey, "uniforms"))?,
        );
        let repeated = simulate(
            &assumptions(&assumed)?,
            outcome,
            &allocation(&sizes)?,
            count,
            seed,
            runtime,
        )?;
        Ok(r_repeated(&repeated))
    })
}

extendr_module! {
    mod sites;
    fn rs_plan_sites;
    fn rs_site_precision;
    fn rs_simulate_sites;
}
