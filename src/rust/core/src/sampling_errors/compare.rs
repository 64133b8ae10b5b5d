//! Differences between groups, and the test that they are all zero.
//!
//! Groups that share primary units form a *block*, which has its own effective degrees of freedom.
//! Blocks are combined by Welch's rule, in Krishnamoorthy and Yu's (2004) form for q differences at
//! once: q(q + 1) / Σ (tr(B)² + tr(B²))/ν. There B is a block's share of their covariance matrix, and
//! ν its degrees of freedom.

use super::job::{Group, Job, Scratch};
use super::{Estimate, Intervals};
use crate::distributions::Distributions;
use crate::linalg::{inner, trace};
use crate::runtime::Pulse;
use crate::sample::effective_df::{working_correlation, UnitShare};
use crate::wald::{whitening, Wald};
use crate::{Mat, Result};
use faer::{Col, MatRef};
use std::collections::BTreeMap;
use std::sync::OnceLock;

/// A row for each difference, and a column for each of the groups that make up a *set*.
pub struct Contrasts(Mat<f64>);

impl Contrasts {
    /// Each level less the first. Several factors, the first varying slowest, give differences in differences.
    pub fn new(levels: &[usize]) -> Self {
        let against_first = |count: usize| {
            Mat::from_fn(count - 1, count, |i, j| {
                f64::from(j == i + 1) - f64::from(j == 0)
            })
        };
        let cross = |all: Mat<f64>, &count: &usize| all.kron(against_first(count));
        Self(levels.iter().fold(Mat::identity(1, 1), cross))
    }

    pub fn groups(&self) -> usize {
        self.0.ncols()
    }

    fn groups_in(&self, difference: usize) -> Vec<usize> {
        let has = |&group: &usize| self.0[(difference, group)] != 0.0;
        (0..self.groups()).filter(has).collect()
    }
}

/// How the groups of a set vary together.
pub struct Joint {
    covariances: Mat<f64>,
    /// For each difference, and last for all of them together.
    supports: Vec<JointSupport>,
}

struct JointSupport {
    design_df: f64,
    blocks: Vec<Block>,
}

struct Block {
    groups: Vec<usize>,
    df: f64,
}

