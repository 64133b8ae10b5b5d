//! Confidence limits.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::intervals::{Interval, Limits, Method, Proportion};
use svystage_core::Error;

// A row has an estimate, its standard error and degrees of freedom, and for a proportion its cases,
// their simple size and, for a count, the total.
fn interval(row: impl Fn(usize) -> f64) -> Interval {
    let proportion = Proportion {
        cases: row(3),
        simple_size: row(4),
        total: Some(row(5)).filter(|total| !total.is_nan()),
    };
    Interval {
        estimate: row(0),
        se: row(1),
        df: row(2),
        proportion: Some(proportion).filter(|proportion| !proportion.cases.is_nan()),
    }
}

// `rows` is a matrix with a row per estimate. A seventh column has the number of each row's method.
#[extendr]
fn rs_limits(rows: Robj, level: f64) -> Robj {
    answer(|| {
        let (distributions, rows) = (FromR::default(), matrix(&rows)?);
        let limits = rows.row_iter().map(|row| {
            let interval = interval(|at| row[at]);
            if rows.ncols() < 7 {
                return Ok(interval.limits(level, &distributions));
            }
            let method = Method::ALL.get(row[6] as usize);
            let method = *method.ok_or(Error::Malformed("a method of limits"))?;
            let [low, high] = interval.limits_by(method, level, &distributions);
            Ok(Limits {
                low,
                high,
                is_korn_graubard: method == Method::KornGraubard,
            })
        });
        let limits: Vec<_> = limits.collect::<Result<_>>()?;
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
