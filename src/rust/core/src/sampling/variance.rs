//! The linearised variance of a total.
//!
//! In a stratum with n sampled units, whose estimated totals t have the mean t̄, it is
//! n/(n − 1) Σ (1 − f)(t − t̄)². Here f is the sampling fraction, or the unit's own chance where
//! chances differ (Brewer's approximation). A unit without rows has t = 0. A later stage counts
//! only as far as the corrections of the earlier ones have taken it out: by the product of their f.
//!
//! A unit of the last stage may be a *pool* of several elements of one stratum, so that a large
//! sample needs no unit per row. The variance then takes the pool's elements to be equal, and
//! [`Variance::within_pool`] gives what their differences add.

use super::Sparse;
use crate::error::ensure;
use crate::linalg::add_outer;
use crate::{Mat, Result};

/// What a first-stage stratum with one PSU adds. The rules are the survey package's, and look only
/// at the strata in which an estimate has cases.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lonely {
    /// The mean of the other strata.
    Average,
    Nothing,
    /// Its squared distance from the mean of all PSUs.
    Adjust,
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
    terms: Vec<Term>,
    lonely: Lonely,
    /// For each stratum of the first stage.
    is_lonely: Vec<bool>,
}

/// One stage's term of the variance.
struct Term {
    stage: Stage,
    /// The elements in each unit; empty where none is a pool.
    pool_sizes: Vec<u32>,
    /// What multiplies each unit's squared distance from its stratum's mean.
    scale: Vec<f64>,
    /// Each stratum's sum of `scale`, in which a unit without rows has the mean of the others.
    stratum_scale: Vec<f64>,
}

/// Scratch memory for [`Variance::of_sparse`], which one thread can use for many totals.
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

    /// Is the unit the only one of its stratum, and left to chance? It then shows no variance.
    pub fn is_lonely(&self, unit: usize) -> bool {
        self.sampled[self.stratum_of_unit[unit] as usize] == 1.0 && self.fraction[unit] < 1.0
    }
}

impl Term {
    /// `share` is how far each unit's term counts.
    fn new(stage: Stage, pool_sizes: Vec<u32>, share: &[f64]) -> Self {
        let scale_of = |(unit, &stratum): (usize, &u32)| {
            let n = stage.sampled[stratum as usize];
            let spread = if n > 1.0 { n / (n - 1.0) } else { 0.0 };
            share[unit] * (1.0 - stage.fraction[unit]) * spread
        };
        let mut term = Self {
            scale: (stage.stratum_of_unit.iter().enumerate().map(scale_of)).collect(),
            stratum_scale: Vec::new(),
            pool_sizes,
            stage,
        };
        let whole = |(present, n): (Present, &f64)| present.scale * n / present.units.max(1.0);
        let strata = term.all_present().into_iter().zip(&term.stage.sampled);
        term.stratum_scale = strata.map(whole).collect();
        term
    }

    #[inline]
    fn size(&self, unit: usize) -> f64 {
        self.pool_sizes.get(unit).map_or(1.0, |&size| size.into())
    }

    #[inline]
    fn add(&self, present: &mut Present, unit: usize, total: f64) {
        present.units += self.size(unit);
        present.total += total;
        present.scale += self.size(unit) * self.scale[unit];
    }

