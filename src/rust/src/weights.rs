//! Final weights, calibration and replicate weights.

use crate::bridge::*;
use crate::draw::read_seed;
use extendr_api::prelude::*;
use svystage_core::memory::ensure_fits;
use svystage_core::sample::calibration::{Measure, Terms, Variable};
use svystage_core::weights::calibrate::{Distance, Obstacle, Request};
use svystage_core::weights::replicates::ReplicateWeights;
use svystage_core::weights::resampling::{Method, Resampling};
use svystage_core::weights::{final_weights, Answers, Visit, NO_CLASS};

/// New columns of replicate weights, of which `fill` must write every element, and its result.
fn r_replicates<T>(
    count: usize,
    rows: usize,
    fill: impl FnOnce(Vec<&mut [f64]>) -> Result<T>,
) -> Result<(List, T)> {
    // R keeps a header for each column, and a name.
    ensure_fits(count as f64 * (8.0 * rows as f64 + 200.0))?;
    // R grows its heap a step at a time, and collects all its garbage at each. One vector of the whole
    // size, which is never touched, makes that a single step.
    drop(r_filled(count * rows, |_| ()));
    let mut columns: Vec<Robj> = (0..count).map(|_| r_filled(rows, |_| ())).collect();
    let slices = columns.iter_mut().filter_map(Robj::as_real_slice_mut);
    let result = fill(slices.collect())?;
    Ok((List::from_values(columns), result))
}

// `answers` has the logical `responded` and `eligible`, of which only the second may be missing, and
// `normalise`. It may have each row's `class` and `member`, and `replicates` with perhaps a `seed`.
#[extendr]
fn rs_final_weights(table: List, answers: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let visit = |flags: (&i32, &i32)| match flags {
            (1, _) => Visit::Responded,
            (_, 1) => Visit::Refused,
            (_, 0) => Visit::Ineligible,
            _ => Visit::Unknown,
        };
        let flags = integers(&field(&answers, "responded"))?
            .iter()
            .zip(integers(&field(&answers, "eligible"))?);
        let classes = optional(&field(&answers, "class"), integers)?;
        let class = |&class: &i32| {
            if class > 0 {
                class as u32 - 1
            } else {
                NO_CLASS
            }
        };
        let classes: Option<Vec<u32>> = classes.map(|classes| classes.iter().map(class).collect());
        let replicated = optional(&field(&answers, "replicates"), as_list)?;
        let answers = Answers {
            visits: &flags.map(visit).collect::<Vec<_>>(),
            class_of_row: classes.as_deref(),
            member: optional(&field(&answers, "member"), column)?,
            normalise: flag(&answers, "normalise")?,
        };
        with_drawn(&table, runtime, |drawn| {
            let (weights, findings) = final_weights(drawn, &answers, runtime)?;
            let adjust = |list: &List| {
                let given = replicates(list, answers.visits.len())?;
                let given = ReplicateWeights {
                    weights: &given.weights,
                    multipliers: given.multipliers,
                    seed: optional(&field(list, "seed"), read_seed)?,
                };
                let respondents = answers
                    .visits
                    .iter()
                    .filter(|&&visit| visit == Visit::Responded);
                let (columns, lacking) =
                    r_replicates(given.weights.len(), respondents.count(), |output| {
                        given.adjust(drawn, &answers, &weights, output, runtime)
                    })?;
                Ok(list!(weights = columns, lacking = lacking as f64))
            };
            Ok(list!(
                replicates = r_optional(replicated.as_ref().map(adjust).transpose()?),
                rows = list!(
                    weight = r_doubles(&weights.weight),
                    base_weight = r_doubles(&weights.base_weight),
                    psu_factor = r_doubles(&weights.psu_factor),
                    response_factor = r_doubles(&weights.response_factor)
                ),
                scale = weights.scale,
                cell = r_positions(&drawn.units.cell_of_row),
                cells = r_columns!(weights.remaining; resolved, ssus_taken, rank, stratum_ranks),
                stratum = r_positions(&weights.stratum_of_row),
                strata = r_columns!(weights.strata; responded, eligible),
                classes = r_columns!(weights.classes; responded, eligible, factor),
                repeated = r_positions(&weights.repeated_rows),
                findings = r_findings(&findings, drawn)
            ))
        })
    })
}

// `method` has the `weights`, the `sorted` rows, `lonely_psu`, a `seed`, and for a bootstrap its `count`.
#[extendr]
fn rs_add_replicates(design: List, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let sample = sample(&design, lonely_rule(&method)?)?;
        let kind = number(&method, "count")
            .map_or(Method::Jackknife, |count| Method::Bootstrap(count as usize));
        let resampling = Resampling::new(&sample, &positions(&field(&method, "sorted"))?, kind);
        let (weights, seed) = (
            doubles(&field(&method, "weights"))?,
            read_seed(&field(&method, "seed"))?,
        );
        let (columns, ()) = r_replicates(resampling.multipliers.len(), weights.len(), |output| {
            resampling.write(weights, seed, output, runtime)
        })?;
        let units = 0..sample.variance.units() as u32;
        Ok(list!(
            weights = columns,
            multiplier = r_doubles(&resampling.multipliers),
            df = sample.psus.support(units, &mut sample.psus.workspace()).df
        ))
    })
}

