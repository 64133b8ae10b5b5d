//! What the model needs from the clusters: their counts and sums, and the cross-products within them.

use crate::linalg::Spectrum;
use crate::regression::passes::{as_table, cross_products, sum_by_unit, sums_and_scores};
use crate::regression::products::{Clustered, Products};
use crate::regression::{Fitted, Table, Units};
use crate::rows::summary::not_negative;
use crate::{Result, Runtime};
use faer::Mat;

/// A direction with less than this share of its sum of squares within clusters has no within part.
const NO_WITHIN_PART: f64 = 1e-9;

/// The units of one stage. `sums` has a column for each column of the fit's table.
pub(super) struct UnitSums {
    pub counts: Vec<f64>,
    pub sums: Vec<Vec<f64>>,
}

/// Matrices cover the orthonormal columns and then the residual.
pub(super) struct Summary<'a> {
    pub fitted: &'a Fitted<'a>,
    pub runtime: Runtime<'a>,
    pub rows: f64,
    pub psus: UnitSums,
    /// With three stages: the SSUs, and each one's PSU.
    pub ssus: Option<(UnitSums, Vec<u32>)>,
    pub between_psus: Mat<f64>,
    /// Σ n d d', where d is an SSU's mean minus its PSU's.
    pub among_ssus: Mat<f64>,
    /// Σ n² d d'
    pub deviation_products: Mat<f64>,
    pub within_cells: Mat<f64>,
    /// Where they were asked for: for each predictor, every PSU's sum of it times the residual.
    pub scores: Option<Vec<Vec<f64>>>,
}

/// Zero for an empty unit.
pub(super) fn reciprocal(count: f64) -> f64 {
    if count > 0.0 {
        count.recip()
    } else {
        0.0
    }
}

impl UnitSums {
    pub fn occupied(&self) -> f64 {
        self.counts.iter().filter(|&&count| count > 0.0).count() as f64
    }

    pub fn largest(&self) -> f64 {
        self.counts.iter().copied().fold(0.0, f64::max)
    }

    pub fn map(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        self.counts.iter().copied().map(function).collect()
    }

    /// The stage above, with each unit of this one multiplied by its `factor`.
    pub fn merged(
        &self,
        factors: Option<&[f64]>,
        parent_of: &[u32],
        parents: usize,
        runtime: Runtime,
    ) -> Result<Self> {
        let mut table = as_table(&self.sums, factors)?;
        table.columns.push(&self.counts);
        table.origins.push(0.0);
        let mut sums = sum_by_unit(&table, parent_of, parents, runtime)?;
        let counts = sums.pop().unwrap_or_default();
        Ok(Self { counts, sums })
    }

    /// Each unit's mean, less its parent's sums times `share` of the parent's count.
    pub fn deviations(
        &self,
        parents: &Self,
        parent_of: &[u32],
        share: impl Fn(f64) -> f64,
    ) -> Vec<Vec<f64>> {
        let (reciprocals, shares) = (self.map(reciprocal), parents.map(share));
        let column = |(sums, above): (&Vec<f64>, &Vec<f64>)| {
            let deviation = |((sum, reciprocal), &parent): ((&f64, &f64), &u32)| {
                sum * reciprocal - above[parent as usize] * shares[parent as usize]
            };
            sums.iter()
                .zip(&reciprocals)
                .zip(parent_of)
                .map(deviation)
                .collect()
        };
        self.sums.iter().zip(&parents.sums).map(column).collect()
    }
}

