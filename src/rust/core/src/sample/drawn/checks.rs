//! What has been done to a table since its last step, as far as its records show.

use super::units::Cell;
use super::Drawn;
use crate::{Result, Runtime};
use std::collections::{BTreeMap, BTreeSet};

/// A weight that a file has rounded is still this close to its parts' product.
const ROUNDING: f64 = 1e-5;

#[derive(Debug, Default, Clone)]
pub struct Findings {
    /// What the last step left in the table, and is no longer there.
    pub absent_strata: f64,
    pub absent_psus: f64,
    pub absent_members: f64,
    /// These two count only within units that still have rows, and only before final weights.
    pub absent_ssus: f64,
    pub absent_elements: f64,
    /// The rows whose weight does not follow from the design.
    pub edited_rows: Vec<u32>,
    /// Where all weights were multiplied by one number, that number.
    pub common_factor: Option<f64>,
    /// A row of each stratum whose batches got their final weights apart.
    pub weighted_apart_rows: Vec<u32>,
    /// Do the weights of batches still lack what the reserves of the others change?
    pub has_reserves_apart: bool,
    /// A row of each stratum that was joined with another for the variance.
    pub joined_rows: Vec<u32>,
}

impl Findings {
    pub(crate) fn new(drawn: &Drawn, runtime: Runtime) -> Result<Self> {
        let (edited_rows, common_factor) = edited_weights(drawn);
        let (absent_ssus, absent_elements) = absent_within_psus(drawn);
        let absent_psus = psus_by_record(drawn).into_iter().zip(drawn.columns.records);
        Ok(Self {
            absent_members: absent_members(drawn, runtime)?,
            absent_strata: absent_strata(drawn),
            absent_psus: absent_psus
                .map(|(present, record)| shortfall(record.psus_with_rows, present))
                .sum(),
            absent_ssus,
            absent_elements,
            edited_rows,
            common_factor,
            weighted_apart_rows: weighted_apart(drawn),
            has_reserves_apart: drawn.columns.psu_factor.is_none()
                && drawn
                    .visits
                    .reserve_factors
                    .iter()
                    .any(|&factor| factor != 1.0),
            joined_rows: Vec::new(),
        })
    }
}

/// Zero where nothing says how many were `expected`.
fn shortfall(expected: f64, present: f64) -> f64 {
    (expected - present).max(0.0)
}

/// The PSUs that have rows under each record.
fn psus_by_record(drawn: &Drawn) -> Vec<f64> {
    let mut counts = vec![(0.0, None); drawn.columns.records.len()];
    for cell in &drawn.units.cells {
        let (count, last) = &mut counts[cell.record];
        *count += f64::from(last.replace(cell.psu) != Some(cell.psu));
    }
    counts.into_iter().map(|(count, _)| count).collect()
}

fn absent_members(drawn: &Drawn, runtime: Runtime) -> Result<f64> {
    let (columns, units) = (drawn.columns, &drawn.units);
    if columns.member.is_none() {
        return Ok(0.0);
    }
    let mut present = vec![0.0; columns.records.len()];
    let members = units.count_in_cells(units.member_of_row.as_deref(), runtime)?;
    units
        .cells
        .iter()
        .zip(members)
        .for_each(|(cell, count)| present[cell.record] += count);
    let records = columns.records.iter().zip(present);
    Ok(records
        .map(|(record, present)| shortfall(record.members, present))
        .sum())
}

fn absent_strata(drawn: &Drawn) -> f64 {
    let mut rounds: BTreeMap<usize, (f64, f64)> = BTreeMap::new();
    for visits in &drawn.visits.strata {
        let (expected, present) = rounds.entry(visits.round).or_default();
        *expected = expected.max(drawn.columns.records[visits.record].strata_with_rows);
        *present += 1.0;
    }
    rounds
        .into_values()
        .map(|(expected, present)| shortfall(expected, present))
        .sum()
}

fn absent_within_psus(drawn: &Drawn) -> (f64, f64) {
    // Elements without a respondent, or without a member, have rightly left.
    if drawn.columns.resolved.is_some() || drawn.columns.member.is_some() {
        return (0.0, 0.0);
    }
    let (mut ssus, mut elements) = (0.0, 0.0);
    for listing in drawn.units.cells.chunk_by(|a, b| a.listing == b.listing) {
        let clusters = listing.chunk_by(|a, b| a.cluster == b.cluster);
        ssus += shortfall(listing[0].ssus_taken, clusters.count() as f64);
        elements += listing
            .iter()
            .map(|cell| shortfall(cell.taken, cell.elements))
            .sum::<f64>();
    }
    (ssus, elements)
}

/// One over an element's chance; NaN where the table cannot tell.
fn design_weight(cell: &Cell) -> f64 {
    cell.size / (cell.taken * cell.psu_prob * cell.segment_prob * cell.ssu_prob)
}

fn edited_weights(drawn: &Drawn) -> (Vec<u32>, Option<f64>) {
    let (columns, units) = (drawn.columns, &drawn.units);
    let expected = |cell: &Cell| {
        let record = &columns.records[cell.record];
        let follows_design = columns.is_drawn && !record.weighted_twice;
        let base = if follows_design {
            design_weight(cell)
        } else {
            f64::NAN
        };
        (base, cell.psu_factor * record.scale)
    };
    let expected: Vec<(f64, f64)> = units.cells.iter().map(expected).collect();
    let member_prob = columns.member_prob.map(|column| column.to_doubles());
    let is_off = |ratio: f64| (ratio - 1.0).abs() > ROUNDING;
    let ratio = |row: usize| {
        let (design, factor) = expected[units.cell_of_row[row] as usize];
        let design = design / member_prob.as_ref().map_or(1.0, |chances| chances[row]);
        let weight = columns.weight[row]
            / columns
                .calibration_factor
                .map_or(1.0, |factors| factors[row]);
        match (columns.base_weight, columns.response_factor) {
            (Some(base), _) if is_off(base[row] / design) => base[row] / design,
            (Some(base), Some(response)) => weight / (base[row] * factor * response[row]),
            _ => weight / design,
        }
    };
    let rows: Vec<u32> = (0..units.rows() as u32)
        .filter(|&row| is_off(ratio(row as usize)))
        .collect();
    let is_common =
        rows.len() == units.rows() && !(0..rows.len()).any(|row| is_off(ratio(row) / ratio(0)));
    (rows, is_common.then(|| ratio(0)))
}

/// Each batch has then made up for the PSUs of the others.
fn weighted_apart(drawn: &Drawn) -> Vec<u32> {
    let mut seen = BTreeSet::new();
    let is_doubled = |cell: &&Cell| {
        drawn.visits.of(cell).runs > 1
            && drawn.columns.psu_factor.is_some()
            && cell.psu_factor > drawn.visits.psu_factor(cell) * (1.0 + ROUNDING)
            && seen.insert(cell.stratum)
    };
    let doubled = drawn.units.cells.iter().filter(is_doubled);
    doubled.map(|cell| cell.first_row).collect()
}
