//! Reading a sample. R keeps the result as its `design`, and hands that to each estimator.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::clusters::ids::{index_ids, Role};
use svystage_core::rows::index::code_rows;
use svystage_core::sample::drawn::Options;
use svystage_core::sample::stages::{self, StageColumns};
use svystage_core::sampling::variance::Lonely;
use svystage_core::Runtime;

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

fn number_rows(keys: &[Robj], runtime: Runtime) -> Result<Vec<u32>> {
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

// Ten hexadecimal digits that stand for the rows of some columns of numbers or text, in any order.
#[extendr]
fn rs_fingerprint(columns: List) -> Robj {
    // Fowler, Noll and Vo's hash, which will be the same in every version and on every machine.
    fn add(hash: u64, bytes: &[u8]) -> u64 {
        bytes.iter().fold(hash, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        })
    }
    answer(|| {
        let mut hashes = vec![
            0xcbf2_9ce4_8422_2325;
            columns
                .values()
                .map(|values| values.len())
                .max()
                .unwrap_or(0)
        ];
        for values in columns.values() {
            if values.is_string() {
                let texts = texts(&values)?;
                hashes
                    .iter_mut()
                    .zip(texts.iter().cycle())
                    .for_each(|(hash, text)| *hash = add(add(*hash, text.as_bytes()), &[0]));
            } else {
                let numbers = column(&values)?.to_doubles();
                hashes
                    .iter_mut()
                    .zip(numbers.iter().cycle())
                    .for_each(|(hash, number)| *hash = add(*hash, &number.to_le_bytes()));
            }
        }
        let sum = hashes.iter().fold(0u64, |sum, hash| {
            sum.wrapping_add(add(*hash, &hash.to_be_bytes()))
        });
        Ok(format!("{:010x}", sum >> 24))
    })
}

extendr_module! {
    mod reading;
    fn rs_read_table;
    fn rs_read_stages;
    fn rs_fingerprint;
}
