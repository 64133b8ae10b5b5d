//! Clusters for the R code that needs them, and checks of columns.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::clusters::ids::{bare_form, index_ids};
use svystage_core::memory;
use svystage_core::rows::index::code_rows;

#[extendr]
fn rs_index(ids: List, skip: i32, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let ((cells, codes), _) = index_ids(
            &mut key_columns(&ids)?,
            |keys| code_rows(keys, runtime),
            |(cells, _)| &cells.first_row,
            runtime,
        )?;
        Ok(list!(
            first = r_positions(&cells.first_row),
            rows = r_counts(&cells.rows),
            code = r_positions(&codes[skip as usize..])
        ))
    })
}

#[extendr]
fn rs_cell_of_row(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        Ok(r_positions(&with_codes(&input, runtime)?.1))
    })
}

#[extendr]
fn rs_extent(values: Robj) -> Robj {
    answer(|| {
        let extent = column(&values)?.extent();
        Ok(list!(
            missing = extent.missing as f64,
            min = extent.min,
            max = extent.max
        ))
    })
}

#[extendr]
fn rs_holds_only(values: Robj, first: f64, second: f64) -> Robj {
    answer(|| Ok(column(&values)?.holds_only(first, second) as f64))
}

#[extendr]
fn rs_bare_text(labels: Robj) -> Robj {
    answer(|| {
        Ok(texts(&labels)?
            .into_iter()
            .map(|text| bare_form(&text))
            .collect::<Vec<_>>())
    })
}

#[extendr]
fn rs_ensure_fits(bytes: f64) -> Robj {
    answer(|| memory::ensure_fits(bytes))
}

extendr_module! {
    mod clusters;
    fn rs_index;
    fn rs_cell_of_row;
    fn rs_extent;
    fn rs_holds_only;
    fn rs_bare_text;
    fn rs_ensure_fits;
}
