//! Regression from clustered samples.

mod choi;
mod contrasts;
mod fit;
mod planning;

use crate::bridge::*;
use extendr_api::prelude::*;
use fit::{r_kept, Regression};
use svystage_core::clusters::nesting::Clusters;
use svystage_core::regression::contrasts::{standardise, ModelVariance};
use svystage_core::regression::cr2::cr2;
use svystage_core::regression::kalton::{self, Kalton, Method};
use svystage_core::regression::replicates::{rank, refit};
use svystage_core::regression::variance::{self, Strata};
use svystage_core::regression::{Fitted, Units};
use svystage_core::{Error, Mat, MatRef, Runtime};

fn units<'a>(clusters: &'a Clusters, cell_of_row: &'a [u32]) -> Units<'a> {
    Units {
        cell_of_row,
        hierarchy: &clusters.hierarchy,
        three_stages: clusters.three_stages,
    }
}

fn r_unseen(matrix: Option<Mat<f64>>) -> Robj {
    r_optional(matrix.as_ref().map(r_matrix))
}

#[extendr]
fn rs_regression(input: List, model: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let (clusters, method) = (trip.clusters, trip.method);
        let units = units(&clusters, &cell_of_row);
        let mut regression = Regression::of(&model, runtime)?;
        let (cells, psus) = units.occupied(&regression.table);
        let counts = [number(&model, "nobs")?, psus.iter().sum::<u32>().into()];
        if counts[1] < 2.0 {
            return Err(Error::Fault("one_psu", Vec::new()));
        }
        let robust = robust_variance(&regression.rows()?, &units, counts, &method, runtime)?;
        let components = match analyse(&regression, &units, counts[0], &method, runtime) {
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
    cases: f64,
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
    let drawn = regression.weights_as_drawn();
    let refitted = (drawn.as_ref())
        .map(|weights| regression.reweighted(weights.as_deref(), runtime))
        .transpose()?;
    let plain = refitted.as_ref().unwrap_or(regression);
    let options = kalton::Options {
        method: estimator,
        generalised: flag(method, "gls")?,
        checked: flag(method, "check_model")?,
    };
    let analysis = kalton::analyse(&plain.rows()?, units, options, runtime)?;
    let model = ModelVariance {
        patterns: analysis.patterns.clone(),
        sigma2: analysis
            .components
            .raw
            .iter()
            .map(|sigma2| sigma2.max(0.0))
            .collect(),
        spread: analysis.components.spread.clone(),
        residual_df: cases - plain.fit.rank() as f64,
    };
    let df = (0..plain.fit.rank()).map(|j| model.satterthwaite(|pattern| pattern[(j, j)]));
    let (sources, understated) = (&analysis.sources, &analysis.understated);
    let expectation = |i: usize, j: usize| sources[i].expectation[j];
    let described = list!(
        vcov = r_matrix(&model.covariance()),
        df = df.collect::<Vec<_>>(),
        kept = r_kept(&plain.fit),
        unscaled = r_matrix(&plain.fit.unscaled_covariance()),
        sigma2 = r_doubles(&analysis.components.raw),
        spread = r_matrix(&analysis.components.spread),
        patterns = List::from_values(analysis.patterns.iter().map(r_matrix)),
        eta2 = r_doubles(&analysis.eta2),
        eta2_ssu = r_doubles(&analysis.eta2_cells),
        varies_within = analysis.varies_within_psus,
        squares = sources
            .iter()
            .map(|source| source.squares)
            .collect::<Vec<_>>(),
        expectations = r_matrix(&Mat::from_fn(sources.len(), sources.len(), expectation)),
        understated = r_numbered(understated.iter().map(|&(column, _)| column)),
        understated_by = understated
            .iter()
            .map(|&(_, ratio)| ratio)
            .collect::<Vec<_>>()
    );
    Ok(Some((analysis, described)))
}

/// `method` has the `vcov`, and for the jackknife and the linearised variance the fields of the core's `Strata`.
fn robust_variance(
    rows: &Fitted,
    units: &Units,
    counts: [f64; 2],
    method: &List,
    runtime: Runtime,
) -> Result<Robj> {
    let kinds = [
        ("model", None),
        ("CR1", Some(variance::Method::Cr1)),
        ("CR2", Some(variance::Method::Cr2)),
        ("jackknife", Some(variance::Method::Jackknife)),
        ("linearised", Some(variance::Method::Linearised)),
    ];
    let Some(kind) = choice(method, "vcov", &kinds)? else {
        return Ok(().into());
    };
    let lonely = lonely_rule(method)?;
    let design = optional(&field(method, "design"), |design| {
        sample(&as_list(design)?, lonely)
    })?;
    let rows_in_design = optional(&field(method, "rows"), positions)?;
    let strata = Strata {
        sampled: doubles(&field(method, "sampled"))?,
        refuse_lonely: field(method, "lonely_psu").as_str() == Some("fail"),
        sample: design.as_ref(),
        rows: rows_in_design.as_deref(),
        lonely,
    };
    let covariance = variance::covariance(rows, units, kind, counts, &strata, runtime)?;
    Ok(list!(
        vcov = r_matrix(&covariance.matrix),
        df = covariance.df,
        unseen = r_unseen(covariance.unseen),
        unconverged = covariance.unconverged as f64
    )
    .into())
}

// The method's `hypotheses` are matrices of contrasts.
#[extendr]
fn rs_cr2_df(input: List, model: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let regression = Regression::of(&model, runtime)?;
        let (unscaled, p) = (regression.fit.unscaled_covariance(), regression.fit.rank());
        let (mut contrasts, mut sizes) = (Vec::new(), Vec::new());
        for hypothesis in elements(&field(&trip.method, "hypotheses"))? {
            let given = matrix(&hypothesis)?;
            let standard = if given.nrows() > 1 {
                standardise(given, unscaled.as_ref())?
            } else {
                given.to_owned()
            };
            standard
                .row_iter()
                .for_each(|row| contrasts.extend(row.iter()));
            sizes.push(standard.nrows());
        }
        let contrasts = MatRef::from_row_major_slice(&contrasts, contrasts.len() / p, p);
        let units = units(&trip.clusters, &cell_of_row);
        Ok(cr2(&regression.rows()?, &units, contrasts, &sizes, runtime)?.df)
    })
}

#[extendr]
fn rs_replicates(model: List, weights: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let regression = Regression::of(&model, runtime)?;
        let replicates = replicates(&weights, regression.table.rows())?;
        let refits = refit(&regression.rows()?, &replicates.weights, runtime)?;
        let rank = rank(&replicates.weights, regression.table.weights, runtime)?;
        Ok(list!(
            fit = regression.to_r(),
            replicated = list!(
                vcov = r_matrix(&replicates.covariances(refits.deviations)),
                df = replicates.degrees_of_freedom(rank),
                unseen = r_unseen(refits.unseen),
                unconverged = refits.unconverged as f64
            )
        ))
    })
}

extendr_module! {
    mod regression;
    fn rs_regression;
    fn rs_cr2_df;
    fn rs_replicates;
    use choi;
    use contrasts;
    use planning;
}
