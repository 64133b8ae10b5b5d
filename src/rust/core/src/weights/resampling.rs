//! Replicate weights whose variance is the sample's linearised one, stage by stage.
//!
//! A unit's term of that variance counts by λ² = (1 − f) times the fractions of the stages above it.
//!
//! * Rao and Wu's (1988) *bootstrap* draws n − 1 of a stratum's n units with replacement. A unit drawn
//!   m times gets the factor 1 − λ + λ m n/(n − 1). The stages' factors multiply, so that none is
//!   negative; a later stage's λ² is therefore divided by the mean square of the factors above it.
//! * The *jackknife* leaves out each primary unit in turn. To leave out every later unit too would
//!   take a replicate per row, so a few bootstrap replicates carry the later stages.

use super::pages::populate;
use crate::rows::members::Members;
use crate::sample::stages::{pick, renumber};
use crate::sample::Sample;
use crate::sampling::variance::{Lonely, Stage};
use crate::{Result, Runtime};
use fastrand::Rng;

/// The jackknife's replicates for the later stages. They give that part of a variance to about a fifth.
const LATER_STAGE_REPLICATES: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Bootstrap(usize),
    Jackknife,
}

pub struct Resampling<'a> {
    sample: &'a Sample<'a>,
    levels: Vec<Level<'a>>,
    /// The PSUs that are alone in their stratum and count by their distance from the mean of all, with their λ.
    adjusted: Vec<(u32, f64)>,
    /// The jackknife's replicates come first, and the bootstrap's follow.
    deletions: Vec<Deletion>,
    pub multipliers: Vec<f64>,
}

/// A stage, with its units in an order that does not depend on that of the rows.
struct Level<'a> {
    stage: &'a Stage,
    /// For each unit of the last stage.
    ancestors: Vec<u32>,
    /// The units, stratum by stratum.
    units: Vec<u32>,
    strata: Members,
    /// Each unit's λ.
    spreads: Vec<f64>,
}

/// One replicate of the jackknife.
struct Deletion {
    depth: usize,
    /// `None` for all strata.
    stratum: Option<u32>,
    /// `None` for a unit without rows.
    unit: Option<u32>,
    factor: f64,
    others_factor: f64,
}

impl<'a> Level<'a> {
    fn new(stage: &'a Stage, ancestors: Vec<u32>, last_units: &[u32], shares: &[f64]) -> Self {
        let in_order = pick(&ancestors, last_units);
        let units = pick(&in_order, &renumber(in_order.iter().copied()).1);
        let strata = Members::new(&renumber(pick(&stage.stratum_of_unit, &units).into_iter()).0);
        let spread = |(share, fraction): (&f64, &f64)| (share * (1.0 - fraction)).sqrt();
        Self {
            units: ((0..units.len()).map(|at| units[strata.child_at(at)])).collect(),
            spreads: shares.iter().zip(&stage.fraction).map(spread).collect(),
            stage,
            ancestors,
            strata,
        }
    }

    /// Each stratum's units that have rows, and its count of all that were sampled.
    fn strata(&self) -> impl Iterator<Item = (&[u32], f64)> {
        (0..self.strata.parent_count()).map(|at| {
            let units = &self.units[self.strata.span(at)];
            let stratum = self.stage.stratum_of_unit[units[0] as usize];
            (units, self.stage.sampled[stratum as usize])
        })
    }

    /// A unit without rows has this λ.
    fn mean_spread(&self, units: &[u32]) -> f64 {
        let spreads = units.iter().map(|&unit| self.spreads[unit as usize]);
        spreads.sum::<f64>() / units.len() as f64
    }

    /// Multiplies each unit's factor by its own in a new draw.
    fn bootstrap(&self, factors: &mut [f64], rng: &mut Rng) {
        let mut draws: Vec<f64> = Vec::new();
        for (units, n) in self.strata() {
            let mean_spread = self.mean_spread(units);
            if n < 2.0 || mean_spread == 0.0 {
                continue;
            }
            draws.clear();
            draws.resize((n as usize).max(units.len()), -1.0);
            let gain = n / (n - 1.0);
            (1..n as u32).for_each(|_| draws[rng.u32(..n as u32) as usize] += gain);
            let (present, absent) = draws.split_at_mut(units.len());
            (present.iter_mut().zip(units))
                .for_each(|(u, &unit)| *u *= self.spreads[unit as usize]);
            // With unequal λ the factors need this to average one. Otherwise equal totals would seem to vary.
            let excess = present.iter().sum::<f64>() + mean_spread * absent.iter().sum::<f64>();
            let scale = 1.0 / (1.0 + excess / n);
            for (change, &unit) in present.iter().zip(units) {
                factors[unit as usize] *= (1.0 + change) * scale;
            }
        }
    }

