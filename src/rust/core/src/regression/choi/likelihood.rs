//! The errors' correlations from their restricted likelihood.
//!
//! Each PSU has its own coefficients and error variance, and only the residuals count. A ratio is the
//! variance of the PSUs' or the SSUs' common error over that of the elements' error. With the PSU's
//! predictors projected out under the SSU ratio, and a = 1'P1, b = 1'Py and c = y'Py, the PSU ratio t
//! adds log(1 + t a) to the log determinant, and leaves the sum of squares c − t b² / (1 + t a).
//!
//! The SSU ratio is taken at the maximum. ρ1 is taken at its mean under the likelihood, which is close
//! to the maximum where x varies much about its mean. Where it varies little, a slope absorbs nearly
//! all of the PSU's common error. The maximum is then often at zero, and intervals are far too short.

use super::psu::{Projected, Psu};
use super::{Correlations, Iteration, LARGEST_CORRELATION, NEGLIGIBLE};
use crate::Result;

const LARGEST_RATIO: f64 = LARGEST_CORRELATION / (1.0 - LARGEST_CORRELATION);
/// The search first looks at this many evenly spaced points, since there can be several maxima.
const GRID_POINTS: usize = 6;
/// A minimum's place cannot be told more exactly than the root of the rounding error.
const PLACE_TOLERANCE: f64 = 1e-7;

pub(super) struct Likelihood<'a> {
    /// The PSUs whose residuals say something, each with its error variance if that is given.
    psus: Vec<(&'a Psu, Option<f64>)>,
}

impl<'a> Likelihood<'a> {
    pub fn new(psus: &'a [Psu], sigma2: Option<&[f64]>, residual_squares: f64) -> Self {
        // One residual can only tell its own variance.
        let least_df = if sigma2.is_some() { 1.0 } else { 2.0 };
        let floor = NEGLIGIBLE * residual_squares / psus.len() as f64;
        let informative =
            |(_, psu): &(usize, &Psu)| psu.df() >= least_df && psu.projected(0.0).squares > floor;
        let with_variance = |(at, psu)| (psu, sigma2.map(|all| all[at]));
        let psus = psus.iter().enumerate().filter(informative);
        Self {
            psus: psus.map(with_variance).collect(),
        }
    }

    fn project(&self, ssu_ratio: f64) -> Vec<Projected> {
        let project = |(psu, _): &(&Psu, _)| psu.projected(ssu_ratio);
        self.psus.iter().map(project).collect()
    }

    /// Minus twice the log likelihood, up to a constant.
    fn deviance(&self, projected: &[Projected], [psu_ratio, ssu_ratio]: [f64; 2]) -> f64 {
        let term = |((psu, sigma2), projected): (&(&Psu, Option<f64>), &Projected)| {
            let stretch = 1.0 + psu_ratio * projected.ones;
            let squares = projected.squares - psu_ratio * projected.sum.powi(2) / stretch;
            let squares = squares.max(NEGLIGIBLE * projected.squares);
            let fit = match sigma2 {
                None => psu.df() * squares.ln(),
                Some(sigma2) => {
                    let error = sigma2 / (1.0 + psu_ratio + ssu_ratio);
                    psu.df() * error.ln() + squares / error
                }
            };
            projected.log_determinant + stretch.ln() + fit
        };
        self.psus.iter().zip(projected).map(term).sum()
    }

    /// `rho1` and `rho2` are held fixed where they are given. Two stages have both or neither.
    /// Also tells whether the residuals say almost nothing about `rho1`.
    pub fn estimate(
        &self,
        (rho1, rho2): (Option<f64>, Option<f64>),
        three_stages: bool,
        iteration: &mut Iteration,
    ) -> Result<(Correlations, bool)> {
        let at = |ratios: [f64; 2]| self.deviance(&self.project(ratios[1]), ratios);
        match (rho1, rho2) {
            (Some(psu), Some(ssu)) => Ok((Correlations { psu, ssu }, false)),
            (Some(psu), None) => {
                let ratios = |ssu: f64| [(1.0 + ssu) * psu / (1.0 - psu), ssu];
                let (ratio, _) = minimise(LARGEST_RATIO, iteration, |ssu, _| Ok(at(ratios(ssu))))?;
                Ok((with_ssu_ratio(psu, ratio), false))
            }
            (None, Some(ssu)) => {
                let deviance =
                    |psu: f64| at([psu, (ssu - psu).max(0.0)].map(|part| part / (1.0 - ssu)));
                let (peak, _) = minimise(ssu, iteration, |psu, _| Ok(deviance(psu)))?;
                let (psu, is_flat) = likelihood_mean(peak, ssu, deviance);
                Ok((Correlations { psu, ssu }, is_flat))
            }
            (None, None) => {
                let best_psu_ratio = |projected: &[Projected], ssu, iteration: &mut Iteration| {
                    minimise(LARGEST_RATIO, iteration, |psu, _| {
                        Ok(self.deviance(projected, [psu, ssu]))
                    })
                };
                let profile = |ssu, iteration: &mut Iteration| {
                    Ok(best_psu_ratio(&self.project(ssu), ssu, iteration)?.1)
                };
                let ssu = match three_stages {
                    true => minimise(LARGEST_RATIO, iteration, profile)?.0,
                    false => 0.0,
                };
                let projected = self.project(ssu);
                let (peak, _) = best_psu_ratio(&projected, ssu, iteration)?;
                let deviance =
                    |rho1: f64| self.deviance(&projected, [(1.0 + ssu) * rho1 / (1.0 - rho1), ssu]);
                let (rho1, is_flat) =
                    likelihood_mean(peak / (1.0 + peak + ssu), LARGEST_CORRELATION, deviance);
                Ok((with_ssu_ratio(rho1, ssu), is_flat))
            }
        }
    }
}

