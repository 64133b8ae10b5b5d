//! The errors' correlations as Choi estimates them, from the products of residuals.
//!
//! A PSU's slope absorbs part of the error that its elements share, and the more the farther x lies
//! from zero. These estimates make no allowance for that, so they run low.

use super::psu::{Psu, Residuals};
use super::{fit_directly, Correlations, Iteration, LARGEST_CORRELATION, TOLERANCE};
use crate::Result;

/// Alternates between the direct estimates and the correlations of their residuals.
/// `rho1` and `rho2` are held fixed where they are given.
pub(super) fn correlations(
    psus: &[Psu],
    (rho1, rho2): (Option<f64>, Option<f64>),
    three_stages: bool,
    iteration: &mut Iteration,
) -> Result<Correlations> {
    let constrain = |psu: Option<f64>, ssu: Option<f64>| {
        let psu = if three_stages { psu } else { ssu };
        let lowest = rho1.unwrap_or(0.0);
        let ssu = rho2.unwrap_or(
            ssu.or(psu)
                .unwrap_or(0.0)
                .min(LARGEST_CORRELATION)
                .max(lowest),
        );
        Correlations {
            psu: rho1.unwrap_or(psu.unwrap_or(0.0).clamp(0.0, ssu)),
            ssu,
        }
    };
    let mut correlations = constrain(None, None);
    let mut directs = fit_directly(psus, correlations)?;
    let mut rounds = 0;
    loop {
        let with_df = psus.iter().zip(&directs).filter(|(psu, _)| psu.df() > 0.0);
        let sum = |term: fn(&Residuals) -> f64| {
            with_df
                .clone()
                .map(|(_, fit)| term(&fit.residuals))
                .sum::<f64>()
        };
        let variance = sum(|e| e.squares) / (sum(|e| e.count) - 1.0);
        let correlation =
            |products: f64, pairs: f64| Some(products / pairs / variance).filter(|r| r.is_finite());
        let next = constrain(
            correlation(sum(|e| e.other_ssu), sum(|e| e.other_ssu_pairs)),
            correlation(sum(|e| e.same_ssu), sum(|e| e.same_ssu_pairs)),
        );
        let change = (next.psu - correlations.psu)
            .abs()
            .max((next.ssu - correlations.ssu).abs());
        if change < TOLERANCE || !iteration.proceed(&mut rounds)? {
            return Ok(correlations);
        }
        (correlations, directs) = (next, fit_directly(psus, next)?);
    }
}
