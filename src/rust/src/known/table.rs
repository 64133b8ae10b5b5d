//! What is known from a table of assumptions, and from a list of PSUs.

use super::frame::r_level;
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::known::frame::Level;
use svystage_core::known::table::{combine, homogeneity, Assumption};

#[extendr]
fn rs_unit_classes(parents: Robj, sizes: Robj, members: Robj) -> Robj {
    answer(|| {
        let (parents, sizes, members) =
            (positions(&parents)?, doubles(&sizes)?, doubles(&members)?);
        Ok(r_level(&Level::new(&parents, sizes, members, true)))
    })
}

// `rows` has one for each estimate and stratum, with `delta`, or `deff` and perhaps its `take`.
#[extendr]
fn rs_combine_table(rows: List, elements: Robj, estimates: i32, listed: bool) -> Robj {
    answer(|| {
        let [mean, variance, eligible, weight_cv, explained] = numbers(
            &rows,
            ["mean", "variance", "eligible", "weight_cv", "explained"],
        )?;
        let [delta, deff, take] = numbers(&rows, ["delta", "deff", "take"])?;
        let assumption = |(at, (stratum, estimate)): (usize, (usize, usize))| Assumption {
            stratum,
            estimate,
            mean: mean[at],
            variance: variance[at],
            eligible: eligible[at],
            // Without a take it is not a number, and the plan settles it.
            delta: match delta[at].is_nan() {
                true => homogeneity(deff[at], take[at], eligible[at], listed),
                false => delta[at],
            },
            weight_cv: weight_cv[at],
            explained: explained[at],
        };
        let pairs = indices(&rows, "stratum")?
            .into_iter()
            .zip(indices(&rows, "estimate")?);
        let assumptions: Vec<Assumption> = pairs.enumerate().map(assumption).collect();
        let (combined, rows) = combine(
            &assumptions,
            doubles(&elements)?,
            estimates as usize,
            listed,
        );
        let parts: Vec<_> = rows.iter().map(|row| row.parts).collect();
        Ok(list!(
            estimates = r_columns!(combined; mean, share, sd, delta),
            parts = r_columns!(parts; between, within, unclustered),
            weights = r_columns!(rows; weight, weight_effect)
        ))
    })
}

extendr_module! {
    mod table;
    fn rs_unit_classes;
    fn rs_combine_table;
}
