//! The jackknife, which deletes one PSU at a time and scales up the rest of its stratum.

use super::glm::Nonlinear;
use super::passes::cross_products;
use super::psu_rows::{as_columns, PsuRows};
use super::replicates::Refit;
use super::sandwich::Robust;
use super::small::{add_scaled, column, dot, solve, LOOPED_ROWS};
use super::{Fitted, Units};
use crate::error::ensure;
use crate::linalg::{add_outer, inverse, outer};
use crate::memory::ensure_fits;
use crate::sampling::variance::Lonely;
use crate::{Result, Runtime};
use faer::{Mat, MatRef};
use std::collections::BTreeMap;

/// Below this leverage a PSU's deletion loses no direction, and its update loses no digits.
const MODEST_LEVERAGE: f64 = 0.5;
/// A generalised linear model is fitted again for each PSU, unless there are more PSUs than this
/// and the refits would read more rows than that. The first step of each refit then stands for it.
const ALWAYS_REFITTED_PSUS: usize = 200;
const MOST_REFITTED_ROWS: f64 = 1e8;

/// The sample with one stratum scaled up, before any of its PSUs is deleted.
struct Scaled {
    scale: f64,
    /// Of each replicate's squared change.
    multiplier: f64,
    products: Mat<f64>,
    /// Of the predictors' products.
    inverse: Mat<f64>,
    /// How far its effects lie from the fit's.
    change: Mat<f64>,
}

/// A task's results so far, and its workspace.
#[derive(Default)]
struct Task {
    changes: Vec<f64>,
    largest_leverage: f64,
    solved_rows: Vec<f64>,
    system: Vec<f64>,
}

/// `sampled` counts each stratum's PSUs, those without rows too.
pub fn jackknife(
    fitted: &Fitted,
    units: &Units,
    sampled: &[f64],
    lonely: Lonely,
    runtime: Runtime,
) -> Result<Robust> {
    let strata = &units.hierarchy.psus;
    ensure(
        sampled.len() == strata.parent_count(),
        "a count per stratum",
    )?;
    let (p, rounding) = (fitted.fit.rank(), fitted.fit.rounding());
    ensure_fits(24.0 * sampled.len() as f64 * (p as f64 + 8.0).powi(2))?;
    let stratum_of = strata.parent_of_child();
    let rows = PsuRows::weighted(fitted, units, runtime)?;
    let of_strata = match sampled.len() {
        1 => vec![cross_products(
            &fitted.table,
            Some(fitted.basis.as_ref()),
            runtime,
        )?],
        count => products_by_stratum(
            &rows,
            &stratum_of,
            vec![Mat::zeros(p + 1, p + 1); count],
            runtime,
        )?,
    };
    let whole = (of_strata.iter()).fold(Mat::<f64>::zeros(p + 1, p + 1), |sum, part| sum + part);
    let occupied = of_strata
        .iter()
        .zip(sampled)
        .filter(|(products, _)| products.norm_max() > 0.0);
    let counts: Vec<f64> = occupied.map(|(_, &count)| count).collect();
    let for_lonely = lonely.factor(
        counts.iter().filter(|&&count| count == 1.0).count(),
        counts.len() as f64,
    );
    let scaled = runtime.map(
        of_strata.into_iter().zip(sampled),
        |(products, &count), _| match count > 1.0 {
            true => Scaled::new(
                &whole,
                &products,
                count / (count - 1.0),
                for_lonely * (count - 1.0) / count,
            )
            .map(Some),
            // As in the survey package, the other strata then stand in for the deleted one.
            false if lonely == Lonely::Adjust => {
                Scaled::new(&whole, &products, 1.0, 1.0 - 1.0 / sampled.len() as f64).map(Some)
            }
            false => Ok(None),
        },
    )?;
    let scaled: Vec<Option<Scaled>> = scaled.into_iter().collect::<Result<_>>()?;
    let is_affordable = units.psus() <= ALWAYS_REFITTED_PSUS
        || units.psus() as f64 * fitted.table.rows() as f64 <= MOST_REFITTED_ROWS;
    if let Some(glm) = fitted.glm.filter(|_| is_affordable) {
        return refitted(fitted, glm, units, sampled, &scaled, runtime);
    }

    let (mut covariance, mut largest_leverage) = (Mat::<f64>::zeros(p, p), 0.0);
    rows.fold(
        runtime,
        Task::default,
        |task, psu, columns| {
            let squares = |row| dot(&column(columns, row)[..p], column(columns, row));
            let leverage = (0..columns.ncols()).map(squares).sum();
            task.largest_leverage = task.largest_leverage.max(leverage);
            let stratum = scaled[stratum_of[psu] as usize].as_ref();
            stratum.map_or(Ok(()), |stratum| stratum.delete(columns, rounding, task))
        },
        |task| (outer(as_columns(&task.changes, p)), task.largest_leverage),
        |(sum, leverage)| {
            covariance += sum;
            largest_leverage = leverage.max(largest_leverage);
        },
    )?;
    for (index, stratum) in scaled.iter().enumerate() {
        let absent = sampled[index] - strata.of(index).len() as f64;
        if let Some(stratum) = stratum.as_ref().filter(|_| absent > 0.0) {
            add_outer(
                &mut covariance,
                stratum.change.as_ref(),
                absent * stratum.multiplier,
            );
        }
    }
    Ok(Robust {
        covariance: fitted.fit.to_coefficients(covariance.as_ref()),
        df: Vec::new(),
        largest_leverage: Some(largest_leverage),
        unconverged: 0,
    })
}

