//! Final weights.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::weights::{final_weights, Answers, Visit, NO_CLASS};

// `answers` has the logical `responded` and `eligible`, of which only the second may be missing, and
// `normalise`. It may have each row's `class` and `member`.
#[extendr]
fn rs_final_weights(table: List, answers: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let visit = |flags: (&i32, &i32)| match flags {
            (1, _) => Visit::Responded,
            (_, 1) => Visit::Refused,
            (_, 0) => Visit::Ineligible,
            _ => Visit::Unknown,
        };
        let flags = integers(&field(&answers, "responded"))?
            .iter()
            .zip(integers(&field(&answers, "eligible"))?);
        let classes = optional(&field(&answers, "class"), integers)?;
        let class = |&class: &i32| {
            if class > 0 {
                class as u32 - 1
            } else {
                NO_CLASS
            }
        };
        let classes: Option<Vec<u32>> = classes.map(|classes| classes.iter().map(class).collect());
        let answers = Answers {
            visits: &flags.map(visit).collect::<Vec<_>>(),
            class_of_row: classes.as_deref(),
            member: optional(&field(&answers, "member"), column)?,
            normalise: flag(&answers, "normalise")?,
        };
        with_drawn(&table, runtime, |drawn| {
            let (weights, findings) = final_weights(drawn, &answers, runtime)?;
            Ok(list!(
                rows = list!(
                    weight = r_doubles(&weights.weight),
                    base_weight = r_doubles(&weights.base_weight),
                    psu_factor = r_doubles(&weights.psu_factor),
                    response_factor = r_doubles(&weights.response_factor)
                ),
                scale = weights.scale,
                cell = r_positions(&drawn.units.cell_of_row),
                cells = r_columns!(weights.remaining; resolved, ssus_taken, rank, stratum_ranks),
                stratum = r_positions(&weights.stratum_of_row),
                strata = r_columns!(weights.strata; responded, eligible),
                classes = r_columns!(weights.classes; responded, eligible, factor),
                repeated = r_positions(&weights.repeated_rows),
                findings = r_findings(&findings, drawn)
            ))
        })
    })
}

extendr_module! {
    mod weights;
    fn rs_final_weights;
}
