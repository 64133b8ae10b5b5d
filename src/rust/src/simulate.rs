//! Carrying a plan out many times.

use crate::bridge::*;
use crate::draw::{read_design, read_seed};
use extendr_api::prelude::*;
use svystage_core::rows::column::Column;
use svystage_core::simulate::{simulate, Estimates, Field};

#[extendr]
fn rs_simulate(design: List, outcomes: List, survey: List, seed: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let columns: Vec<_> = outcome_columns(&outcomes)?
            .iter()
            .map(Column::to_doubles)
            .collect();
        let wanted = Estimates {
            outcomes: columns.iter().map(AsRef::as_ref).collect(),
            domains: elements(&field(&survey, "domains"))?
                .map(|groups| positions(&groups))
                .collect::<Outcome<_>>()?,
            groups: number(&survey, "groups")? as usize,
            totals: flag(&survey, "totals")?,
        };
        let in_field = Field {
            psu_response: doubles(&field(&survey, "psu_response"))?,
            element_response: doubles(&field(&survey, "element_response"))?,
            costs: elements(&field(&survey, "costs"))?
                .map(|costs| doubles(&costs))
                .collect::<Outcome<_>>()?,
        };
        let (design, seed) = (read_design(&design)?, read_seed(&seed)?);
        let draws = number(&survey, "draws")? as usize;
        let result = simulate(&design, &in_field, &wanted, draws, seed, runtime)?;
        let work = [result.elements, result.cost];
        Ok(list!(
            truth = result.truth,
            estimates = r_columns!(result.estimates; draws, mean, squares),
            work = r_columns!(work; draws, mean, squares)
        ))
    })
}

extendr_module! {
    mod simulate;
    fn rs_simulate;
}
