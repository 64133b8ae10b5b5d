//! Final weights: the base weight, times a factor for the PSUs that were lost, times one for those
//! who did not respond. [`calibrate`] then makes them meet known totals. [`resampling`] makes
//! replicate weights, which both steps adjust in turn.

pub mod calibrate;
mod pages;
pub mod replicates;
pub mod resampling;
mod response;

pub use response::{Class, Visit, NO_CLASS};

use crate::error::ensure;
use crate::rows::column::Column;
use crate::sample::drawn::checks::Findings;
use crate::sample::drawn::units::{number_within, Cell};
use crate::sample::drawn::Drawn;
use crate::sample::stages::{pick, renumber};
use crate::{Result, Runtime};
use response::response_classes;
use std::collections::BTreeMap;

/// What the visits gave, row by row.
pub struct Answers<'a> {
    pub visits: &'a [Visit],
    /// `None` for the strata.
    pub class_of_row: Option<&'a [u32]>,
    /// Tells the rows of one element apart.
    pub member: Option<Column<'a>>,
    /// Scale the respondents' weights to a mean of one?
    pub normalise: bool,
}

/// The sample that is left for the variance. An element whose rows all failed to answer is as if it
/// had not been drawn, and so is a cluster of such elements. One that is not eligible stays, as a zero.
#[derive(Debug, Default, Clone, Copy)]
pub struct Remaining {
    pub resolved: f64,
    pub ssus_taken: f64,
    pub rank: f64,
    pub stratum_ranks: f64,
}

pub struct FinalWeights {
    /// For each row.
    pub base_weight: Vec<f64>,
    pub psu_factor: Vec<f64>,
    pub response_factor: Vec<f64>,
    pub weight: Vec<f64>,
    pub scale: f64,
    /// Each round of a stratum counts as a stratum.
    pub stratum_of_row: Vec<u32>,
    pub strata: Vec<Class>,
    pub classes: Vec<Class>,
    /// For each of the table's cells.
    pub remaining: Vec<Remaining>,
    /// The rows that repeat an earlier one's unit.
    pub repeated_rows: Vec<u32>,
}

pub fn final_weights(
    drawn: &Drawn,
    answers: &Answers,
    runtime: Runtime,
) -> Result<(FinalWeights, Findings)> {
    let (columns, units) = (drawn.columns, &drawn.units);
    ensure(answers.visits.len() == units.rows(), "a visit per row")?;
    let findings = Findings::new(drawn, runtime)?;
    // A second adjustment, as of members, finds the PSU factor in the weight already.
    let psu_factor = |cell: &Cell| match columns.psu_factor {
        Some(_) => cell.psu_factor,
        None => drawn.visits.psu_factor(cell),
    };
    let psu_factor: Vec<f64> = (0..units.rows())
        .map(|row| psu_factor(units.cell(row)))
        .collect();
    let base_weight: Vec<f64> = (0..units.rows())
        .map(|row| columns.weight[row] / units.cell(row).psu_factor)
        .collect();
    let reached: Vec<f64> = base_weight
        .iter()
        .zip(&psu_factor)
        .map(|(base, factor)| base * factor)
        .collect();

    let stratum_of_row = strata_of_rounds(drawn);
    let class_of_row = answers.class_of_row.unwrap_or(&stratum_of_row);
    let classes = response_classes(class_of_row, answers.visits, &reached)?;
    let factors: Vec<f64> = classes
        .iter()
        .map(|class| {
            if class.responded > 0.0 {
                class.factor
            } else {
                1.0
            }
        })
        .collect();
    let response_factor = class_of_row
        .iter()
        .map(|&class| factors.get(class as usize).copied().unwrap_or(1.0))
        .collect::<Vec<_>>();
    let mut weight: Vec<f64> = reached
        .iter()
        .zip(&response_factor)
        .map(|(weight, factor)| weight * factor)
        .collect();
    let respondents = || {
        weight
            .iter()
            .zip(answers.visits)
            .filter(|row| *row.1 == Visit::Responded)
    };
    let scale = match answers.normalise {
        true => respondents().count() as f64 / respondents().map(|row| row.0).sum::<f64>(),
        false => 1.0,
    };
    weight.iter_mut().for_each(|weight| *weight *= scale);
    let weights = FinalWeights {
        strata: response_classes(&stratum_of_row, answers.visits, &reached)?,
        remaining: remaining(drawn, answers.visits, &findings.edited_rows),
        repeated_rows: repeated_rows(drawn, answers.member, runtime)?,
        base_weight,
        psu_factor,
        response_factor,
        weight,
        scale,
        stratum_of_row,
        classes,
    };
    Ok((weights, findings))
}

