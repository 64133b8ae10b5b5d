//! The degrees of freedom that the fit will give a target.

use super::variance::{pair_shares, Model, NO_INFORMATION};
use crate::allocation::degrees_of_freedom::LEAST_DF;
use crate::linalg::{add_outer, Spectrum};
use crate::Result;
use faer::{Col, Mat};

/// A site with more than this share of a direction's information determines it alone.
const ALL_IN_ONE: f64 = 1.0 - 1e-9;

impl Model {
    /// Satterthwaite's, for the variance as a sum of the stages' mean squares. `forms` are the target's
    /// in U, S and M.
    pub(super) fn model_df(&self, forms: [f64; 3], sites: f64, takes: [f64; 2]) -> f64 {
        let (shares, [psu, ssu, error]) = (pair_shares(takes), self.variances);
        // What multiplies each stage's variance.
        let factor = |stage: usize| (stage..3).map(|at| shares[at] * forms[at]).sum::<f64>();
        let [n, q] = self.coefficients.responding(takes);
        let terms = [
            factor(0) * (psu + (ssu + error / q) / n),
            (factor(1) - factor(0) / n) * (ssu + error / q),
            (factor(2) - factor(1) / q) * error,
        ];
        let df = self.coefficients.df_by_stage(sites, takes);
        let (mut variance, mut spread, mut pooled) = (0.0, 0.0, 0.0);
        for stage in (0..3).rev() {
            pooled += terms[stage];
            if df[stage] > 0.0 || stage == 0 {
                let term = Some(std::mem::take(&mut pooled))
                    .filter(|&term| term > 1e-12 * terms[0])
                    .unwrap_or(0.0);
                (variance, spread) = (
                    variance + term / terms[0],
                    spread + (term / terms[0]).powi(2) / df[stage],
                );
            }
        }
        variance * variance / spread
    }

    /// Bell and McCaffrey's, for each column of `gradients`; zero where one site determines it in part.
    ///
    /// With L a site's share of the information, and c the gradient on that scale, the site adds
    /// o = c'Lc to the variance. With t = L (I − L)^(−1/2) c, the degrees of freedom are
    /// (Σ o)² / (Σ o² + Σ (tᵢ'tⱼ)²), where the last sum is over pairs of different sites.
    pub(super) fn cr2_df(&self, sites: &[f64], gradients: &Mat<f64>) -> Result<Vec<f64>> {
        let (information, count) = (&self.products[2], gradients.ncols());
        let whole = Spectrum::of(information.sum(sites).as_ref())?;
        let root = whole.power(-0.5, NO_INFORMATION * whole.largest());
        let (scaled, p) = (&root * gradients, information.size);
        let (mut variance, mut squares) = (vec![0.0; count], vec![0.0; count]);
        let mut pairs = vec![Mat::<f64>::zeros(p, p); count];
        for (kind, &sites) in sites.iter().enumerate().filter(|(_, &sites)| sites > 0.0) {
            let share = &root * information.of(kind) * &root;
            let left = Spectrum::of((Mat::<f64>::identity(p, p) - &share).as_ref())?;
            let adjusted = &share * left.power(-0.5, 1.0 - ALL_IN_ONE) * &scaled;
            let unseen = &scaled - left.power(0.0, 1.0 - ALL_IN_ONE) * &scaled;
            let shared = &share * &scaled;
            for at in 0..count {
                let length = scaled.col(at).norm_l2();
                let term = scaled.col(at).transpose() * shared.col(at) / (length * length);
                let t: Col<f64> = adjusted.col(at) / length;
                variance[at] += sites * term;
                squares[at] += sites * (term * term - t.squared_norm_l2().powi(2));
                add_outer(&mut pairs[at], t.as_mat(), sites);
                if unseen.col(at).norm_l2() > 1e-6 * length {
                    squares[at] = f64::INFINITY;
                }
            }
        }
        Ok((0..count)
            .map(|at| variance[at].powi(2) / (squares[at] + pairs[at].squared_norm_l2()))
            .collect())
    }

    /// By how much the slopes' and the targets' degrees of freedom fall short, where they are CR2's.
    pub(super) fn cr2_shortfall(&self, sites: &[f64]) -> Result<f64> {
        let Some(slopes) = &self.cr2_slopes else {
            return Ok(0.0);
        };
        let df = self.cr2_df(sites, &faer::concat![[slopes, &self.gradients]])?;
        Ok(df
            .iter()
            .map(|df| (LEAST_DF * (1.0 - 1e-9) - df).max(0.0))
            .sum())
    }
}
