//! The strata and units of a drawn table, numbered in the order of the draw, so that no later choice
//! can depend on the order of the rows.

use super::Columns;
use crate::error::ensure;
use crate::rows::column::{blocks, Column};
use crate::rows::index::{code_rows, KeyColumn};
use crate::sample::stages::pick;
use crate::{Error, Result, Runtime};

/// Files round, and Stata's floats keep seven digits.
const ROUNDING: f64 = 1e-6;

/// The rows of one cluster that share a record. The cluster is an SSU, or without those a PSU.
#[derive(Debug, Clone, Default)]
pub struct Cell {
    pub record: usize,
    pub first_row: u32,
    /// Draws that were bound together have different strata.
    pub stratum: usize,
    pub psu: usize,
    /// A PSU whose elements were drawn twice has two listings, and so two sets of clusters.
    pub listing: usize,
    pub cluster: usize,
    /// Its different elements.
    pub elements: f64,
    pub certain: bool,
    pub with_replacement: bool,
    /// Zero in a certain PSU, and without panels.
    pub panel: u32,
    /// With what further reserves have added to it.
    pub psu_prob: f64,
    pub segment_prob: f64,
    pub psu_factor: f64,
    pub ssu_prob: f64,
    /// NaN where the table lacks the column.
    pub size: f64,
    pub ssus_taken: f64,
    pub taken: f64,
    pub resolved: f64,
    pub place: f64,
    pub rank: f64,
    pub stratum_ranks: f64,
}

impl Cell {
    /// Otherwise its PSU was certain, or stands in for one that was.
    pub fn is_left_to_chance(&self) -> bool {
        !self.certain && self.rank != 0.0
    }
}

pub struct Units {
    /// Sorted by stratum, PSU, listing, cluster and record.
    pub cells: Vec<Cell>,
    pub cell_of_row: Vec<u32>,
    /// `None` where each row is an element of its own.
    pub element_of_row: Option<Vec<u32>>,
    /// Likewise, in a table of members.
    pub member_of_row: Option<Vec<u32>>,
}

/// Numbers the values of `column` within each parent; `None` if no row repeats another.
pub(crate) fn number_within(
    column: &Column,
    parent_of_row: impl FnOnce() -> Vec<u32>,
    runtime: Runtime,
) -> Result<Option<Vec<u32>>> {
    let repeats = |keys: &[KeyColumn]| -> Result<_> {
        let (units, codes) = code_rows(keys, runtime)?;
        Ok((units.first_row.len() < codes.len()).then_some(codes))
    };
    // One draw numbers its units over the whole sample, which one key shows sooner than two.
    match repeats(&[column.as_key()])? {
        None => Ok(None),
        Some(_) => repeats(&[KeyColumn::Narrow(&parent_of_row()), column.as_key()]),
    }
}

fn differs(value: f64, other: f64) -> bool {
    (value - other).abs() > ROUNDING * other
}

/// A column's value in each unit. Where it varies within one, the fault has the column's `name`.
pub(super) fn one_per_unit(
    column: &Column,
    name: &'static str,
    unit_of_row: &[u32],
    first_rows: &[u32],
) -> Result<Vec<f64>> {
    ensure(column.rows() == unit_of_row.len(), "a value per row")?;
    let (values, mut buffer, mut faulty) = (column.take(first_rows), Vec::new(), Vec::new());
    for rows in blocks(0..unit_of_row.len(), 1 << 12) {
        let read = column
            .read(rows.clone(), &mut buffer)
            .iter()
            .zip(&unit_of_row[rows.clone()]);
        let varies = read.map(|(&value, &unit)| differs(value, values[unit as usize]));
        if varies.clone().fold(false, |any, row| any | row) {
            faulty.extend(rows.zip(varies).filter(|row| row.1).map(|row| row.0 as u32));
        }
    }
    match faulty.is_empty() {
        true => Ok(values),
        false => Err(Error::Fault(name, faulty)),
    }
}

