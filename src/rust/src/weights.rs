//! Final weights.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::weights::{response_classes, Visit};

// `responded` and `eligible` are logical, and only `eligible` may be missing.
#[extendr]
fn rs_response_classes(class: Robj, responded: Robj, eligible: Robj, weights: Robj) -> Robj {
    answer(|| {
        let visit = |flags: (&i32, &i32)| match flags {
            (1, _) => Visit::Responded,
            (_, 1) => Visit::Refused,
            (_, 0) => Visit::Ineligible,
            _ => Visit::Unknown,
        };
        let visits = integers(&responded)?.iter().zip(integers(&eligible)?);
        let visits: Vec<Visit> = visits.map(visit).collect();
        let classes = response_classes(&positions(&class)?, &visits, doubles(&weights)?)?;
        Ok(r_columns!(classes; responded, eligible, factor))
    })
}

extendr_module! {
    mod weights;
    fn rs_response_classes;
}
