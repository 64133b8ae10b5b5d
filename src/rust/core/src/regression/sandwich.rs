//! Variances from each PSU's score, its sum of weight × predictors × residual.

use super::passes::{as_table, cross_products, sum_by_unit};
use super::psu_rows::PsuRows;
use super::{Fitted, Units};
use crate::linalg::{outer, Spectrum};
use crate::sampling::variance::{Lonely, Stage, Variance};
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

impl<'a> Scores<'a> {
    pub fn new(fitted: &'a Fitted, units: &'a Units, runtime: Runtime) -> Result<Self> {
        let mut predictors = fitted.table.clone();
        let residuals = predictors.columns.pop().unwrap_or_default();
        let times = |weights: &[f64]| weights.iter().zip(residuals).map(|(w, e)| w * e).collect();
        let weighted: Option<Vec<f64>> = predictors.weights.map(times);
        predictors.weights = Some(weighted.as_deref().unwrap_or(residuals));
        let sums = sum_by_unit(&predictors, &units.psu_of_row(), units.psus(), runtime)?;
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

    /// The with-replacement variance within strata. `sampled` counts each stratum's PSUs, those
    /// without rows too, whose scores are zero. A stratum of one PSU adds nothing.
    pub fn linearised(self, sampled: &[f64]) -> Result<Mat<f64>> {
        let (p, psus) = (self.sums.len(), self.units.psus());
        let stage = Stage {
            stratum_of_unit: self.units.hierarchy.psus.parent_of_child(),
            fraction: vec![0.0; psus],
            sampled: sampled.to_vec(),
            parent_of_unit: Vec::new(),
        };
        let scores = self.fitted.basis.get(..p, ..p).transpose()
            * Mat::from_fn(p, psus, |j, psu| self.sums[j][psu]);
        drop(self.sums);
        let meat = Variance::new(vec![stage], Lonely::Nothing)?.covariances(scores);
        Ok(self.fitted.fit.to_coefficients(meat.as_ref()))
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
        let own_directions = |_, columns: MatRef<f64>| {
            let z = columns.subrows(0, p);
            if z.squared_norm_l2() < ALL_IN_ONE {
                return Ok(Mat::zeros(p, 0));
            }
            let leverages = Spectrum::of(outer(z.transpose()).as_ref())?;
            Ok(z * leverages.scaled_vectors(-0.5, ALL_IN_ONE))
        };
        let rows = PsuRows::weighted(self.fitted, self.units, runtime)?;
        let directions = rows.sum_of_outer_products(p, runtime, own_directions)?;
        Ok((directions.norm_max() > 0.0).then(|| fit.to_coefficients(directions.as_ref())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clusters::hierarchy::Hierarchy;
    use crate::regression::Table;
    use crate::regression::{cr2::cr2, jackknife::jackknife, LeastSquares};

    #[test]
    fn for_a_balanced_mean_all_give_the_variance_of_the_cluster_means() {
        let table = Table::new(vec![&[1.0; 6], &[1.0, 3.0, 4.0, 6.0, 10.0, 12.0]], None).unwrap();
        let units = Units {
            cell_of_row: &[0, 0, 1, 1, 2, 2],
            hierarchy: &Hierarchy::new(&[0, 1, 2], &[0, 0, 0], &[0]).unwrap(),
            three_stages: false,
        };
        let runtime = Runtime::with_threads(1);
        let fit = LeastSquares::fit(&table, runtime).unwrap();
        let fitted = Fitted::new(&table, &fit, &[-5.0, -3.0, -2.0, 0.0, 4.0, 6.0]);
        let scores = Scores::new(&fitted, &units, runtime).unwrap();
        assert!(scores.unseen(runtime).unwrap().is_none());
        let cr2 = cr2(&fitted, &units, Mat::identity(1, 1).as_ref(), &[1], runtime).unwrap();
        assert!((cr2.df[0] - 2.0).abs() < 1e-12);
        for covariance in [
            scores.plain() * 1.5,
            scores.linearised(&[3.0]).unwrap(),
            jackknife(&fitted, &units, &[3.0], runtime)
                .unwrap()
                .covariance,
            cr2.covariance,
        ] {
            assert!((covariance[(0, 0)] - 7.0).abs() < 1e-12);
        }
    }
}
