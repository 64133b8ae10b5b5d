//! One sample, however it came: its units and strata, their chances, and any calibration and replicates.
//!
//! An estimator supplies *scores*, each row's weight times its linearised value, and zero outside a
//! domain. It gets back the variance of their total and its degrees of freedom, and needs to know
//! nothing of the design. [`drawn`] reads the columns of a drawn table, and [`stages`] the ids of a
//! survey design.

pub mod calibration;
pub mod drawn;
pub mod effective_df;
pub mod psus;
pub mod replicate_rank;
pub mod replicates;
pub mod stages;
mod with_replacement;

use crate::error::ensure;
use crate::linalg::add_outer;
use crate::rows::column::blocks;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::{Mat, Result};
use calibration::Calibration;
use psus::{DrawnPsus, Psus};
use replicates::Replicates;

pub struct Sample<'a> {
    pub variance: Variance,
    /// Each row's unit of the last stage. The rows of a pool have one weight.
    pub unit_of_row: Vec<u32>,
    pub psus: Psus,
    pub calibration: Vec<Calibration<'a>>,
    pub replicates: Option<Replicates<'a>>,
}

impl<'a> Sample<'a> {
    /// Without `drawn`, the PSUs are the units of the first stage.
    pub fn new(
        variance: Variance,
        unit_of_row: Vec<u32>,
        drawn: Option<DrawnPsus>,
    ) -> Result<Self> {
        let units = variance.units() as u32;
        let largest = unit_of_row.iter().copied().max();
        ensure(largest.is_some_and(|unit| unit < units), "a unit per row")?;
        Ok(Self {
            psus: Psus::new(&variance, drawn)?,
            variance,
            unit_of_row,
            calibration: Vec::new(),
            replicates: None,
        })
    }

    /// One stage, drawn with replacement. `sampled` counts each stratum's PSUs, those without rows too.
    pub fn with_replacement(
        psu_of_row: Vec<u32>,
        stratum_of_psu: Vec<u32>,
        sampled: Vec<f64>,
        lonely: Lonely,
    ) -> Result<Self> {
        let stage = Stage {
            fraction: vec![0.0; stratum_of_psu.len()],
            stratum_of_unit: stratum_of_psu,
            sampled,
            parent_of_unit: Vec::new(),
        };
        Self::new(Variance::new(vec![stage], lonely)?, psu_of_row, None)
    }

    pub fn calibrated(mut self, calibration: Vec<Calibration<'a>>) -> Result<Self> {
        let fits = calibration.iter().all(|step| step.fits(self.rows()));
        ensure(fits, "a calibration of other rows")?;
        self.calibration = calibration;
        Ok(self)
    }

    pub fn rows(&self) -> usize {
        self.unit_of_row.len()
    }

    /// Does the variance need each row's score, or only the units' totals?
    pub fn needs_row_scores(&self) -> bool {
        !self.calibration.is_empty() || self.variance.has_pools()
    }

    /// Replaces the scores by what calibration leaves of them.
    pub fn residuals(&self, scores: &mut [f64]) -> Result<()> {
        ensure(scores.len() == self.rows(), "a score per row")?;
        self.calibration.iter().for_each(|step| step.apply(scores));
        Ok(())
    }

