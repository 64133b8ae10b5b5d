//! What is known from a frame.

use crate::bridge::*;
use crate::components::estimator;
use crate::plan::frame::{r_level, r_terms};
use extendr_api::prelude::*;
use svystage_core::clusters::hierarchy::Members;
use svystage_core::known::frame::{Frame, Level};

/// Each unit's size: its measure, its rows or one.
fn sizes(measure: Option<Vec<f64>>, by_count: bool, rows: &[f64]) -> Vec<f64> {
    measure.unwrap_or_else(|| {
        if by_count {
            rows.to_vec()
        } else {
            vec![1.0; rows.len()]
        }
    })
}

/// The classes of PSUs; and for three stages those of SSUs, with each SSU's cells.
fn frame_levels(trip: &Trip) -> Outcome<(Level, Option<(Level, Members)>)> {
    let (clusters, method) = (&trip.clusters, &trip.method);
    let ranks = positions(&field(method, "stratum_ranks"))?;
    let mut strata = clusters.hierarchy.psus.parent_of_child();
    strata
        .iter_mut()
        .for_each(|stratum| *stratum = ranks[*stratum as usize]);
    let rows: Vec<f64> = (0..clusters.psu_count())
        .map(|psu| clusters.rows_in_psu(psu) as f64)
        .collect();
    let psu_sizes = sizes(trip.psu_values()?, flag(method, "psus_by_count")?, &rows);
    let Some(ssu_of_row) = optional(&field(method, "ssu_of_row"), positions)? else {
        return Ok((Level::new(&strata, &psu_sizes, &rows, true), None));
    };

    let cells = &clusters.cells;
    let ssu_of_cell: Vec<u32> = cells
        .first_row
        .iter()
        .map(|&row| ssu_of_row[row as usize])
        .collect();
    let ssus = Members::new(&ssu_of_cell);
    let first_cells = || (0..ssus.parent_count()).map(|ssu| ssus.first(ssu));
    let psu_of_cell = clusters.hierarchy.cells.parent_of_child();
    let mut members = vec![0.0; rows.len()];
    first_cells().for_each(|cell| members[psu_of_cell[cell] as usize] += 1.0);
    let psus = Level::new(&strata, &psu_sizes, &members, false);

    let parents: Vec<u32> = first_cells()
        .map(|cell| psus.class_of_unit[psu_of_cell[cell] as usize])
        .collect();
    let rows: Vec<f64> = (0..ssus.parent_count())
        .map(|ssu| ssus.of(ssu).map(|cell| f64::from(cells.rows[cell])).sum())
        .collect();
    let measure =
        (trip.ssu_values()?).map(|values| first_cells().map(|cell| values[cell]).collect());
    let ssu_sizes = sizes(measure, flag(method, "ssus_by_count")?, &rows);
    Ok((
        psus,
        Some((Level::new(&parents, &ssu_sizes, &rows, true), ssus)),
    ))
}

#[extendr]
fn rs_frame_terms(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, moments) = summarised(&input, runtime)?;
        let (psus, ssus) = frame_levels(&trip)?;
        let hierarchy = &trip.clusters.hierarchy;
        let frame = Frame {
            level: ssus.as_ref().map_or(&psus, |ssus| &ssus.0),
            cells_of_unit: ssus.as_ref().map_or(&hierarchy.cells, |ssus| &ssus.1),
            first_row_of_cell: &trip.clusters.cells.first_row,
            breakdowns: &breakdowns(&trip.method)?,
            estimator: estimator(&trip.method)?,
            hierarchy,
        };
        let summary = frame.summarise(&moments, runtime)?;
        let estimates = summary.estimates.iter();
        Ok(list!(
            count = estimates
                .clone()
                .map(|values| values.count)
                .collect::<Vec<_>>(),
            mean = estimates
                .clone()
                .map(|values| values.mean())
                .collect::<Vec<_>>(),
            variance = estimates
                .map(|values| values.variance().unwrap_or(0.0))
                .collect::<Vec<_>>(),
            homogeneity = summary.homogeneities,
            model = list!(
                psus = r_level(&psus),
                ssus = ssus.map_or_else(|| Robj::from(()), |ssus| r_level(&ssus.0).into()),
                terms = r_terms(&summary.terms),
                case_terms = r_terms(&summary.case_terms)
            )
        ))
    })
}

extendr_module! {
    mod frame;
    fn rs_frame_terms;
}
