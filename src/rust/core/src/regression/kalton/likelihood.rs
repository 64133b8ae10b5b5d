//! Generalised least squares and restricted maximum likelihood, from the clusters' sums.
//!
//! A ratio is a stage's variance over the error variance, and V is the rows' covariance over it.

use super::summary::{reciprocal, without_rounding, Summary, UnitSums};
use super::Components;
use crate::linalg::{inner, symmetric, Spectrum};
use crate::{Error, Result};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};

const MOST_STEPS: usize = 200;
/// The search runs over log(1 + ratio × the stage's largest unit), from zero up to this.
const FARTHEST: f64 = 40.0;

pub(super) struct Likelihood<'a> {
    summary: &'a Summary<'a>,
    within: Mat<f64>,
    largest: Vec<f64>,
}

/// The generalised least-squares fit at some ratios.
pub(super) struct Generalised {
    /// Its effects less those of ordinary least squares.
    pub change: Col<f64>,
    /// (Z'V⁻¹Z)⁻¹
    inverse: Mat<f64>,
    squares: f64,
    /// Of V and of Z'V⁻¹Z together.
    log_determinant: f64,
    slopes: Vec<Slope>,
}

/// How log |V| rises, and the cross-products in V⁻¹ fall, with one ratio.
struct Slope {
    log_determinant: f64,
    products: Mat<f64>,
}

/// The likelihood at a point of the search, with the error variance at its best there.
struct Point {
    at: Vec<f64>,
    deviance: f64,
    gradient: Vec<f64>,
    error: f64,
    /// The gradient of the logarithm of `error`.
    error_gradient: Vec<f64>,
}

impl Generalised {
    /// For each component, the covariance of the effects per unit of it.
    pub fn patterns(&self, ratios: &[f64]) -> Vec<Mat<f64>> {
        let p = self.inverse.nrows();
        let pattern = |slope: &Slope| &self.inverse * slope.products.get(..p, ..p) * &self.inverse;
        let mut patterns: Vec<_> = self.slopes.iter().map(pattern).collect();
        let stages = patterns.iter().zip(ratios);
        let error = stages.fold(self.inverse.clone(), |rest, (part, &ratio)| {
            rest - part * ratio
        });
        patterns.push(error);
        patterns
    }
}

impl<'a> Likelihood<'a> {
    pub fn new(summary: &'a Summary) -> Result<Self> {
        Ok(Self {
            within: without_rounding(&summary.within_cells)?,
            largest: summary.stages().map(UnitSums::largest).collect(),
            summary,
        })
    }

    /// A unit of n rows counts as n / (1 + ratio · n), and so on upward.
    pub fn fit(&self, ratios: &[f64]) -> Result<Generalised> {
        let summary = self.summary;
        let shrink = |stage: usize, count: f64| (1.0 + ratios[stage] * count).recip();
        let mut products = self.within.clone();
        let (mut log_determinant, mut slopes) = (0.0, Vec::new());
        let mut merged = None;
        if let Some((ssus, psu_of_ssu)) = &summary.ssus {
            let factors = ssus.map(|n| shrink(1, n));
            let count = summary.psus.counts.len();
            let psus = ssus.merged(Some(&factors), psu_of_ssu, count, summary.runtime)?;
            let weights = ssus.map(|n| n * shrink(1, n));
            products +=
                summary.products(&ssus.deviations(&psus, psu_of_ssu, reciprocal), &weights)?;
            log_determinant -= factors.iter().map(|factor| factor.ln()).sum::<f64>();
            let pull = |count: f64| ratios[0] * shrink(0, count);
            let rise = |(w, &psu): (&f64, &u32)| w - w * w * pull(psus.counts[psu as usize]);
            let squared: Vec<f64> = weights.iter().map(|w| w * w).collect();
            slopes.push(Slope {
                log_determinant: weights.iter().zip(psu_of_ssu).map(rise).sum(),
                products: summary.products(&ssus.deviations(&psus, psu_of_ssu, pull), &squared)?,
            });
            merged = Some(psus);
        }
        let psus = merged.as_ref().unwrap_or(&summary.psus);
        products += summary.products(&psus.sums, &psus.map(|n| reciprocal(n) * shrink(0, n)))?;
        log_determinant += psus.map(|n| (ratios[0] * n).ln_1p()).iter().sum::<f64>();
        let of_psus = Slope {
            log_determinant: psus.map(|n| n * shrink(0, n)).iter().sum(),
            products: summary.products(&psus.sums, &psus.map(|n| shrink(0, n).powi(2)))?,
        };
        slopes.insert(0, of_psus);

        let p = products.nrows() - 1;
        let factor = products.get(..p, ..p).llt(Side::Lower);
        let factor = factor.map_err(|_| Error::NotFinite)?;
        log_determinant += (0..p).map(|j| 2.0 * factor.L()[(j, j)].ln()).sum::<f64>();
        let (inverse, cross) = (factor.inverse(), products.get(..p, p));
        let change = &inverse * cross;
        Ok(Generalised {
            squares: products[(p, p)] - cross.transpose() * &change,
            change,
            inverse,
            log_determinant,
            slopes,
        })
    }

