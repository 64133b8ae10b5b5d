//! Carrying a plan out many times.

use crate::bridge::*;
use crate::draw::{read_design, read_seed};
use extendr_api::prelude::*;
use svystage_core::simulate::{simulate, Estimates, Field};

#[extendr]
fn rs_simulate(design: List, outcomes: Robj, survey: List, seed: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let outcomes = measured(&outcomes)?;
        let wanted = Estimates::new(&outcomes, flag(&survey, "totals")?);
        let in_field = Field {
            psu_response: doubles(&field(&survey, "psu_response"))?,
            element_response: doubles(&field(&survey, "element_response"))?,
            costs: elements(&field(&survey, "costs"))?
                .map(|costs| doubles(&costs))
                .collect::<Result<_>>()?,
        };
        let (design, seed) = (read_design(&design)?, read_seed(&seed)?);
        let draws = number(&survey, "draws")? as usize;
        let result = simulate(&design, &in_field, &wanted, draws, seed, runtime)?;
        let work = [result.elements, result.cost];
        Ok(list!(
            truth = result.truth,
            estimates = r_columns!(result.estimates; draws, mean, squares),
            cases = r_columns!(result.cases; mean),
            work = r_columns!(work; draws, mean, squares)
        ))
    })
}

extendr_module! {
    mod simulate;
    fn rs_simulate;
}
