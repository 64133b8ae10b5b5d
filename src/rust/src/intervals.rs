//! Confidence limits.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::intervals::{Interval, Proportion};

// `rows` is a matrix with a row per estimate: the estimate, its standard error and degrees of freedom,
// and for a proportion its cases, their simple size and, for a count, the total.
#[extendr]
fn rs_limits(rows: Robj, level: f64) -> Robj {
    answer(|| {
        let distributions = FromR::default();
        let limits = matrix(&rows)?.row_iter().map(|row| {
            let proportion = Proportion {
                cases: row[3],
                simple_size: row[4],
                total: Some(row[5]).filter(|total| !total.is_nan()),
            };
            let interval = Interval {
                estimate: row[0],
                se: row[1],
                df: row[2],
                proportion: Some(proportion).filter(|proportion| !proportion.cases.is_nan()),
            };
            interval.limits(level, &distributions)
        });
        let limits: Vec<_> = limits.collect();
        let exact: Vec<bool> = limits
            .iter()
            .map(|limits| limits.is_korn_graubard)
            .collect();
        Ok(list!(
            limits = r_columns!(limits; low, high),
            korn_graubard = exact
        ))
    })
}

extendr_module! {
    mod intervals;
    fn rs_limits;
}
