//! The table of sampling errors.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::sampling::variance::{Lonely, Variance};
use svystage_core::sampling_errors::Survey;
use svystage_core::Error;

// `method` has the `weights`, `totals` and `lonely_psu`. Where that is "fail", the fault
// `lonely` is at the stage, and then at a row of each stratum that has one unit.
#[extendr]
fn rs_sampling_errors(sample: List, outcomes: Robj, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let design = sample_design(&sample, Lonely::Nothing, runtime)?;
        if field(&method, "lonely_psu").as_str() == Some("fail") {
            refuse_lonely(&design.variance, &design.unit_of_row)?;
        }
        let first_rows = optional(&field(&method, "rows"), positions)?;
        let survey = Survey {
            measured: &measured(&outcomes)?,
            design: &design,
            lonely: lonely_rule(&method)?,
            weights: doubles(&field(&method, "weights"))?,
            row_of_element: first_rows.as_deref(),
            totals: flag(&method, "totals")?,
        };
        let found = survey.estimates(runtime)?;
        let spreads: Vec<_> = found.iter().map(|own| own.spread).collect();
        Ok(list!(
            figures = r_columns!(found; estimate, se, cases, weighted_cases, deff),
            spread = r_columns!(spreads; psus, strata, psu_chance, chance),
            is_proportion = found
                .iter()
                .map(|own| own.is_proportion)
                .collect::<Vec<_>>()
        ))
    })
}

fn refuse_lonely(variance: &Variance, unit_of_row: &[u32]) -> Result<()> {
    let stages: Vec<_> = variance.stages().collect();
    for (depth, stage) in stages.iter().enumerate() {
        let mut waiting = vec![false; stage.sampled.len()];
        (stage.lonely().iter()).for_each(|&stratum| waiting[stratum as usize] = true);
        if !waiting.contains(&true) {
            continue;
        }
        let mut at = vec![depth as u32];
        for (row, &unit) in (0..).zip(unit_of_row) {
            let later = stages[depth + 1..].iter().rev();
            let unit = later.fold(unit, |unit, stage| stage.parent_of_unit[unit as usize]);
            if std::mem::take(&mut waiting[stage.stratum_of_unit[unit as usize] as usize]) {
                at.push(row);
            }
        }
        return Err(Error::Fault("lonely", at));
    }
    Ok(())
}

extendr_module! {
    mod achieved;
    fn rs_sampling_errors;
}
