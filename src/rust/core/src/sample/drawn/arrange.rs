//! From a drawn table's units to stages that can each show their variance.
//!
//! The stages are written out for each *leaf*: an element, a member, or a pool of elements.

use super::joining::{absorb_lone_units, allow_for_lost_psus, join_lone_psus, pair_of, Pairing};
use super::units::{one_per_unit, Cell};
use super::{Drawn, Options};
use crate::rows::index::{code_rows, KeyColumn};
use crate::rows::members::Members;
use crate::sample::psus::DrawnPsus;
use crate::sample::stages::{nest, pick, renumber, StageColumns};
use crate::sample::Sample;
use crate::sampling::variance::Variance;
use crate::{Result, Runtime};
use std::collections::BTreeMap;

/// In the order of the draw.
struct Leaves<'a> {
    leaf_of_row: Vec<u32>,
    first_rows: Vec<u32>,
    cells: Vec<&'a Cell>,
    /// The elements in each, which are more than one only in a pool.
    sizes: Vec<u32>,
}

/// A stage's columns, and how many units each leaf stands for in it.
#[derive(Clone)]
pub(super) struct LeafStage {
    pub columns: StageColumns,
    pub units: Vec<u32>,
}

impl LeafStage {
    /// `sampled` is raised to the units that are there.
    pub fn new(
        stratum: Vec<u32>,
        unit: Vec<u32>,
        fraction: Vec<f64>,
        sampled: Vec<f64>,
        units: Vec<u32>,
    ) -> Self {
        let mut stage = Self {
            columns: StageColumns {
                stratum,
                unit,
                fraction,
                sampled,
            },
            units,
        };
        let present = stage.sum_in_strata(|_| 1.0);
        let StageColumns {
            stratum, sampled, ..
        } = &mut stage.columns;
        let mut most = present;
        stratum
            .iter()
            .zip(&*sampled)
            .for_each(|(&at, &count)| most[at as usize] = most[at as usize].max(count));
        *sampled = pick(&most, stratum);
        stage
    }

    /// Each stratum's sum of a value over its units, which is given by the unit's first leaf.
    pub fn sum_in_strata(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; count_codes(&self.columns.stratum)];
        for leaf in renumber(self.columns.unit.iter().copied()).1 {
            let leaf = leaf as usize;
            sums[self.columns.stratum[leaf] as usize] += f64::from(self.units[leaf]) * value(leaf);
        }
        sums
    }

    /// The chance of a unit without rows is unknown, so all the units of its stratum get their mean
    /// chance. The survey package would give them all that of the first row.
    fn even_out_gaps(&mut self) {
        let (present, sums) = (
            self.sum_in_strata(|_| 1.0),
            self.sum_in_strata(|leaf| self.columns.fraction[leaf]),
        );
        let StageColumns {
            stratum,
            fraction,
            sampled,
            ..
        } = &mut self.columns;
        let mut first = vec![None; present.len()];
        let mut varies = vec![false; present.len()];
        for (&at, &chance) in stratum.iter().zip(&*fraction) {
            varies[at as usize] |= *first[at as usize].get_or_insert(chance) != chance;
        }
        for (leaf, &at) in stratum.iter().enumerate() {
            if varies[at as usize] && present[at as usize] < sampled[leaf] {
                fraction[leaf] = sums[at as usize] / present[at as usize];
            }
        }
    }
}

pub(super) fn count_codes(codes: &[u32]) -> usize {
    codes.iter().max().map_or(0, |&code| code as usize + 1)
}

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
        let draw_of = |leaf: usize| drawn.columns.records[leaves.cells[leaf].record].draw;
        joined = join_lone_psus(
            &mut stages[0],
            &leaves.leaf_of_row,
            options.weights,
            draw_of,
        );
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

/// The first stage, with a value per PSU. A PSU and its one segment count as one unit, with the
/// product of their chances.
#[derive(Default)]
struct PsuStage {
    stratum: Vec<u32>,
    fraction: Vec<f64>,
    sampled: Vec<f64>,
    pairings: Vec<Pairing>,
}

/// What the PSUs of one stratum of the variance have in common, besides their stratum in the draw.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Certain(usize),
    /// PSUs that stand for a certain one, as its segment or its replacement.
    ForCertain,
    Pair(u64),
}

fn psu_fraction(cell: &Cell) -> f64 {
    // Version 0.3.0 called the replacement of a certain PSU certain, but gave it its own chance.
    match (cell.with_replacement, cell.certain && cell.psu_prob >= 1.0) {
        (true, _) => 0.0,
        (false, true) => cell.segment_prob,
        // Being reached is one more chance that a PSU has passed.
        (false, false) => cell.psu_prob.min(1.0) * cell.segment_prob / cell.psu_factor.max(1.0),
    }
}

