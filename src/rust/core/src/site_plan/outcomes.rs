//! Outcomes that have the assumed means and variances, and the assumed correlations within sites.
//!
//! Each PSU and each SSU has a normal effect. A measurement adds them to its mean. A 0/1 outcome is 1
//! where their sum with an element's own effect is below a threshold. A count's mean is multiplied by
//! their exponential. The last two need other effects for each kind of site.

use super::Assumptions;
use crate::regression::glm::{normal_probability, Family};
use crate::regression::repeated::normal;
use fastrand::Rng;
use std::f64::consts::TAU;

/// Terms of Mehler's series, which are enough for correlations up to about 0.9.
const SERIES_TERMS: usize = 400;

/// The outcomes of one kind of site.
pub(super) struct Outcomes {
    family: Family,
    /// Of the effects at each stage.
    deviations: [f64; 3],
    means: Vec<f64>,
    /// For each row: a 0/1 outcome's threshold, or what a count is a multiple of.
    parameters: Vec<f64>,
}

/// Where a rising `function` reaches `value`.
fn bisect([mut low, mut high]: [f64; 2], value: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        *(if function(middle) < value {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    low
}

/// The standardised outcome's coefficients on the orthonormal Hermite polynomials, from the first on.
/// Where two latent normals have correlation r, their outcomes have the sum of rᵏ times the products.
fn hermite_coefficients(threshold: f64, mean: f64) -> Vec<f64> {
    let scale = (-threshold * threshold / 2.0).exp() / (TAU * mean * (1.0 - mean)).sqrt();
    let (mut earlier, mut current) = (0.0, 1.0);
    let next = |k: usize| {
        let (root, coefficient) = ((k as f64).sqrt(), scale * current);
        (earlier, current) = (
            current,
            (threshold * current - (k as f64 - 1.0).sqrt() * earlier) / root,
        );
        coefficient / root
    };
    (1..=SERIES_TERMS).map(next).collect()
}

impl Assumptions<'_> {
    /// For `terms` of each row: the mean products of two elements in different SSUs, and in one.
    fn mean_products(&self, terms: &[Vec<f64>]) -> [Vec<f64>; 2] {
        let of_term = |k: usize| {
            let ssu_mean = |rows: &[Vec<f64>]| {
                rows.iter()
                    .zip(self.element_chances)
                    .map(|(row, chance)| row[k] * chance)
                    .sum()
            };
            let means = terms
                .chunks(self.element_chances.len())
                .map(ssu_mean)
                .zip(self.ssu_chances);
            let (mean, square) = means.fold((0.0, 0.0), |sums, (mean, chance): (f64, _)| {
                (sums.0 + chance * mean, sums.1 + chance * mean * mean)
            });
            (mean * mean, square)
        };
        let (between, within) = (0..terms[0].len()).map(of_term).unzip();
        [between, within]
    }
}

impl Outcomes {
    /// `means` are those of the kind's rows.
    pub fn new(assumed: &Assumptions, family: Family, means: &[f64]) -> Self {
        let [psu, ssu, error] = assumed.variances;
        let (total, shared) = (psu + ssu + error, [psu, psu + ssu]);
        let by_stage = |[psu, both]: [f64; 2], all: f64| {
            [psu, (both - psu).max(0.0), (all - both.max(psu)).max(0.0)]
        };
        let (variances, parameters) = match family {
            Family::Gaussian => (assumed.variances, Vec::new()),
            Family::Logit | Family::Probit => {
                let thresholds: Vec<f64> = means
                    .iter()
                    .map(|&mean| bisect([-9.0, 9.0], mean, normal_probability))
                    .collect();
                let terms: Vec<_> = thresholds
                    .iter()
                    .zip(means)
                    .map(|(&threshold, &mean)| hermite_coefficients(threshold, mean))
                    .collect();
                let products = assumed.mean_products(&terms);
                let latent = [0, 1].map(|at| {
                    let correlation = |r: f64| {
                        products[at]
                            .iter()
                            .rev()
                            .fold(0.0, |sum, term| (sum + term) * r)
                    };
                    bisect([0.0, 1.0], shared[at] / total, correlation)
                });
                (by_stage(latent, 1.0), thresholds)
            }
            Family::Poisson => {
                let roots: Vec<_> = means.iter().map(|mean| vec![mean.sqrt()]).collect();
                let products = assumed.mean_products(&roots);
                let relvariances = [0, 1].map(|at| shared[at] / products[at][0]);
                // The variance within an SSU, over the mean.
                let dispersion = |mean: &f64| (total - mean * relvariances[1]).max(0.01 * total);
                (
                    by_stage(relvariances.map(f64::ln_1p), 0.0),
                    means.iter().map(dispersion).collect(),
                )
            }
        };
        Self {
            family,
            deviations: variances.map(f64::sqrt),
            means: means.to_vec(),
            parameters,
        }
    }

    pub fn effect(&self, stage: usize, rng: &mut Rng) -> f64 {
        self.deviations[stage] * normal(rng)
    }

    /// `shared` is the sum of the PSU's effect and the SSU's.
    pub fn draw(&self, row: usize, shared: f64, rng: &mut Rng) -> f64 {
        match self.family {
            Family::Gaussian => self.means[row] + shared + self.effect(2, rng),
            Family::Logit | Family::Probit => {
                f64::from(shared + self.effect(2, rng) < self.parameters[row])
            }
            Family::Poisson => {
                let variance = self.deviations[0].powi(2) + self.deviations[1].powi(2);
                let mean = self.means[row] * (shared - variance / 2.0).exp();
                self.parameters[row] * poisson(mean / self.parameters[row], rng)
            }
        }
    }
}

fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    /// Above this mean, a normal number stands in.
    const NEARLY_NORMAL: f64 = 50.0;
    if mean > NEARLY_NORMAL {
        return (mean + mean.sqrt() * normal(rng)).max(0.0);
    }
    let (mut count, mut chance, mut left) = (0.0, (-mean).exp(), rng.f64());
    while left > chance && chance > 0.0 {
        left -= chance;
        count += 1.0;
        chance *= mean / count;
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_gives_sheppards_correlation_at_a_half() {
        let terms = hermite_coefficients(0.0, 0.5);
        let correlation = terms
            .iter()
            .rev()
            .fold(0.0, |sum, term| (sum + term * term) * 0.6);
        assert!((correlation - 4.0 * 0.6f64.asin() / TAU).abs() < 1e-12);
    }
}
