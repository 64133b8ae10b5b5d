//! From a drawn table's units to stages that can each show their variance.

use super::joining::{absorb_lone_units, allow_for_lost_psus, join_lone_psus, Pairing};
use super::later_stages::later_stages;
use super::leaves::{count_codes, LeafStage, Leaves};
use super::psu_stage::PsuStage;
use super::{Drawn, Options};
use crate::sample::psus::DrawnPsus;
use crate::sample::stages::{nest, pick, renumber};
use crate::sample::Sample;
use crate::sampling::variance::Variance;
use crate::{Result, Runtime};

/// The sample, and a row of each stratum that was joined with another.
pub(super) fn sample(
    drawn: &Drawn,
    edited_rows: &[u32],
    options: Options,
    runtime: Runtime,
) -> Result<(Sample<'static>, Vec<u32>)> {
    let psus = PsuStage::new(drawn, options.pairs);
    let leaves = Leaves::new(drawn, &psus, options, runtime)?;
    let mut stages = vec![psus.columns(&leaves)];
    stages.extend(later_stages(drawn, &leaves, edited_rows)?);
    let mut joined = Vec::new();
    if drawn.columns.is_drawn {
        lift_certain_units(&mut stages);
        absorb_lone_units(&mut stages);
        let origin = |leaf: usize| {
            let cell = leaves.cells[leaf];
            let draw = drawn.columns.records[cell.record].draw;
            (draw, drawn.visits.ranks[cell.psu].rotation)
        };
        joined = join_lone_psus(&mut stages[0], &leaves.leaf_of_row, options.weights, origin);
    }
    let pairings: Vec<Pairing> = leaves
        .cells
        .iter()
        .map(|cell| psus.pairings[cell.psu])
        .collect();
    if let Some(pairs) = allow_for_lost_psus(&stages[0], &pairings) {
        stages.insert(0, pairs);
        lift_certain_units(&mut stages);
    }
    while is_idle(&stages) {
        stages.pop();
    }
    stages.iter_mut().for_each(LeafStage::even_out_gaps);

    let pool_sizes = stages[stages.len() - 1].units.clone();
    let (stages, unit_of_leaf) = nest(
        &stages
            .into_iter()
            .map(|stage| stage.columns)
            .collect::<Vec<_>>(),
    )?;
    let first_leaves = renumber(unit_of_leaf.iter().copied()).1;
    let mut pool_sizes = pick(&pool_sizes, &first_leaves);
    if pool_sizes.iter().all(|&size| size == 1) {
        pool_sizes.clear();
    }
    let drawn_psus = DrawnPsus {
        psu_of_unit: first_leaves
            .iter()
            .map(|&leaf| leaves.cells[leaf as usize].psu as u32)
            .collect(),
        stratum_of_psu: drawn
            .units
            .psus()
            .map(|cells| cells[0].stratum as u32)
            .collect(),
        certain: psus
            .fraction
            .iter()
            .map(|&fraction| fraction == 1.0)
            .collect(),
    };
    let variance = Variance::with_pools(stages, pool_sizes, options.lonely)?;
    let sample = Sample::new(
        variance,
        pick(&unit_of_leaf, &leaves.leaf_of_row),
        Some(drawn_psus),
    )?;
    Ok((sample, pick(&leaves.first_rows, &joined)))
}

/// In a certain unit of the first stage, the second is the first that is left to chance, so each
/// stage moves up by one. That serves tools that look at the first stage alone.
fn lift_certain_units(stages: &mut [LeafStage]) {
    let first = &stages[0].columns.fraction;
    let certain: Vec<usize> = (0..first.len())
        .filter(|&leaf| first[leaf] == 1.0)
        .collect();
    if certain.is_empty() {
        return;
    }
    let last_units = stages[stages.len() - 1].columns.unit.clone();
    for depth in 0..stages.len() {
        let (above, below) = stages.split_at_mut(depth + 1);
        let stage = &mut above[depth];
        let (strata, units) = (
            count_codes(&stage.columns.stratum) as u32,
            count_codes(&stage.columns.unit) as u32,
        );
        for &leaf in &certain {
            let (stratum, unit, fraction, sampled, count) = match below.first() {
                Some(LeafStage {
                    columns: next,
                    units,
                }) => (
                    next.stratum[leaf],
                    next.unit[leaf],
                    next.fraction[leaf],
                    next.sampled[leaf],
                    units[leaf],
                ),
                None => (last_units[leaf], last_units[leaf], 1.0, 1.0, 1),
            };
            let columns = &mut stage.columns;
            (columns.stratum[leaf], columns.unit[leaf]) = (strata + stratum, units + unit);
            (
                columns.fraction[leaf],
                columns.sampled[leaf],
                stage.units[leaf],
            ) = (fraction, sampled, count);
        }
    }
}

/// A last stage adds no variance where it takes every unit, or where its parents count as drawn with replacement.
fn is_idle(stages: &[LeafStage]) -> bool {
    let [.., parents, last] = stages else {
        return false;
    };
    let mut fractions = parents.columns.fraction.iter().zip(&last.columns.fraction);
    fractions.all(|(&parent, &fraction)| parent == 0.0 || fraction == 1.0)
}
