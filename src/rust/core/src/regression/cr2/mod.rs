//! Bell and McCaffrey's bias-reduced sandwich, and the degrees of freedom of its tests.
//!
//! Under independent errors of variance one, a PSU's residuals have covariance I − Y J Y'. Without
//! weights Y is Z and J is the identity. With weights Y has twice as many columns, and J is minus
//! one for the second half. Everything depends on Y's cross-products alone, so a PSU of any size
//! is replaced by at most as many rows as Y has columns.

mod adjustment;
mod df;
mod unequal;

use super::glm::Nonlinear;
use super::passes::{as_table, cross_products};
use super::psu_rows::{append, as_columns, more_columns, PsuRows, Term};
use super::sandwich::Robust;
use super::small::{add_inner_products, add_product, with_known_length};
use super::{Fitted, Table, Units};
use crate::error::ensure;
use crate::linalg::{narrow_root, outer, Spectrum};
use crate::memory::ensure_fits;
use crate::{Result, Runtime};
use adjustment::{adjustment, square};
use df::{Kept, Part, Shape, Sums};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

/// With more coefficients than this, it pays to look for directions that no test needs.
const MANY_COEFFICIENTS: usize = 32;

/// A task's results so far, and its workspace.
#[derive(Default)]
struct Task {
    part: Part,
    adjusted: Vec<f64>,
    scores: Vec<f64>,
    largest_trace: f64,
    squares: Vec<f64>,
}

/// What a task hands on: its rows, or else each contrast's sums over them.
struct Done {
    part: Option<Part>,
    sums: Vec<Sums>,
    meat: Mat<f64>,
    seen: Option<Mat<f64>>,
    largest_trace: f64,
}

/// `contrasts` has a row for each combination of the coefficients that is to be tested. Each
/// hypothesis takes the next `sizes` of them, and gets its degrees of freedom.
pub fn cr2(
    fitted: &Fitted,
    units: &Units,
    contrasts: MatRef<f64>,
    sizes: &[usize],
    runtime: Runtime,
) -> Result<Robust> {
    let (fit, p, count) = (fitted.fit, fitted.fit.rank(), contrasts.nrows());
    ensure(
        contrasts.ncols() == p && sizes.iter().sum::<usize>() == count,
        "contrasts of other hypotheses",
    )?;
    if let Some(glm) = fitted.glm.filter(|glm| glm.sampling_weights.is_some()) {
        let columns = standardised(&fitted.table, glm)?;
        let linear = Fitted {
            table: as_table(&columns, glm.sampling_weights)?,
            basis: fitted.basis.clone(),
            glm: None,
            fit,
        };
        return cr2(&linear, units, contrasts, sizes, runtime);
    }
    let variances = fitted.glm.map(Nonlinear::variances);
    let (rows, width, to_effects) = match &variances {
        Some(variances) => {
            let rows = PsuRows::with_column(fitted, units, variances, runtime)?;
            (rows, p, Mat::identity(p, p))
        }
        None => {
            let (terms, to_effects) = terms(fitted, runtime)?;
            let width = terms[0].1.ncols() - 1;
            (
                PsuRows::new(fitted, units, terms, runtime)?,
                width,
                to_effects,
            )
        }
    };
    let shape = Shape { width, positive: p };
    let mut contrasts = contrasts * &fit.r_inverse * &to_effects;
    for mut contrast in contrasts.row_iter_mut() {
        contrast /= contrast.norm_l2();
    }
    let rounding = fit.rounding();
    let may_narrow = shape.width == p && p > MANY_COEFFICIENTS && variances.is_none();
    // A few single contrasts are summed while their rows are in the cache, and no rows are kept.
    let at_once = p.max(count) <= MANY_COEFFICIENTS && sizes.iter().all(|&size| size == 1);
    if !at_once {
        let most_rows = match variances {
            Some(_) => fitted.table.rows(),
            None => fitted.table.rows().min(units.psus() * (shape.width + 1)),
        };
        ensure_fits(8.0 * most_rows as f64 * (shape.width + count) as f64)?;
    }
    let no_sums = || -> Vec<Sums> {
        (0..count)
            .filter(|_| at_once)
            .map(|_| Sums::new(shape, 1))
            .collect()
    };

    let end = |task: Task| {
        let (mut part, adjusted) = (task.part, as_columns(&task.adjusted, p));
        let loadings = more_columns(&mut part.loadings, adjusted.ncols(), count);
        matmul(
            loadings,
            Accum::Replace,
            adjusted.transpose(),
            contrasts.transpose(),
            1.0,
            Par::Seq,
        );
        let (mut sums, mut stacked) = (no_sums(), Vec::new());
        for (at, sums) in sums.iter_mut().enumerate() {
            sums.add(&part, part.loadings_of(&(at..at + 1)), &mut stacked);
        }
        Done {
            part: (!at_once).then(|| {
                part.y.shrink_to_fit();
                part
            }),
            sums,
            meat: outer(as_columns(&task.scores, p)),
            seen: may_narrow.then(|| outer(adjusted)),
            largest_trace: task.largest_trace,
        }
    };
    let (mut meat, mut seen) = (Mat::<f64>::zeros(p, p), Mat::<f64>::zeros(p, p));
    let (mut parts, mut sums, mut largest_trace) = (Vec::new(), no_sums(), 0.0);
    rows.fold(
        runtime,
        Task::default,
        |task, _, columns| match variances {
            Some(_) => task.add_with_variances(columns, p, rounding),
            None => task.add(columns, p, rounding),
        },
        end,
        |done| {
            parts.extend(done.part);
            (sums.iter_mut().zip(done.sums)).for_each(|(sums, more)| sums.merge(more));
            meat += done.meat;
            done.seen.into_iter().for_each(|products| seen += products);
            largest_trace = done.largest_trace.max(largest_trace);
        },
    )?;
    let mut kept = Kept { shape, parts };
    if may_narrow {
        kept.keep_directions(Spectrum::of(seen.as_ref())?.scaled_vectors(0.0, 0.5));
    }
    Ok(Robust {
        covariance: fit.to_coefficients((&to_effects * meat * &to_effects).as_ref()),
        df: match at_once {
            true => sums.into_iter().map(Sums::satterthwaite).collect(),
            false => kept.df(sizes, runtime)?,
        },
        // With weights, Y J Y' is not the hat matrix.
        largest_leverage: (shape.width == p).then_some(largest_trace),
        unconverged: 0,
    })
}

