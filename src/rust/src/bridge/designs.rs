//! A sample's `stages` and `calibration`, as R's `read_design()` lays them out.

use super::*;
use extendr_api::prelude::*;
use svystage_core::clusters::ids::{index_ids, Role};
use svystage_core::rows::index::{code_rows, Cells, KeyColumn};
use svystage_core::sampling::calibration::{Calibration, Classes, Regression};
use svystage_core::sampling::scores::SampleDesign;
use svystage_core::sampling::variance::{Lonely, Stage, Variance};
use svystage_core::{Error, Runtime};

/// `sample` has `stages`, and perhaps `calibration`. Each stage has for every row a `unit`, and
/// perhaps a `stratum`, a count of `sampled` units and a `fraction`. Ids may restart in each parent.
/// With `stage_row`, the stages have fewer rows, and that is each of the sample's among them.
pub fn sample_design<'a>(
    sample: &List,
    lonely: Lonely,
    runtime: Runtime,
) -> Result<SampleDesign<'a>> {
    let (mut keys, mut stages, mut unit_of_row) = (Vec::new(), Vec::new(), Vec::new());
    for stage in elements(&field(sample, "stages"))? {
        let stage = as_list(&stage)?;
        let stratum = Some(field(&stage, "stratum")).filter(|ids| !ids.is_null());
        keys.extend(stratum);
        let outer = keys.len();
        keys.push(field(&stage, "unit"));
        let (units, codes) = number_keys(&keys, runtime)?;
        let first = &units.first_row;
        let (strata, stratum_of_unit) = number_strata(&keys[..outer], first, runtime)?;
        let per_row = |name, rows: &[u32]| {
            optional(&field(&stage, name), |values| match column(values)? {
                values if values.rows() == codes.len() => Ok(values.take(rows)),
                _ => Err(Error::Malformed("a value per row")),
            })
        };
        let stratum_rows: Vec<u32> = (strata.first_row.iter())
            .map(|&unit| first[unit as usize])
            .collect();
        let counted = || strata.rows.iter().map(|&units| f64::from(units)).collect();
        let parent = |&row: &u32| unit_of_row.get(row as usize).copied();
        stages.push(Stage {
            stratum_of_unit,
            fraction: per_row("fraction", first)?.unwrap_or_else(|| vec![0.0; first.len()]),
            sampled: per_row("sampled", &stratum_rows)?.unwrap_or_else(counted),
            parent_of_unit: first.iter().filter_map(parent).collect(),
        });
        unit_of_row = codes;
    }
    if let Some(rows) = optional(&field(sample, "stage_row"), integers)? {
        let unit = |&row: &i32| unit_of_row[row as usize - 1];
        unit_of_row = rows.iter().map(unit).collect();
    }
    Ok(SampleDesign {
        variance: Variance::new(stages, lonely)?,
        unit_of_row,
        calibration: calibration(sample)?,
    })
}

/// The rule that R's `lonely_psu` names. R refuses lonely PSUs itself where that is "fail".
pub fn lonely_rule(method: &List) -> Result<Lonely> {
    let rules = [
        ("average", Lonely::Average),
        ("certainty", Lonely::Nothing),
        ("fail", Lonely::Nothing),
    ];
    choice(method, "lonely_psu", &rules)
}

fn as_list(value: &Robj) -> Result<List> {
    value.as_list().ok_or(Error::Malformed("expected a list"))
}

fn number_keys(keys: &[Robj], runtime: Runtime) -> Result<(Cells, Vec<u32>)> {
    let ids = keys.iter().map(|values| id_column(values, Role::Psu));
    let (numbered, _) = index_ids(
        &mut ids.collect::<Result<Vec<_>>>()?,
        |keys| code_rows(keys, runtime),
        |(cells, _)| &cells.first_row,
        runtime,
    )?;
    Ok(numbered)
}

/// The strata as cells of units, which are given by their first `rows`, and each unit's stratum.
fn number_strata(keys: &[Robj], rows: &[u32], runtime: Runtime) -> Result<(Cells, Vec<u32>)> {
    let codes: Vec<u32> = match keys {
        [] => vec![0; rows.len()],
        _ => {
            let (_, codes) = number_keys(keys, runtime)?;
            rows.iter().map(|&row| codes[row as usize]).collect()
        }
    };
    code_rows(&[KeyColumn::Narrow(&codes)], runtime)
}

pub fn calibration<'a>(sample: &List) -> Result<Vec<Calibration<'a>>> {
    let classes = |step: &Robj| {
        let step = as_list(step)?;
        Ok(Classes {
            class_of_row: positions(&field(&step, "class"))?,
            weights: doubles(&field(&step, "weights"))?,
            earlier: optional(&field(&step, "earlier"), doubles)?,
        })
    };
    let read = |value: Robj| {
        let step = as_list(&value)?;
        Ok(match field(&step, "kind").as_str() {
            Some("regression") => Calibration::Regression(Regression {
                qr: doubles(&field(&step, "qr"))?,
                leading: doubles(&field(&step, "leading"))?,
                weights: doubles(&field(&step, "weights"))?,
            }),
            Some("raking") => {
                let margins = field(&step, "margins");
                let margins = elements(&margins)?.map(|margin| classes(&margin));
                Calibration::Raking(margins.collect::<Result<_>>()?)
            }
            _ => Calibration::PostStrata(classes(&value)?),
        })
    };
    let steps = optional(&field(sample, "calibration"), |steps| {
        elements(steps)?.map(read).collect()
    })?;
    Ok(steps.unwrap_or_default())
}
