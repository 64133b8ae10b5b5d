//! Planning a regression, from assumptions or from a fit.

mod sites;

use super::matrix_columns;
use crate::bridge::*;
use crate::draw::read_seed;
use extendr_api::prelude::*;
use svystage_core::regression::planned;
use svystage_core::regression::repeated::Repeated;
use svystage_core::regression::resampling::{Fieldwork, Pilot};
use svystage_core::regression::stages::{Errors, Rows, Sampled};
use svystage_core::rows::summary::Moments;
use svystage_core::{Error, Mat};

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

/// `units` is from sampled_units().
fn fit_rows<'a>(fit: &List, units: &List) -> Result<(Rows<'a>, Sampled)> {
    let weights: &[f64] = doubles(&field(fit, "weights"))?;
    let rows = Rows {
        predictors: matrix_columns(&field(fit, "predictors"), weights.len())?,
        weights,
        errors: match optional(&field(fit, "sigma2"), doubles)? {
            Some(variances) => Errors::Model(variances),
            None => Errors::Residuals(doubles(&field(fit, "residuals"))?),
        },
    };
    let counted = |&place: &i32| (place > 0).then(|| place as u32 - 1);
    let places = integers(&field(units, "position"))?.iter().map(counted);
    let sampled = Sampled {
        place_of_row: places.collect(),
        cell_of_place: positions(&field(units, "cell"))?,
        psu_of_ssu: optional(&field(units, "psu_of_ssu"), positions)?,
    };
    Ok((rows, sampled))
}

// `fit` has a column of `influence` and a `variance` for each coefficient.
#[extendr]
fn rs_coefficient_stages(fit: List, units: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (rows, sampled) = fit_rows(&fit, &units)?;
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
            unit_variance = unit_variances,
            coefficients = r_doubles(&sampled.coefficients_per_stage(&rows, runtime)?)
        ))
    })
}

// `fit` has its `covariance`, and the positions of the `targets`.
#[extendr]
fn rs_simulate_fit(fit: List, units: List, survey: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (rows, sampled) = fit_rows(&fit, &units)?;
        let (covariance, p): (&[f64], _) =
            (doubles(&field(&fit, "covariance"))?, rows.predictors.len());
        let covariance = Mat::from_fn(p, p, |i, j| covariance[i + j * p]);
        let targets: Vec<usize> = positions(&field(&fit, "targets"))?
            .iter()
            .map(|&at| at as usize)
            .collect();
        let fieldwork = Fieldwork {
            sizes: fixed_length(&survey, "sizes")?,
            cost: fixed_length(&survey, "cost")?,
            response: number(&survey, "response")?,
        };
        let pilot = Pilot::new(&rows, &sampled, covariance.as_ref(), &targets, runtime)?;
        let (count, seed) = (
            number(&survey, "draws")? as usize,
            read_seed(&field(&survey, "uniforms"))?,
        );
        Ok(r_repeated(
            &pilot.simulate(&fieldwork, count, seed, runtime)?,
        ))
    })
}

fn fixed_length<const N: usize>(list: &List, name: &'static str) -> Result<[f64; N]> {
    let values: &[f64] = doubles(&field(list, name))?;
    values.try_into().map_err(|_| Error::Malformed(name))
}

fn r_repeated(repeated: &Repeated) -> List {
    let columns = |moments: &[Moments]| {
        let column = |value: fn(&Moments) -> f64| moments.iter().map(value).collect::<Vec<_>>();
        list!(
            count = column(|moments| moments.count),
            mean = column(Moments::mean),
            sd = column(|moments| moments.variance().unwrap_or(f64::NAN).sqrt())
        )
    };
    list!(
        errors = columns(&repeated.errors),
        work = columns(&[repeated.elements, repeated.cost])
    )
}

extendr_module! {
    mod planning;
    fn rs_planned_covariance;
    fn rs_coefficient_stages;
    fn rs_simulate_fit;
    use sites;
}
