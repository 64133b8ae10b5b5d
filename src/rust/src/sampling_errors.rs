//! The table of sampling errors.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::sampling_errors::Survey;

// `method` has the `weights`, `totals` and `lonely_psu`.
#[extendr]
fn rs_sampling_errors(design: List, outcomes: Robj, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let first_rows = optional(&field(&method, "rows"), positions)?;
        let survey = Survey {
            measured: &measured(&outcomes)?,
            sample: &sample(&design, lonely_rule(&method)?)?,
            weights: doubles(&field(&method, "weights"))?,
            row_of_element: first_rows.as_deref(),
            totals: flag(&method, "totals")?,
        };
        let estimates = survey.estimates(runtime)?;
        let flags = |read: fn(&_) -> bool| estimates.iter().map(read).collect::<Vec<_>>();
        Ok(list!(
            figures = r_columns!(estimates; estimate, se, cases, weighted_cases, deff),
            df = estimates
                .iter()
                .map(|estimate| estimate.support.df)
                .collect::<Vec<_>>(),
            is_census = flags(
                |estimate: &svystage_core::sampling_errors::Estimate| estimate.support.is_census
            ),
            shows_no_variance = flags(|estimate| estimate.support.shows_no_variance),
            is_proportion = flags(|estimate| estimate.is_proportion)
        ))
    })
}

extendr_module! {
    mod sampling_errors;
    fn rs_sampling_errors;
}