/// Those of a set's `groups` that are linked by the primary units that they share.
fn linked(set: &[Group], groups: &[usize]) -> Vec<Vec<usize>> {
    let (mut first_in_unit, mut block_of) = (BTreeMap::new(), (0..set.len()).collect::<Vec<_>>());
    for &group in groups {
        for share in &set[group].shares {
            let (from, to) = (
                block_of[group],
                block_of[*first_in_unit.entry(share.unit).or_insert(group)],
            );
            if from != to {
                (block_of.iter_mut().filter(|block| **block == from)).for_each(|block| *block = to);
            }
        }
    }
    let mut blocks: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    (groups.iter()).for_each(|&group| blocks.entry(block_of[group]).or_default().push(group));
    blocks.into_values().collect()
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Difference {
    pub estimate: f64,
    pub se: f64,
    pub df: f64,
    pub low: f64,
    pub high: f64,
    pub p_value: f64,
    pub cases: f64,
    /// Of the test that all the differences of its set are zero.
    pub joint_p_value: f64,
}

impl Job<'_> {
    pub fn joint(
        &self,
        contrasts: &Contrasts,
        set: &[Group],
        case_rows: &OnceLock<Vec<Vec<u32>>>,
        scratch: &mut Scratch,
        pulse: Pulse,
    ) -> Joint {
        let mut covariances = Mat::zeros(set.len(), set.len());
        for (i, a) in set.iter().enumerate().take_while(|_| pulse(0.0)) {
            covariances[(i, i)] = a.estimate.se.powi(2);
            for (j, b) in set[..i].iter().enumerate() {
                let apart = self.variance(&[(1.0, &a.scores), (-1.0, &b.scores)], scratch);
                covariances[(i, j)] = (a.estimate.se.powi(2) + b.estimate.se.powi(2) - apart) / 2.0;
                covariances[(j, i)] = covariances[(i, j)];
            }
        }
        let with_se = (0..set.len()).filter(|&at| set[at].estimate.has_se());
        let members = (0..contrasts.0.nrows()).map(|at| contrasts.groups_in(at));
        let supports = members.chain([with_se.collect()]).map(|members| {
            let scores: Vec<_> = members.iter().map(|&at| &set[at].scores).collect();
            let design_df = match scores.is_empty() {
                true => 0.0,
                false => self.support(&scores, case_rows, scratch).df,
            };
            let block = |groups: Vec<usize>| Block {
                df: self.block_df(set, &groups, &covariances, scratch),
                groups,
            };
            let blocks = linked(set, &members).into_iter().map(block).collect();
            JointSupport { design_df, blocks }
        });
        Joint {
            supports: supports.collect(),
            covariances,
        }
    }

    /// A PSU's level cancels where it holds both sides of a difference. So the correlation is that
    /// which gives the differences their variance, and its margin shrinks as the groups overlap.
    fn block_df(
        &self,
        set: &[Group],
        groups: &[usize],
        covariances: &Mat<f64>,
        scratch: &mut Scratch,
    ) -> f64 {
        if groups.len() == 1 || !self.survey.knows_psus {
            let df = groups.iter().map(|&at| set[at].estimate.effective_df);
            return df.fold(f64::INFINITY, f64::min);
        }
        let count = groups.len() as f64;
        // Each unit's mean share and its cases, and each group's share of it.
        let mut units: BTreeMap<u32, (UnitShare, Vec<f64>)> = BTreeMap::new();
        let (mut observed, mut if_alike, mut if_unrelated) = (0.0, 0.0, 0.0);
        for &at in groups {
            let estimate = &set[at].estimate;
            let with_all: f64 = groups.iter().map(|&other| covariances[(at, other)]).sum();
            observed += (covariances[(at, at)] - with_all / count) / (1.0 - count.recip());
            for share in &set[at].shares {
                let variance = estimate.simple_variance * estimate.cases * share.share.powi(2);
                if_alike += variance;
                if_unrelated += variance / share.cases;
                let (mean, shares) = units.entry(share.unit).or_default();
                mean.unit = share.unit;
                mean.share += share.share / count;
                shares.push(share.share);
                mean.cases += share.cases;
            }
        }
        let in_all = units.values().filter(|unit| unit.1.len() == groups.len());
        let overlap: f64 = in_all
            .map(|unit| unit.1.iter().copied().fold(1.0, f64::min))
            .sum();
        let estimated = (observed - if_unrelated) / (if_alike - if_unrelated);
        let estimated = if estimated > 0.0 {
            estimated.min(1.0)
        } else {
            0.0
        };
        let correlation = overlap * estimated + (1.0 - overlap) * working_correlation(estimated);
        let shares: Vec<UnitShare> = units.into_values().map(|unit| unit.0).collect();
        let psus = &self.survey.sample.psus;
        psus.effective_df(&shares, correlation, self.is_total, &mut scratch.strata)
            .max(1.0)
    }
}

impl Joint {
    /// For quantiles, whose covariances are those of their shares times the `slopes`.
    pub fn rescale(&mut self, slopes: &[f64]) {
        let scaled = |i, j| slopes[i] * self.covariances[(i, j)] * slopes[j];
        self.covariances = Mat::from_fn(slopes.len(), slopes.len(), scaled);
    }

    /// The covariance matrix of the `contrasts` that comes from some `groups`.
    fn covariances_of(&self, contrasts: MatRef<f64>, groups: &[usize]) -> Mat<f64> {
        let count = groups.len();
        let part = Mat::from_fn(count, count, |i, j| {
            self.covariances[(groups[i], groups[j])]
        });
        let used = Mat::from_fn(contrasts.nrows(), count, |i, j| contrasts[(i, groups[j])]);
        &used * part * used.transpose()
    }

