//! Choi's regression: coefficients that vary by PSU, with errors correlated at two nested levels.
//!
//! After one pass over the rows, everything works on each PSU's cross-products.

mod likelihood;
mod pooling;
mod psu;
mod published;

use super::{LeastSquares, Units};
use crate::error::ensure;
use crate::linalg::{add_outer, symmetric};
use crate::regression::{Clustered, Table};
use crate::{Error, Level, Result, Runtime};
use faer::{Col, ColRef, Mat};
use likelihood::Likelihood;
use pooling::{Observation, Pooled};
use psu::{Direct, Psu};

const TOLERANCE: f64 = 1e-9;
/// At one, the errors' covariance is singular.
const LARGEST_CORRELATION: f64 = 0.9999;
/// A variance below this share of another is rounding.
const NEGLIGIBLE: f64 = 1e-12;

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Correlations {
    /// Between elements of different SSUs in a PSU.
    pub psu: f64,
    /// Between elements of one SSU.
    pub ssu: f64,
}

/// How the errors' correlations and variances are estimated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Reml,
    /// As published.
    Choi,
}

/// The parameters that are held fixed, and how the others are estimated.
pub struct Model<'a> {
    pub method: Method,
    pub three_stages: bool,
    pub rho1: Option<f64>,
    pub rho2: Option<f64>,
    pub sigma2: Option<&'a [f64]>,
    pub delta2: Option<Mat<f64>>,
    /// Each sample PSU's weight in the weighted coefficients, and the weights of PSUs outside the sample.
    pub weights: &'a [f64],
    pub outside_weights: &'a [f64],
    pub max_iterations: usize,
}

/// Matrices of PSUs have a row per coefficient and a column per PSU.
pub struct Choi {
    pub mean: Col<f64>,
    pub covariance: Mat<f64>,
    /// NaN for a PSU that cannot fit every coefficient.
    pub direct: Mat<f64>,
    /// The weight of a coefficient's direct estimate in its shrunk one.
    pub lambda: Mat<f64>,
    pub shrunk: Mat<f64>,
    pub mean_squared_errors: Mat<f64>,
    pub weighted: Col<f64>,
    pub weighted_error: Mat<f64>,
    pub sigma2: Vec<f64>,
    /// Whether each PSU was given the pooled error variance.
    pub borrowed: Vec<bool>,
    pub delta2: Mat<f64>,
    pub correlations: Correlations,
    /// The residuals say almost nothing about the correlation between SSUs.
    pub rho1_undetermined: bool,
    /// PSUs whose predictors are not all zero.
    pub informative: usize,
    pub converged: bool,
    pub iterations: usize,
}

impl Choi {
    /// Each row's response less what its PSU's shrunk coefficients predict.
    pub fn write_residuals(
        &self,
        table: &Table,
        ordinary: &LeastSquares,
        units: &Units,
        out: &mut [f64],
    ) {
        let psu_of_row = units.psu_of_row();
        out.copy_from_slice(table.columns[table.columns.len() - 1]);
        for (i, &column) in ordinary.kept.iter().enumerate() {
            let slopes: Vec<f64> = self.shrunk.row(i).iter().copied().collect();
            for ((residual, value), &psu) in
                out.iter_mut().zip(table.columns[column]).zip(&*psu_of_row)
            {
                *residual -= value * slopes[psu as usize];
            }
        }
    }
}

struct Iteration<'a> {
    runtime: Runtime<'a>,
    limit: usize,
    total: usize,
    converged: bool,
}

impl Iteration<'_> {
    /// Counts another round of a loop, unless that loop has had all it may have.
    fn proceed(&mut self, rounds: &mut usize) -> Result<bool> {
        self.runtime.check(*rounds as f64 / self.limit as f64)?;
        let allowed = *rounds < self.limit;
        *rounds += 1;
        self.total += usize::from(allowed);
        self.converged &= allowed;
        Ok(allowed)
    }
}

fn fit_directly(psus: &[Psu], correlations: Correlations) -> Result<Vec<Direct>> {
    psus.iter().map(|psu| psu.direct(correlations)).collect()
}