impl PsuStage {
    fn new(drawn: &Drawn, pairs: Option<bool>) -> Self {
        let psus: Vec<&[Cell]> = drawn.units.psus().collect();
        let (mut stage, mut strata) = (Self::default(), BTreeMap::new());
        // Rounds may give one PSU different chances. The least claims the least gain.
        let fraction = |cells: &&[Cell]| cells.iter().map(psu_fraction).fold(1.0, f64::min);
        stage.fraction = psus.iter().map(fraction).collect();
        if !drawn.columns.is_drawn {
            // Those of a file's PSUs that gave no answer were as good as not drawn.
            for (fraction, rank) in stage.fraction.iter_mut().zip(&drawn.visits.ranks) {
                *fraction *= rank.reached / rank.chosen;
            }
        }
        for stratum in psus.chunk_by(|a, b| a[0].stratum == b[0].stratum) {
            let rank_of = |cells: &[Cell]| drawn.visits.ranks[cells[0].psu];
            let is_for_certain =
                |cells: &[Cell]| rank_of(cells).rank == 0.0 && stage.fraction[cells[0].psu] < 1.0;
            let for_certain = stratum.iter().filter(|cells| is_for_certain(cells)).count();
            let is_paired = pairs.unwrap_or(drawn.columns.records[stratum[0][0].record].pairs);
            for cells in stratum {
                let (cell, rank) = (&cells[0], rank_of(cells));
                let pairs = if is_paired {
                    pair_of(f64::INFINITY, rank.reached)
                } else {
                    1.0
                };
                // A certain PSU stands for more than the others, and beside those the excess would count as
                // variance. So only one that is alone goes with the stratum's last PSUs.
                let last = rank.reached - 2.0 * (pairs - 1.0) + f64::from(for_certain == 1);
                let pair = if rank.rank > 0.0 {
                    pair_of(rank.rank, rank.reached).min(pairs)
                } else {
                    pairs
                };
                let (group, sampled) = match (rank.rank == 0.0, is_for_certain(cells)) {
                    (true, false) => (Group::Certain(cell.psu), 1.0),
                    (true, true) if for_certain > 1 => (Group::ForCertain, 1.0),
                    _ => (
                        Group::Pair(pair as u64),
                        if pair < pairs { 2.0 } else { last },
                    ),
                };
                let next = strata.len() as u32;
                stage
                    .stratum
                    .push(*strata.entry((cell.stratum, group)).or_insert(next));
                stage.sampled.push(sampled);
                stage.pairings.push(Pairing {
                    stratum: cell.stratum as u32,
                    pairs,
                    rank,
                });
            }
        }
        stage
    }

    fn columns(&self, leaves: &Leaves) -> LeafStage {
        let psus: Vec<u32> = leaves.cells.iter().map(|cell| cell.psu as u32).collect();
        let (fraction, sampled) = (pick(&self.fraction, &psus), pick(&self.sampled, &psus));
        LeafStage::new(
            pick(&self.stratum, &psus),
            psus,
            fraction,
            sampled,
            vec![1; leaves.cells.len()],
        )
    }
}

impl<'a> Leaves<'a> {
    fn new(drawn: &'a Drawn, psus: &PsuStage, options: Options, runtime: Runtime) -> Result<Self> {
        let (columns, units) = (drawn.columns, &drawn.units);
        let has_elements = columns.size.is_some();
        // A stage of pairs moves the other strata's stages up, and only the last stage can have pools.
        let has_stage_of_pairs = psus.pairings.iter().any(Pairing::has_lost_psus);
        let pools = options.pool
            && !has_stage_of_pairs
            && units.element_of_row.is_none()
            && columns.member.is_none();
        let pools_in = |cell: &Cell| pools && psus.fraction[cell.psu] < 1.0;
        let cell_weights: Vec<f64> = units
            .cells
            .iter()
            .map(|cell| options.weights[cell.first_row as usize])
            .collect();
        let weights_agree = || {
            units
                .cell_of_row
                .iter()
                .zip(options.weights)
                .all(|(&cell, &weight)| weight == cell_weights[cell as usize])
        };
        if !has_elements || (units.cells.iter().all(pools_in) && weights_agree()) {
            return Ok(Self {
                leaf_of_row: units.cell_of_row.clone(),
                first_rows: units.cells.iter().map(|cell| cell.first_row).collect(),
                cells: units.cells.iter().collect(),
                sizes: units
                    .cells
                    .iter()
                    .map(|cell| cell.elements as u32)
                    .collect(),
            });
        }
        let codes = if columns.member.is_some() {
            &units.member_of_row
        } else {
            &units.element_of_row
        };
        let within = |row: usize| match pools_in(units.cell(row)) {
            true => options.weights[row].to_bits(),
            false => codes.as_ref().map_or(row as u64, |codes| codes[row].into()),
        };
        let cluster_of_row: Vec<u32> = (0..units.rows())
            .map(|row| units.cell(row).cluster as u32)
            .collect();
        let within: Vec<u64> = (0..units.rows()).map(within).collect();
        let (unsorted, code_of_row) = code_rows(
            &[KeyColumn::Narrow(&cluster_of_row), KeyColumn::Wide(&within)],
            runtime,
        )?;
        let by_cluster = Members::new(&pick(&cluster_of_row, &unsorted.first_row));
        let order: Vec<u32> = (0..by_cluster.child_count())
            .map(|at| by_cluster.child_at(at) as u32)
            .collect();
        let mut leaf_of_code = vec![0; order.len()];
        (0..)
            .zip(&order)
            .for_each(|(leaf, &code)| leaf_of_code[code as usize] = leaf);
        let first_rows = pick(&unsorted.first_row, &order);
        let cells: Vec<&Cell> = first_rows
            .iter()
            .map(|&row| units.cell(row as usize))
            .collect();
        let size = |(cell, &code): (&&Cell, &u32)| {
            if pools_in(cell) {
                unsorted.rows[code as usize]
            } else {
                1
            }
        };
        Ok(Self {
            leaf_of_row: pick(&leaf_of_code, &code_of_row),
            sizes: cells.iter().zip(&order).map(size).collect(),
            first_rows,
            cells,
        })
    }

    fn each<T>(&self, read: impl Fn(&Cell) -> T) -> Vec<T> {
        self.cells.iter().map(|cell| read(cell)).collect()
    }

    fn ones(&self) -> Vec<u32> {
        vec![1; self.cells.len()]
    }

    fn numbers(&self) -> Vec<u32> {
        (0..self.cells.len() as u32).collect()
    }
}

fn later_stages(drawn: &Drawn, leaves: &Leaves, edited_rows: &[u32]) -> Result<Vec<LeafStage>> {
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
