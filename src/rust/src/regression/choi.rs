//! Regression with coefficients that vary by PSU.

use super::fit::{model_table, r_kept};
use super::units;
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::regression::{choi, Clustered, LeastSquares};
use svystage_core::Mat;

#[extendr]
fn rs_choi(input: List, model: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let (clusters, method) = (trip.clusters, trip.method);
        let rows = Clustered::new(model_table(&model)?, &cell_of_row, &clusters.hierarchy)?;
        let ordinary = LeastSquares::fit(&rows.table, runtime)?;
        let (columns, kept) = (rows.table.columns.len() - 1, &ordinary.kept);
        let of_kept = |all: &[f64]| {
            Mat::from_fn(kept.len(), kept.len(), |i, j| {
                all[kept[i] + columns * kept[j]]
            })
        };
        let methods = [("reml", choi::Method::Reml), ("choi", choi::Method::Choi)];
        let choi = choi::Model {
            method: choice(&method, "estimator", &methods)?,
            three_stages: clusters.three_stages,
            rho1: field(&method, "rho1").as_real(),
            rho2: field(&method, "rho2").as_real(),
            sigma2: optional(&field(&method, "sigma2"), doubles)?,
            delta2: optional(&field(&method, "delta2"), doubles)?.map(of_kept),
            weights: doubles(&field(&method, "weights"))?,
            outside_weights: doubles(&field(&method, "outside_weights"))?,
            max_iterations: number(&method, "max_iter")? as usize,
        };
        let fit = choi.fit(&rows, &ordinary, runtime)?;
        let residuals = r_filled(cell_of_row.len(), |slots| {
            fit.write_residuals(
                &rows.table,
                &ordinary,
                &units(&clusters, &cell_of_row),
                slots,
            )
        });
        Ok(list!(
            kept = r_kept(&ordinary),
            residuals = residuals,
            mean = fit.mean.iter().copied().collect::<Vec<_>>(),
            vcov = r_matrix(&fit.covariance),
            direct = r_matrix(&fit.direct),
            lambda = r_matrix(&fit.lambda),
            shrunk = r_matrix(&fit.shrunk),
            mse = r_matrix(&fit.mean_squared_errors),
            weighted = fit.weighted.iter().copied().collect::<Vec<_>>(),
            weighted_mse = r_matrix(&fit.weighted_error),
            sigma2 = fit.sigma2,
            borrowed = fit.borrowed,
            delta2 = r_matrix(&fit.delta2),
            rho1 = fit.correlations.psu,
            rho2 = fit.correlations.ssu,
            rho1_undetermined = fit.rho1_undetermined,
            informative = fit.informative as f64,
            converged = fit.converged,
            iterations = fit.iterations as f64
        ))
    })
}

extendr_module! {
    mod choi;
    fn rs_choi;
}