impl<'a> Summary<'a> {
    /// Only a fit without weights gets its scores.
    pub fn collect(
        fitted: &'a Fitted,
        units: &Units,
        with_scores: bool,
        runtime: Runtime<'a>,
    ) -> Result<Self> {
        let counts = units.cell_counts(&fitted.table);
        let root = |weights: &[f64]| weights.iter().map(|weight| weight.sqrt()).collect();
        let roots: Option<Vec<f64>> = fitted.table.weights.map(root);
        let table = Table {
            weights: roots.as_deref(),
            ..fitted.table.clone()
        };
        let (sums, mut scores) = if with_scores && roots.is_none() {
            let [sums, mut scores] =
                sums_and_scores(&table, units.cell_of_row, counts.len(), runtime)?;
            scores.pop();
            (sums, Some(scores))
        } else {
            (
                sum_by_unit(&table, units.cell_of_row, counts.len(), runtime)?,
                None,
            )
        };
        let cells = UnitSums { counts, sums };
        let (psus, ssus) = if units.three_stages {
            let psu_of_cell = units.hierarchy.cells.parent_of_child();
            let psus = cells.merged(None, &psu_of_cell, units.psus(), runtime)?;
            if let Some(scores) = &mut scores {
                *scores = sum_by_unit(
                    &as_table(scores, None)?,
                    &psu_of_cell,
                    units.psus(),
                    runtime,
                )?;
            }
            (psus, Some((cells, psu_of_cell)))
        } else {
            (cells, None)
        };
        let width = fitted.basis.ncols();
        let mut summary = Self {
            fitted,
            runtime,
            rows: psus.counts.iter().sum(),
            psus,
            ssus,
            between_psus: Mat::new(),
            among_ssus: Mat::zeros(width, width),
            deviation_products: Mat::new(),
            within_cells: Mat::new(),
            scores,
        };
        summary.between_psus =
            summary.products(&summary.psus.sums, &summary.psus.map(reciprocal))?;
        if let Some((ssus, psu_of_ssu)) = &summary.ssus {
            let deviations = ssus.deviations(&summary.psus, psu_of_ssu, reciprocal);
            summary.among_ssus = summary.products(&deviations, &ssus.counts)?;
            summary.deviation_products = summary.products(&deviations, &ssus.map(|n| n * n))?;
        }
        summary.within_cells = summary.within(units)?;
        Ok(summary)
    }

    /// Σ weight · v v', for rows v of sums or means.
    pub fn products(&self, columns: &[Vec<f64>], weights: &[f64]) -> Result<Mat<f64>> {
        let basis = self.fitted.basis.as_ref();
        cross_products(
            &as_table(columns, Some(weights))?,
            Some(basis),
            self.runtime,
        )
    }

    /// The PSUs, and then any SSUs.
    pub fn stages(&self) -> impl Iterator<Item = &UnitSums> {
        std::iter::once(&self.psus).chain(self.ssus.iter().map(|(ssus, _)| ssus))
    }

    /// The total less what lies between cells. Where that would lose digits, the rows are read again.
    fn within(&self, units: &Units) -> Result<Mat<f64>> {
        let (fit, p) = (self.fitted.fit, self.fitted.fit.rank());
        let mut within = Mat::<f64>::identity(p + 1, p + 1);
        within[(p, p)] = fit.residual_squares;
        within -= &self.between_psus + &self.among_ssus;
        let largest = self.stages().last().map_or(0.0, UnitSums::largest);
        let rounding = f64::EPSILON * fit.condition * largest.max(1e3);
        if rounding < NO_WITHIN_PART / 10.0 && within[(p, p)] > 1e-4 * fit.residual_squares {
            return Ok(within);
        }
        let rows = Clustered::new(
            self.fitted.table.clone(),
            units.cell_of_row,
            units.hierarchy,
        )?;
        let zeros = || Mat::<f64>::zeros(p + 1, p + 1);
        let add = |sum: &mut Mat<f64>, psu: Products| {
            *sum += psu.within;
            Ok(())
        };
        within = zeros();
        let basis = self.fitted.basis.as_ref();
        rows.fold_psus(basis, self.runtime, zeros, add, |sum| within += sum)?;
        Ok(within)
    }
}

/// The regression within one level of clusters.
pub(super) struct WithinFit {
    pub rank: f64,
    pub squares: f64,
    pub inverse: Mat<f64>,
}

impl WithinFit {
    pub fn new(within: &Mat<f64>) -> Result<Self> {
        let p = within.nrows() - 1;
        let spectrum = Spectrum::of(within.get(..p, ..p))?;
        let inverse = spectrum.power(-1.0, NO_WITHIN_PART);
        let cross = within.get(..p, p);
        Ok(Self {
            rank: spectrum.rank(NO_WITHIN_PART) as f64,
            squares: not_negative(within[(p, p)] - cross.transpose() * (&inverse * cross)),
            inverse,
        })
    }
}

/// Cross-products within clusters, without what rounding left where there is no within part.
pub(super) fn without_rounding(within: &Mat<f64>) -> Result<Mat<f64>> {
    let p = within.nrows() - 1;
    let mut keep = Mat::<f64>::identity(p + 1, p + 1);
    let varying = Spectrum::of(within.get(..p, ..p))?.power(0.0, NO_WITHIN_PART);
    keep.get_mut(..p, ..p).copy_from(varying);
    Ok(&keep * within * &keep)
}
