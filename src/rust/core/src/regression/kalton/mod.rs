//! Kalton's variance of regression coefficients under random cluster effects.

mod check;
mod likelihood;
mod moments;
mod summary;

use super::{Fitted, Units};
use crate::rows::summary::not_negative;
use crate::{Error, Result, Runtime};
use check::understated_variances;
use faer::{Col, Mat};
use likelihood::Likelihood;
use moments::Analysis;
pub use moments::Source;
use summary::{Summary, UnitSums, WithinFit};

/// An error variance below this share of the total is zero, where the likelihood has no maximum.
const NO_ERROR: f64 = 1e-10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    /// Fitting constants.
    Henderson,
    /// As published; two stages only.
    Kalton,
    Reml,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub method: Method,
    /// Weight the fit by the model's variances?
    pub generalised: bool,
    /// Compare the model's variances with CR2's?
    pub checked: bool,
}

/// The variances of the stages' effects and then of the error.
pub struct Components {
    /// Before negative ones are set to zero.
    pub raw: Vec<f64>,
    /// Their estimates have covariance 2 · spread · spread'.
    pub spread: Mat<f64>,
}

pub struct Kalton {
    pub components: Components,
    /// The analysis of variance of the residuals, outermost first. REML's is Henderson's.
    pub sources: Vec<Source>,
    /// If the model was checked: the coefficients whose variance under ordinary least squares it clearly
    /// understates, and by what factor.
    pub understated: Vec<(usize, f64)>,
    /// For each component, the covariance of the coefficients per unit of it.
    pub patterns: Vec<Mat<f64>>,
    /// What generalised least squares adds to the effects, if it was asked for.
    pub change: Option<Col<f64>>,
    /// For each coefficient, the share of its column's residual that lies between PSUs.
    pub eta2: Vec<f64>,
    /// Likewise between cells.
    pub eta2_cells: Vec<f64>,
    pub varies_within_psus: bool,
}

/// The model is one of the rows times the roots of their weights, so these must not be sampling weights.
pub fn analyse(
    fitted: &Fitted,
    units: &Units,
    options: Options,
    runtime: Runtime,
) -> Result<Kalton> {
    let (fit, p) = (fitted.fit, fitted.fit.rank());
    let Options {
        method,
        generalised,
        checked,
    } = options;
    let mut summary = Summary::collect(fitted, units, checked, runtime)?;
    let pattern = |stage: &UnitSums| {
        let products = summary.products(&stage.sums, &stage.map(|_| 1.0))?;
        Ok(products.get(..p, ..p).to_owned())
    };
    let mut patterns = summary.stages().map(pattern).collect::<Result<Vec<_>>>()?;
    patterns.push(Mat::identity(p, p));

    let in_psus = WithinFit::new(&(&summary.within_cells + &summary.among_ssus))?;
    let mut analysis = Analysis::fitting_constants(&summary, &in_psus, &patterns)?;
    if method == Method::Kalton {
        analysis = analysis.into_published(&summary);
    }
    let mut components = analysis.solve();
    if let (Method::Reml, Some(guess)) = (method, components.ratios()) {
        components = Likelihood::new(&summary)?.maximise(&guess)?;
    }
    let mut understated = Vec::new();
    if let Some(scores) = summary.scores.take() {
        let terms = patterns.iter().zip(&components.raw);
        let of_effects = terms.fold(Mat::<f64>::zeros(p, p), |sum, (pattern, &sigma2)| {
            sum + pattern * not_negative(sigma2)
        });
        let modelled = fit.to_coefficients(of_effects.as_ref());
        understated = understated_variances(fitted, units, scores, &modelled, runtime)?;
    }
    let mut change = None;
    if generalised {
        let ratios = components.ratios();
        let ratios = ratios.ok_or(Error::Fault("no_error_variance", Vec::new()))?;
        let weighted = Likelihood::new(&summary)?.fit(&ratios)?;
        patterns = weighted.patterns(&ratios);
        change = Some(weighted.change);
    }

    let shares = |between: &Mat<f64>| {
        let inside = &fit.r_inverse * between.get(..p, ..p);
        let share = |j: usize| {
            let row = fit.r_inverse.row(j);
            (inside.row(j) * row.transpose() / row.squared_norm_l2()).clamp(0.0, 1.0)
        };
        (0..p).map(share).collect()
    };
    let to_coefficients = |pattern: &Mat<f64>| fit.to_coefficients(pattern.as_ref());
    Ok(Kalton {
        components,
        sources: analysis.sources,
        understated,
        patterns: patterns.iter().map(to_coefficients).collect(),
        change,
        eta2: shares(&summary.between_psus),
        eta2_cells: shares(&(&summary.between_psus + &summary.among_ssus)),
        varies_within_psus: in_psus.rank > 0.0,
    })
}

impl Components {
    /// Each stage's variance over the error variance, unless that is zero.
    fn ratios(&self) -> Option<Vec<f64>> {
        let used: Vec<f64> = self.raw.iter().copied().map(not_negative).collect();
        let (error, stages) = used.split_last()?;
        let ratios = stages.iter().map(|variance| variance / error);
        (*error > NO_ERROR * used.iter().sum::<f64>()).then(|| ratios.collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clusters::hierarchy::Hierarchy;
    use crate::regression::LeastSquares;
    use crate::regression::Table;

    #[test]
    fn a_balanced_mean_gets_the_textbook_analysis_of_variance() {
        // Cluster means 2, 5 and 11: mean squares 42 between and 2 within.
        let table = Table::new(vec![&[1.0; 6], &[1.0, 3.0, 4.0, 6.0, 10.0, 12.0]], None).unwrap();
        let units = Units {
            cell_of_row: &[0, 0, 1, 1, 2, 2],
            hierarchy: &Hierarchy::new(&[0, 1, 2], &[0, 0, 0], &[0]).unwrap(),
            three_stages: false,
        };
        let runtime = Runtime::with_threads(1);
        let fit = LeastSquares::fit(&table, runtime).unwrap();
        let fitted = Fitted::new(&table, &fit, &[-5.0, -3.0, -2.0, 0.0, 4.0, 6.0]);
        for method in [Method::Henderson, Method::Kalton, Method::Reml] {
            for generalised in [false, true] {
                let options = Options {
                    method,
                    generalised,
                    checked: true,
                };
                let got = analyse(&fitted, &units, options, runtime).unwrap();
                assert!(got.understated.is_empty());
                let Components { raw, spread } = got.components;
                let slopes = faer::Row::from_fn(2, |i| got.patterns[i][(0, 0)]);
                let variance = slopes[0] * raw[0] + slopes[1] * raw[1];
                let df = variance * variance / (slopes * spread).squared_norm_l2();
                for (got, expected) in [(raw[0], 20.0), (raw[1], 2.0), (variance, 7.0), (df, 2.0)] {
                    assert!((got - expected).abs() < 1e-6, "{got} is not {expected}");
                }
            }
        }
    }
}
