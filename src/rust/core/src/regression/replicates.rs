//! Variances from refitting with other weights. A linear replicate's fit needs only its cross-products.

use super::passes::{cross_products, row_tasks, BLOCK_ROWS};
use super::{Fitted, Table};
use crate::error::ensure;
use crate::linalg::Spectrum;
use crate::memory::ensure_fits;
use crate::rows::column::blocks;
use crate::{Result, Runtime};
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par, Side};

/// How far a replicate's effects lie from the fit's, in the directions that it can estimate.
pub(super) struct Refit {
    pub change: Mat<f64>,
    /// The projection on the other directions, if there are any.
    pub lost: Option<Mat<f64>>,
}

impl Refit {
    pub fn new(products: MatRef<f64>, rounding: f64) -> Result<Self> {
        let p = products.nrows() - 1;
        let (gram, score) = (products.get(..p, ..p), products.get(..p, p..));
        if let Ok(factor) = gram.llt(Side::Lower) {
            if (0..p).all(|j| factor.L()[(j, j)] > 0.01) {
                let change = factor.solve(score);
                return Ok(Self { change, lost: None });
            }
        }
        let spectrum = Spectrum::of(gram)?;
        let half = spectrum.scaled_vectors(-0.5, rounding);
        let lost = || Mat::<f64>::identity(p, p) - spectrum.power(0.0, rounding);
        Ok(Self {
            change: &half * (half.transpose() * score),
            lost: (half.ncols() < p).then(lost),
        })
    }
}

pub struct Replicates {
    /// Each replicate's coefficients less the fit's, a column each.
    pub deviations: Mat<f64>,
    /// The part of (X'X)⁻¹ in directions that some replicate cannot estimate, if there is any.
    pub unseen: Option<Mat<f64>>,
    /// The replicates of a generalised linear model that have no finite fit.
    pub unconverged: usize,
}

/// Refits with each column of `weights`.
pub fn refit(fitted: &Fitted, weights: &[&[f64]], runtime: Runtime) -> Result<Replicates> {
    let (fit, p) = (fitted.fit, fitted.fit.rank());
    let (refits, unconverged) = match fitted.glm {
        Some(glm) => glm.refit(fit, weights.len(), |at| weights[at].to_vec(), runtime)?,
        None => (linear_refits(fitted, weights, runtime)?, 0),
    };
    let mut changes = Mat::zeros(p, weights.len());
    let mut lost = None;
    for (replicate, refit) in refits.into_iter().enumerate() {
        changes.subcols_mut(replicate, 1).copy_from(refit.change);
        if let Some(directions) = refit.lost {
            *lost.get_or_insert_with(|| Mat::<f64>::zeros(p, p)) += directions;
        }
    }
    Ok(Replicates {
        deviations: &fit.r_inverse * changes,
        unseen: lost.map(|lost| fit.to_coefficients(lost.as_ref())),
        unconverged,
    })
}

fn linear_refits(fitted: &Fitted, weights: &[&[f64]], runtime: Runtime) -> Result<Vec<Refit>> {
    let size = fitted.rank() + 1;
    let products = weighted_products(fitted, &Table::new(weights.to_vec(), None)?, runtime)?;
    let refit = |replicate: usize| {
        runtime.check(replicate as f64 / weights.len() as f64)?;
        let product = |i: usize, j: usize| products[(pair(i.max(j), i.min(j)), replicate)];
        Refit::new(
            Mat::from_fn(size, size, product).as_ref(),
            fitted.fit.rounding(),
        )
    };
    (0..weights.len()).map(refit).collect()
}

/// Where the product of two columns stands among all such products; `later` is not the smaller.
fn pair(later: usize, earlier: usize) -> usize {
    later * (later + 1) / 2 + earlier
}

/// A row per pair of columns and a column per replicate: one matrix product serves all replicates.
fn weighted_products(fitted: &Fitted, weights: &Table, runtime: Runtime) -> Result<Mat<f64>> {
    const PAIRS_AT_ONCE: usize = 256;
    let mut table = fitted.table.clone();
    table.weights = None;
    ensure(weights.rows() == table.rows(), "a weight per row")?;
    let (width, replicates) = (table.columns.len(), weights.columns.len());
    ensure_fits(8.0 * (pair(width, 0) * replicates * (2 * runtime.threads + 1)) as f64)?;
    let pairs: Vec<_> = (0..width)
        .flat_map(|i| (0..=i).map(move |j| (i, j)))
        .collect();
    let tasks = row_tasks(table.rows(), 0);
    let mut total = Mat::zeros(pairs.len(), replicates);
    runtime.map_in_order(
        tasks.len(),
        |task, pulse| {
            let block = |columns| Mat::<f64>::zeros(BLOCK_ROWS, columns);
            let (mut raw, mut factors) = (block(width), block(replicates));
            let mut products = block(PAIRS_AT_ONCE.min(pairs.len()));
            let mut sums = Mat::zeros(pairs.len(), replicates);
            for rows in blocks(tasks[task].clone(), BLOCK_ROWS).take_while(|_| pulse(0.0)) {
                table.copy_rows(rows.clone(), &mut raw);
                weights.copy_rows(rows.clone(), &mut factors);
                let z = raw.subrows(0, rows.len()) * &fitted.basis;
                for some in blocks(0..pairs.len(), PAIRS_AT_ONCE) {
                    for (at, &(i, j)) in pairs[some.clone()].iter().enumerate() {
                        let values = z.col_as_slice(i).iter().zip(z.col_as_slice(j));
                        for (slot, (a, b)) in products.col_as_slice_mut(at).iter_mut().zip(values) {
                            *slot = a * b;
                        }
                    }
                    let left = products.get(..rows.len(), ..some.len()).transpose();
                    let right = factors.subrows(0, rows.len());
                    matmul(
                        sums.get_mut(some, ..),
                        Accum::Add,
                        left,
                        right,
                        1.0,
                        Par::Seq,
                    );
                }
            }
            sums
        },
        |sums| {
            total += sums;
            Ok(())
        },
    )?;
    Ok(total)
}

/// The rank of the replicate weights in the rows that `counted` weights. It is one more than
/// their degrees of freedom.
pub fn rank(weights: &[&[f64]], counted: Option<&[f64]>, runtime: Runtime) -> Result<usize> {
    let ones = |weights: &[f64]| weights.iter().map(|&w| f64::from(w > 0.0)).collect();
    let counted: Option<Vec<f64>> = counted.map(ones);
    let table = Table::new(weights.to_vec(), counted.as_deref())?;
    let spectrum = Spectrum::of(cross_products(&table, None, runtime)?.as_ref())?;
    let mean = spectrum.largest() / weights.len() as f64;
    Ok(spectrum.rank(1e-10 * mean))
}
