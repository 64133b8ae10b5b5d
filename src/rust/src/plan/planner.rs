//! Making a plan, and describing it. Sizes have a column per stratum, and three stages.

use super::layout::Layout;
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::planner::{plan, Plan, Request};
use svystage_core::plan::precision::{promise, Promise};
use svystage_core::plan::survey::Priced;
use svystage_core::plan::targets::{Limit, Measure};
use svystage_core::plan::variations::{savings, take_profile};
use svystage_core::plan::walk::walk;
use svystage_core::plan::{Miss, Refusal};

#[extendr]
fn rs_plan_survey(layout: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let layout = Layout::read(&layout)?;
        let request = Request {
            targets: &layout.targets,
            goal: layout.goal(),
            uncertainty: layout.uncertainty.as_ref(),
            assurance: layout.assurance,
        };
        match plan(&layout.survey()?, &request, runtime) {
            Ok(plan) => r_plan(&layout, &plan),
            Err(Refusal::OutOfReach(misses)) => Ok(list!(misses = r_misses(&layout, &misses))),
            Err(Refusal::BudgetTooSmall(least)) => Ok(list!(least_cost = least)),
            Err(Refusal::Failed(error)) => Err(error),
        }
    })
}

#[extendr]
fn rs_price_design(layout: List, sizes: Robj) -> Robj {
    answer(|| {
        let layout = Layout::read(&layout)?;
        let survey = layout.survey()?;
        let priced = survey.price(doubles(&sizes)?);
        let promise = promise(
            &survey,
            &priced,
            &layout.targets,
            layout.uncertainty.as_ref(),
        )?;
        Ok(r_priced(&priced, &promise))
    })
}

#[extendr]
fn rs_plan_savings(layout: List, sizes: Robj, estimates: Robj, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let layout = Layout::read(&layout)?;
        let estimates: Vec<usize> = positions(&estimates)?
            .iter()
            .map(|&at| at as usize)
            .collect();
        savings(
            &layout.survey()?,
            layout.goal(),
            doubles(&sizes)?,
            &estimates,
            runtime,
        )
    })
}

#[extendr]
fn rs_take_profile(layout: List, stage: i32, usual: f64, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (layout, stage) = (Layout::read(&layout)?, stage as usize - 1);
        let points = take_profile(&layout.survey()?, layout.goal(), stage, usual, runtime)?;
        Ok(r_columns!(points; take, value))
    })
}

#[extendr]
fn rs_plan_walk(layout: List, unsorted: List, sizes: Robj) -> Robj {
    answer(|| {
        let (layout, unsorted) = (Layout::read(&layout)?, Layout::read(&unsorted)?);
        let assurance = layout.uncertainty.as_ref().zip(layout.assurance);
        let (survey, unsorted) = (layout.survey()?, unsorted.survey()?);
        let walks = walk(
            &survey,
            &unsorted,
            doubles(&sizes)?,
            &layout.targets,
            assurance,
        );
        Ok(r_columns!(
            walks; simple, few_psus, clustering, weights, sorting, share_drawn, eligibility,
            nonresponse, assurance, comparison, rounding, elements
        ))
    })
}

fn r_plan(layout: &Layout, plan: &Plan) -> Result<List> {
    let searched = plan.searched.as_ref().map(|(components, factors)| {
        let parts: Vec<_> = components.rows.iter().map(|row| row.parts).collect();
        list!(
            parts = r_columns!(parts; between, within),
            factors = r_doubles(factors)
        )
    });
    let binding: Vec<bool> = plan
        .standings
        .iter()
        .map(|standing| standing.binding)
        .collect();
    Ok(list!(
        sizes = r_doubles(&plan.priced.sizes),
        largest_takes = layout.largest_takes(&plan.priced.sizes)?,
        priced = r_priced(&plan.priced, &plan.promise),
        standings = r_columns!(plan.standings; limit, se_ratio, price),
        binding = binding,
        bound = plan.bound,
        searched = or_null(searched)
    ))
}

fn r_priced(priced: &Priced, promise: &Promise) -> List {
    let limits: Vec<Limit> = promise
        .precision
        .iter()
        .map(|precision| precision.target)
        .collect();
    let uncertainty = (promise.predictions.as_ref())
        .map(|all| r_columns!(all; cv_low, cv_high, moe_low, moe_high, chance));
    list!(
        units = r_columns!(priced.units; certain, elements),
        cost = r_doubles(&priced.costs),
        precision = r_columns!(promise.precision; se, cv, moe, deff, cases, df, power, detectable),
        tests = r_columns!(promise.tests; from, to, se, df, power, detectable),
        targets = r_limits(&limits),
        cv_weights = or_null(promise.cv_weights.clone()),
        uncertainty = or_null(uncertainty)
    )
}

fn r_misses(layout: &Layout, misses: &[Miss]) -> List {
    let confidence = layout.confidence();
    let limit = |miss: &Miss| layout.targets[miss.estimate].tightest(&confidence, miss.df);
    let estimates: Vec<u32> = misses
        .iter()
        .map(|miss| layout.estimate_of(miss.estimate) as u32)
        .collect();
    list!(
        estimate = r_positions(&estimates),
        ratio = misses.iter().map(|miss| miss.ratio).collect::<Vec<_>>(),
        targets = r_limits(&misses.iter().map(limit).collect::<Vec<_>>())
    )
}

fn r_limits(limits: &[Limit]) -> List {
    let name = |limit: &Limit| match limit.measure {
        Measure::Cv => "cv",
        Measure::Se => "se",
        Measure::Moe => "moe",
        Measure::Change => "change",
        Measure::Difference => "difference",
        Measure::Impact => "impact",
    };
    list!(
        measure = limits.iter().map(name).collect::<Vec<_>>(),
        asked = limits.iter().map(|limit| limit.asked).collect::<Vec<_>>(),
        se = limits.iter().map(|limit| limit.se).collect::<Vec<_>>()
    )
}

extendr_module! {
    mod planner;
    fn rs_plan_survey;
    fn rs_price_design;
    fn rs_plan_savings;
    fn rs_take_profile;
    fn rs_plan_walk;
}