/// The jackknife of a generalised linear model. One replicate stands for all of a stratum's PSUs without rows.
fn refitted(
    fitted: &Fitted,
    glm: &Nonlinear,
    units: &Units,
    sampled: &[f64],
    scaled: &[Option<Scaled>],
    runtime: Runtime,
) -> Result<Robust> {
    let (strata, psu_of_row) = (&units.hierarchy.psus, units.psu_of_row());
    let stratum_of = strata.parent_of_child();
    // Each has its stratum, that stratum's scale, the PSU that it deletes, and its multiplier.
    let mut replicates = Vec::new();
    for (index, stratum) in scaled.iter().enumerate() {
        let Some(Scaled {
            scale, multiplier, ..
        }) = *stratum
        else {
            continue;
        };
        replicates.extend(
            strata
                .of(index)
                .map(|psu| (index, scale, Some(psu), multiplier)),
        );
        let absent = sampled[index] - strata.of(index).len() as f64;
        replicates.extend((absent > 0.0).then_some((index, scale, None, absent * multiplier)));
    }
    let weights = |replicate: usize| {
        let (stratum, scale, deleted, _) = replicates[replicate];
        let weight = |(row, &psu): (usize, &u32)| {
            let factor = match psu as usize {
                psu if Some(psu) == deleted => 0.0,
                psu if stratum_of[psu] as usize == stratum => scale,
                _ => 1.0,
            };
            factor * glm.sampling_weights.map_or(1.0, |weights| weights[row])
        };
        psu_of_row.iter().enumerate().map(weight).collect()
    };
    let (refits, unconverged) = glm.refit(fitted.fit, replicates.len(), weights, runtime)?;
    let mut covariance = Mat::<f64>::zeros(fitted.rank(), fitted.rank());
    for (refit, (.., multiplier)) in refits.iter().zip(&replicates) {
        add_outer(&mut covariance, refit.change.as_ref(), *multiplier);
    }
    Ok(Robust {
        covariance: fitted.fit.to_coefficients(covariance.as_ref()),
        df: Vec::new(),
        largest_leverage: None,
        unconverged,
    })
}

