//! Generalised linear models, by iteratively reweighted least squares.
//!
//! Each step regresses the working residuals on the predictors, with the working weights. The last
//! such regression is the fit's linear approximation, so every variance of a linear fit applies to it.
//!
//! | Fault | At |
//! |---|---|
//! | `response_out_of_range` | the first such rows |
//! | `separation`: the likelihood rises for ever, as some means go to the end of their range | the columns that grow |
//! | `no_convergence` | |

mod elementary;
mod family;
mod passes;
mod refit;
#[cfg(test)]
mod tests;

pub(crate) use family::normal_probability;
pub use family::Family;

use super::least_squares::MANY_ROWS;
use super::{LeastSquares, Table};
use crate::error::ensure;
use crate::{Error, Result, Runtime};
use passes::{Linearised, Movement};

/// From this many rows on, a fit to some of them gives the start, and a step is worth saving.
const LARGE_TABLE: usize = 1 << 16;
/// That fit takes one run of consecutive rows in so many, which suits sorted tables and the cache.
const SUBSAMPLE_STEP: usize = 16;
const SUBSAMPLE_RUN: usize = 64;
/// A fit that needs more steps is seldom a good start.
const SUBSAMPLE_ITERATIONS: usize = 10;
/// The last step moves no linear predictor by more than this.
const TOLERANCE: f64 = 1e-10;
/// With the canonical link, the error that a step leaves is about its square.
const LARGE_TABLE_TOLERANCE: f64 = 1e-5;
/// Steps that stop shrinking below this size are rounding.
const ROUNDING_STEP: f64 = 1e-6;
/// Most fits have converged by then, so later steps are looked at for separation.
const USUAL_ITERATIONS: usize = 8;
const MOST_HALVINGS: usize = 60;

pub struct Model<'a> {
    /// The predictors and then the response, with the prior weights. A binomial response is a
    /// proportion. The predictors may have origins only where the first is an intercept.
    pub table: Table<'a>,
    pub offset: Option<&'a [f64]>,
    pub family: Family,
    pub max_iterations: usize,
}

/// A value for each row of the model, which a fit writes.
pub struct WorkingRows<'a> {
    /// They include the prior weights.
    pub weights: &'a mut [f64],
    /// On the scale of the linear predictor; zero in rows without weight.
    pub residuals: &'a mut [f64],
}

pub struct Glm {
    /// The last step's regression, with the model's own `coefficients`. Its unscaled covariance is
    /// the inverse of the information, and its residual squares are Pearson's.
    pub fit: LeastSquares,
    pub deviance: f64,
    /// Those on the whole table.
    pub iterations: usize,
    /// For every predictor less its origin; zero for one that is aliased.
    pub centred: Vec<f64>,
}

/// What CR2 and the replicates need of a fit, beyond its linear approximation.
pub struct Nonlinear<'a> {
    /// Its prior weights are the sampling weights times the trials.
    pub model: Model<'a>,
    /// As in [`Glm`].
    pub centred: Vec<f64>,
    pub means: &'a [f64],
    pub sampling_weights: Option<&'a [f64]>,
    /// The answers that each row's proportion stands for.
    pub trials: Option<&'a [f64]>,
}

impl Nonlinear<'_> {
    /// Each response's variance under the family.
    pub(super) fn variances(&self) -> Vec<f64> {
        let variance = |(row, &mean): (usize, &f64)| match self.trials {
            Some(trials) if trials[row] > 0.0 => self.model.family.variance(mean) / trials[row],
            _ => self.model.family.variance(mean),
        };
        self.means.iter().enumerate().map(variance).collect()
    }

    /// The `working` weights, without the sampling weights in them.
    pub fn unweighted(&self, working: &[f64]) -> Vec<f64> {
        let mut weights = working.to_vec();
        let sampling = self.sampling_weights.unwrap_or_default();
        for (weight, &sampling) in weights.iter_mut().zip(sampling) {
            *weight = if sampling > 0.0 {
                *weight / sampling
            } else {
                0.0
            };
        }
        weights
    }
}

fn fault(kind: &'static str, at: impl IntoIterator<Item = usize>) -> Error {
    Error::Fault(kind, at.into_iter().map(|at| at as u32).collect())
}

