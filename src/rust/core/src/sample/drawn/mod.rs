//! A sample whose columns carry its design, after whatever joins, filters and bindings it has been through.
//!
//! [`units`] numbers its strata and units. [`visits`] finds which PSUs the field work reached in each
//! of the [`rounds`], and [`ranks`] orders those. [`checks`] compares the rows with the table's records.
//! [`arrange`] then builds the stages of the variance, for which [`joining`] makes strata that the draw
//! did not have. [`file`] gives anybody's file the columns of a drawn table.

mod arrange;
pub mod checks;
pub mod file;
mod joining;
mod later_stages;
mod leaves;
mod psu_stage;
pub mod ranks;
mod record;
mod rounds;
pub mod units;
pub mod visits;

pub use record::Record;

use super::Sample;
use crate::rows::column::Column;
use crate::sampling::variance::Lonely;
use crate::{Result, Runtime};
use checks::Findings;
use units::Units;
use visits::Visits;

/// The columns of a drawn table, under their names there. Those that do not apply are `None`.
pub struct Columns<'a> {
    pub records: &'a [Record],
    pub record_of_row: &'a [u32],
    /// Were the PSUs drawn by svystage? Otherwise the stages are taken as they are given.
    pub is_drawn: bool,
    pub stratum: Column<'a>,
    pub psu: Column<'a>,
    pub ssu: Option<Column<'a>>,
    pub element: Column<'a>,
    pub member: Option<Column<'a>>,
    pub certain: Column<'a>,
    pub with_replacement: Option<Column<'a>>,
    pub panel: Option<Column<'a>>,
    pub psu_prob: Option<Column<'a>>,
    pub segment_prob: Option<Column<'a>>,
    pub ssu_prob: Option<Column<'a>>,
    pub member_prob: Option<Column<'a>>,
    /// The elements in the row's cluster, which is its SSU or else its PSU.
    pub size: Option<Column<'a>>,
    pub member_count: Option<Column<'a>>,
    pub ssus_taken: Option<Column<'a>>,
    pub taken: Option<Column<'a>>,
    pub resolved: Option<Column<'a>>,
    pub place: Option<Column<'a>>,
    pub rank: Option<Column<'a>>,
    pub stratum_ranks: Option<Column<'a>>,
    pub weight: &'a [f64],
    pub base_weight: Option<&'a [f64]>,
    pub psu_factor: Option<Column<'a>>,
    pub response_factor: Option<&'a [f64]>,
    pub calibration_factor: Option<&'a [f64]>,
}

/// A table, read and checked.
pub struct Drawn<'a> {
    pub columns: &'a Columns<'a>,
    pub units: Units,
    pub visits: Visits,
}

/// How to build the variance.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// Those of the estimates, which need not be the table's own.
    pub weights: &'a [f64],
    /// In place of what the records say.
    pub pairs: Option<bool>,
    /// May elements be pooled? They may not where an estimator needs each as a unit.
    pub pool: bool,
    pub lonely: Lonely,
}

impl<'a> Drawn<'a> {
    /// A column that varies where it must not is a fault of that name, at the rows that differ.
    pub fn read(columns: &'a Columns<'a>, runtime: Runtime) -> Result<Self> {
        let units = Units::read(columns, runtime)?;
        let visits = Visits::new(columns, &units);
        Ok(Self {
            columns,
            units,
            visits,
        })
    }

    /// The sample, and what is amiss with the table.
    pub fn sample(
        &self,
        options: Options,
        runtime: Runtime,
    ) -> Result<(Sample<'static>, Findings)> {
        let mut findings = Findings::new(self, runtime)?;
        let (sample, joined) = arrange::sample(self, &findings.edited_rows, options, runtime)?;
        findings.joined_rows = joined;
        Ok((sample, findings))
    }

    /// Each stratum's PSUs that were reached, with those that have no rows.
    pub fn psus_in_strata(&self) -> Vec<f64> {
        let count = |cells: &[units::Cell]| {
            let ranks = &self.visits.ranks[cells[0].psu..=cells[cells.len() - 1].psu];
            let mut rotations: Vec<_> = ranks
                .iter()
                .map(|psu| (psu.rotation, psu.reached))
                .collect();
            rotations.sort_by_key(|rotation| rotation.0);
            rotations.dedup();
            let certain = ranks.iter().filter(|psu| psu.rank == 0.0).count();
            certain as f64 + rotations.iter().map(|rotation| rotation.1).sum::<f64>()
        };
        self.units
            .cells
            .chunk_by(|a, b| a.stratum == b.stratum)
            .map(count)
            .collect()
    }

    /// The size of each cell's sample of elements, with those that have no rows and count as zeros.
    pub(crate) fn sampled_elements(&self, edited_rows: &[u32]) -> Vec<f64> {
        let cells = &self.units.cells;
        if self.columns.resolved.is_some() {
            return cells
                .iter()
                .map(|cell| cell.resolved.max(cell.elements))
                .collect();
        }
        let mut sampled: Vec<f64> = cells
            .iter()
            .map(|cell| cell.taken.max(cell.elements))
            .collect();
        // Weights that were adjusted by hand stand for the missing rows too, so those are no zeros.
        for &row in edited_rows {
            let cell = self.units.cell_of_row[row as usize] as usize;
            sampled[cell] = cells[cell].elements;
        }
        sampled
    }
}