impl Task {
    /// `columns` has a PSU's Y' and then its residuals.
    fn add(&mut self, columns: MatRef<f64>, p: usize, rounding: f64) -> Result<()> {
        let ((y, residuals), rows) = (columns.split_at_row(columns.nrows() - 1), columns.ncols());
        if self.squares.len() < 3 * rows * rows {
            self.squares.resize(3 * rows * rows, 0.0);
        }
        let (leverage, workspace) = self.squares.split_at_mut(rows * rows);
        leverage.fill(0.0);
        with_known_length!(p, add_inner_products(leverage, y.subrows(0, p), 1.0));
        if y.nrows() > p {
            add_inner_products(leverage, y.get(p.., ..), -1.0);
        }
        let trace = leverage.iter().step_by(rows + 1).sum();
        self.largest_trace = self.largest_trace.max(trace);
        let adjustment = with_known_length!(rows in [1, 2, 3, 4, 5], adjustment(leverage, rows, rounding, workspace))?;

        let adjusted = zeros_after(&mut self.adjusted, p * rows);
        let score = zeros_after(&mut self.scores, p);
        with_known_length!(p, {
            add_product(adjusted, y.subrows(0, p), square(adjustment, rows), 1.0);
            let adjusted = MatRef::from_column_major_slice(adjusted, p, rows);
            add_product(score, adjusted, residuals.transpose(), 1.0);
        });
        self.keep_rows(y);
        Ok(())
    }

    /// `columns` has a PSU's Z', its standardised residuals, and then its rows' variances.
    fn add_with_variances(&mut self, columns: MatRef<f64>, p: usize, rounding: f64) -> Result<()> {
        let variances: Vec<f64> = columns.row(p + 1).iter().copied().collect();
        let (columns, z) = (columns.subrows(0, p + 1), columns.subrows(0, p));
        if variances.iter().all(|&variance| variance == variances[0]) {
            return self.add(narrow_root(outer(columns).as_ref()).as_ref(), p, rounding);
        }
        self.largest_trace = self.largest_trace.max(z.squared_norm_l2());
        let adjusted = unequal::adjusted(z, &variances, rounding)?;
        append(&mut self.adjusted, adjusted.as_ref());
        let score = adjusted * columns.row(p).transpose();
        self.scores.extend(score.iter());
        self.keep_rows(z);
        Ok(())
    }

    #[inline(always)]
    fn keep_rows(&mut self, y: MatRef<f64>) {
        let part = &mut self.part;
        append(&mut part.y, y);
        part.psu_of_row
            .resize(part.psu_of_row.len() + y.ncols(), part.psus);
        part.psus += 1;
    }
}

/// A generalised linear model's columns, scaled so that its errors have equal variances. What is left
/// is a linear fit with the sampling weights.
fn standardised(table: &Table, glm: &Nonlinear) -> Result<Vec<Vec<f64>>> {
    ensure_fits(8.0 * (table.rows() * (table.columns.len() + 1)) as f64)?;
    let mut roots = glm.unweighted(table.weights.unwrap_or_default());
    roots.iter_mut().for_each(|weight| *weight = weight.sqrt());
    let scaled = |(column, origin): (&&[f64], &f64)| {
        let value = |(value, root): (&f64, &f64)| (value - origin) * root;
        column.iter().zip(&roots).map(value).collect()
    };
    Ok(table
        .columns
        .iter()
        .zip(&table.origins)
        .map(scaled)
        .collect())
}

fn zeros_after(values: &mut Vec<f64>, count: usize) -> &mut [f64] {
    let start = values.len();
    values.resize(start + count, 0.0);
    &mut values[start..]
}

/// How a row gives its Y and residual, and the matrix that takes Y's first half to weight × Z.
/// With V = weight × Z and S = V'V, Y is [V S^(−1/2), Z S^(1/2) − V S^(−1/2)].
fn terms(fitted: &Fitted, runtime: Runtime) -> Result<(Vec<Term>, Mat<f64>)> {
    let p = fitted.fit.rank();
    let Some(weights) = fitted.table.weights else {
        return Ok((vec![(|_| 1.0, fitted.basis.clone())], Mat::identity(p, p)));
    };
    let squares: Vec<f64> = weights.iter().map(|weight| weight * weight).collect();
    let mut table = fitted.table.clone();
    table.weights = Some(&squares);
    let z = fitted.basis.subcols(0, p);
    let spectrum = Spectrum::of(cross_products(&table, Some(z), runtime)?.as_ref())?;
    let (root, inverse_root) = (spectrum.power(0.5, 0.0), z * spectrum.power(-0.5, 0.0));
    let zeros = |columns| Mat::<f64>::zeros(p + 1, columns);
    let plain = faer::concat![[zeros(p), z * &root, fitted.basis.subcols(p, 1)]];
    let weighted = faer::concat![[&inverse_root, -&inverse_root, zeros(1)]];
    Ok((vec![(|_| 1.0, plain), (|weight| weight, weighted)], root))
}
