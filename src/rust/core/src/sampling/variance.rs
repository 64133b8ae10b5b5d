//! The linearised variance of a total.
//!
//! In a stratum with n sampled units, whose estimated totals t have the mean t̄, it is
//! n/(n − 1) Σ (1 − f)(t − t̄)². Here f is the sampling fraction, or the unit's own chance where
//! chances differ (Brewer's approximation). A unit without rows has t = 0. A later stage counts
//! only as far as the corrections of the earlier ones have taken it out: by the product of their f.

use super::Sparse;
use crate::error::ensure;
use crate::linalg::add_outer;
use crate::{Mat, Result};

/// What a first-stage stratum with one PSU adds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lonely {
    /// The mean of the other strata.
    Average,
    Nothing,
}

impl Lonely {
    /// What multiplies the variance of the other strata, where some of all `strata` are `lonely`.
    pub fn factor(self, lonely: usize, strata: f64) -> f64 {
        match self {
            Self::Average if lonely > 0 => strata / (strata - lonely as f64),
            _ => 1.0,
        }
    }
}

/// One stage of a sample. Units and strata are numbered from zero over the whole sample, and only
/// units that have rows are numbered.
#[derive(Debug, Clone, Default)]
pub struct Stage {
    pub stratum_of_unit: Vec<u32>,
    /// Each unit's f; zero for a draw with replacement.
    pub fraction: Vec<f64>,
    /// Each stratum's count of sampled units, with those that have no rows.
    pub sampled: Vec<f64>,
    /// The unit of the stage before in which each unit lies; empty at the first stage.
    pub parent_of_unit: Vec<u32>,
}

/// The variance of any total under one design.
pub struct Variance {
    levels: Vec<Level>,
}

/// A stage, with what multiplies each unit's squared distance from its stratum's mean.
struct Level {
    stage: Stage,
    scale: Vec<f64>,
    /// Each stratum's sum of `scale`, in which a unit without rows has the mean of the others.
    stratum_scale: Vec<f64>,
}

/// Room for [`Variance::of_sparse`], which one thread can use for many totals.
pub struct Workspace {
    strata: Sparse<Present>,
    parents: Sparse<f64>,
}

/// Sums over the units of a stratum that have a total.
#[derive(Default, Clone)]
struct Present {
    units: f64,
    total: f64,
    scale: f64,
}

impl Stage {
    fn fits(&self, parents: Option<usize>) -> bool {
        let units = self.stratum_of_unit.len();
        let below = |codes: &[u32], count| codes.iter().all(|&code| (code as usize) < count);
        self.fraction.len() == units
            && below(&self.stratum_of_unit, self.sampled.len())
            && parents.is_none_or(|count| {
                self.parent_of_unit.len() == units && below(&self.parent_of_unit, count)
            })
    }

    /// The strata whose one unit was left to chance, which show no variance.
    pub fn lonely(&self) -> Vec<u32> {
        let units = self.stratum_of_unit.iter().zip(&self.fraction);
        units
            .filter(|&(&stratum, &f)| self.sampled[stratum as usize] == 1.0 && f < 1.0)
            .map(|(&stratum, _)| stratum)
            .collect()
    }
}

impl Level {
    /// `share` is how far each unit's term counts.
    fn new(stage: Stage, share: &[f64]) -> Self {
        let mut sums = vec![Present::default(); stage.sampled.len()];
        let scale_of = |(unit, &stratum): (usize, &u32)| {
            let n = stage.sampled[stratum as usize];
            let spread = if n > 1.0 { n / (n - 1.0) } else { 0.0 };
            let scale = share[unit] * (1.0 - stage.fraction[unit]) * spread;
            sums[stratum as usize].units += 1.0;
            sums[stratum as usize].scale += scale;
            scale
        };
        let scale = (stage.stratum_of_unit.iter().enumerate().map(scale_of)).collect();
        let whole = |(sums, n): (&Present, &f64)| sums.scale * n / sums.units.max(1.0);
        Self {
            stratum_scale: sums.iter().zip(&stage.sampled).map(whole).collect(),
            stage,
            scale,
        }
    }

    /// The summed scale of a stratum's other units, whose totals are zero.
    fn scale_of_rest(&self, stratum: usize, present: &Present) -> f64 {
        match present.units < self.stage.sampled[stratum] {
            true => (self.stratum_scale[stratum] - present.scale).max(0.0),
            false => 0.0,
        }
    }

    fn variance(&self, totals: &[(u32, f64)], strata: &mut Sparse<Present>) -> f64 {
        let stratum_of = |unit: u32| self.stage.stratum_of_unit[unit as usize] as usize;
        for &(unit, total) in totals {
            let present = strata.at(stratum_of(unit));
            present.units += 1.0;
            present.total += total;
            present.scale += self.scale[unit as usize];
        }
        let mut variance = 0.0;
        for &(unit, total) in totals {
            let stratum = stratum_of(unit);
            let mean = strata.at(stratum).total / self.stage.sampled[stratum];
            variance += self.scale[unit as usize] * (total - mean).powi(2);
        }
        for (stratum, present) in strata.drain() {
            let mean = present.total / self.stage.sampled[stratum];
            variance += self.scale_of_rest(stratum, &present) * mean * mean;
        }
        variance
    }

