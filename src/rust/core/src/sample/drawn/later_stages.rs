//! The stages of the variance within PSUs: SSUs, elements and members.

use super::leaves::{LeafStage, Leaves};
use super::units::{one_per_unit, Cell};
use super::Drawn;
use crate::sample::stages::{pick, renumber};
use crate::Result;

pub(super) fn later_stages(
    drawn: &Drawn,
    leaves: &Leaves,
    edited_rows: &[u32],
) -> Result<Vec<LeafStage>> {
    let (columns, units) = (drawn.columns, &drawn.units);
    let mut stages = Vec::new();
    if columns.ssu_prob.is_some() {
        stages.push(ssu_stage(drawn, leaves));
    }
    if columns.size.is_none() {
        return Ok(stages);
    }
    let taken = drawn.sampled_elements(edited_rows);
    let taken = pick(&taken, &pick(&units.cell_of_row, &leaves.first_rows));
    let elements = match columns.member {
        Some(_) => leaves
            .first_rows
            .iter()
            .map(|&row| units.element(row as usize) as u32)
            .collect(),
        None => leaves.numbers(),
    };
    let clusters = leaves.each(|cell| cell.cluster as u32);
    let mut stage = LeafStage::new(
        clusters,
        elements.clone(),
        Vec::new(),
        taken,
        leaves.sizes.clone(),
    );
    let fraction = |(cell, sampled): (&&Cell, &f64)| (sampled / cell.size).min(1.0);
    stage.columns.fraction = leaves
        .cells
        .iter()
        .zip(&stage.columns.sampled)
        .map(fraction)
        .collect();
    stages.push(stage);
    if let (Some(chance), Some(count)) = (&columns.member_prob, &columns.member_count) {
        let (element_of_row, first_rows) =
            renumber((0..units.rows()).map(|row| units.element(row) as u32));
        let per_leaf = |column, name| -> Result<Vec<f64>> {
            let values = one_per_unit(column, name, &element_of_row, &first_rows)?;
            Ok(pick(&values, &pick(&element_of_row, &leaves.first_rows)))
        };
        let (chances, counts) = (
            per_leaf(chance, "member_prob")?,
            per_leaf(count, "member_count")?,
        );
        let taken = chances
            .iter()
            .zip(counts)
            .map(|(chance, count)| (chance * count).round())
            .collect();
        stages.push(LeafStage::new(
            elements,
            leaves.numbers(),
            chances,
            taken,
            leaves.ones(),
        ));
    }
    Ok(stages)
}

/// Each certain SSU of a draw is a stratum.
fn ssu_stage(drawn: &Drawn, leaves: &Leaves) -> LeafStage {
    let cells = &drawn.units.cells;
    let is_certain = |cell: &Cell| drawn.columns.is_drawn && cell.ssu_prob == 1.0;
    let listings = cells[cells.len() - 1].listing + 1;
    let mut certain = vec![0.0; listings];
    for cluster in cells.chunk_by(|a, b| a.cluster == b.cluster) {
        certain[cluster[0].listing] += f64::from(is_certain(&cluster[0]));
    }
    LeafStage::new(
        leaves.each(|cell| if is_certain(cell) { listings + cell.cluster } else { cell.listing } as u32),
        leaves.each(|cell| cell.cluster as u32),
        leaves.each(|cell| cell.ssu_prob),
        leaves.each(|cell| if is_certain(cell) { 1.0 } else { cell.ssus_taken - certain[cell.listing] }),
        leaves.ones(),
    )
}
