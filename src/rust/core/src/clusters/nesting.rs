//! From the cells of some id columns to PSUs, strata and groups.

use crate::clusters::hierarchy::{Hierarchy, Members};
use crate::clusters::ids::{fault, index_ids, Caution, IdColumn, Role};
use crate::rows::index::{group, take, Cells, KeyColumn, Keys};
use crate::{Result, Runtime};
use std::borrow::Cow;

/// Nested cells. A cell is an SSU where the ids have one, and otherwise a PSU, or the part of
/// one that is in a domain. Units of every
/// level are numbered in order of first appearance.
pub struct Clusters {
    pub hierarchy: Hierarchy,
    pub cells: Cells,
    pub three_stages: bool,
    /// Does a PSU id occur in more than one stratum?
    pub psu_ids_repeat: bool,
    pub cautions: Vec<Caution>,
}

impl Clusters {
    /// Checks the ids and nests the cells that `index` finds. Whatever else `index` computes per
    /// cell, such as summaries, is handed on.
    pub fn find<T>(
        ids: &mut [IdColumn],
        index: impl Fn(&[KeyColumn]) -> Result<(Cells, T)>,
        runtime: Runtime,
    ) -> Result<(Self, T)> {
        let ((cells, computed), inspection) =
            index_ids(ids, index, |(cells, _)| &cells.first_row, runtime)?;
        let cautions = inspection.check(ids)?;
        let nester = Nester { ids, runtime };
        let (hierarchy, psu_ids_repeat) = nester.nest(&cells.first_row)?;
        let three_stages = nester.has(Role::Ssu);
        Ok((
            Self {
                hierarchy,
                cells,
                three_stages,
                psu_ids_repeat,
                cautions,
            },
            computed,
        ))
    }

    pub fn psu_count(&self) -> usize {
        self.hierarchy.cells.parent_count()
    }

    /// A PSU's first row.
    #[inline]
    pub fn psu_row(&self, psu: usize) -> u32 {
        self.cells.first_row[self.hierarchy.cells.first(psu)]
    }

    /// A stratum's first row.
    pub fn stratum_row(&self, stratum: usize) -> u32 {
        self.psu_row(self.hierarchy.psus.first(stratum))
    }

    #[inline]
    pub fn rows_in_psu(&self, psu: usize) -> usize {
        self.hierarchy
            .cells
            .of(psu)
            .map(|cell| self.cells.rows[cell] as usize)
            .sum()
    }

    /// A PSU's members: its SSUs, or its rows where there are two stages.
    #[inline]
    pub fn take(&self, psu: usize) -> usize {
        match self.three_stages {
            true => self.hierarchy.cells.span(psu).len(),
            false => self.rows_in_psu(psu),
        }
    }
}

struct Nester<'a, 'b> {
    ids: &'a [IdColumn<'b>],
    runtime: Runtime<'a>,
}

impl Nester<'_, '_> {
    fn has(&self, role: Role) -> bool {
        self.ids.iter().any(|id| id.role == role)
    }

    /// The hierarchy, and whether PSU ids repeat across strata.
    fn nest(&self, cell_rows: &[u32]) -> Result<(Hierarchy, bool)> {
        use Role::*;
        let cells = self.units(&[Strata, Psu], cell_rows)?;
        self.check_constant(&[By, PsuValue], &cells, cell_rows)?;
        if self.has(SsuValue) {
            self.check_constant(
                &[SsuValue],
                &self.units(&[Strata, Psu, Ssu], cell_rows)?,
                cell_rows,
            )?;
        }
        let psu_rows = self.first_rows(&cells, cell_rows)?;
        let psus = self.units(&[By, Strata], &psu_rows)?;
        let strata = self.units(&[By], &self.first_rows(&psus, &psu_rows)?)?;
        let repeat =
            self.has(Strata) && self.units(&[Psu], &psu_rows)?.parent_count() < psu_rows.len();
        Ok((
            Hierarchy {
                cells,
                psus,
                strata,
            },
            repeat,
        ))
    }

