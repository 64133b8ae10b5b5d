//! Lists of PSUs as offices keep them.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::draw::merge::merge_neighbours;
use svystage_core::draw::totals::{starts_as_total, KeptList};

// `list` has the other fields of the core's `KeptList`.
#[extendr]
fn rs_find_totals(columns: List, list: List) -> Robj {
    answer(|| {
        let columns = columns.values().map(|values| numbers_or_text(&values));
        let found = KeptList {
            columns: &columns.collect::<Result<Vec<_>>>()?,
            keys: &positions(&field(&list, "keys"))?,
            stratum_of_row: &positions(&field(&list, "stratum"))?,
            rows: &positions(&field(&list, "rows"))?,
            sizes: optional(&field(&list, "sizes"), doubles)?,
        }
        .find_totals();
        Ok(list!(
            totals = r_positions(&found.totals),
            halves = r_positions(&found.halves),
            named = r_positions(&found.named),
            subtotals = r_positions(&found.subtotals)
        ))
    })
}

#[extendr]
fn rs_starts_as_total(text: Robj) -> Robj {
    answer(|| Ok(r_each(&texts(&text)?, |text| starts_as_total(text))))
}

#[extendr]
fn rs_merge_neighbours(sizes: Robj, groups: Robj, least: f64) -> Robj {
    answer(|| {
        let merged = merge_neighbours(doubles(&sizes)?, &positions(&groups)?, least)?;
        Ok(list!(
            unit = r_positions(&merged.units),
            short = r_positions(&merged.short_groups),
            short_sizes = merged.short_sizes
        ))
    })
}

extendr_module! {
    mod lists;
    fn rs_find_totals;
    fn rs_starts_as_total;
    fn rs_merge_neighbours;
}
