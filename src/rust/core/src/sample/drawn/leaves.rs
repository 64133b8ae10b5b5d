//! The stages of the variance are written out for each *leaf*: an element, a member, or a pool of elements.

use super::joining::Pairing;
use super::psu_stage::PsuStage;
use super::units::Cell;
use super::{Drawn, Options};
use crate::rows::index::{code_rows, KeyColumn};
use crate::rows::members::Members;
use crate::sample::stages::{pick, renumber, StageColumns};
use crate::{Result, Runtime};

/// In the order of the draw.
pub(super) struct Leaves<'a> {
    pub leaf_of_row: Vec<u32>,
    pub first_rows: Vec<u32>,
    pub cells: Vec<&'a Cell>,
    /// The elements in each, which are more than one only in a pool.
    pub sizes: Vec<u32>,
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
    pub fn even_out_gaps(&mut self) {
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

impl<'a> Leaves<'a> {
    pub fn new(
        drawn: &'a Drawn,
        psus: &PsuStage,
        options: Options,
        runtime: Runtime,
    ) -> Result<Self> {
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

    pub fn each<T>(&self, read: impl Fn(&Cell) -> T) -> Vec<T> {
        self.cells.iter().map(|cell| read(cell)).collect()
    }

    pub fn ones(&self) -> Vec<u32> {
        vec![1; self.cells.len()]
    }

    pub fn numbers(&self) -> Vec<u32> {
        (0..self.cells.len() as u32).collect()
    }
}
