//! Tests of a fit's coefficients. `fit` comes from R's `for_tests()`.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::distributions::Distributions;
use svystage_core::regression::contrasts::{rests_on_one_psu, Inference, ModelVariance};
use svystage_core::{ColRef, MatRef, RowRef};

fn with_inference<T>(fit: &List, work: impl FnOnce(Inference) -> Result<T>) -> Result<T> {
    let model = optional(&field(fit, "patterns"), |patterns| {
        let owned = |pattern: Robj| Ok(matrix(&pattern)?.to_owned());
        Ok(ModelVariance {
            patterns: elements(patterns)?.map(owned).collect::<Result<_>>()?,
            sigma2: doubles(&field(fit, "sigma2"))?.to_vec(),
            spread: owned(field(fit, "spread"))?,
            residual_df: number(fit, "residual_df")?,
        })
    })?;
    let covariance = matrix(&field(fit, "vcov"))?;
    work(Inference {
        coefficients: ColRef::from_slice(doubles(&field(fit, "coefficients"))?),
        unscaled: optional(&field(fit, "unscaled"), matrix)?.unwrap_or(covariance),
        unseen: optional(&field(fit, "unseen"), matrix)?,
        model: model.as_ref(),
        covariance,
    })
}

// Does each contrast by itself rest on one PSU?
#[extendr]
fn rs_unsupported_contrasts(fit: List, contrasts: Robj) -> Robj {
    answer(|| {
        with_inference(&fit, |fit| {
            let rests = |contrast: RowRef<f64>| {
                let variance = |matrix: MatRef<f64>| contrast * matrix * contrast.transpose();
                fit.unseen.is_some_and(|unseen| {
                    rests_on_one_psu(variance(fit.unscaled), variance(unseen))
                })
            };
            Ok(matrix(&contrasts)?
                .row_iter()
                .map(rests)
                .collect::<Vec<bool>>())
        })
    })
}

#[extendr]
fn rs_unsupported_hypothesis(fit: List, contrasts: Robj) -> Robj {
    answer(|| with_inference(&fit, |fit| fit.is_unsupported(matrix(&contrasts)?)))
}

#[extendr]
fn rs_satterthwaite_df(fit: List, contrasts: Robj) -> Robj {
    answer(|| {
        with_inference(&fit, |fit| {
            let df = |contrast| fit.model.map_or(f64::NAN, |model| model.df_of(contrast));
            Ok(matrix(&contrasts)?.row_iter().map(df).collect::<Vec<f64>>())
        })
    })
}

#[extendr]
fn rs_joint_test(fit: List, contrasts: Robj, values: Robj, df: f64) -> Robj {
    answer(|| {
        with_inference(&fit, |fit| {
            let test = fit.test(
                matrix(&contrasts)?,
                ColRef::from_slice(doubles(&values)?),
                df,
            )?;
            let p_value = FromR::default().f_tail(test.statistic, test.rank, test.den_df);
            Ok(list!(
                rank = test.rank,
                den_df = test.den_df,
                statistic = test.statistic,
                p_value = p_value
            ))
        })
    })
}

extendr_module! {
    mod contrasts;
    fn rs_unsupported_contrasts;
    fn rs_unsupported_hypothesis;
    fn rs_satterthwaite_df;
    fn rs_joint_test;
}
