//! Regression from clustered samples.

mod choi;
mod planning;

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::clusters::nesting::Clusters;
use svystage_core::regression::cr2::cr2;
use svystage_core::regression::jackknife::jackknife;
use svystage_core::regression::kalton::{self, Kalton, Method};
use svystage_core::regression::sandwich::Scores;
use svystage_core::regression::{replicates, Fitted, LeastSquares, Table, Units};
use svystage_core::{Error, Mat, Runtime};

/// The columns of a list of double vectors and matrices with `rows` rows.
fn matrix_columns<'a>(blocks: &Robj, rows: usize) -> Result<Vec<&'a [f64]>> {
    let mut columns = Vec::new();
    for block in elements(blocks)? {
        columns.extend(doubles(&block)?.chunks(rows.max(1)));
    }
    Ok(columns)
}

/// A model's predictors and then its response.
fn model_table<'a>(model: &List) -> Result<Table<'a>> {
    let response = doubles(&field(model, "response"))?;
    let mut columns = matrix_columns(&field(model, "predictors"), response.len())?;
    columns.push(response);
    let mut table = Table::new(columns, optional(&field(model, "weights"), doubles)?)?;
    if flag(model, "intercept")? {
        table.centre();
    }
    Ok(table)
}

fn r_kept(fit: &LeastSquares) -> Robj {
    r_numbered(fit.kept.iter().copied())
}

fn units<'a>(clusters: &'a Clusters, cell_of_row: &'a [u32]) -> Units<'a> {
    Units {
        cell_of_row,
        hierarchy: &clusters.hierarchy,
        three_stages: clusters.three_stages,
    }
}

fn r_optional(matrix: Option<Mat<f64>>) -> Robj {
    matrix.map_or_else(|| ().into(), |matrix| r_matrix(&matrix))
}

/// A fit whose residuals are in R's memory already.
struct Regression<'a> {
    table: Table<'a>,
    fit: LeastSquares,
    residuals: Robj,
}

impl<'a> Regression<'a> {
    fn new(table: Table<'a>, runtime: Runtime) -> Result<Self> {
        let fit = LeastSquares::fit(&table, runtime)?;
        Self::with_residuals(table, fit, runtime)
    }

    fn with_residuals(table: Table<'a>, fit: LeastSquares, runtime: Runtime) -> Result<Self> {
        let mut written = Ok(());
        let residuals = r_filled(table.rows(), |slots| {
            written = fit.write_residuals(&table, slots, runtime)
        });
        written.map(|()| Self {
            table,
            fit,
            residuals,
        })
    }

    fn rows(&self) -> Result<Fitted<'_>> {
        Ok(Fitted::new(
            &self.table,
            &self.fit,
            doubles(&self.residuals)?,
        ))
    }

    fn to_r(&self) -> List {
        list!(
            kept = r_kept(&self.fit),
            coefficients = r_doubles(&self.fit.coefficients),
            residuals = &self.residuals,
            residual_squares = self.fit.residual_squares,
            unscaled = r_matrix(&self.fit.unscaled_covariance())
        )
    }
}

#[extendr]
fn rs_regression(input: List, model: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let (clusters, method) = (trip.clusters, trip.method);
        let units = units(&clusters, &cell_of_row);
        let mut regression = Regression::new(model_table(&model)?, runtime)?;
        let (cells, psus) = units.occupied(&regression.table);
        let robust = robust_variance(&regression.rows()?, &units, &method, runtime)?;
        let components = match analyse(&regression, &units, &method, runtime) {
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Ok(Some((analysis, described))) => {
                if let Some(change) = &analysis.change {
                    regression.fit.shift(change);
                    regression =
                        Regression::with_residuals(regression.table, regression.fit, runtime)?;
                }
                described.into()
            }
            // The other variances do without the components, so R decides what a failure means.
            other => answer(|| other.map(|_| ())),
        };
        Ok(list!(
            fit = regression.to_r(),
            occupied = list!(cells = cells as f64, psus = r_counts(&psus)),
            components = components,
            robust = robust
        ))
    })
}

