//! Fitting again with a replicate's weights, from the full sample's coefficients.

use super::passes::Linearised;
use super::{Model, Nonlinear};
use crate::linalg::trace;
use crate::regression::replicates::Refit;
use crate::regression::{LeastSquares, Table};
use crate::{Result, Runtime};
use faer::Mat;

/// Under separation the weights fall by a factor of e in each step. After more steps than these,
/// their direction would pass for one that the replicate cannot estimate.
const MOST_STEPS: usize = 18;
/// The last step's size, as a share of the first one's.
const TOLERANCE: f64 = 1e-6;
/// Of sums over all rows.
const ROUNDING: f64 = 1e-10;

impl Nonlinear<'_> {
    /// `weights` gives each replicate's sampling weights. One that has no finite fit keeps its first
    /// step, and is counted in the second result.
    pub(in crate::regression) fn refit(
        &self,
        fit: &LeastSquares,
        replicates: usize,
        weights: impl Fn(usize) -> Vec<f64> + Sync,
        runtime: Runtime,
    ) -> Result<(Vec<Refit>, usize)> {
        let results = runtime.map(0..replicates, |replicate, pulse| {
            let mut weights = weights(replicate);
            for (weight, trials) in weights.iter_mut().zip(self.trials.unwrap_or_default()) {
                *weight *= trials;
            }
            let runtime = Runtime {
                threads: 1,
                keep_going: &|_| pulse(0.0),
            };
            self.refit_once(fit, weights, runtime)
        })?;
        let results: Vec<(Refit, bool)> = results.into_iter().collect::<Result<_>>()?;
        let unconverged = results.iter().filter(|(_, converged)| !converged).count();
        let refits = results.into_iter().map(|(refit, _)| refit).collect();
        Ok((refits, unconverged))
    }

    fn refit_once(
        &self,
        fit: &LeastSquares,
        mut weights: Vec<f64>,
        runtime: Runtime,
    ) -> Result<(Refit, bool)> {
        // A pass takes the weights' roots, so negative ones get a pass of their own.
        let negative: Option<Vec<f64>> = (weights.iter().any(|&weight| weight < 0.0))
            .then(|| weights.iter().map(|weight| (-weight).max(0.0)).collect());
        (weights.iter_mut()).for_each(|weight| *weight = weight.max(0.0));
        let at = |change: &Mat<f64>| -> Result<Linearised> {
            let mut problem = self.linearise(fit, change, &weights, runtime)?;
            if let Some(negative) = &negative {
                let part = self.linearise(fit, change, negative, runtime)?;
                problem.products -= part.products;
                problem.deviance -= part.deviance;
            }
            Ok(problem)
        };
        let solve = |problem: &Linearised| Refit::new(problem.products.as_ref(), fit.rounding());
        let lost_rank =
            |refit: &Refit| refit.lost.as_ref().map_or(0.0, |lost| trace(lost.as_ref()));

        let mut change = Mat::zeros(fit.rank(), 1);
        let mut problem = at(&change)?;
        let first = solve(&problem)?;
        let mut step = first.change.clone();
        let small = TOLERANCE * step.norm_l2() + ROUNDING * problem.total_weight.sqrt();
        for _ in 0..MOST_STEPS {
            let next = at(&(&change + &step))?;
            let slack = ROUNDING * (problem.deviance.abs() + problem.total_weight);
            if next.deviance > problem.deviance + slack || !next.products.is_all_finite() {
                step *= 0.5;
                continue;
            }
            let refit = solve(&next)?;
            if lost_rank(&refit) > lost_rank(&first) + 0.5 {
                break;
            }
            change += step;
            (problem, step) = (next, refit.change);
            if step.norm_l2() <= small {
                change += step;
                return Ok((Refit { change, ..first }, true));
            }
        }
        Ok((first, false))
    }

    /// At the fit's effects plus `change`, with the products in its orthonormal basis.
    fn linearise(
        &self,
        fit: &LeastSquares,
        change: &Mat<f64>,
        weights: &[f64],
        runtime: Runtime,
    ) -> Result<Linearised> {
        let (p, mut basis) = (fit.rank(), fit.basis.clone());
        basis.get_mut(..self.centred.len(), p).fill(0.0);
        let moved = basis.subcols(0, p) * change;
        let coefficient = |(j, centred): (usize, &f64)| centred + moved[(j, 0)];
        let coefficients: Vec<f64> = self.centred.iter().enumerate().map(coefficient).collect();
        let model = Model {
            table: Table {
                weights: Some(weights),
                ..self.model.table.clone()
            },
            ..self.model
        };
        let mut problem = model.linearise(Some(&coefficients), runtime)?;
        problem.products = basis.transpose() * &problem.products * &basis;
        Ok(problem)
    }
}
