//! Planning a regression, from assumptions or from a fit.

use super::matrix_columns;
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::regression::planned;
use svystage_core::regression::stages::{Errors, Rows, Sampled};
use svystage_core::Error;

#[extendr]
fn rs_planned_covariance(plan: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let sizes = doubles(&field(&plan, "sizes"))?;
        let predictors = matrix_columns(&field(&plan, "predictors"), sizes.len())?;
        let variances: &[f64] = doubles(&field(&plan, "sigma2"))?;
        let (error, effects) = variances.split_last().ok_or(Error::Malformed("sigma2"))?;
        let levels = effects.iter().zip(elements(&field(&plan, "units"))?);
        let levels: Result<Vec<_>> = levels
            .map(|(&variance, units)| Ok((variance, positions(&units)?)))
            .collect();
        Ok(r_matrix(&planned::covariance(
            &predictors,
            sizes,
            &levels?,
            *error,
            runtime,
        )?))
    })
}

// `fit` has a column of `influence` and a `variance` for each coefficient; `units` is from sampled_units().
#[extendr]
fn rs_coefficient_stages(fit: List, units: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let weights: &[f64] = doubles(&field(&fit, "weights"))?;
        let rows = Rows {
            predictors: matrix_columns(&field(&fit, "predictors"), weights.len())?,
            weights,
            errors: match optional(&field(&fit, "sigma2"), doubles)? {
                Some(variances) => Errors::Model(variances),
                None => Errors::Residuals(doubles(&field(&fit, "residuals"))?),
            },
        };
        let counted = |&place: &i32| (place > 0).then(|| place as u32 - 1);
        let places = integers(&field(&units, "position"))?.iter().map(counted);
        let sampled = Sampled {
            place_of_row: places.collect(),
            cell_of_place: positions(&field(&units, "cell"))?,
            psu_of_ssu: optional(&field(&units, "psu_of_ssu"), positions)?,
        };
        let influence =
            doubles::<f64>(&field(&fit, "influence"))?.chunks(rows.predictors.len().max(1));
        let mut splits = Vec::new();
        for (influence, &variance) in influence.zip(doubles::<f64>(&field(&fit, "variance"))?) {
            runtime.check(0.0)?;
            splits.push(sampled.split(&rows, influence, variance)?);
        }
        let parts: Vec<_> = splits.iter().map(|split| split.parts).collect();
        let unit_variances: Vec<_> = splits.iter().map(|split| split.unit_variance).collect();
        Ok(list!(
            parts = r_doubles(&parts),
            unit_variance = unit_variances
        ))
    })
}

extendr_module! {
    mod planning;
    fn rs_planned_covariance;
    fn rs_coefficient_stages;
}
