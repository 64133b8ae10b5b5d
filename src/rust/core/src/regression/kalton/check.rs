//! Do the data contradict the model's variance? CR2 estimates the same variance without the model,
//! and where the model holds, their ratio is no more spread than a chi-square over its degrees of freedom.

use crate::regression::cr2::cr2;
use crate::regression::glm::normal_probability;
use crate::regression::sandwich::Scores;
use crate::regression::{Fitted, Units};
use crate::{Mat, Result, Runtime};

/// Below this ratio a test at the 5% level errs at most twice as often as it should.
const HARMFUL_RATIO: f64 = 1.5;
/// The plain sandwich is several times quicker than CR2, which is needed only beyond this ratio.
const SUSPECT_RATIO: f64 = 1.15;
/// The chance of a false alarm, for all coefficients together.
const FALSE_ALARMS: f64 = 0.02;
/// Residuals whose squares are a smaller share of the fit's are rounding.
const PERFECT_FIT: f64 = 1e-20;

/// The coefficients whose variance is clearly above that in `modelled`, each with the ratio of the two.
pub(super) fn understated_variances(
    fitted: &Fitted,
    units: &Units,
    scores: Vec<Vec<f64>>,
    modelled: &Mat<f64>,
    runtime: Runtime,
) -> Result<Vec<(usize, f64)>> {
    let (fit, p) = (fitted.fit, fitted.rank());
    if fit.residual_squares <= PERFECT_FIT * fit.effects.squared_norm_l2() {
        return Ok(Vec::new());
    }
    let plain = Scores::from_sums(fitted, units, scores, runtime)?.plain();
    let is_suspect = |&j: &usize| plain[(j, j)] > SUSPECT_RATIO * modelled[(j, j)];
    let suspects: Vec<usize> = (0..p).filter(is_suspect).collect();
    if suspects.is_empty() {
        return Ok(Vec::new());
    }
    let contrasts = Mat::from_fn(suspects.len(), p, |i, j| f64::from(suspects[i] == j));
    let sizes = vec![1; suspects.len()];
    let robust = cr2(fitted, units, contrasts.as_ref(), &sizes, runtime)?;
    let understated = |(&j, &df): (&usize, &f64)| {
        let ratio = robust.covariance[(j, j)] / modelled[(j, j)];
        (ratio > HARMFUL_RATIO && upper_tail(ratio, df) < FALSE_ALARMS / p as f64)
            .then_some((j, ratio))
    };
    let tests = suspects.iter().zip(&robust.df);
    Ok(tests.filter_map(understated).collect())
}

/// The chance that a chi-square over its `df` exceeds `ratio`, by Wilson and Hilferty's approximation.
fn upper_tail(ratio: f64, df: f64) -> f64 {
    let variance = 2.0 / (9.0 * df);
    normal_probability((1.0 - variance - ratio.cbrt()) / variance.sqrt())
}