impl Model<'_> {
    fn response(&self) -> &[f64] {
        self.table.columns[self.predictors()]
    }

    fn predictors(&self) -> usize {
        self.table.columns.len() - 1
    }

    pub fn fit(&self, rows: &mut WorkingRows, runtime: Runtime) -> Result<Glm> {
        let count = self.table.rows();
        let lengths = [
            rows.weights.len(),
            rows.residuals.len(),
            self.offset.map_or(count, <[f64]>::len),
        ];
        ensure(lengths == [count; 3], "a value per row")?;
        self.check_response()?;
        if let Some(start) = self.subsample_start(runtime)? {
            match self.iterate(Some(start), rows, runtime) {
                // The rows left out may lie where that start is useless.
                Err(Error::NotFinite | Error::Fault("no_convergence", _)) => (),
                result => return result,
            }
        }
        self.iterate(None, rows, runtime)
    }

    fn check_response(&self) -> Result<()> {
        const MOST_NAMED: usize = 100;
        let ([lowest, highest], response) = (self.family.range(), self.response());
        let is_outside = |y: f64| (y < lowest) | (y > highest);
        if !response.iter().fold(false, |any, &y| any | is_outside(y)) {
            return Ok(());
        }
        let outside = (0..response.len()).filter(|&row| is_outside(response[row]));
        Err(fault("response_out_of_range", outside.take(MOST_NAMED)))
    }

    fn subsample_start(&self, runtime: Runtime) -> Result<Option<Vec<f64>>> {
        if self.table.rows() < LARGE_TABLE || self.family == Family::Gaussian {
            return Ok(None);
        }
        let thin = |column: &[f64]| {
            let runs = column.chunks(SUBSAMPLE_RUN).step_by(SUBSAMPLE_STEP);
            runs.collect::<Vec<_>>().concat()
        };
        let columns = runtime.map(&self.table.columns, |column, _| thin(column))?;
        let (weights, offset) = (self.table.weights.map(thin), self.offset.map(thin));
        let subsample = Model {
            table: Table {
                columns: columns.iter().map(Vec::as_slice).collect(),
                origins: self.table.origins.clone(),
                weights: weights.as_deref(),
            },
            offset: offset.as_deref(),
            family: self.family,
            max_iterations: SUBSAMPLE_ITERATIONS,
        };
        let mut rows = WorkingRows {
            weights: &mut vec![0.0; columns[0].len()],
            residuals: &mut vec![0.0; columns[0].len()],
        };
        match subsample.fit(&mut rows, runtime) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            result => Ok(result.ok().map(|glm| glm.centred)),
        }
    }

    fn iterate(
        &self,
        mut coefficients: Option<Vec<f64>>,
        rows: &mut WorkingRows,
        runtime: Runtime,
    ) -> Result<Glm> {
        let is_quadratic = self.table.rows() >= LARGE_TABLE && self.family != Family::Probit;
        let tolerance = if is_quadratic {
            LARGE_TABLE_TOLERANCE
        } else {
            TOLERANCE
        };
        let mut problem = self.linearise(coefficients.as_deref(), runtime)?;
        let (mut kept, mut last) = (None, None::<(Movement, Vec<f64>)>);
        for iteration in 1..=self.max_iterations {
            let mut fit = self.solve(coefficients.as_deref(), &problem, rows, runtime)?;
            if *kept.get_or_insert_with(|| fit.kept.clone()) != fit.kept {
                // The weights of all rows that tell two columns apart have vanished.
                return Err(match last {
                    Some((movement, step)) if movement.is_outward(1e-3) => self.separation(&step),
                    _ => fault("no_convergence", []),
                });
            }
            let residual = fit.basis.col(fit.rank());
            let step: Vec<f64> = (0..self.predictors()).map(|j| -residual[j]).collect();
            let is_linear = self.family == Family::Gaussian;
            let is_small =
                fit.effects.squared_norm_l2() <= tolerance * tolerance * problem.total_weight;
            if is_linear || (coefficients.is_some() && (is_small || iteration > USUAL_ITERATIONS)) {
                let movement = self.write_rows(
                    coefficients.as_deref(),
                    &step,
                    rows.weights,
                    rows.residuals,
                    runtime,
                )?;
                let has_stalled = last.is_some_and(|last| {
                    (last.0.relative..ROUNDING_STEP).contains(&movement.relative)
                });
                if is_linear || has_stalled || movement.relative <= tolerance {
                    let centred = self.moved(coefficients.as_deref(), &step, 1.0, &fit.kept);
                    fit.coefficients = self.uncentred(&centred, &fit.kept);
                    let deviance = match is_linear {
                        true => fit.residual_squares,
                        false => (problem.deviance + movement.saturated_deviance
                            - fit.effects.squared_norm_l2())
                        .max(0.0),
                    };
                    return Ok(Glm {
                        fit,
                        deviance,
                        iterations: iteration,
                        centred,
                    });
                }
                if movement.is_outward(1e-8) {
                    return Err(self.separation(&step));
                }
                last = Some((movement, step.clone()));
            }
            let next =
                self.descend(coefficients.as_deref(), &problem, &step, &fit.kept, runtime)?;
            (coefficients, problem) = (Some(next.0), next.1);
        }
        Err(fault("no_convergence", []))
    }

    /// A step's regression: from the cross-products where they serve, and else from the rows.
    fn solve(
        &self,
        coefficients: Option<&[f64]>,
        problem: &Linearised,
        rows: &mut WorkingRows,
        runtime: Runtime,
    ) -> Result<LeastSquares> {
        let mut table = self.table.clone();
        table.origins[self.predictors()] = 0.0;
        if table.rows() >= MANY_ROWS {
            if let Some(fit) = LeastSquares::from_products(&problem.products, &table.origins) {
                return Ok(fit);
            }
        }
        self.write_rows(coefficients, &[], rows.weights, rows.residuals, runtime)?;
        table.columns[self.predictors()] = rows.residuals;
        table.weights = Some(rows.weights);
        LeastSquares::fit(&table, runtime)
    }

    /// Takes the step, or half of it as often as the deviance would rise.
    fn descend(
        &self,
        coefficients: Option<&[f64]>,
        problem: &Linearised,
        step: &[f64],
        kept: &[usize],
        runtime: Runtime,
    ) -> Result<(Vec<f64>, Linearised)> {
        // A start at the responses fits better than any coefficients do.
        let allowed = match coefficients {
            Some(_) => problem.deviance + 1e-10 * (problem.deviance.abs() + problem.total_weight),
            None => f64::MAX,
        };
        let mut share = 1.0;
        for _ in 0..MOST_HALVINGS {
            let moved = self.moved(coefficients, step, share, kept);
            let next = self.linearise(Some(&moved), runtime)?;
            if next.deviance <= allowed {
                return Ok((moved, next));
            }
            share /= 2.0;
        }
        Err(fault("no_convergence", []))
    }

    fn moved(
        &self,
        coefficients: Option<&[f64]>,
        step: &[f64],
        share: f64,
        kept: &[usize],
    ) -> Vec<f64> {
        let mut moved = vec![0.0; step.len()];
        for &j in kept {
            moved[j] = coefficients.map_or(0.0, |from| from[j]) + share * step[j];
        }
        moved
    }

    /// Only the intercept feels the origins.
    fn uncentred(&self, centred: &[f64], kept: &[usize]) -> Vec<f64> {
        let mut coefficients: Vec<f64> = kept.iter().map(|&j| centred[j]).collect();
        coefficients[0] -= kept
            .iter()
            .map(|&j| centred[j] * self.table.origins[j])
            .sum::<f64>();
        coefficients
    }

    /// Names the columns that have a real part in a `step` which only moves rows outward.
    fn separation(&self, step: &[f64]) -> Error {
        let part = |j: usize| {
            let rows = (0..self.table.rows()).filter(|&row| self.table.has_weight(row));
            let distances =
                rows.map(|row| (self.table.columns[j][row] - self.table.origins[j]).abs());
            step[j].abs() * distances.fold(0.0, f64::max)
        };
        let parts: Vec<f64> = (0..step.len()).map(part).collect();
        let largest = parts.iter().copied().fold(0.0, f64::max);
        fault(
            "separation",
            (0..step.len()).filter(|&j| parts[j] > 1e-3 * largest),
        )
    }
}

impl Movement {
    /// Does the step only move rows toward their responses, apart from this `share` of its size?
    /// Along such a direction the likelihood has no maximum (Albert and Anderson 1984).
    fn is_outward(&self, share: f64) -> bool {
        /// Under separation, a step moves some row by about one logit, or a fifth of a probit.
        const LEAST_MOVE: f64 = 0.01;
        self.outward > LEAST_MOVE && self.other <= share * self.outward
    }
}
