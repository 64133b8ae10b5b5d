//! The design effects of unequal weights, and a weighted variance.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::components::unequal_weights::Weights;
use svystage_core::Error;

// `columns` has the weights `w`, and those of `x`, `y` and `p` that the statistic needs.
#[extendr]
fn rs_unequal_weights(statistic: &str, columns: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let column = |name| doubles::<f64>(&field(&columns, name));
        let weights = Weights::new(column("w")?);
        match statistic {
            "kish" => Ok(weights.kish()),
            "variance" => weights.variance(column("x")?),
            "henry" => weights.henry(column("y")?, column("x")?, runtime),
            "spencer" => weights.spencer(column("y")?, column("p")?, runtime),
            _ => Err(Error::Malformed("statistic")),
        }
    })
}

extendr_module! {
    mod unequal_weights;
    fn rs_unequal_weights;
}
