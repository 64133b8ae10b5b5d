//! The variance of totals, for R code that has their scores.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::sampling::scores::residuals;

// `scores` is a matrix with a column per total.
#[extendr]
fn rs_design_residuals(sample: List, scores: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (steps, mut left) = (calibration(&sample)?, doubles::<f64>(&scores)?.to_vec());
        for (done, column) in left.chunks_mut(scores.nrows()).enumerate() {
            runtime.check(done as f64 / scores.ncols() as f64)?;
            residuals(&steps, column)?;
        }
        Ok(r_doubles(&left))
    })
}

#[extendr]
fn rs_design_variance(sample: List, scores: Robj, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let design = sample_design(&sample, lonely_rule(&method)?, runtime)?;
        let scores = doubles::<f64>(&scores)?;
        if flag(&method, "covariances")? {
            return Ok(r_matrix(&design.covariances_of(scores)?));
        }
        let columns = scores.chunks(design.rows());
        let variances = columns.map(|column| design.variance_of(column));
        Ok(r_doubles(&variances.collect::<Result<Vec<f64>>>()?))
    })
}

extendr_module! {
    mod variance;
    fn rs_design_residuals;
    fn rs_design_variance;
}