fn strata_of_rounds(drawn: &Drawn) -> Vec<u32> {
    let key = |cell: &Cell| (cell.stratum, drawn.visits.of(cell).round);
    let mut numbers: BTreeMap<_, u32> = drawn
        .units
        .cells
        .iter()
        .map(|cell| (key(cell), 0))
        .collect();
    numbers
        .values_mut()
        .zip(0..)
        .for_each(|(number, next)| *number = next);
    let of_cell: Vec<u32> = drawn
        .units
        .cells
        .iter()
        .map(|cell| numbers[&key(cell)])
        .collect();
    pick(&of_cell, &drawn.units.cell_of_row)
}

fn remaining(drawn: &Drawn, visits: &[Visit], edited_rows: &[u32]) -> Vec<Remaining> {
    let units = &drawn.units;
    let (element_of_row, first_rows) =
        renumber((0..units.rows()).map(|row| units.element(row) as u32));
    let mut is_resolved = vec![false; first_rows.len()];
    for (&element, visit) in element_of_row.iter().zip(visits) {
        is_resolved[element as usize] |= matches!(visit, Visit::Responded | Visit::Ineligible);
    }
    let mut resolved = drawn.sampled_elements(edited_rows);
    for (&row, _) in first_rows
        .iter()
        .zip(is_resolved)
        .filter(|element| !element.1)
    {
        resolved[units.cell_of_row[row as usize] as usize] -= 1.0;
    }
    let cells: Vec<(&Cell, f64)> = units.cells.iter().zip(resolved).collect();
    let mut remaining = Vec::new();
    for stratum in cells.chunk_by(|a, b| a.0.stratum == b.0.stratum) {
        let rank_of = |cell: &Cell| drawn.visits.ranks[cell.psu];
        let clusters_left = |listing: &[(&Cell, f64)]| {
            let silent = listing.iter().filter(|cell| cell.1 == 0.0).count() as f64;
            listing[0].0.ssus_taken.max(listing.len() as f64) - silent
        };
        let listings = || stratum.chunk_by(|a, b| a.0.listing == b.0.listing);
        let psus = stratum.chunk_by(|a, b| a.0.psu == b.0.psu);
        let is_silent = |psu: &&[(&Cell, f64)]| {
            psu.chunk_by(|a, b| a.0.listing == b.0.listing)
                .all(|listing| clusters_left(listing) == 0.0)
        };
        let mut gone: Vec<f64> = psus
            .filter(is_silent)
            .map(|psu| rank_of(psu[0].0).rank)
            .filter(|&rank| rank > 0.0)
            .collect();
        gone.sort_by(f64::total_cmp);
        for listing in listings() {
            let (rank, ssus_taken) = (rank_of(listing[0].0), clusters_left(listing));
            remaining.extend(listing.iter().map(|&(_, resolved)| Remaining {
                resolved,
                ssus_taken,
                rank: rank.rank - gone.partition_point(|&other| other <= rank.rank) as f64,
                stratum_ranks: rank.reached - gone.len() as f64,
            }));
        }
    }
    remaining
}

fn repeated_rows(drawn: &Drawn, member: Option<Column>, runtime: Runtime) -> Result<Vec<u32>> {
    let units = &drawn.units;
    let drawn_units = match drawn.columns.member {
        Some(_) => &units.member_of_row,
        None => &units.element_of_row,
    };
    let told_apart = match (drawn_units, &member) {
        (Some(codes), Some(member)) => number_within(member, || codes.clone(), runtime)?,
        (codes, _) => codes.clone(),
    };
    let mut is_repeated = vec![told_apart.is_some(); units.rows()];
    if let Some(codes) = told_apart {
        renumber(codes.into_iter())
            .1
            .into_iter()
            .for_each(|row| is_repeated[row as usize] = false);
    }
    // Elements that were drawn twice in one PSU have different numbers.
    let first_listings: Vec<usize> = units.psus().map(|cells| cells[0].listing).collect();
    let is_relisted = |cell: &Cell| member.is_none() && cell.listing != first_listings[cell.psu];
    let rows = (0..units.rows()).filter(|&row| is_repeated[row] || is_relisted(units.cell(row)));
    Ok(rows.map(|row| row as u32).collect())
}