impl Units {
    pub(super) fn read(columns: &Columns, runtime: Runtime) -> Result<Self> {
        let (mut cells, cell_of_row) = number_cells(columns, runtime)?;
        read_values(columns, &mut cells, &cell_of_row)?;
        check_psus_agree(&cells)?;
        let cluster_of_row = || {
            let clusters: Vec<u32> = cells.iter().map(|cell| cell.cluster as u32).collect();
            pick(&clusters, &cell_of_row)
        };
        let element_of_row = number_within(&columns.element, cluster_of_row, runtime)?;
        let member_of_row = match (&columns.member, &element_of_row) {
            (Some(member), Some(elements)) => number_within(member, || elements.clone(), runtime)?,
            _ => None,
        };
        let mut units = Self {
            cells,
            cell_of_row,
            element_of_row,
            member_of_row,
        };
        let elements = units.count_in_cells(units.element_of_row.as_deref(), runtime)?;
        (units.cells.iter_mut().zip(elements)).for_each(|(cell, count)| cell.elements = count);
        units.check_sizes()?;
        Ok(units)
    }

    pub fn rows(&self) -> usize {
        self.cell_of_row.len()
    }

    pub fn cell(&self, row: usize) -> &Cell {
        &self.cells[self.cell_of_row[row] as usize]
    }

    pub fn element(&self, row: usize) -> usize {
        self.element_of_row
            .as_ref()
            .map_or(row, |codes| codes[row] as usize)
    }

    /// The cells of each PSU in turn.
    pub fn psus(&self) -> impl Iterator<Item = &[Cell]> + Clone {
        self.cells.chunk_by(|a, b| a.psu == b.psu)
    }

    /// How many different units each cell has. Without codes, each row is one.
    pub fn count_in_cells(
        &self,
        unit_of_row: Option<&[u32]>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let mut counts = vec![0u32; self.cells.len()];
        let mut count = |cell: &u32| counts[*cell as usize] += 1;
        match unit_of_row {
            None => self.cell_of_row.iter().for_each(count),
            Some(codes) => {
                let keys = [&self.cell_of_row[..], codes].map(KeyColumn::Narrow);
                let first_rows = code_rows(&keys, runtime)?.0.first_row;
                (first_rows.iter()).for_each(|&row| count(&self.cell_of_row[row as usize]));
            }
        }
        Ok(counts.into_iter().map(f64::from).collect())
    }

    fn check_sizes(&self) -> Result<()> {
        let overfull = |cell: &Cell| cell.elements.max(cell.taken) > cell.size * (1.0 + ROUNDING);
        match self.cells.iter().any(overfull) {
            false => Ok(()),
            true => {
                let rows = (0..self.rows() as u32).filter(|&row| overfull(self.cell(row as usize)));
                Err(Error::Fault("overfull", rows.collect()))
            }
        }
    }
}

fn number_cells(columns: &Columns, runtime: Runtime) -> Result<(Vec<Cell>, Vec<u32>)> {
    let ids: Vec<&Column> = [&columns.stratum, &columns.psu]
        .into_iter()
        .chain(&columns.ssu)
        .collect();
    let records = [KeyColumn::Narrow(columns.record_of_row)];
    let keys: Vec<KeyColumn> = ids.iter().map(|id| id.as_key()).chain(records).collect();
    let (unsorted, mut cell_of_row) = code_rows(&keys, runtime)?;
    let first_rows = unsorted.first_row;
    let record_of_cell = pick(columns.record_of_row, &first_rows);
    let known = record_of_cell
        .iter()
        .all(|&record| (record as usize) < columns.records.len());
    ensure(known, "a record per row")?;
    let numbers: Vec<Vec<f64>> = ids.iter().map(|id| id.take(&first_rows)).collect();
    // Positive numbers sort as their bits do.
    let number =
        |id: usize, cell: usize| numbers.get(id).map_or(0, |values| values[cell].to_bits());
    let path = |cell: usize| {
        let record = &columns.records[record_of_cell[cell] as usize];
        let (draw, run) = (record.draw.into(), record.run.into());
        [
            draw,
            number(0, cell),
            number(1, cell),
            run,
            number(2, cell),
            record_of_cell[cell].into(),
        ]
    };
    let mut sorted: Vec<([u64; 6], usize)> = (0..first_rows.len())
        .map(|cell| (path(cell), cell))
        .collect();
    sorted.sort_unstable();

    let (mut cells, mut place_of_cell) = (
        Vec::<Cell>::with_capacity(sorted.len()),
        vec![0; sorted.len()],
    );
    for (at, (path, cell)) in sorted.iter().enumerate() {
        let next = |depth: usize, last: fn(&Cell) -> usize| match at {
            0 => 0,
            _ => last(&cells[at - 1]) + usize::from(path[..depth] != sorted[at - 1].0[..depth]),
        };
        cells.push(Cell {
            record: record_of_cell[*cell] as usize,
            first_row: first_rows[*cell],
            stratum: next(2, |cell| cell.stratum),
            psu: next(3, |cell| cell.psu),
            listing: next(4, |cell| cell.listing),
            cluster: next(5, |cell| cell.cluster),
            ..Cell::default()
        });
        place_of_cell[*cell] = at as u32;
    }
    cell_of_row
        .iter_mut()
        .for_each(|cell| *cell = place_of_cell[*cell as usize]);
    Ok((cells, cell_of_row))
}