    /// The replicates of the strata whose first unit `is_wanted`, each with its multiplier. Where
    /// chances differ, a unit is left out only by the share λ, so that a stratum has one multiplier.
    fn jackknife(&self, depth: usize, is_wanted: impl Fn(u32) -> bool) -> Vec<(Deletion, f64)> {
        let mut replicates = Vec::new();
        for (units, n) in self
            .strata()
            .filter(|(units, n)| *n > 1.0 && is_wanted(units[0]))
        {
            let spread = |unit: &u32| self.spreads[*unit as usize];
            let first = spread(&units[0]);
            let are_equal = units.iter().all(|unit| spread(unit) == first);
            let common = if are_equal { first } else { 1.0 };
            let present = units.iter().map(|unit| (Some(*unit), spread(unit)));
            let absent_spread = if are_equal {
                first
            } else {
                self.mean_spread(units)
            };
            let absent = (units.len()..n as usize).map(|_| (None, absent_spread));
            for (unit, spread) in present.chain(absent).filter(|unit| unit.1 > 0.0) {
                let deletion = Deletion {
                    depth,
                    stratum: Some(self.stage.stratum_of_unit[units[0] as usize]),
                    unit,
                    factor: 1.0 - spread / common,
                    others_factor: 1.0 + spread / common / (n - 1.0),
                };
                replicates.push((deletion, common * common * (n - 1.0) / n));
            }
        }
        replicates
    }
}

/// For each stage, each unit's product of the fractions above it; and then of all, for the last stage's units.
pub(super) fn shares(sample: &Sample) -> Vec<Vec<f64>> {
    let (mut shares, mut through) = (Vec::new(), Vec::new());
    for stage in sample.variance.stages() {
        let above = match shares.is_empty() {
            true => vec![1.0; stage.fraction.len()],
            false => pick(&through, &stage.parent_of_unit),
        };
        through = (above.iter().zip(&stage.fraction).map(|(a, f)| a * f)).collect();
        shares.push(above);
    }
    shares.push(through);
    shares
}

impl<'a> Resampling<'a> {
    /// `sorted_rows` lists the rows in an order that no file or merge changes. The sample has no pools.
    pub fn new(sample: &'a Sample<'a>, sorted_rows: &[u32], method: Method) -> Self {
        let (variance, last_units) = (&sample.variance, pick(&sample.unit_of_row, sorted_rows));
        let stages = (variance.stages().zip(variance.ancestors())).zip(shares(sample));
        let levels: Vec<Level> = stages
            .map(|((stage, ancestors), shares)| Level::new(stage, ancestors, &last_units, &shares))
            .collect();
        let (first, rule) = (&levels[0], variance.lonely_rule());
        let lonely = (first.units.iter()).filter(|&&psu| first.stage.is_lonely(psu as usize));
        let mut adjusted: Vec<_> =
            (lonely.map(|&psu| (psu, first.spreads[psu as usize]))).collect();
        let inflation = rule.factor(adjusted.len(), first.strata.parent_count() as f64);
        adjusted.retain(|_| rule == Lonely::Adjust);
        let mut resampling = Self {
            sample,
            levels,
            adjusted,
            deletions: Vec::new(),
            multipliers: Vec::new(),
        };
        match method {
            // The divisor is the one that survey and `replicate_weights()` take for a bootstrap.
            Method::Bootstrap(count) => {
                resampling.multipliers = vec![inflation / (count as f64 - 1.0); count];
                resampling.allow_for_products(inflation);
            }
            Method::Jackknife => {
                resampling.plan_jackknife(inflation);
                resampling.allow_for_products(1.0);
            }
        }
        resampling
    }

    fn psus(&self) -> f64 {
        self.levels[0].stage.sampled.iter().sum()
    }