    /// Columns whose outer product is this stage's covariance matrix. `totals` has a column per unit.
    fn distances(&self, totals: &Mat<f64>) -> Mat<f64> {
        let (stage, units) = (&self.stage, self.scale.len());
        let sums = sum_columns(totals, &stage.stratum_of_unit, stage.sampled.len());
        let mut present = vec![Present::default(); stage.sampled.len()];
        for (&stratum, scale) in stage.stratum_of_unit.iter().zip(&self.scale) {
            present[stratum as usize].units += 1.0;
            present[stratum as usize].scale += scale;
        }
        let mean = |i, stratum: usize| sums[(i, stratum)] / stage.sampled[stratum];
        Mat::from_fn(totals.nrows(), units + present.len(), |i, j| {
            match j.checked_sub(units) {
                None => {
                    let stratum = stage.stratum_of_unit[j] as usize;
                    self.scale[j].sqrt() * (totals[(i, j)] - mean(i, stratum))
                }
                Some(h) => self.scale_of_rest(h, &present[h]).sqrt() * mean(i, h),
            }
        })
    }
}

fn sum_columns(values: &Mat<f64>, group_of_column: &[u32], groups: usize) -> Mat<f64> {
    let mut sums = Mat::zeros(values.nrows(), groups);
    for (j, &group) in group_of_column.iter().enumerate() {
        (0..values.nrows()).for_each(|i| sums[(i, group as usize)] += values[(i, j)]);
    }
    sums
}

impl Variance {
    /// `stages` starts with that of the PSUs.
    pub fn new(stages: Vec<Stage>, lonely: Lonely) -> Result<Self> {
        ensure(!stages.is_empty(), "a design without stages")?;
        let mut levels: Vec<Level> = Vec::new();
        let mut uncounted: Vec<f64> = Vec::new();
        for stage in stages {
            let parents = levels.last().map(|level| level.scale.len());
            ensure(stage.fits(parents), "the stages are not nested")?;
            let inherited = |unit: usize| match parents {
                Some(_) => uncounted[stage.parent_of_unit[unit] as usize],
                None => 1.0,
            };
            let mut share: Vec<f64> = (0..stage.fraction.len()).map(inherited).collect();
            uncounted = (share.iter().zip(&stage.fraction).map(|(a, f)| a * f)).collect();
            if parents.is_none() {
                share.fill(lonely.factor(stage.lonely().len(), stage.sampled.len() as f64));
            }
            levels.push(Level::new(stage, &share));
        }
        Ok(Self { levels })
    }

    pub fn stages(&self) -> impl DoubleEndedIterator<Item = &Stage> {
        self.levels.iter().map(|level| &level.stage)
    }

    /// The stage of the PSUs.
    pub fn first_stage(&self) -> &Stage {
        &self.levels[0].stage
    }

    /// The count of the last stage's units, which are those whose totals are asked for.
    pub fn units(&self) -> usize {
        self.levels[self.levels.len() - 1].scale.len()
    }

    /// The PSU in which a unit of the last stage lies.
    pub fn psu_of(&self, unit: u32) -> u32 {
        let later = self.levels[1..].iter().rev();
        later.fold(unit, |unit, level| {
            level.stage.parent_of_unit[unit as usize]
        })
    }

    /// The product of the fractions of a unit of the last stage and of those that it lies in.
    pub fn chance_of(&self, mut unit: u32) -> f64 {
        let mut chance = 1.0;
        for stage in self.stages().rev() {
            chance *= stage.fraction[unit as usize];
            unit = stage.parent_of_unit.get(unit as usize).map_or(0, |&up| up);
        }
        chance
    }

    pub fn workspace(&self) -> Workspace {
        let strata = self.stages().map(|stage| stage.sampled.len()).max();
        let parents = self.stages().rev().nth(1).map(|stage| stage.fraction.len());
        Workspace {
            strata: Sparse::new(strata.unwrap_or(0)),
            parents: Sparse::new(parents.unwrap_or(0)),
        }
    }

    /// From the totals of some units of the last stage, each named once; the others' are zero. The
    /// work grows with the totals given, and not with the design.
    pub fn of_sparse(&self, totals: &[(u32, f64)], room: &mut Workspace) -> f64 {
        let (mut variance, mut summed) = (0.0, None::<Vec<(u32, f64)>>);
        for (depth, level) in self.levels.iter().enumerate().rev() {
            let totals = summed.as_deref().unwrap_or(totals);
            variance += level.variance(totals, &mut room.strata);
            if depth > 0 {
                for &(unit, total) in totals {
                    *(room.parents).at(level.stage.parent_of_unit[unit as usize] as usize) += total;
                }
                let parents = room.parents.drain();
                summed = Some(parents.map(|(unit, total)| (unit as u32, total)).collect());
            }
        }
        variance
    }

    /// The covariance matrix of several totals. `totals` has a column per unit of the last stage.
    pub fn covariances(&self, mut totals: Mat<f64>) -> Mat<f64> {
        let mut sum = Mat::zeros(totals.nrows(), totals.nrows());
        for (depth, level) in self.levels.iter().enumerate().rev() {
            add_outer(&mut sum, level.distances(&totals).as_ref(), 1.0);
            if depth > 0 {
                let parents = self.levels[depth - 1].scale.len();
                totals = sum_columns(&totals, &level.stage.parent_of_unit, parents);
            }
        }
        sum
    }
}

#[cfg(test)]
#[path = "variance_tests.rs"]
mod tests;
