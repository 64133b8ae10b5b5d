//! Meeting each target with a given probability. The uncertainty depends on the design, so the search is
//! repeated.

use super::components::Components;
use super::effective::solve;
use super::solve::{Goal, Optimum, Planned};
use super::survey::{PlannedSurvey, Priced};
use super::targets::{scaled, Factors, Measure};
use crate::optimise::budget::ROUNDING;
use crate::sampling::uncertainty::Uncertainty;
use crate::{Error, Runtime};

/// By then a target that is still missed has been tightened to a tenth.
const MOST_ROUNDS: usize = 30;
// The share by which a missed target is tightened doubles from the first of these to the second.
// They trade rounds of search against cost; the assurance itself is checked exactly.
const FIRST_MARGIN: f64 = 0.001;
const LARGEST_MARGIN: f64 = 0.1;
/// For this many rounds the tightening is worked out anew at each design. Then only margins change it.
const FRESH_ROUNDS: usize = 4;
/// Those rounds alone often settle it, so this many add no margin.
const ROUNDS_WITHOUT_MARGIN: usize = 2;

/// What to search with, near some design.
pub(super) struct Tightening {
    /// At the homogeneities that a miss would most likely be due to, which steer the search off
    /// takes that are risky.
    pub components: Components,
    /// On each target, to match those components.
    pub factors: Vec<Factors>,
}

pub(super) struct Assurance<'a> {
    pub survey: &'a PlannedSurvey<'a>,
    pub components: &'a Components,
    pub uncertainty: &'a Uncertainty,
    pub goal: Goal<'a>,
    pub probability: f64,
    pub runtime: Runtime<'a>,
}

impl Assurance<'_> {
    pub fn solve(&self) -> Planned<(Optimum, Tightening)> {
        let mut tightening = Tightening {
            components: self.components.clone(),
            factors: vec![[1.0; 2]; self.goal.targets.len()],
        };
        let mut optimum = self.search(&tightening, true, None)?;
        tightening = self.near(&optimum.priced).0;
        optimum = self.search(&tightening, true, Some(&optimum.priced))?;
        tightening = self.near(&optimum.priced).0;
        // A target that is still missed tightens by a growing margin.
        let mut margin = FIRST_MARGIN;
        for round in 0..MOST_ROUNDS {
            optimum = self.search(&tightening, round > 0, Some(&optimum.priced))?;
            let (now, missed) = self.near(&optimum.priced);
            if self.goal.budget.is_some() || missed.is_empty() {
                return Ok((optimum, tightening));
            }
            if round < FRESH_ROUNDS {
                tightening = now;
            }
            for estimate in missed
                .into_iter()
                .filter(|_| round >= ROUNDS_WITHOUT_MARGIN)
            {
                let factors = &mut tightening.factors[estimate];
                *factors = factors.map(|factor| factor * (1.0 - margin));
            }
            margin = f64::min(2.0 * margin, LARGEST_MARGIN);
        }
        let missed = self.near(&optimum.priced).1.into_iter();
        Err(Error::Fault("not_assured", missed.map(|at| at as u32).collect()).into())
    }

    fn search(&self, by: &Tightening, quick: bool, near: Option<&Priced>) -> Planned<Optimum> {
        let goal = Goal {
            targets: &scaled(self.goal.targets, &by.factors),
            budget: self.goal.budget,
        };
        let survey = self.survey.with_components(by.components.clone());
        solve(&survey, goal, quick, near, self.runtime)
    }

    /// The tightening at a design, and the estimates that lack their assurance there.
    fn near(&self, design: &Priced) -> (Tightening, Vec<usize>) {
        let confidence = &self.survey.confidence;
        let planned = self.survey.price(&design.sizes);
        let errors = self
            .uncertainty
            .at(self.survey, self.components, &design.sizes);
        let (mut factors, mut sds, mut missed) = (Vec::new(), Vec::new(), Vec::new());
        for (at, (target, ratio)) in self.goal.targets.iter().zip(&errors.ratios).enumerate() {
            let by =
                (ratio.true_over_planned(confidence.student, self.probability)).map(f64::recip);
            let needed = target.scaled(by).tightest(confidence, planned.df[at]);
            if planned.variances[at].sqrt() > needed.se * (1.0 + 10.0 * ROUNDING) {
                missed.push(at);
            }
            let relative = needed.measure == Measure::Cv && target.is_set();
            sds.push(ratio.sds[usize::from(!relative)]);
            factors.push(by);
        }
        let components = self.at_likely_miss(&errors.delta_covariances, &sds);
        let shifted = (self.survey.with_components(components.clone())).price(&design.sizes);
        for (at, factors) in factors.iter_mut().enumerate() {
            if planned.variances[at] > 0.0 {
                let growth = (shifted.variances[at] / planned.variances[at]).sqrt();
                *factors = factors.map(|factor| factor * growth);
            }
        }
        let tightening = Tightening {
            components,
            factors,
        };
        (tightening, missed)
    }

    /// The components at the homogeneities to expect, given a variance at its assured limit.
    fn at_likely_miss(&self, delta_covariances: &[f64], sds: &[f64]) -> Components {
        let student = self.survey.confidence.student;
        let quantile = student.quantile(self.probability, self.uncertainty.df);
        let mut rows = self.components.rows.clone();
        for (cell, covariance) in self.uncertainty.cells.iter().zip(delta_covariances) {
            if sds[cell.estimate] > 0.0 {
                let shift = quantile * covariance / sds[cell.estimate];
                let parts = &mut rows[cell.row].parts;
                parts.between += shift * cell.between_slope / (1.0 - parts.explained);
                parts.within += shift * cell.within_slope;
            }
        }
        // The shift is linear, and must not wipe a component out.
        for (row, before) in rows.iter_mut().zip(&self.components.rows) {
            row.parts.between = row.parts.between.max(before.parts.between / 2.0);
            row.parts.within = row.parts.within.max(before.parts.within / 2.0);
        }
        self.components.with_rows(rows)
    }
}