fn products_by_stratum(
    rows: &PsuRows,
    stratum_of: &[u32],
    mut products: Vec<Mat<f64>>,
    runtime: Runtime,
) -> Result<Vec<Mat<f64>>> {
    let size = products[0].nrows();
    rows.fold(
        runtime,
        BTreeMap::new,
        |sums, psu, columns| {
            let sum = sums.entry(stratum_of[psu] as usize);
            add_outer(sum.or_insert_with(|| Mat::zeros(size, size)), columns, 1.0);
            Ok(())
        },
        |sums| sums,
        |sums| sums.into_iter().for_each(|(at, sum)| products[at] += sum),
    )?;
    Ok(products)
}

impl Scaled {
    fn new(whole: &Mat<f64>, stratum: &Mat<f64>, scale: f64, multiplier: f64) -> Result<Self> {
        let p = whole.nrows() - 1;
        let products = whole + stratum * (scale - 1.0);
        let inverse = inverse(products.get(..p, ..p))?;
        Ok(Self {
            scale,
            multiplier,
            change: &inverse * products.get(..p, p..),
            products,
            inverse,
        })
    }

    /// Adds to the task's changes that of deleting a PSU, whose rows' images are `columns`.
    fn delete(&self, columns: MatRef<f64>, rounding: f64, task: &mut Task) -> Result<()> {
        let start = task.changes.len();
        if columns.ncols() > LOOPED_ROWS || !self.update(columns, task) {
            let mut products = self.products.clone();
            add_outer(&mut products, columns, -self.scale);
            let refit = Refit::new(products.as_ref(), rounding)?;
            task.changes.extend_from_slice(refit.change.col_as_slice(0));
        }
        let factor = self.multiplier.sqrt();
        (task.changes[start..].iter_mut()).for_each(|change| *change *= factor);
        Ok(())
    }

    /// Woodbury's identity needs a system only as large as the PSU. With Z its rows, e their
    /// residuals and W = scale · inverse · Z, the change moves by −W (I − Z'W)⁻¹ (e − Z' change).
    /// Returns `false`, having added nothing, if the PSU has too much leverage.
    fn update(&self, columns: MatRef<f64>, task: &mut Task) -> bool {
        let (p, rows) = (self.inverse.nrows(), columns.ncols());
        let change = self.change.col_as_slice(0);
        task.solved_rows.resize(p * LOOPED_ROWS, 0.0);
        task.system.resize(LOOPED_ROWS * LOOPED_ROWS, 0.0);
        let (mut residuals, mut leverage) = ([0.0; LOOPED_ROWS], 0.0);
        for (i, solved) in task.solved_rows.chunks_exact_mut(p).take(rows).enumerate() {
            let row = column(columns, i);
            for (a, slot) in solved.iter_mut().enumerate() {
                *slot = self.scale * dot(self.inverse.col_as_slice(a), row);
            }
            for j in 0..=i {
                task.system[i * rows + j] = -dot(solved, column(columns, j));
            }
            leverage -= task.system[i * rows + i];
            task.system[i * rows + i] += 1.0;
            residuals[i] = row[p] - dot(change, row);
        }
        if leverage >= MODEST_LEVERAGE {
            return false;
        }
        solve(&mut task.system, &mut residuals[..rows]);
        let start = task.changes.len();
        task.changes.extend_from_slice(change);
        for (solved, factor) in task.solved_rows.chunks_exact(p).zip(&residuals[..rows]) {
            add_scaled(&mut task.changes[start..], solved, -factor);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_equals_a_refit() {
        let mut rng = fastrand::Rng::with_seed(4);
        let rows = Mat::from_fn(6, 400, |_, _| rng.f64() - 0.5);
        let scaled = Scaled::new(
            &outer(rows.as_ref()),
            &outer(rows.subcols(0, 90)),
            7.0 / 6.0,
            1.0,
        )
        .unwrap();
        for count in 0..=LOOPED_ROWS {
            let (columns, mut task) = (rows.subcols(0, count), Task::default());
            assert!(scaled.update(columns, &mut task));
            let products = &scaled.products - outer(columns) * scaled.scale;
            let refit = Refit::new(products.as_ref(), 1e-10).unwrap();
            assert!((as_columns(&task.changes, 5) - refit.change).norm_max() < 1e-14);
        }
    }
}
