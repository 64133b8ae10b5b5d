//! A plan's problem, as R's `survey_layout()` lays it out.

use super::model::{read_uncertainty, StoredModel};
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::comparison::{contrasts, Comparison, Contrast, Revisits, Rounds};
use svystage_core::plan::conditions::Conditions;
use svystage_core::plan::survey::{Estimand, PlannedSurvey};
use svystage_core::plan::targets::{scaled, Confidence, Factors, Target};
use svystage_core::plan::variance::Response;
use svystage_core::plan::{Goal, Sizes};
use svystage_core::sampling::design::TakeRule;
use svystage_core::sampling::uncertainty::Uncertainty;

pub(super) struct Layout {
    strata: Vec<Conditions>,
    estimates: Vec<Estimand>,
    pub contrasts: Vec<Contrast>,
    model: StoredModel,
    student: FromR,
    level: f64,
    normal: bool,
    paired: bool,
    effective: bool,
    /// What was asked for, and what is searched for.
    pub targets: Vec<Target>,
    aims: Vec<Target>,
    budget: Option<f64>,
    pub uncertainty: Option<Uncertainty>,
    pub assurance: Option<f64>,
}

impl Layout {
    pub fn read(layout: &List) -> Result<Self> {
        let strata = read_conditions(layout)?;
        let [values, spreads, deltas, proportions] =
            numbers(layout, ["values", "spreads", "deltas", "proportions"])?;
        let estimate = |at: usize| Estimand {
            value: values[at],
            unit_sd: spreads[at],
            delta: deltas[at],
        };
        let proportions: Vec<Option<f64>> = proportions
            .iter()
            .map(|&p| (!p.is_nan()).then_some(p))
            .collect();
        let contrasts = contrasts(&read_comparisons(
            &table(layout, "comparisons")?,
            &proportions,
        )?);
        let targets = |name| read_targets(&table(layout, name)?, values, &proportions, &contrasts);
        let mut aims = targets("aims")?;
        if let Some(factors) = optional(&field(layout, "factors"), doubles::<Factors>)? {
            aims = scaled(&aims, factors);
        }
        let uncertainty = table(layout, "doubt").ok();
        Ok(Self {
            estimates: (0..values.len()).map(estimate).collect(),
            model: StoredModel::new(table(layout, "model")?, &strata, values.len())?,
            student: FromR::default(),
            level: number(layout, "level")?,
            normal: flag(layout, "normal")?,
            paired: flag(layout, "paired")?,
            effective: flag(layout, "effective")?,
            targets: targets("targets")?,
            budget: field(layout, "budget").as_real(),
            uncertainty: uncertainty
                .map(|uncertainty| read_uncertainty(&uncertainty))
                .transpose()?,
            assurance: field(layout, "assurance").as_real(),
            strata,
            aims,
            contrasts,
        })
    }

    pub fn confidence(&self) -> Confidence<'_> {
        Confidence {
            student: &self.student,
            level: self.level,
            normal: self.normal,
            paired: self.paired,
            effective: self.effective,
        }
    }

    pub fn survey(&self) -> Result<PlannedSurvey<'_>> {
        let (strata, population) = (self.strata.clone(), self.model.population()?);
        PlannedSurvey::new(
            strata,
            &self.estimates,
            &self.contrasts,
            population,
            &self.model.coverage,
            self.confidence(),
        )
    }

    pub fn goal(&self) -> Goal<'_> {
        Goal {
            targets: &self.aims,
            budget: self.budget,
        }
    }

    /// The estimate that stands for a contrast, or else the one with this number.
    pub fn estimate_of(&self, number: usize) -> usize {
        let contrast = number.checked_sub(self.estimates.len());
        contrast.map_or(number, |at| self.contrasts[at].comparison.estimate)
    }

    /// The most that one PSU gives in each stratum.
    pub fn largest_takes(&self, sizes: &[Sizes]) -> Result<Vec<f64>> {
        let lists = self.model.lists()?;
        let largest = |(at, &[psus, usual, _]): (usize, &Sizes)| {
            let most = self.strata[at].most[0];
            let rule = TakeRule { usual, most };
            (lists.as_ref()).map_or(usual, |lists| lists[at].largest_given(psus, rule))
        };
        Ok(sizes.iter().enumerate().map(largest).collect())
    }
}

fn read_conditions(layout: &List) -> Result<Vec<Conditions>> {
    let per_stage = |name| doubles::<[f64; 3]>(&field(layout, name));
    let (cost, most) = (per_stage("cost")?, per_stage("most")?);
    let (smallest, largest) = (per_stage("smallest")?, per_stage("largest")?);
    let rates: &[[f64; 2]] = doubles(&field(layout, "response"))?;
    let conditions = |(at, group): (usize, usize)| Conditions {
        cost: cost[at],
        smallest: smallest[at],
        largest: largest[at],
        most: [most[at][1], most[at][2]],
        group,
        response: Response {
            psu: rates[at][0],
            element: rates[at][1],
        },
    };
    let groups = indices(layout, "group")?.into_iter();
    Ok(groups.enumerate().map(conditions).collect())
}

/// Those of the estimates, and then those of the contrasts.
fn read_targets(
    targets: &List,
    values: &[f64],
    proportions: &[Option<f64>],
    contrasts: &[Contrast],
) -> Result<Vec<Target>> {
    let [cv, se, moe] = numbers(targets, ["cv", "se", "moe"])?;
    let of_estimate = |at: usize| Target {
        magnitude: values[at].abs(),
        proportion: proportions[at],
        cv: cv[at],
        se: se[at],
        moe: moe[at],
        effect: None,
    };
    let of_contrast = |contrast: &Contrast| Target {
        effect: Some(contrast.effect()),
        ..Target::NONE
    };
    let of_estimates = (0..values.len()).map(of_estimate);
    Ok(of_estimates
        .chain(contrasts.iter().map(of_contrast))
        .collect())
}

/// A change has its own estimate as the `other`. What is not assumed is missing.
fn read_comparisons(table: &List, proportions: &[Option<f64>]) -> Result<Vec<Comparison>> {
    let [effect, power, rounds, of_rounds, between, within] = numbers(
        table,
        [
            "value",
            "power",
            "rounds",
            "correlation",
            "between",
            "within",
        ],
    )?;
    let [overlap, overlap_elements, persistence, persistence_elements] = numbers(
        table,
        [
            "overlap",
            "overlap_elements",
            "persistence",
            "persistence_elements",
        ],
    )?;
    let read_rounds = |at: usize| match (rounds[at], of_rounds[at]) {
        (1.0, _) => Rounds::One,
        (_, 0.0) => Rounds::Independent,
        (_, correlation) if !correlation.is_nan() => Rounds::Correlated(correlation),
        _ if overlap[at].is_nan() => Rounds::Independent,
        _ => Rounds::Revisited(Revisits {
            overlap: overlap[at],
            overlap_elements: overlap_elements[at],
            persistence: persistence[at],
            persistence_elements: persistence_elements[at],
        }),
    };
    let comparison = |(at, (estimate, other)): (usize, (usize, usize))| Comparison {
        estimate,
        other: (other != estimate).then_some(other),
        effect: effect[at],
        power: power[at],
        rounds: read_rounds(at),
        correlations: [between[at], within[at]],
        proportions: proportions[estimate]
            .zip(proportions[other])
            .map(<[f64; 2]>::from),
    };
    let pairs = indices(table, "estimate")?
        .into_iter()
        .zip(indices(table, "other")?);
    Ok(pairs.enumerate().map(comparison).collect())
}
