//! Combining the PSUs' direct estimates, and estimating how much their coefficients vary.

use super::{Iteration, TOLERANCE};
use crate::linalg::{add_outer, inner, inverse, symmetric, Spectrum};
use crate::Result;
use faer::{Col, Mat, MatRef};

/// What one PSU observes: `loading` times its effects, with an error of known covariance.
pub(super) struct Observation<'a> {
    pub loading: MatRef<'a, f64>,
    pub estimate: &'a Col<f64>,
    pub covariance: Mat<f64>,
}

/// The generalised least-squares mean, given the covariance of the effects between PSUs.
pub(super) struct Pooled {
    pub mean: Col<f64>,
    pub covariance: Mat<f64>,
    /// Each PSU's precision about the mean.
    pub precisions: Vec<Mat<f64>>,
    /// Each PSU's distance from the mean, times its precision.
    pub scores: Vec<Col<f64>>,
}

impl Pooled {
    pub fn new(observations: &[Observation], between: &Mat<f64>) -> Result<Self> {
        let p = between.nrows();
        let (mut total_precision, mut total_score) =
            (Mat::<f64>::zeros(p, p), Col::<f64>::zeros(p));
        let (mut precisions, mut scores) = (Vec::new(), Vec::new());
        for psu in observations {
            let total = psu.loading * between * psu.loading.transpose() + &psu.covariance;
            let weighted = psu.loading.transpose() * inverse(total.as_ref())?;
            let (precision, score) = (&weighted * psu.loading, &weighted * psu.estimate);
            total_precision += &precision;
            total_score += &score;
            precisions.push(precision);
            scores.push(score);
        }
        let covariance = inverse(total_precision.as_ref())?;
        let mean = &covariance * total_score;
        scores
            .iter_mut()
            .zip(&precisions)
            .for_each(|(score, precision)| *score -= precision * &mean);
        Ok(Self {
            mean,
            covariance,
            precisions,
            scores,
        })
    }
}

/// For one coefficient: Paule and Mandel's equation, whose left side falls as the variance rises.
pub(super) fn paule_mandel(observations: &[Observation]) -> f64 {
    let informative = observations.iter().filter(|psu| psu.loading.nrows() == 1);
    let slopes: Vec<(f64, f64)> = informative
        .map(|psu| {
            (
                psu.estimate[0] / psu.loading[(0, 0)],
                psu.covariance[(0, 0)] / psu.loading[(0, 0)].powi(2),
            )
        })
        .collect();
    let df = slopes.len() as f64 - 1.0;
    let too_small = |between: f64| {
        let sum = |term: &dyn Fn(f64) -> f64| -> f64 {
            slopes
                .iter()
                .map(|&(slope, variance)| term(slope) / (between + variance))
                .sum()
        };
        let mean = sum(&|slope| slope) / sum(&|_| 1.0);
        sum(&|slope| (slope - mean).powi(2)) > df
    };
    if !too_small(0.0) {
        return 0.0;
    }
    let (mut low, mut high) = (
        0.0,
        slopes.iter().map(|(slope, _)| slope * slope).sum::<f64>() / df,
    );
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        if middle == low || middle == high {
            break;
        }
        *(if too_small(middle) {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    high
}

/// For several: sets the products of the precision-weighted distances equal to their expectation,
/// as nearly as a positive semi-definite matrix can, and repeats with the new precisions.
pub(super) fn moments(
    observations: &[Observation],
    mut between: Mat<f64>,
    iteration: &mut Iteration,
) -> Result<Mat<f64>> {
    let (mut step, mut last_change) = (1.0, f64::INFINITY);
    let mut rounds = 0;
    while iteration.proceed(&mut rounds)? {
        let pooled = Pooled::new(observations, &between)?;
        // On this scale the mean precision is the identity, so the predictors' units do not matter.
        let scale = Spectrum::of((&pooled.covariance * observations.len() as f64).as_ref())?;
        let (root, inverse_root) = (scale.power(0.5, 0.0), scale.power(-0.5, 0.0));
        let current = &inverse_root * &between * &inverse_root;
        let change = MomentEquation::new(&pooled, &root).solve(&current)? - &current;
        // A change that does not shrink is an oscillation.
        step = if change.norm_max() > 0.95 * last_change {
            f64::max(step / 2.0, 0.1)
        } else {
            step
        };
        last_change = change.norm_max();
        between = symmetric((&root * (current + change * step) * &root).as_ref());
        if last_change < TOLERANCE {
            break;
        }
    }
    Ok(between)
}

/// Σ W D W = `excess`, for the change D in the covariance between PSUs, where W is a precision.
struct MomentEquation {
    /// Σ vec(W) vec(W)'
    products: Mat<f64>,
    excess: Mat<f64>,
}

impl MomentEquation {
    fn new(pooled: &Pooled, root: &Mat<f64>) -> Self {
        let p = root.nrows();
        let mut excess = Mat::<f64>::zeros(p, p);
        let mut stacked = Mat::<f64>::zeros(p * p, pooled.precisions.len());
        for (psu, (precision, score)) in pooled.precisions.iter().zip(&pooled.scores).enumerate() {
            excess += precision * &pooled.covariance * precision - precision;
            add_outer(&mut excess, score.as_mat(), 1.0);
            let scaled = root * precision * root;
            (0..p * p).for_each(|at| stacked[(at, psu)] = scaled[(at % p, at / p)]);
        }
        Self {
            products: &stacked * stacked.transpose(),
            excess: root * excess * root,
        }
    }

    fn apply(&self, change: &Mat<f64>) -> Mat<f64> {
        let p = change.nrows();
        Mat::from_fn(p, p, |a, b| {
            inner(self.products.submatrix(a * p, b * p, p, p), change.as_ref())
        })
    }

    /// Projected gradient steps with momentum; none touches a PSU.
    fn solve(&self, current: &Mat<f64>) -> Result<Mat<f64>> {
        let p = current.nrows();
        let steepest = Spectrum::of(self.apply(&Mat::identity(p, p)).as_ref())?.largest();
        let (mut solution, mut ahead) = (current.clone(), current.clone());
        for round in 0..500 {
            let moved = &ahead + (&self.excess - self.apply(&(&ahead - current))) / steepest;
            let next = Spectrum::of(moved.as_ref())?.power(1.0, 0.0);
            let stride = &next - &solution;
            ahead = &next + &stride * (f64::from(round) / f64::from(round + 3));
            solution = next;
            if stride.norm_max() < 1e-4 * (&solution - current).norm_max() + 1e-15 {
                break;
            }
        }
        Ok(solution)
    }
}