    /// The restricted maximum likelihood estimates, from a first guess at the ratios.
    pub fn maximise(&self, guess: &[f64]) -> Result<Components> {
        let (mut best, mut curvature) = self.descend(guess)?;
        // With very unequal clusters, a maximum at zero can hide a higher one inside.
        if best.at.contains(&0.0) {
            let other = self.descend(&vec![1.0; guess.len()])?;
            if other.0.deviance < best.deviance - 1e-8 {
                (best, curvature) = other;
            }
        }
        let ratios = self.ratios(&best.at);
        let raw: Vec<f64> = ratios
            .iter()
            .chain(&[1.0])
            .map(|r| r * best.error)
            .collect();
        // The error variance has a spread of its own, and also moves with the ratios.
        let stages = ratios.len();
        let rise = |component: usize, stage: usize| {
            let direct =
                f64::from(component == stage) * (ratios[stage] + self.largest[stage].recip());
            direct * best.error + raw[component] * best.error_gradient[stage]
        };
        let moved = Mat::from_fn(stages + 1, stages, rise)
            * Spectrum::of(curvature.as_ref())?.scaled_vectors(-0.5, 1e-9);
        let of_error = Mat::from_fn(stages + 1, 1, |i, _| raw[i] / self.df().sqrt());
        Ok(Components {
            spread: faer::concat![[moved, of_error]],
            raw,
        })
    }

    fn df(&self) -> f64 {
        self.summary.rows - self.summary.fitted.fit.rank() as f64
    }

    fn ratios(&self, at: &[f64]) -> Vec<f64> {
        let ratio = |(at, largest): (&f64, &f64)| at.exp_m1() / largest;
        at.iter().zip(&self.largest).map(ratio).collect()
    }

    fn point(&self, at: Vec<f64>) -> Result<Point> {
        let fit = self.fit(&self.ratios(&at))?;
        let p = fit.change.nrows();
        let residual = Col::from_fn(p + 1, |i| if i < p { -fit.change[i] } else { 1.0 });
        let slopes = |(stage, slope): (usize, &Slope)| {
            let stretch = at[stage].exp() / self.largest[stage];
            let error = -(residual.transpose() * (&slope.products * &residual)) / fit.squares;
            let fall = inner(fit.inverse.as_ref(), slope.products.get(..p, ..p));
            let deviance = slope.log_determinant - fall + self.df() * error;
            (deviance * stretch, error * stretch)
        };
        let (gradient, error_gradient) = fit.slopes.iter().enumerate().map(slopes).unzip();
        let relative = fit.squares / self.summary.fitted.fit.residual_squares;
        Ok(Point {
            deviance: fit.log_determinant + self.df() * relative.ln(),
            error: fit.squares / self.df(),
            gradient,
            error_gradient,
            at,
        })
    }

    /// Second derivatives by differences of the gradient; zero for the stages that are not `free`.
    fn curvature(&self, point: &Point, free: &[bool]) -> Result<Mat<f64>> {
        const STEP: f64 = 1e-4;
        let mut curvature = Mat::zeros(free.len(), free.len());
        let free = || (0..free.len()).filter(|&stage| free[stage]);
        for stage in free() {
            let moved = |step: f64| {
                let mut at = point.at.clone();
                at[stage] += step;
                self.point(at).map(|point| point.gradient)
            };
            let (above, below) = (moved(STEP)?, moved(-STEP)?);
            free().for_each(|i| curvature[(i, stage)] = (above[i] - below[i]) / (2.0 * STEP));
        }
        Ok(symmetric(curvature.as_ref()))
    }

    /// Newton's method, with a stage held at zero while the deviance rises from there.
    fn descend(&self, ratios: &[f64]) -> Result<(Point, Mat<f64>)> {
        let place = |(ratio, largest): (&f64, &f64)| (ratio * largest).ln_1p().min(FARTHEST);
        let mut point = self.point(ratios.iter().zip(&self.largest).map(place).collect())?;
        // A rise in the deviance below this is rounding.
        let noise = 1e-13 * self.summary.rows + 1e-10;
        for _ in 0..MOST_STEPS {
            let is_free = |(at, slope): (&f64, &f64)| *at > 0.0 || *slope < 0.0;
            let free: Vec<bool> = point.at.iter().zip(&point.gradient).map(is_free).collect();
            let curvature = self.curvature(&point, &free)?;
            // The curvature's absolute value leads downhill also where it is negative.
            let inverse = Spectrum::of((&curvature * &curvature).as_ref())?.power(-0.5, 1e-18);
            let mut step = inverse * faer::ColRef::from_slice(&point.gradient);
            step /= (step.norm_max() / 2.0).max(1.0);
            loop {
                let moved = |i: usize| match free[i] {
                    true => (point.at[i] - step[i]).clamp(0.0, FARTHEST),
                    false => 0.0,
                };
                if (0..free.len()).all(|i| (moved(i) - point.at[i]).abs() < 1e-9) {
                    return Ok((point, curvature));
                }
                let next = self.point((0..free.len()).map(moved).collect())?;
                if next.deviance <= point.deviance + noise && step.norm_max() < 1e-5 {
                    return Ok((next, curvature));
                }
                if next.deviance <= point.deviance + noise {
                    point = next;
                    break;
                }
                step /= 2.0;
            }
        }
        Err(Error::Fault("no_convergence", Vec::new()))
    }
}