    /// Groups `rows`, each of another cell, by the columns with some roles.
    fn units(&self, roles: &[Role], rows: &[u32]) -> Result<Members> {
        let with_role = |role| self.ids.iter().filter(move |id| id.role == role);
        let columns: Vec<_> = roles.iter().copied().flat_map(with_role).collect();
        if columns.is_empty() {
            return Ok(Members::consecutive(vec![0, rows.len() as u32]));
        }
        if columns.len() == self.ids.len() {
            return Ok(Members::one_each(rows.len()));
        }
        let keys = columns.iter().map(|id| id.keys().take(rows, self.runtime));
        let keys: Vec<Keys> = keys.collect::<Result<_>>()?;
        group(
            &keys.iter().map(Keys::column).collect::<Vec<_>>(),
            self.runtime,
        )
    }

    /// Each unit's first row, from those of its members.
    fn first_rows<'r>(&self, units: &Members, rows: &'r [u32]) -> Result<Cow<'r, [u32]>> {
        if units.parent_count() == rows.len() {
            return Ok(Cow::Borrowed(rows));
        }
        let firsts: Vec<u32> = (0..units.parent_count())
            .map(|unit| units.first(unit) as u32)
            .collect();
        take(rows, &firsts, self.runtime).map(Cow::Owned)
    }

    /// Fails at a row of each unit in which a column with one of some roles varies.
    fn check_constant(&self, roles: &[Role], units: &Members, cell_rows: &[u32]) -> Result<()> {
        if units.parent_count() == cell_rows.len() {
            return Ok(());
        }
        for (column, id) in self
            .ids
            .iter()
            .enumerate()
            .filter(|(_, id)| roles.contains(&id.role))
        {
            let keys = id.keys();
            let stray_row = |unit: usize| {
                let mut rows = units.of(unit).map(|cell| cell_rows[cell] as usize);
                let first = keys.at(rows.next()?);
                rows.find(|&row| keys.at(row) != first)
            };
            let strays: Vec<usize> = (0..units.parent_count()).filter_map(stray_row).collect();
            if !strays.is_empty() {
                return Err(fault("varies", column, strays.into_iter()));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clusters::ids::Kind;
    use crate::Error;

    fn find(columns: &[(Role, &[u32])]) -> Result<Clusters> {
        let column = |&(role, keys)| IdColumn::new(KeyColumn::Narrow(keys), Kind::Integer, role);
        let mut ids: Vec<_> = columns.iter().map(column).collect();
        let runtime = Runtime::with_threads(1);
        let index = |keys: &[KeyColumn]| Ok((Cells::of(&group(keys, runtime)?, runtime)?, ()));
        Ok(Clusters::find(&mut ids, index, runtime)?.0)
    }

    #[test]
    fn ids_may_restart_at_every_level() {
        let clusters = find(&[
            (Role::Strata, &[7, 5, 7, 7, 5, 7]),
            (Role::Psu, &[1, 1, 2, 1, 1, 1]),
            (Role::Ssu, &[1, 1, 1, 2, 1, 1]),
        ])
        .unwrap();
        assert_eq!(clusters.hierarchy.cells.parents(), [0, 1, 2, 0]);
        assert_eq!(clusters.hierarchy.psus.parents(), [0, 1, 0]);
        assert_eq!((clusters.rows_in_psu(0), clusters.take(0)), (3, 2));
        assert!(clusters.psu_ids_repeat);
    }

    #[test]
    fn a_value_that_varies_in_a_psu_is_a_fault_at_its_column_and_row() {
        let nested = find(&[(Role::Psu, &[1, 2, 2, 1]), (Role::PsuValue, &[5, 6, 7, 5])]);
        assert_eq!(nested.err(), Some(Error::Fault("varies", vec![1, 2])));
    }
}
