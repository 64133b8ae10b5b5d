//! A population's model and its uncertainty, as R stores them: in the fields `model` and `doubt`.

use super::frame::{read_frame, stages};
use crate::bridge::*;
use extendr_api::prelude::*;
use std::rc::Rc;
use svystage_core::known::table::parts_with_deff;
use svystage_core::plan::components::Components;
use svystage_core::plan::conditions::Conditions;
use svystage_core::plan::survey::{ByPair, Frame, Population};
use svystage_core::plan::variance::{Classes, Response, Variances};
use svystage_core::plan::Take;
use svystage_core::sampling::population::{Parts, Row};
use svystage_core::sampling::uncertainty::{CellUncertainty, EstimateUncertainty, Uncertainty};

/// A population's model under the conditions of one survey.
pub(super) struct StoredModel {
    model: List,
    response: Vec<Response>,
    most: Vec<Take>,
    /// For each stratum, the take at which a design effect without a take of its own holds.
    deff_takes: Vec<f64>,
    estimates: usize,
    pub coverage: ByPair,
}

impl StoredModel {
    pub fn new(model: List, strata: &[Conditions], estimates: usize) -> Result<Self> {
        let mut coverage = ByPair::new();
        if let Ok(table) = table(&model, "coverage") {
            let pairs = indices(&table, "stratum")?
                .into_iter()
                .zip(indices(&table, "estimate")?);
            coverage.extend(pairs.zip(numbers(&table, ["share"])?[0].iter().copied()));
        }
        Ok(Self {
            response: strata.iter().map(|stratum| stratum.response).collect(),
            most: strata.iter().map(|stratum| stratum.most).collect(),
            deff_takes: strata.iter().map(|stratum| stratum.smallest[1]).collect(),
            model,
            estimates,
            coverage,
        })
    }

    pub fn population(&self) -> Result<Population<'_>> {
        Ok(match table(&self.model, "parts") {
            Ok(parts) => Population::Components(self.components(&parts)?),
            Err(_) => Population::Frame(self),
        })
    }

    /// Each stratum's PSUs, from a frame or a list.
    pub fn lists(&self) -> Result<Option<Vec<Rc<Classes>>>> {
        let Ok(psus) = table(&self.model, "psus") else {
            return Ok(None);
        };
        let strata = stages(&psus, None, self.response.len())?.into_iter();
        Ok(Some(strata.map(|(classes, _)| Rc::new(classes)).collect()))
    }

    fn components(&self, parts: &List) -> Result<Components> {
        let [share, between, within, unclustered] =
            numbers(parts, ["share", "between", "within", "unclustered"])?;
        let explained = optional(&field(parts, "explained"), doubles::<f64>)?;
        let deffs = optional(&field(parts, "deff"), doubles::<f64>)?;
        let unsorted = optional(&field(parts, "unsorted_between"), doubles::<f64>)?;
        let weights = numbers(parts, ["weight", "weight_effect"]).ok();
        let lists = self.lists()?;
        let row = |(at, (stratum, estimate)): (usize, (usize, usize))| {
            let mut row = Row {
                stratum,
                estimate,
                share: share[at],
                weight: weights.map_or(f64::NAN, |[weights, _]| weights[at]),
                weight_effect: weights.map_or(1.0, |[_, effects]| effects[at]),
                parts: Parts {
                    between: between[at],
                    within: within[at],
                    unclustered: unclustered[at],
                    explained: explained.map_or(0.0, |explained| explained[at]),
                },
            };
            if let Some(unsorted) = unsorted {
                row.parts = row.parts.left_of(unsorted[at]);
            }
            if let Some(deff) = deffs.map(|deffs| deffs[at]).filter(|deff| !deff.is_nan()) {
                let respondents = self.deff_takes[stratum] * self.response[stratum].element;
                row.parts = parts_with_deff(&row, deff, respondents, lists.is_some());
            }
            row
        };
        let pairs = indices(parts, "stratum")?
            .into_iter()
            .zip(indices(parts, "estimate")?);
        Ok(Components {
            rows: pairs.enumerate().map(row).collect(),
            elements: numbers(&self.model, ["elements"])?[0].to_vec(),
            by_chance: flag(&self.model, "by_chance").unwrap_or(false),
            lists,
        })
    }
}

impl Frame for StoredModel {
    fn variances(
        &self,
        strata: &[Conditions],
        wanted: &dyn Fn(usize) -> bool,
    ) -> Result<Variances> {
        let response: Vec<Response> = strata.iter().map(|stratum| stratum.response).collect();
        read_frame(&self.model, "terms", &response, &self.most, wanted)
    }

    fn case_variances(&self) -> Result<Variances> {
        read_frame(
            &self.model,
            "case_terms",
            &self.response,
            &self.most,
            |_| true,
        )
    }

    fn denominator_variances(&self) -> Result<Option<Variances>> {
        let read = |_| {
            read_frame(
                &self.model,
                "count_terms",
                &self.response,
                &self.most,
                |_| true,
            )
        };
        table(&self.model, "count_terms").ok().map(read).transpose()
    }

    fn denominators(&self) -> Result<Vec<f64>> {
        let terms = table(&self.model, "count_terms").or(table(&self.model, "case_terms"))?;
        let mut totals = vec![0.0; self.estimates];
        for (estimate, total) in indices(&terms, "estimate")?
            .into_iter()
            .zip(numbers(&terms, ["total"])?[0])
        {
            totals[estimate] += total;
        }
        Ok(totals)
    }
}

pub(super) fn read_uncertainty(stored: &List) -> Result<Uncertainty> {
    let (cells, groups) = (table(stored, "cells")?, table(stored, "groups")?);
    let [between, within, between_slope, within_slope] = numbers(
        &cells,
        ["between", "within", "between_slope", "within_slope"],
    )?;
    let [part, slope, mean, dispersion, delta] =
        numbers(&cells, ["part", "slope", "mean", "dispersion", "delta"])?;
    let [old_share, old_slope] = numbers(&cells, ["old_share", "old_slope"])?;
    let (strata, estimates) = (indices(&cells, "stratum")?, indices(&cells, "estimate")?);
    let rows = indices(&cells, "pair")?;
    let cell = |at: usize| CellUncertainty {
        stratum: strata[at],
        estimate: estimates[at],
        row: rows[at],
        between: between[at],
        within: within[at],
        between_slope: between_slope[at],
        within_slope: within_slope[at],
        weight_share: part[at],
        mean_slope: slope[at],
        mean_variance: mean[at],
        dispersion_variance: dispersion[at],
        delta_variance: delta[at],
        old_share: old_share[at],
        old_slope: old_slope[at],
    };
    let [value, mean, delta, level, shortfall] =
        numbers(&groups, ["value", "mean", "delta", "level", "shortfall"])?;
    let [share_within, share_between] = numbers(&groups, ["share_within", "share_between"])?;
    let group = |at: usize| EstimateUncertainty {
        mean: value[at],
        mean_variance: mean[at],
        delta_variance: delta[at],
        level_variance: level[at],
        log_bias: shortfall[at],
        share_within: share_within[at],
        share_between: share_between[at],
    };
    Ok(Uncertainty {
        cells: (0..rows.len()).map(cell).collect(),
        estimates: (0..value.len()).map(group).collect(),
        df: number(stored, "df")?,
    })
}
