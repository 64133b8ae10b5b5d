//! The uncertainty of the measures of homogeneity and of the CV, by deleting one PSU at a time.

use super::quadratic::Quadratic;
use super::strata::Stratum;
use super::terms::Terms;
use crate::components::passes::Psus;
use crate::components::Estimator;
use bytemuck::{Pod, Zeroable};

/// A measure of homogeneity is r / (1 + r), where r is one component over the next.
/// Its interval is made for log(r + `floor`), the log of an F ratio up to a constant.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct HomogeneityError {
    /// How far below zero the estimate of r can fall.
    pub floor: f64,
    /// Infinite where the replicates cannot tell.
    pub se: f64,
    /// For the upper limit; at least `se`.
    pub se_above: f64,
}

/// The spread among a stage's units, what the later stages add to it, and the next component.
#[inline(always)]
pub(super) fn parts(terms: &Terms, stage: usize, level: f64) -> [f64; 3] {
    let parts: [Quadratic; 3] = match stage {
        0 => [terms.among_psus, terms.later_stages, terms.within],
        _ => [
            terms.among_ssus,
            terms.last_stage_in_ssus,
            terms.within_ssus,
        ],
    };
    [parts[0].at(level), parts[1].at(level), parts[2].at(level)]
}

/// The variance of the log of a statistic.
#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct LogVariance {
    on_log_scale: f64,
    linearised: f64,
}

impl LogVariance {
    #[inline(always)]
    fn add(&mut self, relative: f64, factor: f64) {
        self.on_log_scale += factor * relative.ln().powi(2);
        self.linearised += factor * (relative - 1.0).powi(2);
    }

    /// With unequal takes a replicate can fall below the whole sample's floor, and has no log.
    pub fn value(&self, df: f64) -> f64 {
        let candidates = [self.on_log_scale, self.linearised].into_iter();
        let mut usable = candidates.filter(|variance| variance.is_finite() && df > 1.0);
        usable.next().unwrap_or(f64::INFINITY)
    }
}

#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Replicates {
    pub homogeneity: [LogVariance; 2],
    pub relvariance: LogVariance,
}

/// `terms` are the stratum's, `whole` its group's, and `sampled` counts the group's PSUs.
pub(super) fn replicate(
    stratum: &Stratum,
    psus: Psus,
    terms: &Terms,
    whole: &Terms,
    sampled: f64,
) -> Replicates {
    let mut replicates = Replicates::default();
    let (outcome, count) = (stratum.outcome, stratum.psus);
    if count < 2.0 {
        return replicates;
    }
    let stages = 1 + usize::from(outcome.values.sample.three_stages);
    let (mean, weight) = (outcome.values.whole.mean(), outcome.values.whole.weight());
    let estimates = [0, 1].map(|stage| {
        let [spread, added, next] = parts(whole, stage, outcome.values.level);
        (added / next, spread / next)
    });
    let variance = whole.among_psus.at(outcome.values.level);
    let scale = count / (count - 1.0);
    let others = whole.plus(terms, -1.0);
    stratum.visit(psus, |psu, copies, drawn| {
        if !drawn {
            return;
        }
        let more_deviation = (scale - 1.0) * stratum.total.deviation - scale * psu.total.deviation;
        let more_weight = (scale - 1.0) * stratum.total.weight - scale * psu.total.weight;
        let level = match outcome.values.sample.estimator {
            Estimator::Mean => -more_deviation / (weight + more_weight),
            Estimator::Total => outcome.values.level,
        };
        // One PSU of a pair says nothing about the variance between them, so the pair goes.
        let (kept, more_total, share_kept) = if count > 2.0 {
            let mut kept = others.plus(terms, scale).plus(&psu.terms, -scale);
            let remaining = terms.among_psus - psu.terms.among_psus * scale;
            kept.among_psus = others.among_psus + remaining * ((count - 1.0) / (count - 2.0));
            (kept, more_deviation + mean * more_weight, 1.0)
        } else {
            (others, -stratum.total.at(mean), 1.0 - count / sampled)
        };
        let factor = copies / scale;
        for (stage, (floor, estimate)) in estimates.into_iter().enumerate().take(stages) {
            let [spread, added, next] = parts(&kept, stage, level);
            replicates.homogeneity[stage].add(((spread - added) / next + floor) / estimate, factor);
        }
        let relative_total = 1.0 + more_total / (mean * weight);
        replicates.relvariance.add(
            share_kept * kept.among_psus.at(level) / variance / relative_total.powi(2),
            factor,
        );
    });
    replicates
}

/// The least variance of a log F ratio whose squares lie in few of the `units`.
///
/// A rare outcome shows its homogeneity only where two cases fall in one unit. A sample without such
/// a unit looks the same in every replicate, although the homogeneity may well be far higher. A mean
/// square that rests on k units has a log variance of about 2 / k, and k is found as Kish finds an
/// effective sample size. Only the excess over what normal data would give is counted here.
pub(super) fn least_variance(
    sum: f64,
    squared_shares: f64,
    elements: f64,
    units: f64,
    df: f64,
) -> f64 {
    let if_normal = 1.0 + 2.0 * units / (elements - units);
    2.0 * (units * squared_shares / (sum * sum) - if_normal) / df
}
