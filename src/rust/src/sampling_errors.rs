//! The table of sampling errors.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::intervals::Method;
use svystage_core::sampling::variance::Lonely;
use svystage_core::sampling_errors::compare::Contrasts;
use svystage_core::sampling_errors::{Estimate, Intervals, Survey};

// `method` has the `weights`, `totals`, `lonely_psu`, `interval`, `level`, `knows_psus` and
// `follows_design`, and perhaps `replicates` and the `levels` of the factors to compare.
#[extendr]
fn rs_sampling_errors(design: List, outcomes: Robj, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let first_rows = optional(&field(&method, "rows"), positions)?;
        let mut sample = sample(&design, lonely_rule(&method)?)?;
        let rows = sample.rows();
        sample.replicates = optional(&field(&method, "replicates"), |weights| {
            replicates(&as_list(weights)?, rows)
        })?;
        let contrasts = optional(&field(&method, "levels"), |levels| {
            let levels = integers(levels)?.iter().map(|&count| count.max(2) as usize);
            Ok(Contrasts::new(&levels.collect::<Vec<_>>()))
        })?;
        let survey = Survey {
            measured: &measured(&outcomes)?,
            sample: &sample,
            weights: doubles(&field(&method, "weights"))?,
            row_of_element: first_rows.as_deref(),
            totals: flag(&method, "totals")?,
            probabilities: doubles(&field(&as_list(&outcomes)?, "probability"))?,
            knows_psus: flag(&method, "knows_psus")?,
            replicates_follow_design: flag(&method, "follows_design")?,
            contrasts,
        };
        let methods = [
            ("adjusted", Method::Wilson),
            ("t", Method::Student),
            ("logit", Method::Logit),
            ("beta", Method::KornGraubard),
        ];
        let intervals = Intervals {
            level: number(&method, "level")?,
            for_proportions: choice(&method, "interval", &methods)?,
        };
        let results = survey.estimate(intervals, &FromR::default(), runtime)?;
        let (estimates, differences) = (results.estimates, results.differences);
        let numbers = |read: fn(&Estimate) -> f64| estimates.iter().map(read).collect::<Vec<_>>();
        let hides = |estimate: &Estimate| estimate.support.shows_no_variance;
        Ok(list!(
            figures = r_columns!(estimates; estimate, se, cases, weighted_cases, deff, df, low, high, icc),
            limits = r_columns!(estimates; multiple, simple_size, empty_replicates),
            method = numbers(|estimate| f64::from(estimate.method as u8)),
            design_df = numbers(|estimate| estimate.support.df),
            shows_no_variance = estimates.iter().map(hides).collect::<Vec<_>>(),
            differences =
                r_columns!(differences; estimate, se, df, low, high, p_value, cases, joint_p_value)
        ))
    })
}

#[extendr]
fn rs_without_finite_credit(design: List) -> Robj {
    answer(|| {
        Ok(r_sample(
            &sample(&design, Lonely::Nothing)?.without_finite_credit()?,
        ))
    })
}

extendr_module! {
    mod sampling_errors;
    fn rs_sampling_errors;
    fn rs_without_finite_credit;
}