// Each variable has the `total` of each of its rows, or one `total` and `values`. That of members has
// each one's `row`. The result has the `terms`, and the `text` of each pattern.
#[extendr]
fn rs_make_terms(variables: List, labels: Robj, rows: f64, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let read = |variable: Robj| {
            let variable = as_list(&variable)?;
            let totals = positions(&field(&variable, "total"))?;
            Ok(Variable {
                measure: match optional(&field(&variable, "values"), doubles)? {
                    Some(values) => Measure::Sum(values, totals[0]),
                    None => Measure::Categories(totals),
                },
                row_of_member: optional(&field(&variable, "row"), positions)?,
            })
        };
        let (variables, labels) = (
            variables.values().map(read).collect::<Result<Vec<_>>>()?,
            texts(&labels)?,
        );
        let terms = Terms::new(&variables, rows as usize, labels.len(), runtime)?;
        let text = (0..terms.patterns()).map(|pattern| terms.text(pattern, &labels));
        Ok(list!(
            terms = r_terms(&terms),
            text = Strings::from_values(text)
        ))
    })
}

// `patterns` has each one's `text` and the range of its totals, `first` to `last`; each row's
// `pattern`; and the `count` of all totals.
#[extendr]
fn rs_read_terms(patterns: List) -> Robj {
    answer(|| {
        let text = texts(&field(&patterns, "text"))?;
        let (first, last) = (
            positions(&field(&patterns, "first"))?,
            positions(&field(&patterns, "last"))?,
        );
        let ranges = first
            .into_iter()
            .zip(last)
            .map(|(first, last)| first..last + 1);
        let (terms, labels) = Terms::parse(
            text.iter().map(AsRef::as_ref).zip(ranges),
            positions(&field(&patterns, "pattern"))?,
            number(&patterns, "count")? as usize,
        )?;
        Ok(list!(
            terms = r_terms(&terms),
            labels = Strings::from_values(labels)
        ))
    })
}

#[extendr]
fn rs_weighted_totals(given: List, weights: Robj) -> Robj {
    answer(|| {
        let terms = terms(&given)?;
        let by_pattern = terms.sum_by_pattern(doubles(&weights)?.iter().copied());
        Ok(r_doubles(&terms.weighted_totals(&by_pattern)))
    })
}

fn r_obstacle(obstacle: Obstacle) -> List {
    match obstacle {
        Obstacle::Contradiction { total, combination } => list!(
            kind = "contradiction",
            total = r_numbered([total]),
            combination = combination
        ),
        Obstacle::Negative => list!(kind = "negative"),
        Obstacle::Bounds(nearest) => list!(kind = "bounds", nearest = r_doubles(&nearest)),
        Obstacle::Trim(least) => list!(kind = "trim", nearest = least),
    }
}

// `request` has the `terms`, the `totals` and the `table` of each, the `weights`, the `method`, a list
// of `replicates`, and perhaps `bounds` and `trim`. The result has the `factors`, or an `obstacle`.
#[extendr]
fn rs_calibrate(request: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let methods = [("raking", Distance::RAKING), ("linear", Distance::Linear)];
        let distance = match optional(&field(&request, "bounds"), doubles)? {
            Some(&[lower, upper]) => Distance::Logit { lower, upper },
            _ => choice(&request, "method", &methods)?,
        };
        let weights: &[f64] = doubles(&field(&request, "weights"))?;
        let replicates = matrix_columns(&field(&request, "replicates"), weights.len())?;
        let request = Request {
            terms: &terms(&as_list(&field(&request, "terms"))?)?,
            totals: doubles(&field(&request, "totals"))?,
            table_of_total: &positions(&field(&request, "table"))?,
            weights,
            distance,
            trim: number(&request, "trim").ok(),
        };
        let full = match request.calibrate(runtime)? {
            Ok(full) => full,
            Err(obstacle) => return Ok(list!(obstacle = r_obstacle(obstacle))),
        };
        let (columns, concessions) = r_replicates(replicates.len(), weights.len(), |output| {
            request.calibrate_replicates(&full, &replicates, output, runtime)
        })?;
        Ok(list!(
            factors = r_doubles(&full.factors),
            cap = r_optional(full.cap),
            replicates = columns,
            widened = concessions.iter().filter(|one| one.widened).count() as f64,
            lacking = concessions.iter().filter(|one| one.lacks_category).count() as f64
        ))
    })
}

extendr_module! {
    mod weights;
    fn rs_final_weights;
    fn rs_add_replicates;
    fn rs_make_terms;
    fn rs_read_terms;
    fn rs_weighted_totals;
    fn rs_calibrate;
}