    fn unit_totals(&self, scores: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.variance.units()];
        for (&unit, score) in self.unit_of_row.iter().zip(scores) {
            totals[unit as usize] += score;
        }
        totals
    }

    /// A row's distance from the mean of its pool, on the scale on which its square adds to the variance.
    fn distance_in_pool(&self, row: usize, score: f64, totals: &[f64]) -> f64 {
        let unit = self.unit_of_row[row] as usize;
        let mean = totals[unit] / self.variance.pool_size(unit);
        self.variance.within_pool(unit).sqrt() * (score - mean)
    }

    /// The variance of the scores' total. Calibration is not applied: pass residuals.
    pub fn variance_of(&self, scores: &[f64]) -> Result<f64> {
        ensure(scores.len() == self.rows(), "a score per row")?;
        let totals = self.unit_totals(scores);
        let listed: Vec<(u32, f64)> = (0..).zip(totals.iter().copied()).collect();
        let mut variance = (self.variance).of_sparse(&listed, &mut self.variance.workspace());
        if self.variance.has_pools() {
            let square = |(row, &score)| self.distance_in_pool(row, score, &totals).powi(2);
            variance += scores.iter().enumerate().map(square).sum::<f64>();
        }
        Ok(variance)
    }

    /// The covariance matrix of the totals of several columns of scores, after calibration.
    /// `has_cases` has a flag per unit.
    pub fn covariances_of(
        &self,
        mut scores: Vec<Vec<f64>>,
        has_cases: &[bool],
    ) -> Result<Mat<f64>> {
        const BLOCK_ROWS: usize = 4096;
        scores
            .iter_mut()
            .try_for_each(|column| self.residuals(column))?;
        let totals: Vec<Vec<f64>> = scores
            .iter()
            .map(|column| self.unit_totals(column))
            .collect();
        // Calibration leaves a residual in every unit.
        let everywhere = (!self.calibration.is_empty()).then(|| vec![true; has_cases.len()]);
        let mut covariances = self.variance.covariances(
            Mat::from_fn(totals.len(), has_cases.len(), |i, unit| totals[i][unit]),
            everywhere.as_deref().unwrap_or(has_cases),
        );
        for rows in blocks(0..self.rows(), BLOCK_ROWS).filter(|_| self.variance.has_pools()) {
            let distances = Mat::from_fn(rows.len(), scores.len(), |at, i| {
                self.distance_in_pool(rows.start + at, scores[i][rows.start + at], &totals[i])
            });
            add_outer(&mut covariances, distances.transpose(), 1.0);
        }
        Ok(covariances)
    }

    /// The part of [`covariances_of`](Self::covariances_of) that the first stage's term has, without certain PSUs.
    pub fn between_psus(&self, mut scores: Vec<Vec<f64>>, has_cases: &[bool]) -> Result<Mat<f64>> {
        let (first, drawn) = (self.variance.first_stage(), &self.psus.drawn);
        let top_of_unit = self.variance.ancestors().swap_remove(0);
        let mut totals = Mat::zeros(scores.len(), first.fraction.len());
        let mut in_top = vec![false; first.fraction.len()];
        for (i, column) in scores.iter_mut().enumerate() {
            self.residuals(column)?;
            for (unit, total) in self.unit_totals(column).into_iter().enumerate() {
                let top = top_of_unit[unit] as usize;
                in_top[top] |= has_cases[unit];
                totals[(i, top)] += if drawn.certain[drawn.psu_of_unit[unit] as usize] {
                    0.0
                } else {
                    total
                };
            }
        }
        Ok(
            Variance::new(vec![first.clone()], self.variance.lonely_rule())?
                .covariances(totals, &in_top),
        )
    }

    /// The first stage at which some of `rows` lie in strata with one unit left to chance, and a row of each.
    pub fn lonely_strata(
        &self,
        rows: impl Iterator<Item = u32> + Clone,
    ) -> Option<(usize, Vec<u32>)> {
        let has_lonely =
            |stage: &Stage| (0..stage.fraction.len()).any(|unit| stage.is_lonely(unit));
        let mut stages = self
            .variance
            .stages()
            .enumerate()
            .filter(|(_, stage)| has_lonely(stage));
        stages.find_map(|(depth, stage)| {
            let ancestor = self.variance.ancestors().swap_remove(depth);
            let mut seen = vec![false; stage.fraction.len()];
            let is_first = |&row: &u32| {
                let unit = ancestor[self.unit_of_row[row as usize] as usize] as usize;
                stage.is_lonely(unit) && !std::mem::replace(&mut seen[unit], true)
            };
            let firsts: Vec<u32> = rows.clone().filter(is_first).collect();
            (!firsts.is_empty()).then_some((depth, firsts))
        })
    }
}
