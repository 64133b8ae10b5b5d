//! The one trip from R's columns to nested cells. `input` comes from R's `run_on_clusters()`.
//!
//! Once the cells are nested, R's `prepare()` gets a short description of them. It words what is
//! wrong with the data, and returns the method's settings.

use super::guard::call_r;
use super::ids::values_and_roles;
use super::*;
use extendr_api::prelude::*;
use svystage_core::clusters::hierarchy::Members;
use svystage_core::clusters::ids::{IdColumn, Role};
use svystage_core::clusters::nesting::Clusters;
use svystage_core::rows::index::{code_rows, group, Cells, KeyColumn};
use svystage_core::rows::summary::{
    summarise, Moments, Summaries, Summary, Tally, Values, WeightedMoments,
};
use svystage_core::{Error, Runtime};

pub struct Trip {
    pub clusters: Clusters,
    pub method: List,
    ids: Vec<(Robj, Role)>,
}

/// The clusters, and their moments by outcome and cell: from the rows, or from a database's sums.
pub fn summarised(input: &List, runtime: Runtime) -> Result<(Trip, Vec<Vec<Moments>>)> {
    match field(input, "cells")
        .as_list()
        .filter(|cells| !cells.is_empty())
    {
        Some(cells) => with_summaries(input, |keys| read_cells(&cells, keys, runtime), runtime),
        None => with_summaries(input, |keys| summarise_rows(input, keys, runtime), runtime),
    }
}

/// The clusters, and their weighted moments by outcome and cell.
pub fn summarised_weighted(
    input: &List,
    runtime: Runtime,
) -> Result<(Trip, Vec<Vec<WeightedMoments>>)> {
    with_summaries(input, |keys| summarise_rows(input, keys, runtime), runtime)
}

/// The moments without weights, in the cells that [`summarised_weighted`] finds.
pub fn plain_moments(input: &List, runtime: Runtime) -> Result<Vec<Vec<Moments>>> {
    let (_, summaries) =
        find_clusters(input, |keys| summarise_rows(input, keys, runtime), runtime)?;
    Ok(summaries.moments)
}

/// The clusters, and the rows of each cell.
pub fn with_rows(input: &List, runtime: Runtime) -> Result<(Trip, Members)> {
    let (clusters, rows_of_cell) = find_clusters(input, |keys| list_rows(keys, runtime), runtime)?;
    Ok((Trip::prepare(input, clusters, &[])?, rows_of_cell))
}

/// The clusters, and the cell of each row.
pub fn with_codes(input: &List, runtime: Runtime) -> Result<(Trip, Vec<u32>)> {
    let (clusters, cell_of_row) = find_clusters(input, |keys| code_rows(keys, runtime), runtime)?;
    Ok((Trip::prepare(input, clusters, &[])?, cell_of_row))
}

fn list_rows(keys: &[KeyColumn], runtime: Runtime) -> Result<(Cells, Members)> {
    let rows_of_cell = group(keys, runtime)?;
    Ok((Cells::of(&rows_of_cell, runtime)?, rows_of_cell))
}

fn find_clusters<T>(
    input: &List,
    index: impl Fn(&[KeyColumn]) -> Result<(Cells, T)>,
    runtime: Runtime,
) -> Result<(Clusters, T)> {
    let ids = values_and_roles(&field(input, "ids"))?;
    let ids = ids.iter().map(|(values, role)| id_column(values, *role));
    Clusters::find(&mut ids.collect::<Result<Vec<IdColumn>>>()?, index, runtime)
}

fn with_summaries<M>(
    input: &List,
    index: impl Fn(&[KeyColumn]) -> Result<(Cells, Summaries<M>)>,
    runtime: Runtime,
) -> Result<(Trip, Vec<Vec<M>>)> {
    let (clusters, summaries) = find_clusters(input, index, runtime)?;
    Ok((
        Trip::prepare(input, clusters, &summaries.tallies)?,
        summaries.moments,
    ))
}

fn summarise_rows<M: Summary>(
    input: &List,
    keys: &[KeyColumn],
    runtime: Runtime,
) -> Result<(Cells, Summaries<M>)> {
    let outcomes = field(input, "outcomes")
        .as_list()
        .ok_or(Error::Malformed("outcomes"))?;
    let weights = optional(&field(input, "weights"), |weights| {
        Ok(elements(weights)?.next())
    })?;
    let values = Values {
        outcomes: &outcome_columns(&outcomes)?,
        weights: weights.flatten().as_ref().map(column).transpose()?,
    };
    summarise(keys, values, runtime)
}

