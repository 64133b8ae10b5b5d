//! CR2's adjustment where a PSU's rows have unequal variances V, as in a generalised linear model.
//!
//! Bell and McCaffrey's symmetric adjustment then gives the standardised predictors Z as
//! V B^(−1/2) Z, with B = V (I − Z Z') V (Pustejovsky and Tipton 2018). B has a row and a column for
//! each of the PSU's rows, so for a large PSU it is never formed: B^(−1/2) is a short sum of terms
//! w (B + s)⁻¹ (Hale, Higham and Trefethen 2008, method 3), and Woodbury's identity gives each.

use crate::linalg::{inverse, outer, scale_columns, Spectrum};
use crate::Result;
use faer::{Mat, MatRef};
use std::f64::consts::PI;

/// A smaller share of the PSU's largest variance counts as this one, which keeps B's digits. The
/// adjustment is unbiased for any V.
const LEAST_VARIANCE: f64 = 1e-5;
/// The relative error of the sum that stands for B^(−1/2).
const ERROR: f64 = 1e-11;
/// Up to this many rows, or twice the predictors, decomposing B is quicker.
const FEW_ROWS: usize = 12;

/// `z` and the result have a column for each row.
pub(super) fn adjusted(z: MatRef<f64>, variances: &[f64], rounding: f64) -> Result<Mat<f64>> {
    let largest = variances.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let relative = |variance: &f64| (variance / largest).max(LEAST_VARIANCE);
    let v: Vec<f64> = variances.iter().map(relative).collect();
    let solved = match z.ncols() <= FEW_ROWS.max(2 * z.nrows()) {
        true => by_decomposition(z, &v, rounding)?,
        false => by_shifts(z, &v, rounding)?,
    };
    Ok(scale_columns(solved.as_ref(), |row| v[row]))
}

/// Z' B^(−1/2). Directions in which no residual is left get zero.
fn by_decomposition(z: MatRef<f64>, v: &[f64], rounding: f64) -> Result<Mat<f64>> {
    let mut b = -outer(scale_columns(z, |row| v[row]).transpose());
    (0..v.len()).for_each(|row| b[(row, row)] += v[row] * v[row]);
    Ok(z * Spectrum::of(b.as_ref())?.power(-0.5, rounding / 100.0))
}

/// The same, in time that grows as the rows do.
fn by_shifts(z: MatRef<f64>, v: &[f64], rounding: f64) -> Result<Mat<f64>> {
    let identity = Mat::<f64>::identity(z.nrows(), z.nrows());
    let leverages = outer(z);
    // B's eigenvalues, other than zero, are at least V's smallest squared times those of I − Z'Z.
    let (gap, without_residual) = match z.squared_norm_l2() {
        trace if trace < 0.5 => (1.0 - trace, Mat::zeros(z.nrows(), 0)),
        _ => {
            let inverted = Spectrum::of((&identity - &leverages).as_ref())?.power(-1.0, rounding);
            (
                Spectrum::of(inverted.as_ref())?.largest().max(1.0).recip(),
                Spectrum::of(leverages.as_ref())?.scaled_vectors(0.0, 1.0 - rounding),
            )
        }
    };
    let smallest = v.iter().copied().fold(1.0, f64::min);
    let over_v = scale_columns(z, |row| v[row].recip());
    let mut solved = over_v.clone();
    for (shift, weight) in inverse_root_terms(smallest * smallest * gap) {
        let damped = scale_columns(z, |row| v[row] / (v[row] * v[row] + shift));
        let shrunk = scale_columns(damped.as_ref(), |row| v[row]);
        let capacitance = inverse((&identity - shrunk * z.transpose()).as_ref())?;
        solved += (z * damped.transpose() * capacitance * weight) * damped;
    }
    if without_residual.ncols() > 0 {
        let null = without_residual.transpose() * over_v;
        let along = &solved * null.transpose() * inverse(outer(null.as_ref()).as_ref())?;
        solved -= along * null;
    }
    Ok(solved)
}

/// Shifts s and weights w such that Σ w / (x + s) is x^(−1/2), for x from `least` to one. This is
/// the midpoint rule for (2/π) ∫ dt / (x + t²), with t = √least · sn(u) / cn(u) in Jacobi's functions.
fn inverse_root_terms(least: f64) -> Vec<(f64, f64)> {
    let pairs = ((3.0 - least.ln()) * (4.0 / ERROR).ln() / (4.0 * PI * PI)).ceil();
    // The functions come from the arithmetic-geometric mean (Abramowitz and Stegun, section 16.4).
    let (mut mean, mut geometric, mut ratios) = (1.0, least.sqrt(), Vec::new());
    while mean - geometric > 1e-15 * mean {
        ratios.push((mean - geometric) / (mean + geometric));
        (mean, geometric) = ((mean + geometric) / 2.0, (mean * geometric).sqrt());
    }
    let shift = |node: usize| {
        let start = PI * (node as f64 + 0.5) / (4.0 * pairs) * 2f64.powi(ratios.len() as i32);
        let halve = |angle: f64, ratio: &f64| (angle + (ratio * angle.sin()).asin()) / 2.0;
        least * ratios.iter().rev().fold(start, halve).tan().powi(2)
    };
    let term = |s: f64| (s, ((s + least) * (s + 1.0)).sqrt() / (2.0 * pairs * mean));
    // The upper nodes mirror the lower ones, which have more correct digits.
    let mirrored = |s: f64| [term(s), term(least / s)];
    (0..pairs as usize).map(shift).flat_map(mirrored).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_terms_add_up_to_the_inverse_root() {
        for least in [1.0, 0.9, 1e-2, 1e-6, 1e-12] {
            let terms = inverse_root_terms(least);
            for x in (0..=20).map(|step| least.powf(f64::from(step) / 20.0)) {
                let sum: f64 = terms.iter().map(|(s, w)| w / (x + s)).sum();
                assert!((sum * x.sqrt() - 1.0).abs() < 1e-9, "{least} {x}");
            }
        }
    }

    #[test]
    fn the_shifts_equal_the_decomposition() {
        let mut rng = fastrand::Rng::with_seed(2);
        let v: Vec<f64> = (0..40).map(|_| 0.01 + 0.99 * rng.f64()).collect();
        let columns = Mat::from_fn(40, 3, |_, _| rng.f64() - 0.5);
        let orthonormal = columns.qr().compute_thin_Q();
        // In the last case the PSU alone determines a direction.
        for leverages in [[0.1, 0.2, 0.0], [0.3, 0.9, 0.5], [0.3, 1.0, 0.6]] {
            let z = scale_columns(orthonormal.as_ref(), |j| f64::sqrt(leverages[j]));
            let [shifts, dense] =
                [by_shifts, by_decomposition].map(|way| way(z.transpose(), &v, 1e-10).unwrap());
            assert!((shifts - &dense).norm_max() < 1e-7 * dense.norm_max());
        }
    }
}