impl Model<'_> {
    pub fn fit(&self, rows: &Clustered, ordinary: &LeastSquares, runtime: Runtime) -> Result<Choi> {
        let mut psus = Vec::new();
        let read = |psus: &mut Vec<Psu>, products| Psu::new(products).map(|psu| psus.push(psu));
        rows.fold_psus(ordinary.basis.as_ref(), runtime, Vec::new, read, |part| {
            psus.extend(part)
        })?;
        let p = ordinary.rank();
        let fits = self.weights.len() == psus.len()
            && self.sigma2.is_none_or(|sigma2| sigma2.len() == psus.len())
            && self
                .delta2
                .as_ref()
                .is_none_or(|delta2| delta2.shape() == (p, p));
        ensure(fits, "parameters of another size")?;
        if self.delta2.is_none() && psus.iter().filter(|psu| psu.rank() == p).count() < 2 {
            return Err(Error::NoDegreesOfFreedom(Level::Psu));
        }

        let mut iteration = Iteration {
            runtime,
            limit: self.max_iterations,
            total: 0,
            converged: true,
        };
        let fixed = self.fixed_correlations(&psus);
        let (correlations, rho1_undetermined) = match self.method {
            Method::Reml => Likelihood::new(&psus, self.sigma2, ordinary.residual_squares)
                .estimate(fixed, self.three_stages, &mut iteration)?,
            Method::Choi => (
                published::correlations(&psus, fixed, self.three_stages, &mut iteration)?,
                false,
            ),
        };
        let directs = fit_directly(&psus, correlations)?;
        let (sigma2, borrowed) = self.error_variances(&psus, &directs, ordinary)?;
        let observe = |at: usize| Observation {
            loading: psus[at].loading.as_ref(),
            estimate: &directs[at].estimate,
            covariance: &directs[at].covariance * sigma2[at],
        };
        let observations: Vec<_> = (0..psus.len()).map(observe).collect();
        let effects: Vec<_> = psus
            .iter()
            .zip(&directs)
            .map(|(psu, direct)| &psu.unloading * &direct.estimate)
            .collect();
        let between = match &self.delta2 {
            Some(delta2) => &ordinary.r * delta2 * ordinary.r.transpose(),
            None if p == 1 => Mat::full(1, 1, pooling::paule_mandel(&observations)),
            None => {
                let mut start = Mat::zeros(p, p);
                effects.iter().for_each(|effect| {
                    add_outer(&mut start, effect.as_mat(), 1.0 / psus.len() as f64)
                });
                pooling::moments(&observations, start, &mut iteration)?
            }
        };
        let pooled = Pooled::new(&observations, &between)?;

        let coefficients = |effects: &Col<f64>| {
            ColRef::from_slice(&ordinary.coefficients) + &ordinary.r_inverse * effects
        };
        let per_psu = || Mat::full(p, psus.len(), f64::NAN);
        let mut fit = Choi {
            mean: coefficients(&pooled.mean),
            covariance: ordinary.to_coefficients(pooled.covariance.as_ref()),
            direct: per_psu(),
            lambda: per_psu(),
            shrunk: per_psu(),
            mean_squared_errors: per_psu(),
            weighted: Col::zeros(p),
            weighted_error: Mat::zeros(p, p),
            delta2: ordinary.to_coefficients(between.as_ref()),
            informative: psus.iter().filter(|psu| psu.rank() > 0).count(),
            converged: iteration.converged,
            iterations: iteration.total,
            sigma2,
            borrowed,
            correlations,
            rho1_undetermined,
        };
        for at in (0..psus.len()).filter(|&at| psus[at].rank() == p) {
            fit.direct.col_mut(at).copy_from(coefficients(&effects[at]));
        }
        self.shrink(&mut fit, &pooled, ordinary);
        Ok(fit)
    }

    /// The correlations that are not estimated, between SSUs and within them.
    fn fixed_correlations(&self, psus: &[Psu]) -> (Option<f64>, Option<f64>) {
        // A column of ones lies in the model's span if projecting keeps its whole length.
        let sums = psus
            .iter()
            .fold(Col::<f64>::zeros(psus[0].sums.nrows()), |sum, psu| {
                sum + &psu.sums
            });
        let has_intercept =
            sums.squared_norm_l2() > (1.0 - 1e-9) * psus.iter().map(Psu::count).sum::<f64>();
        let absorbed = has_intercept.then_some(0.0);
        match self.three_stages {
            true => (self.rho1.or(absorbed), self.rho2),
            false => {
                let only = self.rho2.or(self.rho1).or(absorbed);
                (only, only)
            }
        }
    }

    /// A PSU that fits its rows exactly would get infinite weight, so it borrows the pooled variance.
    fn error_variances(
        &self,
        psus: &[Psu],
        directs: &[Direct],
        ordinary: &LeastSquares,
    ) -> Result<(Vec<f64>, Vec<bool>)> {
        if let Some(sigma2) = self.sigma2 {
            return Ok((sigma2.to_vec(), vec![false; psus.len()]));
        }
        let squares_of = |direct: &Direct| match self.method {
            Method::Reml => direct.weighted_squares,
            Method::Choi => direct.residuals.squares,
        };
        let squares: f64 = directs.iter().map(squares_of).sum();
        let df: f64 = psus.iter().map(Psu::df).sum();
        if df < 1.0 || squares <= NEGLIGIBLE * ordinary.residual_squares {
            return Err(Error::NoDegreesOfFreedom(Level::Error));
        }
        let pooled = squares / df;
        let variance = |(psu, direct): (&Psu, &Direct)| match squares_of(direct) / psu.df() {
            variance if psu.df() > 0.0 && variance > NEGLIGIBLE * pooled => (variance, false),
            _ => (pooled, true),
        };
        Ok(psus.iter().zip(directs).map(variance).unzip())
    }

    /// Each PSU's best linear unbiased predictor, and their weighted sum.
    fn shrink(&self, fit: &mut Choi, pooled: &Pooled, ordinary: &LeastSquares) {
        let p = ordinary.rank();
        let identity = Mat::<f64>::identity(p, p);
        let outside: f64 = self.outside_weights.iter().sum();
        let mut from_mean = &identity * outside;
        fit.weighted = &fit.mean * outside;
        fit.weighted_error = &fit.delta2
            * self
                .outside_weights
                .iter()
                .map(|weight| weight * weight)
                .sum::<f64>();
        let gain = &fit.delta2 * ordinary.r.transpose();
        for (psu, &weight) in self.weights.iter().enumerate() {
            let lambda = &gain * &pooled.precisions[psu] * &ordinary.r;
            let shrunk = &fit.mean + &gain * &pooled.scores[psu];
            let rest = &identity - &lambda;
            let conditional_error = &rest * &fit.delta2;
            let error = &conditional_error + &rest * &fit.covariance * rest.transpose();
            fit.lambda
                .col_mut(psu)
                .copy_from(lambda.diagonal().column_vector());
            fit.mean_squared_errors
                .col_mut(psu)
                .copy_from(error.diagonal().column_vector());
            fit.shrunk.col_mut(psu).copy_from(&shrunk);
            fit.weighted += shrunk * weight;
            fit.weighted_error += conditional_error * (weight * weight);
            from_mean += rest * weight;
        }
        fit.weighted_error += &from_mean * &fit.covariance * from_mean.transpose();
        fit.weighted_error = symmetric(fit.weighted_error.as_ref());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clusters::hierarchy::Hierarchy;

    #[test]
    fn equal_psus_without_correlation_shrink_as_the_analysis_of_variance_says() {
        // Means 2, 5 and 11, each with variance 1: their variance of 21 leaves 20 between.
        let table = Table::new(vec![&[1.0; 6], &[1.0, 3.0, 4.0, 6.0, 10.0, 12.0]], None).unwrap();
        let hierarchy = Hierarchy::new(&[0, 1, 2], &[0, 0, 0], &[0]).unwrap();
        let rows = Clustered::new(table, &[0, 0, 1, 1, 2, 2], &hierarchy).unwrap();
        let runtime = Runtime::with_threads(1);
        let model = Model {
            method: Method::Reml,
            three_stages: false,
            rho1: None,
            rho2: None,
            sigma2: None,
            delta2: None,
            weights: &[1.0 / 3.0; 3],
            outside_weights: &[],
            max_iterations: 10,
        };
        let fit = model
            .fit(
                &rows,
                &LeastSquares::fit(&rows.table, runtime).unwrap(),
                runtime,
            )
            .unwrap();
        let got = [
            fit.delta2[(0, 0)],
            fit.mean[0],
            fit.covariance[(0, 0)],
            fit.shrunk[(0, 0)],
            fit.weighted_error[(0, 0)],
        ];
        for (got, expected) in got
            .into_iter()
            .zip([20.0, 6.0, 7.0, 46.0 / 21.0, 1.0 / 3.0])
        {
            assert!((got - expected).abs() < 1e-10, "{got} is not {expected}");
        }
    }
}