/// The variance components, if they are wanted. They describe the sample as drawn, without weights.
fn analyse(
    regression: &Regression,
    units: &Units,
    method: &List,
    runtime: Runtime,
) -> Result<Option<(Kalton, List)>> {
    let methods = [
        ("none", None),
        ("henderson", Some(Method::Henderson)),
        ("kalton", Some(Method::Kalton)),
        ("reml", Some(Method::Reml)),
    ];
    let Some(estimator) = choice(method, "components", &methods)? else {
        return Ok(None);
    };
    let weights = regression.table.weights;
    let some_zero = weights.filter(|weights| weights.contains(&0.0));
    let drawn: Option<Vec<f64>> =
        some_zero.map(|all| all.iter().map(|&w| f64::from(w > 0.0)).collect());
    let table = Table {
        weights: drawn.as_deref(),
        ..regression.table.clone()
    };
    let refitted = weights
        .map(|_| Regression::new(table, runtime))
        .transpose()?;
    let plain = refitted.as_ref().unwrap_or(regression);
    let analysis = kalton::analyse(
        &plain.rows()?,
        units,
        estimator,
        flag(method, "gls")?,
        runtime,
    )?;
    let described = list!(
        kept = r_kept(&plain.fit),
        unscaled = r_matrix(&plain.fit.unscaled_covariance()),
        sigma2 = r_doubles(&analysis.components.raw),
        spread = r_matrix(&analysis.components.spread),
        patterns = List::from_values(analysis.patterns.iter().map(r_matrix)),
        eta2 = r_doubles(&analysis.eta2),
        eta2_ssu = r_doubles(&analysis.eta2_cells),
        varies_within = analysis.varies_within_psus
    );
    Ok(Some((analysis, described)))
}

#[derive(Clone, Copy)]
enum Robust {
    Sandwich,
    Cr2,
    Jackknife,
    Linearised,
}

fn robust_variance(rows: &Fitted, units: &Units, method: &List, runtime: Runtime) -> Result<Robj> {
    let kinds = [
        ("model", None),
        ("CR1", Some(Robust::Sandwich)),
        ("CR2", Some(Robust::Cr2)),
        ("jackknife", Some(Robust::Jackknife)),
        ("linearised", Some(Robust::Linearised)),
    ];
    let Some(kind) = choice(method, "vcov", &kinds)? else {
        return Ok(().into());
    };
    let sampled = doubles(&field(method, "sampled"))?;
    let (vcov, df, unseen) = match kind {
        Robust::Sandwich | Robust::Linearised => {
            let scores = Scores::new(rows, units, runtime)?;
            let unseen = scores.unseen(runtime)?;
            match kind {
                Robust::Sandwich => (scores.plain(), Vec::new(), unseen),
                _ => (scores.linearised(sampled)?, Vec::new(), unseen),
            }
        }
        Robust::Jackknife | Robust::Cr2 => {
            let p = rows.rank();
            let found = match kind {
                Robust::Jackknife => jackknife(rows, units, sampled, runtime)?,
                _ => cr2(
                    rows,
                    units,
                    Mat::identity(p, p).as_ref(),
                    &vec![1; p],
                    runtime,
                )?,
            };
            let unseen = found.unseen(rows, units, runtime)?;
            (found.covariance, found.df, unseen)
        }
    };
    Ok(list!(vcov = r_matrix(&vcov), df = df, unseen = r_optional(unseen)).into())
}

// The method's `contrasts` have a column each, and each hypothesis takes the next `sizes` of them.
#[extendr]
fn rs_cr2_df(input: List, model: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let (clusters, method) = (trip.clusters, trip.method);
        let regression = Regression::new(model_table(&model)?, runtime)?;
        let (values, p): (&[f64], _) = (
            doubles(&field(&method, "contrasts"))?,
            regression.fit.rank(),
        );
        let contrasts = Mat::from_fn(values.len() / p, p, |i, j| values[i * p + j]);
        let sizes = doubles::<f64>(&field(&method, "sizes"))?.iter();
        let sizes: Vec<usize> = sizes.map(|&size| size as usize).collect();
        let units = units(&clusters, &cell_of_row);
        Ok(cr2(
            &regression.rows()?,
            &units,
            contrasts.as_ref(),
            &sizes,
            runtime,
        )?
        .df)
    })
}

#[extendr]
fn rs_replicates(model: List, weights: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let regression = Regression::new(model_table(&model)?, runtime)?;
        let weights = matrix_columns(&weights.clone().into(), regression.table.rows())?;
        let refits = replicates::refit(&regression.rows()?, &weights, runtime)?;
        Ok(list!(
            fit = regression.to_r(),
            deviations = r_matrix(&refits.deviations),
            unseen = r_optional(refits.unseen),
            rank = replicates::rank(&weights, regression.table.weights, runtime)? as f64
        ))
    })
}

extendr_module! {
    mod regression;
    fn rs_regression;
    fn rs_cr2_df;
    fn rs_replicates;
    use choi;
    use planning;
}