    /// What the deletions cover, the bootstrap then leaves alone.
    fn plan_jackknife(&mut self, inflation: f64) {
        let psus = self.psus();
        let mut replicates = self.levels[0].jackknife(0, |_| true);
        replicates.iter_mut().for_each(|one| one.1 *= inflation);
        self.levels[0].spreads.fill(0.0);
        for (psu, spread) in self.adjusted.drain(..) {
            let deletion = Deletion {
                depth: 0,
                stratum: None,
                unit: Some(psu),
                factor: 0.0,
                others_factor: psus / (psus - 1.0),
            };
            replicates.push((deletion, (spread * (psus - 1.0) / psus).powi(2)));
        }
        let first_strata = self.levels[0].stage.sampled.len() as u32;
        if let Some(second) = self.levels.get_mut(1) {
            let (psus, mut is_primary) = (&self.sample.psus, vec![false; second.spreads.len()]);
            for (&unit, &primary) in second.ancestors.iter().zip(&psus.primary_of_unit) {
                is_primary[unit as usize] =
                    psus.primary_units[primary as usize].stratum >= first_strata;
            }
            replicates.extend(second.jackknife(1, |unit| is_primary[unit as usize]));
            let primary = second
                .spreads
                .iter_mut()
                .zip(is_primary)
                .filter(|unit| unit.1);
            primary.for_each(|(spread, _)| *spread = 0.0);
        }
        (self.deletions, self.multipliers) = replicates.into_iter().unzip();
        let varies = |level: &Level| {
            (level.strata()).any(|(units, n)| n > 1.0 && level.mean_spread(units) > 0.0)
        };
        if self.levels.iter().any(varies) {
            let count = LATER_STAGE_REPLICATES;
            self.multipliers.extend(vec![1.0 / count as f64; count]);
        }
    }

    /// `inflation` is in the multipliers, but is meant for the first stage alone.
    fn allow_for_products(&mut self, inflation: f64) {
        let mut mean_squares: Vec<f64> = Vec::new();
        for (depth, level) in self.levels.iter_mut().enumerate() {
            let (stage, mut squares) = (
                level.stage,
                pick(&mean_squares, &level.stage.parent_of_unit),
            );
            squares.resize(level.spreads.len(), 1.0);
            for ((spread, square), &stratum) in
                (level.spreads.iter_mut().zip(&mut squares)).zip(&stage.stratum_of_unit)
            {
                if depth > 0 {
                    *spread /= (*square * inflation).sqrt();
                }
                if stage.sampled[stratum as usize] > 1.0 {
                    *square *= 1.0 + *spread * *spread;
                }
            }
            mean_squares = squares;
        }
    }

    /// A factor for each unit of the last stage.
    fn bootstrap(&self, rng: &mut Rng) -> Vec<f64> {
        let mut factors = vec![1.0; self.levels[0].spreads.len()];
        let mut excess = 0.0;
        for &(psu, spread) in &self.adjusted {
            let change = if rng.bool() { spread } else { -spread };
            factors[psu as usize] += change;
            excess += change;
        }
        let scale = 1.0 - excess / self.psus();
        factors.iter_mut().for_each(|factor| *factor *= scale);
        for (depth, level) in self.levels.iter().enumerate() {
            if depth > 0 {
                factors = pick(&factors, &level.stage.parent_of_unit);
            }
            level.bootstrap(&mut factors, rng);
        }
        factors
    }

    fn delete(&self, deletion: &Deletion) -> Vec<f64> {
        let level = &self.levels[deletion.depth];
        let factor = |&unit: &u32| {
            let stratum = level.stage.stratum_of_unit[unit as usize];
            if deletion.unit == Some(unit) {
                deletion.factor
            } else if deletion.stratum.is_none_or(|own| own == stratum) {
                deletion.others_factor
            } else {
                1.0
            }
        };
        level.ancestors.iter().map(factor).collect()
    }

    /// Writes the weights of each replicate. Each has a seed of its own, so the threads change nothing.
    pub fn write(
        &self,
        weights: &[f64],
        seed: u64,
        output: Vec<&mut [f64]>,
        runtime: Runtime,
    ) -> Result<()> {
        let mut seeds = Rng::with_seed(seed);
        let tasks = output
            .into_iter()
            .enumerate()
            .map(|task| (task, seeds.u64(..)));
        runtime.map(tasks, |((replicate, output), seed), _| {
            populate(output);
            let factors = match self.deletions.get(replicate) {
                Some(deletion) => self.delete(deletion),
                None => self.bootstrap(&mut Rng::with_seed(seed)),
            };
            for ((slot, weight), &unit) in
                output.iter_mut().zip(weights).zip(&self.sample.unit_of_row)
            {
                *slot = weight * factors[unit as usize];
            }
        })?;
        Ok(())
    }
}
