//! What is known from an earlier sample.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::known::pilot::Pilot;
use svystage_core::Error;

// The outcomes come with the method, as the rows themselves are needed and not their moments.
#[extendr]
fn rs_pilot_cells(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, rows_of_psu) = with_rows(&input, runtime)?;
        let method = &trip.method;
        let outcomes = field(method, "outcomes")
            .as_list()
            .ok_or(Error::Malformed("outcomes"))?;
        let pilot = Pilot {
            psus_of_stratum: &trip.clusters.hierarchy.psus,
            rows_of_psu: &rows_of_psu,
            weights: doubles(&field(method, "weights"))?,
            breakdowns: &breakdowns(method)?,
        };
        let cells = pilot.cells(&outcome_columns(&outcomes)?, runtime)?;
        Ok(
            r_columns!(cells; stratum, estimate, cases, psus, mean, weight, squared_weights, squared_psu_weights,
            weight_within, weighted_squares, squares, fourth_powers, psu_squares, psu_cross),
        )
    })
}

// R's `rowsum()` sorts and names its groups, which is slow where they are simply numbered.
#[extendr]
fn rs_sum_by(values: Robj, groups: Robj, count: f64) -> Robj {
    answer(|| {
        let mut sums = vec![0.0; count as usize];
        for (value, group) in doubles::<f64>(&values)?.iter().zip(positions(&groups)?) {
            *sums
                .get_mut(group as usize)
                .ok_or(Error::Malformed("groups"))? += value;
        }
        Ok(r_doubles(&sums))
    })
}

extendr_module! {
    mod sample;
    fn rs_pilot_cells;
    fn rs_sum_by;
}