    /// NaN where there is no variance to share out.
    fn welch_df(&self, contrasts: MatRef<f64>, blocks: &[Block]) -> Result<f64> {
        let part = |block: &Block| self.covariances_of(contrasts, &block.groups);
        let (parts, size): (Vec<_>, _) = (blocks.iter().map(part).collect(), contrasts.nrows());
        let sum = parts
            .iter()
            .fold(Mat::zeros(size, size), |sum, part| sum + part);
        let whitening = whitening(sum.as_ref())?;
        let spread = |(block, part): (&Block, &Mat<f64>)| {
            let share = &whitening * part * whitening.transpose();
            (trace(share.as_ref()).powi(2) + inner(share.as_ref(), share.as_ref())) / block.df
        };
        let rank = whitening.nrows() as f64;
        Ok(rank * (rank + 1.0) / blocks.iter().zip(&parts).map(spread).sum::<f64>())
    }

    /// A difference is NaN where one of its groups has no estimate, or no standard error.
    pub fn differences(
        &self,
        contrasts: &Contrasts,
        set: &[Estimate],
        intervals: Intervals,
        distributions: &dyn Distributions,
    ) -> Result<Vec<Difference>> {
        let df_of = |rows: MatRef<f64>, support: &JointSupport| {
            let effective = match intervals.is_adjusted() {
                true => self.welch_df(rows, &support.blocks)?,
                false => f64::NAN,
            };
            Ok(support.design_df.min(effective).max(1.0))
        };
        let mut differences = Vec::new();
        for (at, support) in self.supports[..contrasts.0.nrows()].iter().enumerate() {
            let (row, groups) = (contrasts.0.subrows(at, 1), contrasts.groups_in(at));
            let sum =
                |value: &dyn Fn(usize) -> f64| groups.iter().map(|&at| value(at)).sum::<f64>();
            let estimate = sum(&|group| row[(0, group)] * set[group].estimate);
            let (se, df) = match groups.iter().all(|&group| set[group].has_se()) {
                true => (
                    self.covariances_of(row, &groups)[(0, 0)].max(0.0).sqrt(),
                    df_of(row, support)?,
                ),
                false => (f64::NAN, f64::NAN),
            };
            // Groups without events have no variance, and that does not make them equal.
            let is_fixed = groups
                .iter()
                .all(|&group| set[group].low == set[group].high);
            let tested = if se > 0.0 || is_fixed { se } else { f64::NAN };
            let margin = distributions.quantile((1.0 + intervals.level) / 2.0, df) * tested;
            differences.push(Difference {
                low: estimate - margin,
                high: estimate + margin,
                p_value: 2.0 * distributions.probability(-(estimate / tested).abs(), df),
                cases: sum(&|group| set[group].cases),
                joint_p_value: f64::NAN,
                estimate,
                se,
                df,
            });
        }
        let known: Vec<usize> = (0..differences.len())
            .filter(|&at| differences[at].se.is_finite())
            .collect();
        if !known.is_empty() {
            let rows = Mat::from_fn(known.len(), set.len(), |i, j| contrasts.0[(known[i], j)]);
            let is_used = |&group: &usize| rows.col(group).iter().any(|&value| value != 0.0);
            let groups: Vec<usize> = (0..set.len()).filter(is_used).collect();
            let estimates = Col::from_fn(known.len(), |at| differences[known[at]].estimate);
            let covariances = self.covariances_of(rows.as_ref(), &groups);
            let wald = Wald::new(estimates.as_ref(), covariances.as_ref())?;
            let df = df_of(rows.as_ref(), &self.supports[differences.len()])?;
            let (statistic, den_df) = wald.hotelling(df);
            // With fewer PSUs than differences, some cannot be tested.
            if wald.rank as usize == known.len() {
                let p_value = distributions.f_tail(statistic, wald.rank, den_df);
                (differences.iter_mut()).for_each(|row| row.joint_p_value = p_value);
            }
        }
        Ok(differences)
    }
}
