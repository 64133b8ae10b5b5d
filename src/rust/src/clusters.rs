//! The cluster index and summaries.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::index::{text, RowCodes};
use svystage_core::summary::Outcomes;

#[extendr]
fn rs_index(ids: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (cells, codes) = scan_ids(&ids, &RowCodes, runtime)?;
        Ok(list!(
            first = r_positions(&cells.first_row),
            rows = r_counts(&cells.rows),
            code = r_positions(&codes)
        ))
    })
}

#[extendr]
fn rs_summarise(ids: List, outcomes: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let columns = outcome_columns(&outcomes)?;
        let (cells, moments) = scan_ids(&ids, &Outcomes(&columns), runtime)?;
        let finite =
            |cell: &svystage_core::summary::Moments| (cell.mean() + cell.squares).is_finite();
        let present: Vec<f64> = (moments.iter())
            .map(|cells| cells.iter().map(|cell| cell.count).sum())
            .collect();
        let finite: Vec<bool> = moments
            .iter()
            .map(|cells| cells.iter().all(finite))
            .collect();
        Ok(list!(
            first = r_positions(&cells.first_row),
            rows = r_counts(&cells.rows),
            present = present,
            finite = finite,
            moments = List::from_values(moments.into_iter().map(|cells| r_doubles(&cells)))
        ))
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
fn rs_text_faults(labels: Robj) -> Robj {
    answer(|| {
        let faults = text::find_faults(&texts(&labels)?);
        let (first, second): (Vec<_>, Vec<_>) = faults.lookalikes.into_iter().unzip();
        Ok(list!(
            blank = r_positions(&faults.blank),
            first = r_positions(&first),
            second = r_positions(&second)
        ))
    })
}

extendr_module! {
    mod clusters;
    fn rs_index;
    fn rs_summarise;
    fn rs_extent;
    fn rs_text_faults;
}
