//! The earlier survey's design-based variance, which a plan at that survey's sizes must give.
//!
//! It is the linearised variance of `sampling/variance.rs`. For a sorted list, a substratum's Σ (t − t̄)²
//! over its PSUs' totals becomes ½ Σ (tᵢ − tᵢ₋₁)²: the estimator by successive differences (Wolter 1984).

use super::substrata::Substrata;
use super::EarlierSample;
use crate::sample::Sample;

/// The variance of Σ w (y − mean · x), or for a total of Σ w y.
#[derive(Debug, Clone, Copy)]
pub struct DesignVariance {
    pub unsorted: f64,
    /// From neighbours in the sorted list, and with replacement.
    pub sorted: f64,
}

impl DesignVariance {
    /// From each PSU's total, by place. A design needs the `scores` of its rows, given their count.
    pub fn new(
        sample: &EarlierSample,
        substrata: &Substrata,
        totals: &[(u32, f64)],
        scores: impl Fn(usize) -> Vec<f64>,
    ) -> Self {
        let plain = (substrata.variance).of_sparse(totals, &mut substrata.variance.workspace());
        let mut variance = Self {
            unsorted: plain,
            sorted: if sample.sorted {
                plain * left_by_sorting(substrata, totals)
            } else {
                plain
            },
        };
        let calibrated = |design: &Sample, mut scores: Vec<f64>| {
            let done = design.residuals(&mut scores);
            done.and_then(|()| design.variance_of(&scores))
                .unwrap_or(f64::NAN)
        };
        let Some(design) = &sample.design else {
            return variance;
        };
        if let Some(design) = &design.calibrated {
            let scores = scores(design.rows());
            let before = design.variance_of(&scores).unwrap_or(f64::NAN);
            variance.unsorted *= calibrated(design, scores) / before;
            // Calibration and sorting may remove the same variance, so only the larger gain counts.
            variance.sorted = variance.sorted.min(variance.unsorted);
        }
        if let Some(design) = design.whole.as_ref().filter(|_| substrata.corrected) {
            variance.unsorted = calibrated(design, scores(design.rows()));
        }
        variance
    }
}

/// The share of the variance that remains where each PSU is compared with its neighbours alone.
fn left_by_sorting(substrata: &Substrata, totals: &[(u32, f64)]) -> f64 {
    let substratum_of = |total: &(u32, f64)| substrata.substratum_of_place[total.0 as usize];
    let (mut gain, mut squares) = (0.0, 0.0);
    let mut in_old = vec![0.0; substrata.sampled.len()];
    let correction = |psus: f64| if psus > 1.0 { psus / (psus - 1.0) } else { 0.0 };
    for psu_totals in totals.chunk_by(|a, b| substratum_of(a) == substratum_of(b)) {
        let substratum = &substrata.list[substratum_of(&psu_totals[0])];
        if !substratum.certain {
            let (sum, psus) = (
                psu_totals.iter().map(|total| total.1).sum::<f64>(),
                substratum.places.len() as f64,
            );
            let raw: f64 = psu_totals.iter().map(|total| total.1 * total.1).sum();
            let sorted = neighbour_squares(
                psu_totals.iter().map(|total| (total.0 as usize, total.1)),
                &substratum.places,
            );
            gain +=
                correction(substrata.sampled[substratum.old]) * (raw - sum * sum / psus - sorted);
            squares += correction(substrata.sampled[substratum.old]) * raw;
            in_old[substratum.old] += sum;
        }
    }
    let levels = in_old
        .iter()
        .zip(&substrata.sampled)
        .map(|(sum, &psus)| correction(psus) * sum * sum / psus);
    let whole = squares - levels.sum::<f64>();
    if whole > 0.0 {
        1.0 - gain / whole
    } else {
        1.0
    }
}

/// Half the sum of squared differences between the PSUs at neighbouring `places`. Those not given have zero.
pub fn neighbour_squares(
    values: impl Iterator<Item = (usize, f64)>,
    places: &std::ops::Range<usize>,
) -> f64 {
    let (mut sum, mut last) = (0.0, None);
    for (place, value) in values {
        sum += match last {
            Some((before, other)) if before + 1 == place => f64::powi(value - other, 2),
            Some((_, other)) => other * other + value * value,
            None if place > places.start => value * value,
            None => 0.0,
        };
        last = Some((place, value));
    }
    let at_end = last.filter(|last| last.0 + 1 < places.end);
    (sum + at_end.map_or(0.0, |last| last.1 * last.1)) / 2.0
}
