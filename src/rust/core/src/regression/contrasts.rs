//! Tests of combinations of coefficients. A matrix of contrasts has a row for each combination.

use crate::linalg::Spectrum;
use crate::wald::{whitening, Wald};
use crate::Result;
use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat, MatRef, RowRef};

/// An estimate rests on one PSU if more than this share of least squares' own variance lies where
/// only one PSU has a say.
const UNSEEN_SHARE: f64 = 1e-3;

/// Kalton's variance, Σ σ² P, with a pattern P for each variance component σ².
pub struct ModelVariance {
    pub patterns: Vec<Mat<f64>>,
    /// Not negative.
    pub sigma2: Vec<f64>,
    /// A root of half the covariance matrix of the components' estimates.
    pub spread: Mat<f64>,
    pub residual_df: f64,
}

/// What a fit keeps for its tests.
pub struct Inference<'a> {
    pub coefficients: ColRef<'a, f64>,
    pub covariance: MatRef<'a, f64>,
    /// (X'X)⁻¹, and its part in the directions that one PSU alone determines.
    pub unscaled: MatRef<'a, f64>,
    pub unseen: Option<MatRef<'a, f64>>,
    pub model: Option<&'a ModelVariance>,
}

#[derive(Debug, Clone, Copy)]
pub struct FTest {
    pub statistic: f64,
    pub den_df: f64,
    /// That of the contrasts' covariance matrix.
    pub rank: f64,
}

/// A perfect fit leaves NaN, which becomes `most`.
pub fn bounded_df(df: f64, most: f64) -> f64 {
    df.min(most).max(1.0)
}

fn sandwiched(contrasts: MatRef<f64>, matrix: MatRef<f64>) -> Mat<f64> {
    contrasts * matrix * contrasts.transpose()
}

/// The same hypothesis, as contrasts whose `covariance` is the identity.
pub fn standardise(contrasts: MatRef<f64>, covariance: MatRef<f64>) -> Result<Mat<f64>> {
    Ok(whitening(sandwiched(contrasts, covariance).as_ref())? * contrasts)
}

/// Does an estimate with these variances, least squares' own and its unseen part, rest on one PSU?
pub fn rests_on_one_psu(unscaled: f64, unseen: f64) -> bool {
    unseen > UNSEEN_SHARE * unscaled
}

impl ModelVariance {
    pub fn covariance(&self) -> Mat<f64> {
        let size = self.patterns[0].nrows();
        let terms = self.patterns.iter().zip(&self.sigma2);
        terms.fold(Mat::zeros(size, size), |sum, (pattern, &sigma2)| {
            sum + pattern * sigma2
        })
    }

    /// Satterthwaite's degrees of freedom, from an estimate's variance under each pattern.
    pub fn satterthwaite(&self, variance: impl Fn(&Mat<f64>) -> f64) -> f64 {
        let parts: Vec<f64> = self.patterns.iter().map(variance).collect();
        let whole: f64 = parts
            .iter()
            .zip(&self.sigma2)
            .map(|(part, sigma2)| part * sigma2)
            .sum();
        let relative = RowRef::from_slice(&parts) * &self.spread / whole;
        bounded_df(relative.squared_norm_l2().recip(), self.residual_df)
    }

    pub fn df_of(&self, contrast: RowRef<f64>) -> f64 {
        self.satterthwaite(|pattern| contrast * pattern * contrast.transpose())
    }

    /// Fai and Cornelius's rule: the F distribution that has the mean of the independent contrasts'
    /// squared t statistics.
    fn joint_df(&self, contrasts: MatRef<f64>, covariance: MatRef<f64>) -> Result<f64> {
        // The rule depends a little on how a hypothesis is written, so each contrast is solved for one coefficient.
        let (size, pivoted) = (contrasts.nrows(), contrasts.col_piv_qr());
        let solved_for = pivoted.P().arrays().0;
        let square = Mat::from_fn(size, size, |i, j| contrasts[(i, solved_for[j])]);
        let contrasts = square.col_piv_qr().solve(contrasts);
        let spectrum = Spectrum::of(sandwiched(contrasts.as_ref(), covariance).as_ref())?;
        let independent = spectrum.scaled_vectors(0.0, f64::NEG_INFINITY).transpose() * contrasts;
        let df: Vec<f64> = independent.row_iter().map(|row| self.df_of(row)).collect();
        let least = df.iter().copied().fold(f64::INFINITY, f64::min);
        Ok(match least <= 2.0 {
            true => least,
            false => 2.0 + size as f64 / df.iter().map(|df| (df - 2.0).recip()).sum::<f64>(),
        })
    }
}

impl Inference<'_> {
    /// Does some combination of the contrasts rest on one PSU?
    pub fn is_unsupported(&self, contrasts: MatRef<f64>) -> Result<bool> {
        let Some(unseen) = self.unseen.filter(|_| contrasts.nrows() > 0) else {
            return Ok(false);
        };
        let standard = standardise(contrasts, self.unscaled)?;
        let shares = (standard.nrows() > 0)
            .then(|| Spectrum::of(sandwiched(standard.as_ref(), unseen).as_ref()));
        Ok(shares
            .transpose()?
            .is_some_and(|shares| rests_on_one_psu(1.0, shares.largest())))
    }

    /// That the contrasts equal `values`. Without a model, their covariance matrix has `df` degrees of freedom.
    pub fn test(&self, contrasts: MatRef<f64>, values: ColRef<f64>, df: f64) -> Result<FTest> {
        let distances = contrasts * self.coefficients - values;
        let wald = Wald::new(
            distances.as_ref(),
            sandwiched(contrasts, self.covariance).as_ref(),
        )?;
        let (statistic, den_df) = match self.model {
            Some(model) if wald.rank == contrasts.nrows() as f64 => (
                wald.statistic / wald.rank,
                model.joint_df(contrasts, self.covariance)?,
            ),
            _ => wald.hotelling(df),
        };
        Ok(FTest {
            statistic,
            den_df,
            rank: wald.rank,
        })
    }
}
