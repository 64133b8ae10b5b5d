//! Variances from each PSU's score, its sum of weight × predictors × residual.

use super::passes::{as_table, cross_products, sum_by_unit, BLOCK_ROWS};
use super::psu_rows::PsuRows;
use super::variance::Cases;
use super::{Fitted, Units};
use crate::linalg::{outer, Spectrum};
use crate::memory::ensure_fits;
use crate::rows::column::blocks;
use crate::sample::Sample;
use crate::{Result, Runtime};
use faer::{Mat, MatRef};

/// A direction with more than this share of its sum of squares in one PSU rests on that PSU.
const ALL_IN_ONE: f64 = 1.0 - 1e-6;

/// A variance that was found PSU by PSU.
pub struct Robust {
    pub covariance: Mat<f64>,
    /// For each hypothesis, where the method gives them.
    pub df: Vec<f64>,
    /// The largest sum of a PSU's rows' leverages, if the method saw them.
    pub(super) largest_leverage: Option<f64>,
    /// The replicates of a generalised linear model that have no finite fit.
    pub(super) unconverged: usize,
}

impl Robust {
    /// As [`Scores::unseen`]. The scores are not needed if no PSU has the leverage of a whole direction.
    pub fn unseen(
        &self,
        fitted: &Fitted,
        units: &Units,
        runtime: Runtime,
    ) -> Result<Option<Mat<f64>>> {
        match self.largest_leverage {
            Some(leverage) if leverage < ALL_IN_ONE => Ok(None),
            _ => Scores::new(fitted, units, runtime)?.unseen(runtime),
        }
    }
}

pub struct Scores<'a> {
    fitted: &'a Fitted<'a>,
    units: &'a Units<'a>,
    /// A column per predictor, a row per PSU.
    sums: Vec<Vec<f64>>,
    /// Σ s s', in the orthonormal basis.
    meat: Mat<f64>,
}

/// For each predictor, every unit's sum of weight × predictor × residual.
fn sum_scores(
    fitted: &Fitted,
    unit_of_row: &[u32],
    units: usize,
    runtime: Runtime,
) -> Result<Vec<Vec<f64>>> {
    let mut predictors = fitted.table.clone();
    let residuals = predictors.columns.pop().unwrap_or_default();
    let times = |weights: &[f64]| weights.iter().zip(residuals).map(|(w, e)| w * e).collect();
    let weighted: Option<Vec<f64>> = predictors.weights.map(times);
    predictors.weights = Some(weighted.as_deref().unwrap_or(residuals));
    sum_by_unit(&predictors, unit_of_row, units, runtime)
}

impl<'a> Scores<'a> {
    pub fn new(fitted: &'a Fitted, units: &'a Units, runtime: Runtime) -> Result<Self> {
        let sums = sum_scores(fitted, &units.psu_of_row(), units.psus(), runtime)?;
        Self::from_sums(fitted, units, sums, runtime)
    }

    pub(super) fn from_sums(
        fitted: &'a Fitted,
        units: &'a Units,
        sums: Vec<Vec<f64>>,
        runtime: Runtime,
    ) -> Result<Self> {
        let basis = fitted.basis.get(..sums.len(), ..sums.len());
        Ok(Self {
            meat: cross_products(&as_table(&sums, None)?, Some(basis), runtime)?,
            fitted,
            units,
            sums,
        })
    }

    /// The sandwich, before any factor for a small sample.
    pub fn plain(&self) -> Mat<f64> {
        self.fitted.fit.to_coefficients(self.meat.as_ref())
    }

    /// The sample's own variance.
    pub(super) fn linearised(
        self,
        sample: &Sample,
        cases: &Cases,
        runtime: Runtime,
    ) -> Result<Mat<f64>> {
        let (p, count) = (self.sums.len(), sample.variance.units());
        let basis = self.fitted.basis.get(..p, ..p);
        let meat = if sample.needs_row_scores() {
            sample.covariances_of(self.row_scores(sample.rows(), cases.rows)?, &cases.in_unit)?
        } else {
            let sums =
                match count == self.units.psus() && cases.unit_of_row == self.units.psu_of_row() {
                    true => self.sums,
                    false => sum_scores(self.fitted, &cases.unit_of_row, count, runtime)?,
                };
            let scores = basis.transpose() * Mat::from_fn(p, count, |j, unit| sums[j][unit]);
            drop(sums);
            sample.variance.covariances(scores, &cases.in_unit)
        };
        Ok(self.fitted.fit.to_coefficients(meat.as_ref()))
    }

    /// A column for each effect, with a score for each of the sample's `count` rows.
    fn row_scores(&self, count: usize, rows: Option<&[u32]>) -> Result<Vec<Vec<f64>>> {
        let (table, p) = (&self.fitted.table, self.sums.len());
        ensure_fits(8.0 * (count * (p + 1)) as f64)?;
        let mut scores = vec![vec![0.0; count]; p];
        let mut raw = Mat::zeros(BLOCK_ROWS, p + 1);
        for block in blocks(0..table.rows(), BLOCK_ROWS) {
            table.copy_rows(block.clone(), &mut raw);
            // Both the columns and the residual carry the root of the weight.
            let z = raw.subrows(0, block.len()) * &self.fitted.basis;
            for (j, column) in scores.iter_mut().enumerate() {
                for (at, row) in block.clone().enumerate() {
                    column[rows.map_or(row, |rows| rows[row] as usize)] += z[(at, j)] * z[(at, p)];
                }
            }
        }
        Ok(scores)
    }

    /// The part of (X'X)⁻¹ that lies in directions which one PSU alone determines, if there is any.
    /// The fit leaves no residual there, so no variance from residuals can see their error.
    pub fn unseen(&self, runtime: Runtime) -> Result<Option<Mat<f64>>> {
        let (fit, p) = (self.fitted.fit, self.fitted.fit.rank());
        // Every score vanishes in such a direction, which spares most fits the pass over PSUs.
        let typical = fit.residual_squares / self.fitted.table.rows() as f64;
        if Spectrum::of(self.meat.as_ref())?.rank(1e-3 * typical) == p {
            return Ok(None);
        }
        let sole_directions = |_, columns: MatRef<f64>| {
            let z = columns.subrows(0, p);
            if z.squared_norm_l2() < ALL_IN_ONE {
                return Ok(Mat::zeros(p, 0));
            }
            let leverages = Spectrum::of(outer(z.transpose()).as_ref())?;
            Ok(z * leverages.scaled_vectors(-0.5, ALL_IN_ONE))
        };
        let rows = PsuRows::weighted(self.fitted, self.units, runtime)?;
        let directions = rows.sum_of_outer_products(p, runtime, sole_directions)?;
        Ok((directions.norm_max() > 0.0).then(|| fit.to_coefficients(directions.as_ref())))
    }
}