    fn all_present(&self) -> Vec<Present> {
        let mut strata = vec![Present::default(); self.stage.sampled.len()];
        for (unit, &stratum) in self.stage.stratum_of_unit.iter().enumerate() {
            self.add(&mut strata[stratum as usize], unit, 0.0);
        }
        strata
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
            self.add(strata.at(stratum_of(unit)), unit as usize, total);
        }
        let mut variance = 0.0;
        for &(unit, total) in totals {
            let (stratum, size) = (stratum_of(unit), self.size(unit as usize));
            let mean = strata.at(stratum).total / self.stage.sampled[stratum];
            variance += self.scale[unit as usize] * (total - size * mean).powi(2) / size;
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
        let present = self.all_present();
        let mean = |i, stratum: usize| sums[(i, stratum)] / stage.sampled[stratum];
        Mat::from_fn(totals.nrows(), units + present.len(), |i, j| {
            match j.checked_sub(units) {
                None => {
                    let (stratum, size) = (stage.stratum_of_unit[j] as usize, self.size(j));
                    (self.scale[j] / size).sqrt() * (totals[(i, j)] - size * mean(i, stratum))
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

/// The lonely ones among the PSUs that have cases.
struct LonelyPsus {
    /// Those that add their own distance, each with the root of its 1 − f.
    adjusted: Vec<(usize, f64)>,
    /// The PSUs sampled in all the strata that have cases.
    sampled: f64,
    /// What multiplies the first stage's term.
    factor: f64,
}

impl Variance {
    /// `stages` starts with that of the PSUs.
    pub fn new(stages: Vec<Stage>, lonely: Lonely) -> Result<Self> {
        Self::with_pools(stages, Vec::new(), lonely)
    }

    /// `pool_sizes` counts the elements in each unit of the last stage, or is empty.
    pub fn with_pools(
        stages: Vec<Stage>,
        mut pool_sizes: Vec<u32>,
        lonely: Lonely,
    ) -> Result<Self> {
        ensure(!stages.is_empty(), "a design without stages")?;
        let last = stages.len() - 1;
        let pools_fit = last > 0 && pool_sizes.len() == stages[last].fraction.len();
        ensure(pool_sizes.is_empty() || pools_fit, "a size per pool")?;
        let mut terms: Vec<Term> = Vec::new();
        let mut uncounted: Vec<f64> = Vec::new();
        for (depth, stage) in stages.into_iter().enumerate() {
            let parents = terms.last().map(|term| term.scale.len());
            ensure(stage.fits(parents), "the stages are not nested")?;
            let inherited = |unit: usize| match parents {
                Some(_) => uncounted[stage.parent_of_unit[unit] as usize],
                None => 1.0,
            };
            let share: Vec<f64> = (0..stage.fraction.len()).map(inherited).collect();
            uncounted = (share.iter().zip(&stage.fraction).map(|(a, f)| a * f)).collect();
            let sizes = match depth == last {
                true => std::mem::take(&mut pool_sizes),
                false => Vec::new(),
            };
            terms.push(Term::new(stage, sizes, &share));
        }
        let first = &terms[0].stage;
        let mut is_lonely = vec![false; first.sampled.len()];
        for (psu, &stratum) in first.stratum_of_unit.iter().enumerate() {
            is_lonely[stratum as usize] |= first.is_lonely(psu);
        }
        Ok(Self {
            terms,
            lonely,
            is_lonely,
        })
    }

    pub fn stages(&self) -> impl DoubleEndedIterator<Item = &Stage> + ExactSizeIterator {
        self.terms.iter().map(|term| &term.stage)
    }

    pub fn first_stage(&self) -> &Stage {
        &self.terms[0].stage
    }

    pub fn lonely_rule(&self) -> Lonely {
        self.lonely
    }

    fn last(&self) -> &Term {
        &self.terms[self.terms.len() - 1]
    }

    /// The count of the last stage's units, which are those whose totals are asked for.
    pub fn units(&self) -> usize {
        self.last().scale.len()
    }

    pub fn has_pools(&self) -> bool {
        !self.last().pool_sizes.is_empty()
    }

    pub fn pool_size(&self, unit: usize) -> f64 {
        self.last().size(unit)
    }

    /// What multiplies the sum of squares of a pool's scores about their mean.
    pub fn within_pool(&self, unit: usize) -> f64 {
        match self.pool_size(unit) > 1.0 {
            true => self.last().scale[unit],
            false => 0.0,
        }
    }

    /// For each stage, the unit in which each unit of the last stage lies.
    pub fn ancestors(&self) -> Vec<Vec<u32>> {
        let mut ancestors = vec![(0..self.units() as u32).collect::<Vec<_>>()];
        for stage in self.stages().skip(1).rev() {
            let parent = |&unit: &u32| stage.parent_of_unit[unit as usize];
            ancestors.insert(0, ancestors[0].iter().map(parent).collect());
        }
        ancestors
    }

    pub fn workspace(&self) -> Workspace {
        let strata = self.stages().map(|stage| stage.sampled.len()).max();
        let parents = self
            .stages()
            .rev()
            .skip(1)
            .map(|stage| stage.fraction.len());
        Workspace {
            strata: Sparse::new(strata.unwrap_or(0)),
            parents: Sparse::new(parents.max().unwrap_or(0)),
        }
    }

    /// `None` where no stratum needs the rule. `psus` are those that have cases.
    fn lonely_among(&self, psus: impl Iterator<Item = usize>) -> Option<LonelyPsus> {
        if self.lonely == Lonely::Nothing || !self.is_lonely.contains(&true) {
            return None;
        }
        let first = self.first_stage();
        let (mut strata, mut lonely) = (Sparse::<()>::new(first.sampled.len()), Vec::new());
        for psu in psus {
            strata.at(first.stratum_of_unit[psu] as usize);
            if first.is_lonely(psu) {
                lonely.push((psu, (1.0 - first.fraction[psu]).sqrt()));
            }
        }
        let factor = self.lonely.factor(lonely.len(), strata.used.len() as f64);
        lonely.retain(|_| self.lonely == Lonely::Adjust);
        Some(LonelyPsus {
            adjusted: lonely,
            sampled: strata.used.iter().map(|&at| first.sampled[at]).sum(),
            factor,
        })
    }

    fn first_term(&self, totals: &[(u32, f64)], workspace: &mut Workspace) -> f64 {
        let variance = self.terms[0].variance(totals, &mut workspace.strata);
        let Some(lonely) = self.lonely_among(totals.iter().map(|total| total.0 as usize)) else {
            return variance;
        };
        let mean = totals.iter().map(|total| total.1).sum::<f64>() / lonely.sampled;
        let first = self.first_stage();
        let lonely_totals = totals
            .iter()
            .filter(|total| first.is_lonely(total.0 as usize));
        let distances = lonely_totals.zip(&lonely.adjusted);
        let squares = distances.map(|((_, total), (_, root))| (root * (total - mean)).powi(2));
        lonely.factor * variance + squares.sum::<f64>()
    }

    /// From the totals of the last stage's units that have cases, each named once. The work grows
    /// with the totals given, and not with the design.
    pub fn of_sparse(&self, totals: &[(u32, f64)], workspace: &mut Workspace) -> f64 {
        let (mut variance, mut summed) = (0.0, None::<Vec<(u32, f64)>>);
        for term in self.terms[1..].iter().rev() {
            let totals = summed.as_deref().unwrap_or(totals);
            variance += term.variance(totals, &mut workspace.strata);
            for &(unit, total) in totals {
                let parent = term.stage.parent_of_unit[unit as usize];
                *workspace.parents.at(parent as usize) += total;
            }
            let parents = workspace.parents.drain();
            summed = Some(parents.map(|(unit, total)| (unit as u32, total)).collect());
        }
        variance + self.first_term(summed.as_deref().unwrap_or(totals), workspace)
    }

    /// The covariance matrix of several totals. `totals` has a column for every unit of the last
    /// stage, and `has_cases` a flag.
    pub fn covariances(&self, mut totals: Mat<f64>, has_cases: &[bool]) -> Mat<f64> {
        let mut sum = Mat::zeros(totals.nrows(), totals.nrows());
        let mut has_cases = has_cases.to_vec();
        for (above, term) in self.terms.iter().zip(&self.terms[1..]).rev() {
            add_outer(&mut sum, term.distances(&totals).as_ref(), 1.0);
            let parent_of_unit = &term.stage.parent_of_unit;
            totals = sum_columns(&totals, parent_of_unit, above.scale.len());
            let below = std::mem::replace(&mut has_cases, vec![false; above.scale.len()]);
            for (&parent, has) in parent_of_unit.iter().zip(below) {
                has_cases[parent as usize] |= has;
            }
        }
        let lonely = self.lonely_among((0..has_cases.len()).filter(|&psu| has_cases[psu]));
        let factor = lonely.as_ref().map_or(1.0, |lonely| lonely.factor);
        add_outer(&mut sum, self.terms[0].distances(&totals).as_ref(), factor);
        if let Some(lonely) = lonely {
            let mean = |row: faer::RowRef<f64>| row.sum() / lonely.sampled;
            let means: Vec<f64> = totals.row_iter().map(mean).collect();
            let distances = Mat::from_fn(means.len(), lonely.adjusted.len(), |i, j| {
                let (psu, root) = lonely.adjusted[j];
                root * (totals[(i, psu)] - means[i])
            });
            add_outer(&mut sum, distances.as_ref(), 1.0);
        }
        sum
    }
}

#[cfg(test)]
#[path = "variance_tests.rs"]
mod tests;