fn with_ssu_ratio(rho1: f64, ssu_ratio: f64) -> Correlations {
    let rho2 = (rho1 + ssu_ratio) / (1.0 + ssu_ratio);
    Correlations {
        psu: rho1,
        ssu: rho2.min(LARGEST_CORRELATION).max(rho1),
    }
}

/// The mean of a correlation from zero to `largest`, with its likelihood as the weight, and whether
/// that is almost flat.
fn likelihood_mean(peak: f64, largest: f64, deviance: impl Fn(f64) -> f64) -> (f64, bool) {
    const POINTS: usize = 64;
    /// The likelihood is then below a millionth of its peak.
    const FAR_ABOVE: f64 = 28.0;
    /// A flat likelihood has a standard deviation of 0.29 of its range.
    const FLAT_DEVIATION: f64 = 0.2;
    let least = deviance(peak);
    let [low, high] = [0.0, largest].map(|end| {
        let closer = (0..30).map(|halvings| peak + (end - peak) / f64::from(1 << halvings));
        let far = closer.take_while(|&rho| deviance(rho) > least + FAR_ABOVE);
        far.last().unwrap_or(end)
    });
    let (mut total, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for point in 0..POINTS {
        let rho = low + (high - low) * (point as f64 + 0.5) / POINTS as f64;
        let weight = ((least - deviance(rho)) / 2.0).exp();
        total += weight;
        sum += weight * rho;
        squares += weight * rho * rho;
    }
    match sum / total {
        mean if mean.is_finite() => (
            mean,
            squares / total - mean * mean > (FLAT_DEVIATION * largest).powi(2),
        ),
        _ => (peak, false),
    }
}

/// The ratio from zero to `largest` at which `deviance` is least, and that least value. Of equal
/// values it takes the smallest ratio. After a grid, this is Brent's (1973) method of parabolas and
/// golden sections, on a scale that is logarithmic for all but small ratios.
fn minimise(
    largest: f64,
    iteration: &mut Iteration,
    deviance: impl Fn(f64, &mut Iteration) -> Result<f64>,
) -> Result<(f64, f64)> {
    const GOLDEN: f64 = 0.381_966_011_250_105;
    const SMALL_RATIO: f64 = 0.1;
    let ratio = |place: f64| SMALL_RATIO * place.exp_m1();
    let spacing = (largest / SMALL_RATIO).ln_1p() / (GRID_POINTS - 1) as f64;
    let mut points = Vec::new();
    for place in (0..GRID_POINTS).map(|at| at as f64 * spacing) {
        points.push((place, deviance(ratio(place), iteration)?));
    }
    let at_zero = points[0].1;
    let last = points[GRID_POINTS - 1].0;
    points.sort_by(|a, b| a.1.total_cmp(&b.1));
    let [mut best, mut second, mut third] = [points[0], points[1], points[2]];
    let (mut low, mut high) = ((best.0 - spacing).max(0.0), (best.0 + spacing).min(last));
    let (mut step, mut earlier_step) = (spacing, 2.0 * spacing);
    let mut rounds = 0;
    while high - low > 4.0 * PLACE_TOLERANCE && iteration.proceed(&mut rounds)? {
        let (near, far) = (best.0 - second.0, best.0 - third.0);
        let (r, q) = (near * (best.1 - third.1), far * (best.1 - second.1));
        let to_vertex = (far * q - near * r) / (2.0 * (r - q));
        let longer_side = if best.0 - low > high - best.0 {
            low - best.0
        } else {
            high - best.0
        };
        let inside =
            (low + PLACE_TOLERANCE..high - PLACE_TOLERANCE).contains(&(best.0 + to_vertex));
        (earlier_step, step) = if inside && to_vertex.abs() < earlier_step.abs() / 2.0 {
            (step, to_vertex)
        } else {
            (longer_side, GOLDEN * longer_side)
        };
        // From an end of the range, one small step shows whether the deviance falls at all.
        if step.abs() < PLACE_TOLERANCE || best.0 == 0.0 || best.0 == last {
            step = PLACE_TOLERANCE.copysign(longer_side);
        }
        let place = best.0 + step;
        let next = (place, deviance(ratio(place), iteration)?);
        if next.1 < best.1 {
            *(if step > 0.0 { &mut low } else { &mut high }) = best.0;
            (best, second, third) = (next, best, second);
        } else {
            *(if step > 0.0 { &mut high } else { &mut low }) = place;
            if next.1 < second.1 {
                (second, third) = (next, second);
            } else if next.1 < third.1 {
                third = next;
            }
        }
    }
    // A fall that is only rounding must not lead away from zero.
    let falls = at_zero - best.1 > 1e-11 * (1.0 + at_zero.abs());
    Ok(if falls {
        (ratio(best.0), best.1)
    } else {
        (0.0, at_zero)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Runtime;

    #[test]
    fn a_minimum_is_found_inside_the_range_and_at_its_ends() {
        for (centre, expected) in [(0.02, 0.02), (3.0, 3.0), (-0.5, 0.0), (200.0, 100.0)] {
            let mut iteration = Iteration {
                runtime: Runtime::with_threads(1),
                limit: 100,
                total: 0,
                converged: true,
            };
            let deviance =
                |ratio: f64, _: &mut Iteration| Ok(((1.0 + ratio) / (1.0 + centre)).ln().powi(2));
            let (got, _) = minimise(100.0, &mut iteration, deviance).unwrap();
            assert!(
                iteration.converged && (got - expected).abs() < 1e-5,
                "{got}"
            );
        }
    }
}
