//! Stages written out row by row, as a survey design has them, and their nesting.

use super::psus::DrawnPsus;
use super::Sample;
use crate::error::ensure;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::Result;

/// A stage with a value for every row. Codes hold over the whole sample, and may have gaps.
#[derive(Debug, Clone, Default)]
pub struct StageColumns {
    pub stratum: Vec<u32>,
    pub unit: Vec<u32>,
    /// The unit's chance within its stratum; zero for a draw with replacement.
    pub fraction: Vec<f64>,
    /// The units sampled in the stratum, with those that have no rows.
    pub sampled: Vec<f64>,
}

/// Numbers small codes in order of first appearance. Returns the numbers, and where each first stands.
pub(crate) fn renumber(codes: impl Iterator<Item = u32>) -> (Vec<u32>, Vec<u32>) {
    const UNSEEN: u32 = u32::MAX;
    let (mut number_of_code, mut first) = (Vec::new(), Vec::new());
    let number = |(at, code): (usize, u32)| {
        if code as usize >= number_of_code.len() {
            number_of_code.resize(code as usize + 1, UNSEEN);
        }
        let number = &mut number_of_code[code as usize];
        if *number == UNSEEN {
            *number = first.len() as u32;
            first.push(at as u32);
        }
        *number
    };
    (codes.enumerate().map(number).collect(), first)
}

pub(crate) fn pick<T: Copy>(values: &[T], at: &[u32]) -> Vec<T> {
    at.iter().map(|&at| values[at as usize]).collect()
}

/// The stages with a value per unit, and each row's unit of the last.
pub(super) fn nest(columns: &[StageColumns]) -> Result<(Vec<Stage>, Vec<u32>)> {
    let rows = columns.first().map_or(0, |stage| stage.unit.len());
    let (mut stages, mut unit_of_row) = (Vec::new(), Vec::new());
    for stage in columns {
        let lengths = [
            stage.stratum.len(),
            stage.unit.len(),
            stage.fraction.len(),
            stage.sampled.len(),
        ];
        ensure(lengths == [rows; 4], "a value per row")?;
        let (units, first_rows) = renumber(stage.unit.iter().copied());
        let (strata, first_units) = renumber(pick(&stage.stratum, &first_rows).into_iter());
        stages.push(Stage {
            stratum_of_unit: strata,
            fraction: pick(&stage.fraction, &first_rows),
            sampled: pick(&stage.sampled, &pick(&first_rows, &first_units)),
            parent_of_unit: match stages.is_empty() {
                true => Vec::new(),
                false => pick(&unit_of_row, &first_rows),
            },
        });
        unit_of_row = units;
    }
    Ok((stages, unit_of_row))
}

/// Here the `psu_of_unit` of the `drawn` PSUs has a value for each row.
pub fn sample(columns: &[StageColumns], mut drawn: Option<DrawnPsus>) -> Result<Sample<'static>> {
    let (stages, unit_of_row) = nest(columns)?;
    if let Some(drawn) = &mut drawn {
        ensure(
            drawn.psu_of_unit.len() == unit_of_row.len(),
            "a PSU per row",
        )?;
        drawn.psu_of_unit = pick(&drawn.psu_of_unit, &renumber(unit_of_row.iter().copied()).1);
    }
    Sample::new(Variance::new(stages, Lonely::Nothing)?, unit_of_row, drawn)
}
