//! Reading a sample. R keeps the result as its `design`, and hands that to each estimator.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::clusters::ids::{index_ids, Role};
use svystage_core::rows::index::code_rows;
use svystage_core::sample::drawn::file::File;
use svystage_core::sample::drawn::Options;
use svystage_core::sample::stages::{self, StageColumns};
use svystage_core::sampling::variance::Lonely;
use svystage_core::{Error, Runtime};

// `options` has the `weights`, `pool`, and perhaps `pairs`.
#[extendr]
fn rs_read_table(table: List, options: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let options = Options {
            weights: doubles(&field(&options, "weights"))?,
            pairs: field(&options, "pairs").as_bool(),
            pool: flag(&options, "pool")?,
            lonely: Lonely::Nothing,
        };
        with_drawn(&table, runtime, |drawn| {
            let (sample, findings) = drawn.sample(options, runtime)?;
            Ok(list!(
                design = r_sample(&sample),
                psus_in_stratum = drawn.psus_in_strata(),
                findings = r_findings(&findings, drawn)
            ))
        })
    })
}

pub fn number_rows(keys: &[Robj], runtime: Runtime) -> Result<Vec<u32>> {
    let ids = keys.iter().map(|values| id_column(values, Role::Psu));
    let ((_, codes), _) = index_ids(
        &mut ids.collect::<Result<Vec<_>>>()?,
        |keys| code_rows(keys, runtime),
        |(cells, _)| &cells.first_row,
        runtime,
    )?;
    Ok(codes)
}

// Each stage has for every row a `stratum`, a `unit`, a count of `sampled` units and a `fraction`. Ids
// may restart in each parent. `drawn` is `NULL`, or a design of the same rows with each one's `psu`.
#[extendr]
fn rs_read_stages(given: List, drawn: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (mut keys, mut columns) = (Vec::new(), Vec::new());
        for stage in given.values() {
            let stage = as_list(&stage)?;
            keys.push(field(&stage, "stratum"));
            let stratum = number_rows(&keys, runtime)?;
            keys.push(field(&stage, "unit"));
            columns.push(StageColumns {
                stratum,
                unit: number_rows(&keys, runtime)?,
                fraction: doubles(&field(&stage, "fraction"))?.to_vec(),
                sampled: doubles(&field(&stage, "sampled"))?.to_vec(),
            });
        }
        let drawn = optional(&drawn, |drawn| {
            let drawn = as_list(drawn)?;
            drawn_psus(&drawn, positions(&field(&drawn, "psu"))?)
        })?;
        Ok(r_sample(&stages::sample(&columns, drawn)?))
    })
}

// For each row of a table, its PSU's rank and factor as the records give them.
#[extendr]
fn rs_ranks_and_factors(table: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        with_drawn(&table, runtime, |drawn| {
            let cells: Vec<_> = (0..drawn.units.rows())
                .map(|row| drawn.units.cell(row))
                .collect();
            let ranks = &drawn.visits.ranks;
            Ok(list!(
                rank = r_each(&cells, |cell| ranks[cell.psu].rank),
                stratum_ranks = r_each(&cells, |cell| ranks[cell.psu].reached),
                psu_factor = r_each(&cells, |cell| drawn.visits.psu_factor(cell))
            ))
        })
    })
}

// `file` has the fields of the core's `File`. `fpc` has a column for each of the first few stages. A
// fault is at the stage, and then at the rows.
#[extendr]
fn rs_file_columns(file: List, fpc: List, are_counts: bool) -> Robj {
    answer(|| {
        let codes = |name| positions(&field(&file, name));
        let columns = File {
            cell_of_row: &codes("cell_of_row")?,
            psu_of_cell: &codes("psu_of_cell")?,
            stratum_of_psu: &codes("stratum_of_psu")?,
            sorted_psus: &codes("sorted_psus")?,
            has_ssus: flag(&file, "has_ssus")?,
        }
        .columns()?;
        let (stages, mut fractions) = (&columns.stages, Vec::new());
        for (at, (stage, values)) in (0..).zip(stages.iter().zip(fpc.values())) {
            fractions.push(
                stage
                    .fractions(doubles(&values)?, are_counts)
                    .map_err(|error| match error {
                        Error::Fault(kind, rows) => Error::Fault(kind, [vec![at], rows].concat()),
                        other => other,
                    })?,
            );
        }
        let (ssus, taken) = (stages.get(2), &stages[stages.len() - 1].sampled);
        let size = |fractions: &Vec<f64>| -> Vec<f64> {
            taken
                .iter()
                .zip(fractions)
                .map(|(&taken, share)| f64::from(taken) / share.max(1e-15))
                .collect()
        };
        let (first, sizes) = (fractions.first(), fractions.get(stages.len() - 1).map(size));
        // As in the survey package, SSUs without a column count as drawn with replacement.
        let ssu_chances = fractions
            .get(1)
            .map_or(r!(0.0), |chances| r_doubles(chances));
        let place = r_positions(&columns.place);
        Ok(list!(
            columns = list!(
                psu = r_positions(&stages[1].parent),
                stratum = r_positions(&stages[0].parent),
                certain = first.map_or(r!(false), |chances| r_each(chances, |&chance| chance
                    == 1.0)),
                place = &place,
                rank = &place,
                stratum_ranks = r_counts(&stages[0].sampled),
                taken = r_counts(taken),
                ssu = r_optional(ssus.map(|stage| r_positions(&stage.parent))),
                ssus_taken = r_optional(ssus.map(|_| r_counts(&stages[1].sampled))),
                psu_prob = r_optional(first.map(|chances| r_doubles(chances))),
                ssu_prob = r_optional(first.and(ssus).map(|_| ssu_chances)),
                psu_size = r_optional(sizes.clone().filter(|_| ssus.is_none())),
                ssu_size = r_optional(ssus.and(sizes))
            ),
            design = r_designs(&columns.designs),
            fieldwork = r_fieldwork(&columns.fieldwork)
        ))
    })
}

extendr_module! {
    mod reading;
    fn rs_read_table;
    fn rs_read_stages;
    fn rs_ranks_and_factors;
    fn rs_file_columns;
}
