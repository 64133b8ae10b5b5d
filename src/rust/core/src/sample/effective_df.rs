//! Effective degrees of freedom, after Bell and McCaffrey (2002).
//!
//! A variance that a few heavy PSUs dominate is less certain than their count suggests. The variance
//! is t'At, in the primary units' totals t, where A has a block (1 − f)(I − 11'/m) m/(m − 1) for each
//! stratum. With h their shares of the weight, n their cases and δ the intracluster correlation,
//!
//! ```text
//! D = diag(h² (δ + (1 − δ)/n))     Σ = (I − h1') D (I − 1h')     df = tr(AΣ)² / tr(AΣAΣ)
//! ```
//!
//! For a total, Σ = D. Otherwise Σ = D + U M U', with U = [h, D1] and M = [[1'D1, −1], [−1, 0]], so
//! a few sums per stratum give both traces.

use super::psus::Psus;
use crate::sampling::Sparse;

/// An estimated correlation is low just when the standard error is, so the working one lies this far
/// above it. On California's and Colombia's schools, smaller margins lose coverage and δ = 1 gains little.
const MARGIN: f64 = 0.2;

/// The δ to use for an `estimated` one, which may be missing.
pub fn working_correlation(estimated: f64) -> f64 {
    (estimated.max(0.0) + MARGIN).min(1.0)
}

/// What a primary unit holds of a group.
#[derive(Debug, Default, Clone, Copy)]
pub struct UnitShare {
    pub unit: u32,
    pub share: f64,
    pub cases: f64,
}

/// Sums over a stratum's units, where u = (h, d).
#[derive(Debug, Default, Clone, Copy)]
pub struct StratumSums {
    units: f64,
    sampled: f64,
    fraction: f64,
    /// Σ u and Σ u u'
    first: [f64; 2],
    second: [[f64; 2]; 2],
    /// Σ d u u'
    third: [[f64; 2]; 2],
}

impl Psus {
    /// NaN where no unit was left to chance. `strata` has room for [`Psus::variance_strata`].
    pub(crate) fn effective_df(
        &self,
        shares: &[UnitShare],
        correlation: f64,
        is_total: bool,
        strata: &mut Sparse<StratumSums>,
    ) -> f64 {
        for share in shares {
            let unit = &self.primary_units[share.unit as usize];
            let d = share.share.powi(2) * (correlation + (1.0 - correlation) / share.cases);
            let (u, sums) = ([share.share, d], strata.at(unit.stratum as usize));
            sums.units += 1.0;
            sums.sampled = unit.sampled;
            sums.fraction += unit.fraction;
            for i in 0..2 {
                sums.first[i] += u[i];
                for j in 0..2 {
                    sums.second[i][j] += u[i] * u[j];
                    sums.third[i][j] += d * u[i] * u[j];
                }
            }
        }
        // tr(AD), tr(ADAD), 1'D1, G = U'AU and H = U'ADAU
        let (mut trace, mut trace_of_square, mut sum_d) = (0.0, 0.0, 0.0);
        let (mut g, mut h) = ([[0.0; 2]; 2], [[0.0; 2]; 2]);
        for (_, sums) in strata.drain() {
            let (m, d, d_u) = (sums.sampled, sums.first[1], sums.second[1]);
            sum_d += d;
            if m <= 1.0 {
                continue;
            }
            let scale = (1.0 - sums.fraction / sums.units) * m / (m - 1.0);
            trace += scale * (1.0 - 1.0 / m) * d;
            trace_of_square += scale.powi(2) * ((1.0 - 2.0 / m) * d_u[1] + (d / m).powi(2));
            let mean = sums.first.map(|sum| sum / m);
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                g[i][j] += scale * (sums.second[i][j] - m * mean[i] * mean[j]);
                let crossed = mean[i] * d_u[j] + mean[j] * d_u[i];
                h[i][j] += scale.powi(2) * (sums.third[i][j] - crossed + d * mean[i] * mean[j]);
            }
        }
        if !is_total {
            let top = [sum_d * g[0][0] - g[1][0], sum_d * g[0][1] - g[1][1]];
            let bottom = [-g[0][0], -g[0][1]];
            trace += top[0] + bottom[1];
            trace_of_square += 2.0 * (sum_d * h[0][0] - 2.0 * h[0][1])
                + (top[0].powi(2) + 2.0 * top[1] * bottom[0] + bottom[1].powi(2));
        }
        trace.powi(2) / trace_of_square
    }
}
