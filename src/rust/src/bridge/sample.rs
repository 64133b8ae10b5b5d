//! The core's `Sample`, to and from the list that R keeps as a sample's `design`.

use super::*;
use extendr_api::prelude::*;
use svystage_core::sample::calibration::{Calibration, Classes, Regression, Terms, Totals};
use svystage_core::sample::psus::DrawnPsus;
use svystage_core::sample::replicates::Replicates;
use svystage_core::sample::Sample;
use svystage_core::sampling::variance::{Lonely, Stage, Variance};

/// `design` has the fields of [`r_sample`], and perhaps a `calibration`.
pub fn sample<'a>(design: &List, lonely: Lonely) -> Result<Sample<'a>> {
    let stage = |stage: Robj| {
        let stage = as_list(&stage)?;
        Ok(Stage {
            stratum_of_unit: positions(&field(&stage, "stratum"))?,
            fraction: doubles(&field(&stage, "fraction"))?.to_vec(),
            sampled: doubles(&field(&stage, "sampled"))?.to_vec(),
            parent_of_unit: optional(&field(&stage, "parent"), positions)?.unwrap_or_default(),
        })
    };
    let stages = elements(&field(design, "stages"))?
        .map(stage)
        .collect::<Result<_>>()?;
    let pool_sizes = optional(&field(design, "pool_sizes"), integers)?.unwrap_or_default();
    let variance = Variance::with_pools(stages, bytemuck::cast_slice(pool_sizes).to_vec(), lonely)?;
    let drawn = optional(&field(design, "psu_of_unit"), |psus| {
        drawn_psus(design, positions(psus)?)
    })?;
    Sample::new(variance, positions(&field(design, "unit_of_row"))?, drawn)?
        .calibrated(calibration(design)?)
}

pub fn drawn_psus(design: &List, psu_of_unit: Vec<u32>) -> Result<DrawnPsus> {
    let psus = as_list(&field(design, "psus"))?;
    Ok(DrawnPsus {
        psu_of_unit,
        stratum_of_psu: positions(&field(&psus, "stratum"))?,
        certain: integers(&field(&psus, "certain"))?
            .iter()
            .map(|&flag| flag == 1)
            .collect(),
    })
}

pub fn r_sample(sample: &Sample) -> List {
    let (variance, drawn) = (&sample.variance, &sample.psus.drawn);
    let stage = |stage: &Stage| {
        list!(
            stratum = r_positions(&stage.stratum_of_unit),
            fraction = r_doubles(&stage.fraction),
            sampled = r_doubles(&stage.sampled),
            parent = r_positions(&stage.parent_of_unit)
        )
    };
    let pools = (0..variance.units()).filter(|_| variance.has_pools());
    let pool_sizes: Vec<u32> = pools.map(|unit| variance.pool_size(unit) as u32).collect();
    let planned = sample.psus.for_planning();
    let lonely = sample.lonely_strata(0..sample.rows() as u32);
    list!(
        stages = List::from_values(variance.stages().map(stage)),
        unit_of_row = r_positions(&sample.unit_of_row),
        pool_sizes = r_counts(&pool_sizes),
        psu_of_unit = r_positions(&drawn.psu_of_unit),
        psus = list!(
            stratum = r_positions(&drawn.stratum_of_psu),
            certain = drawn.certain.clone(),
            variance_stratum = r_numbered(planned.iter().map(|psu| psu.stratum as usize)),
            fraction = planned.iter().map(|psu| psu.fraction).collect::<Vec<_>>(),
            sampled = planned.iter().map(|psu| psu.sampled).collect::<Vec<_>>()
        ),
        lonely = r_optional(
            lonely
                .map(|(depth, rows)| list!(stage = depth as f64 + 1.0, rows = r_positions(&rows)))
        )
    )
}

/// The rule that R's `lonely_psu` names. R refuses lonely PSUs itself where that is "fail".
pub fn lonely_rule(method: &List) -> Result<Lonely> {
    let rules = [
        ("average", Lonely::Average),
        ("adjust", Lonely::Adjust),
        ("certainty", Lonely::Nothing),
        ("fail", Lonely::Nothing),
    ];
    choice(method, "lonely_psu", &rules)
}

/// The columns of a list of double vectors and matrices with `rows` rows.
pub fn matrix_columns<'a>(blocks: &Robj, rows: usize) -> Result<Vec<&'a [f64]>> {
    let mut columns = Vec::new();
    for block in elements(blocks)? {
        columns.extend(doubles(&block)?.chunks(rows.max(1)));
    }
    Ok(columns)
}

pub fn replicates<'a>(replicates: &List, rows: usize) -> Result<Replicates<'a>> {
    let read = Replicates {
        weights: matrix_columns(&field(replicates, "weights"), rows)?,
        multipliers: doubles(&field(replicates, "multiplier"))?,
        mse: flag(replicates, "mse")?,
        df: number(replicates, "df").ok(),
    };
    read.check(rows).map(|()| read)
}

/// A calibration's terms, with the fields of [`r_terms`].
pub fn terms(list: &List) -> Result<Terms> {
    let terms = Terms {
        pattern_of_row: positions(&field(list, "pattern"))?,
        starts: positions(&field(list, "start"))?,
        totals: positions(&field(list, "total"))?,
        values: doubles(&field(list, "value"))?.to_vec(),
        total_count: number(list, "count")? as usize,
    };
    terms.check().map(|()| terms)
}

pub fn r_terms(terms: &Terms) -> List {
    list!(
        pattern = r_positions(&terms.pattern_of_row),
        start = r_positions(&terms.starts),
        total = r_positions(&terms.totals),
        value = r_doubles(&terms.values),
        count = terms.total_count as f64
    )
}

fn calibration<'a>(sample: &List) -> Result<Vec<Calibration<'a>>> {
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
            Some("totals") => Calibration::Totals(Box::new(Totals::new(
                terms(&as_list(&field(&step, "terms"))?)?,
                doubles(&field(&step, "weights"))?,
                doubles(&field(&step, "earlier"))?,
                positions(&field(&step, "origin"))?,
            )?)),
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
