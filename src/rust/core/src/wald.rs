//! Wald's test that several estimates are all zero: b'V⁻¹b, for their covariance matrix V.

use crate::linalg::Spectrum;
use crate::{Mat, Result};
use faer::{ColRef, MatRef};

/// A smaller eigenvalue of a correlation matrix is rounding.
const SINGULAR: f64 = 1e-12;

/// A matrix W for which W V W' is the identity. It has fewer rows than V where that is singular.
pub(crate) fn whitening(covariance: MatRef<f64>) -> Result<Mat<f64>> {
    let size = covariance.nrows();
    let scale = |i: usize| covariance[(i, i)].max(f64::MIN_POSITIVE).sqrt().recip();
    let correlations = Mat::from_fn(size, size, |i, j| scale(i) * covariance[(i, j)] * scale(j));
    let vectors = Spectrum::of(correlations.as_ref())?.scaled_vectors(-0.5, SINGULAR);
    Ok(Mat::from_fn(vectors.ncols(), size, |i, j| {
        vectors[(j, i)] * scale(j)
    }))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Wald {
    pub statistic: f64,
    /// That of the covariance matrix.
    pub rank: f64,
}

impl Wald {
    pub fn new(estimates: ColRef<f64>, covariance: MatRef<f64>) -> Result<Self> {
        let whitening = whitening(covariance)?;
        Ok(Self {
            statistic: (&whitening * estimates).squared_norm_l2(),
            rank: whitening.nrows() as f64,
        })
    }

    /// The F statistic and its denominator's degrees of freedom, where the covariance matrix is Wishart
    /// on `df`. That makes the statistic Hotelling's T².
    pub fn hotelling(&self, df: f64) -> (f64, f64) {
        let den_df = df - self.rank + 1.0;
        (self.statistic / self.rank * den_df / df, den_df)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_estimate_adds_nothing() {
        let covariance = faer::mat![[4.0, 4.0, 0.0], [4.0, 4.0, 0.0], [0.0, 0.0, 1e-20]];
        let wald = Wald::new(faer::col![6.0, 6.0, 2e-10].as_ref(), covariance.as_ref()).unwrap();
        assert!((wald.statistic - 13.0).abs() < 1e-9 && wald.rank == 2.0);
    }
}