fn read_values(columns: &Columns, cells: &mut [Cell], cell_of_row: &[u32]) -> Result<()> {
    type Field = fn(&mut Cell) -> &mut f64;
    let first_rows: Vec<u32> = cells.iter().map(|cell| cell.first_row).collect();
    let constant: [(_, _, f64, Field); 8] = [
        (&columns.psu_prob, "psu_prob", 0.0, |cell| {
            &mut cell.psu_prob
        }),
        (&columns.segment_prob, "segment_prob", 1.0, |cell| {
            &mut cell.segment_prob
        }),
        (&columns.psu_factor, "psu_factor", 1.0, |cell| {
            &mut cell.psu_factor
        }),
        (&columns.ssu_prob, "ssu_prob", 1.0, |cell| {
            &mut cell.ssu_prob
        }),
        (&columns.size, "size", f64::NAN, |cell| &mut cell.size),
        (&columns.ssus_taken, "ssus_taken", f64::NAN, |cell| {
            &mut cell.ssus_taken
        }),
        (&columns.taken, "taken", f64::NAN, |cell| &mut cell.taken),
        (&columns.resolved, "resolved", f64::NAN, |cell| {
            &mut cell.resolved
        }),
    ];
    for (column, name, default, field) in constant {
        let values = match column {
            Some(column) => one_per_unit(column, name, cell_of_row, &first_rows)?,
            None => vec![default; cells.len()],
        };
        cells
            .iter_mut()
            .zip(values)
            .for_each(|(cell, value)| *field(cell) = value);
    }
    // Ranks that do not fit together are found anew, so a cell's first row will do.
    let first = |column: &Option<Column>| {
        column.map_or(vec![f64::NAN; first_rows.len()], |all| {
            all.take(&first_rows)
        })
    };
    let (places, ranks, counts) = (
        first(&columns.place),
        first(&columns.rank),
        first(&columns.stratum_ranks),
    );
    let (certain, replaced) = (
        columns.certain.take(&first_rows),
        first(&columns.with_replacement),
    );
    let panels = first(&columns.panel);
    for (at, cell) in cells.iter_mut().enumerate() {
        (cell.place, cell.rank, cell.stratum_ranks) = (places[at], ranks[at], counts[at]);
        (cell.certain, cell.with_replacement) = (certain[at] == 1.0, replaced[at] == 1.0);
        cell.panel = panels[at] as u32;
        if cell.is_left_to_chance() {
            cell.psu_prob *= columns.records[cell.record].excess;
        }
    }
    Ok(())
}

/// A PSU's SSUs are different cells.
fn check_psus_agree(cells: &[Cell]) -> Result<()> {
    type Field = fn(&Cell) -> f64;
    let fields: [(_, Field); 4] = [
        ("psu_prob", |cell| cell.psu_prob),
        ("segment_prob", |cell| cell.segment_prob),
        ("psu_factor", |cell| cell.psu_factor),
        ("ssus_taken", |cell| cell.ssus_taken),
    ];
    for (name, read) in fields {
        let varying = cells
            .chunk_by(|a, b| a.listing == b.listing)
            .flat_map(|listing| {
                let same_record = listing
                    .iter()
                    .filter(|cell| cell.record == listing[0].record);
                same_record.filter(|cell| differs(read(cell), read(&listing[0])))
            });
        let rows: Vec<u32> = varying.map(|cell| cell.first_row).collect();
        if !rows.is_empty() {
            return Err(Error::Fault(name, rows));
        }
    }
    Ok(())
}
