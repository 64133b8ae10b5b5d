//! A plan's problem, as R's `survey_layout()` lays it out.

use super::model::{read_uncertainty, StoredModel};
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::conditions::Conditions;
use svystage_core::plan::survey::{Estimand, PlannedSurvey};
use svystage_core::plan::targets::{scaled, Change, Confidence, Factors, Target};
use svystage_core::plan::variance::Response;
use svystage_core::plan::{Goal, Sizes};
use svystage_core::sampling::design::TakeRule;
use svystage_core::sampling::uncertainty::Uncertainty;

pub(super) struct Layout {
    strata: Vec<Conditions>,
    estimates: Vec<Estimand>,
    model: StoredModel,
    student: FromR,
    level: f64,
    normal: bool,
    paired: bool,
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
        let [values, spreads] = numbers(layout, ["values", "spreads"])?;
        let estimate = |(&value, &unit_sd)| Estimand { value, unit_sd };
        let mut aims = read_targets(&table(layout, "aims")?, values)?;
        if let Some(factors) = optional(&field(layout, "factors"), doubles::<Factors>)? {
            aims = scaled(&aims, factors);
        }
        let uncertainty = table(layout, "doubt").ok();
        Ok(Self {
            estimates: values.iter().zip(spreads).map(estimate).collect(),
            model: StoredModel::new(table(layout, "model")?, &strata, values.len())?,
            student: FromR::default(),
            level: number(layout, "level")?,
            normal: flag(layout, "normal")?,
            paired: flag(layout, "paired")?,
            targets: read_targets(&table(layout, "targets")?, values)?,
            budget: field(layout, "budget").as_real(),
            uncertainty: uncertainty
                .map(|uncertainty| read_uncertainty(&uncertainty))
                .transpose()?,
            assurance: field(layout, "assurance").as_real(),
            strata,
            aims,
        })
    }

    pub fn confidence(&self) -> Confidence<'_> {
        Confidence {
            student: &self.student,
            level: self.level,
            normal: self.normal,
            paired: self.paired,
        }
    }

    pub fn survey(&self) -> Result<PlannedSurvey<'_>> {
        let (strata, population) = (self.strata.clone(), self.model.population()?);
        PlannedSurvey::new(
            strata,
            &self.estimates,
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

fn read_targets(targets: &List, values: &[f64]) -> Result<Vec<Target>> {
    let [cv, se, moe] = numbers(targets, ["cv", "se", "moe"])?;
    let target = |at: usize| Target {
        magnitude: values[at].abs(),
        cv: cv[at],
        se: se[at],
        moe: moe[at],
        changes: Vec::new(),
    };
    let mut all: Vec<Target> = (0..values.len()).map(target).collect();
    if let Ok(changes) = table(targets, "change") {
        let [size, power, correlation] = numbers(&changes, ["value", "power", "correlation"])?;
        for (at, estimate) in indices(&changes, "estimate")?.into_iter().enumerate() {
            all[estimate].changes.push(Change {
                size: size[at],
                power: power[at],
                correlation: correlation[at],
            });
        }
    }
    Ok(all)
}
