//! What is known from a table of assumptions, and from a list of PSUs.

use crate::bridge::*;
use crate::plan::frame::r_level;
use extendr_api::prelude::*;
use svystage_core::known::frame::Level;

#[extendr]
fn rs_unit_classes(parents: Robj, sizes: Robj, members: Robj) -> Robj {
    answer(|| {
        let (parents, sizes, members) =
            (positions(&parents)?, doubles(&sizes)?, doubles(&members)?);
        Ok(r_level(&Level::new(&parents, sizes, members, true)))
    })
}

extendr_module! {
    mod table;
    fn rs_unit_classes;
}