/// A database has summed each cell, and the ids have a row for each. If two of those are one cell
/// to R, the fault is `repeated_cells`.
fn read_cells(
    sums: &List,
    keys: &[KeyColumn],
    runtime: Runtime,
) -> Result<(Cells, Summaries<Moments>)> {
    let (mut cells, _) = list_rows(keys, runtime)?;
    if cells.rows.iter().any(|&rows| rows > 1) {
        return Err(Error::Fault("repeated_cells", Vec::new()));
    }
    cells.rows = doubles::<f64>(&field(sums, "rows"))?
        .iter()
        .map(|&rows| rows as u32)
        .collect();
    let moments = elements(&field(sums, "moments"))?.map(|cells| Ok(doubles(&cells)?.to_vec()));
    Ok((cells, Summaries::new(moments.collect::<Result<_>>()?)))
}

impl Trip {
    fn prepare(input: &List, clusters: Clusters, tallies: &[Tally]) -> Result<Self> {
        let described = describe(&clusters, tallies, flag(input, "units")?);
        let method = call_r(&field(input, "prepare"), described.into())?;
        Ok(Self {
            clusters,
            method: method.as_list().ok_or(Error::Malformed("method"))?,
            ids: values_and_roles(&field(input, "ids"))?,
        })
    }

    /// Each PSU's value in the first column with the role `psu_value`.
    pub fn psu_values(&self) -> Result<Option<Vec<f64>>> {
        let clusters = &self.clusters;
        self.values(Role::PsuValue, || {
            (0..clusters.psu_count())
                .map(|psu| clusters.psu_row(psu))
                .collect()
        })
    }

    /// Each cell's value in the first column with the role `ssu_value`.
    pub fn ssu_values(&self) -> Result<Option<Vec<f64>>> {
        self.values(Role::SsuValue, || self.clusters.cells.first_row.clone())
    }

    fn values(&self, role: Role, rows: impl FnOnce() -> Vec<u32>) -> Result<Option<Vec<f64>>> {
        let id_column = self.ids.iter().find(|id| id.1 == role);
        id_column
            .map(|(values, _)| Ok(column(values)?.take(&rows())))
            .transpose()
    }
}

/// What R needs for its messages and headings. With `units`, also a value per cell and PSU; strata
/// and groups are then given by their first cell, and otherwise by their first row.
fn describe(clusters: &Clusters, tallies: &[Tally], units: bool) -> List {
    let (nested, cells) = (&clusters.hierarchy, &clusters.cells);
    let (strata, groups) = (nested.psus.parent_count(), nested.groups());
    let first_of_stratum = |stratum: usize| match units {
        true => nested.cells.first(nested.psus.first(stratum)),
        false => clusters.stratum_row(stratum) as usize,
    };
    let rows = cells.rows.iter().map(|&rows| u64::from(rows)).sum::<u64>() as f64;
    let counts = [cells.rows.len(), clusters.psu_count(), strata, groups].map(|count| count as f64);
    let psus_in_stratum: Vec<u32> = (0..strata)
        .map(|stratum| nested.psus.span(stratum).len() as u32)
        .collect();
    let cautions = clusters.cautions.iter().map(|caution| {
        list!(
            kind = caution.kind,
            at = r_positions(&[&[caution.column as u32], &caution.rows[..]].concat())
        )
    });
    let per_unit = units.then(|| {
        list!(
            first = r_positions(&cells.first_row),
            rows = r_counts(&cells.rows),
            psu_first = r_numbered((0..clusters.psu_count()).map(|psu| nested.cells.first(psu))),
            psu_of_cell = r_positions(&nested.cells.parent_of_child()),
            stratum_of_psu = r_positions(&nested.psus.parent_of_child())
        )
    });
    list!(
        clusters = list!(
            counts = r_doubles(&[&[rows], &counts[..]].concat()),
            stages = if clusters.three_stages { 3.0 } else { 2.0 },
            psu_ids_repeat = clusters.psu_ids_repeat,
            stratum_first = r_numbered((0..strata).map(first_of_stratum)),
            group_first =
                r_numbered((0..groups).map(|group| first_of_stratum(nested.strata.first(group)))),
            psus_in_stratum = r_counts(&psus_in_stratum),
            group_of_stratum = r_positions(&nested.strata.parent_of_child())
        ),
        units = per_unit.map_or_else(|| Robj::from(()), Robj::from),
        cautions = List::from_values(cautions),
        present = tallies
            .iter()
            .map(|tally| tally.present)
            .collect::<Vec<_>>(),
        finite = tallies.iter().map(|tally| tally.finite).collect::<Vec<_>>()
    )
}
