//! Variance components and design effects.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::components::design_effect;
use svystage_core::components::frame::{Frame, Selection};
use svystage_core::components::lonely::{Lonely, LonelyRules};
use svystage_core::components::relvariances::{Extra, Relvariances};
use svystage_core::components::sample::design::Groups;
use svystage_core::components::sample::{
    count_sampled_psus, EstimatedComponents, LonelyPsu, WeightedSample,
};
use svystage_core::components::sizes::{size_classes, stratum_chances};
use svystage_core::components::{Components, Estimator};
use svystage_core::{Error, Runtime};

pub(crate) fn estimator(method: &List) -> Result<Estimator> {
    let options = [("mean", Estimator::Mean), ("total", Estimator::Total)];
    choice(method, "estimator", &options)
}

fn lonely_rules(method: &List) -> Result<LonelyRules> {
    let options = [("mean", Lonely::Mean), ("zero", Lonely::Zero)];
    Ok(LonelyRules {
        psu: choice(method, "lonely_in_psu", &options)?,
        ssu: choice(method, "lonely_in_ssu", &options)?,
    })
}

fn r_components(rows: &[Components]) -> List {
    let planned = |stage: usize| r_each(rows, |row| row.planned[stage]);
    let gain = |stage: usize| r_each(rows, |row| row.gains[stage]);
    let columns = r_columns!(rows; between, within, among_ssus, within_ssus, unit_variance, mean, elements, weight, psus, empty_psus, rows);
    let stages = list!(
        planned = list!(planned(0), planned(1), planned(2)),
        gains = list!(gain(0), gain(1))
    );
    List::from_pairs(columns.iter().chain(stages.iter()).collect::<Vec<_>>())
}

fn read_components(raw: &List) -> Result<Vec<Components>> {
    let names = [
        "between",
        "within",
        "among_ssus",
        "within_ssus",
        "unit_variance",
        "mean",
        "elements",
        "rows",
    ];
    let [between, within, among_ssus, within_ssus, unit_variance, mean, counts, rows] =
        numbers(raw, names)?;
    let by_stage = |name| {
        elements(&field(raw, name))?
            .map(|values| doubles(&values))
            .collect::<Result<Vec<&[f64]>>>()
    };
    let (planned, gains) = (by_stage("planned")?, by_stage("gains")?);
    let row = |at: usize| Components {
        between: between[at],
        within: within[at],
        among_ssus: among_ssus[at],
        within_ssus: within_ssus[at],
        unit_variance: unit_variance[at],
        mean: mean[at],
        elements: counts[at],
        rows: rows[at],
        planned: std::array::from_fn(|stage| planned[stage][at]),
        gains: std::array::from_fn(|stage| gains[stage][at]),
        ..Components::default()
    };
    Ok((0..mean.len()).map(row).collect())
}

// From `raw` components, as R may have changed them: the `textbook`'s columns, a plan's `extras`, and a
// frame's `gains`. With each row's Student's `quantile`, a sample's deltas get `limits`.
#[extendr]
fn rs_relvariances(raw: List, stages: f64, quantile: Robj) -> Robj {
    answer(|| {
        let (rows, stages) = (read_components(&raw)?, stages as usize);
        let of_pair = |pair: usize, read: fn(Relvariances) -> f64| {
            r_each(&rows, |row| read(row.relvariances(pair)))
        };
        let numbered = |name: &str, pair: usize| {
            if stages == 2 {
                name.into()
            } else {
                format!("{name}{}", pair + 1)
            }
        };
        let (mut textbook, mut limits) = (Vec::<(String, Robj)>::new(), Vec::new());
        for (pair, [between, within]) in [["B", "W"], ["W2", "W3"]][..stages - 1].iter().enumerate()
        {
            textbook.push((between.to_string(), of_pair(pair, |parts| parts.between)));
            textbook.push((within.to_string(), of_pair(pair, |parts| parts.within)));
        }
        textbook.push((
            "unit_relvar".into(),
            r_each(&rows, |row| row.relative(row.unit_variance)),
        ));
        textbook.extend(
            (0..stages - 1).map(|pair| (numbered("k", pair), of_pair(pair, |parts| parts.k))),
        );
        textbook.extend(
            (0..stages - 1)
                .map(|pair| (numbered("delta", pair), of_pair(pair, |parts| parts.delta))),
        );
        if let Some(quantile) = optional(&quantile, doubles::<f64>)? {
            for (pair, errors) in elements(&field(&raw, "uncertainty"))?
                .take(stages - 1)
                .enumerate()
            {
                let [floor, below, above] =
                    numbers(&as_list(&errors)?, ["floor", "se", "se_above"])?;
                for (side, sign, se) in [("_low", -1.0, below), ("_high", 1.0, above)] {
                    let limit = |at: usize| {
                        rows[at].delta_limit(pair, floor[at], sign * quantile[at] * se[at])
                    };
                    limits.push((
                        numbered("delta", pair) + side,
                        (0..rows.len()).map(limit).collect_robj(),
                    ));
                }
            }
        }
        let names: &[&str] = if stages == 2 {
            &["B", "W"]
        } else {
            &["B", "W2", "W3"]
        };
        let of_stage = |stage: usize, suffix: &str, read: fn(Extra) -> f64| {
            (
                format!("{}_{suffix}", names[stage]),
                r_each(&rows, |row| read(row.extra(stage, stages))),
            )
        };
        let mut extras = vec![(
            "valid_share".to_string(),
            r_each(&rows, Components::valid_share),
        )];
        extras.extend((0..stages).map(|stage| of_stage(stage, "extra", |extra| extra.added)));
        let gains: Vec<_> = (0..stages - 1)
            .map(|stage| of_stage(stage, "gain", |extra| extra.gain))
            .collect();
        Ok(list!(
            textbook = List::from_pairs(textbook),
            limits = List::from_pairs(limits),
            extras = List::from_pairs(extras),
            gains = List::from_pairs(gains)
        ))
    })
}

fn for_each_outcome<M, T>(
    outcomes: &[Vec<M>],
    runtime: Runtime,
    method: impl Fn(&[M], Runtime) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let mut rows = Vec::new();
    for (done, cells) in outcomes.iter().enumerate() {
        let keep_going =
            &|share| (runtime.keep_going)((done as f64 + share) / outcomes.len() as f64);
        rows.extend(method(
            cells,
            Runtime {
                keep_going,
                ..runtime
            },
        )?);
    }
    Ok(rows)
}

#[extendr]
fn rs_frame_components(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, outcomes) = summarised(&input, runtime)?;
        let (clusters, method) = (&trip.clusters, &trip.method);
        let sizes = match field(method, "size").as_str() {
            Some("count") => Some(
                (0..clusters.psu_count())
                    .map(|psu| clusters.rows_in_psu(psu) as f64)
                    .collect(),
            ),
            _ => trip.psu_values()?,
        };
        let frame = Frame {
            hierarchy: &clusters.hierarchy,
            rows: &clusters.cells.rows,
            three_stages: clusters.three_stages,
            selection: match (optional(&field(method, "probability"), doubles)?, &sizes) {
                (Some(probability), _) => Selection::Probability(probability),
                (None, Some(sizes)) => Selection::Size(sizes),
                (None, None) => Selection::Equal,
            },
            estimator: estimator(method)?,
            lonely: lonely_rules(method)?,
        };
        if field(method, "for_plan").is_null() {
            let rows = for_each_outcome(&outcomes, runtime, |cells, runtime| {
                frame.components(cells, runtime)
            })?;
            return Ok(list!(components = r_components(&rows)));
        }
        let rows = for_each_outcome(&outcomes, runtime, |cells, runtime| {
            frame.planned(cells, runtime)
        })?;
        let of_all_rows = frame.of_weights(None, runtime)?;
        let weights = for_each_outcome(&outcomes, runtime, |cells, runtime| {
            match frame.is_complete(cells) {
                true => Ok(of_all_rows.clone()),
                false => frame.of_weights(Some(cells), runtime),
            }
        })?;
        let classes = size_classes(&frame);
        Ok(list!(
            components = r_components(&rows),
            weights = r_doubles(&weights),
            sizes = r_columns!(classes; group, stage, units, members, chance, largest_chance, influence),
            stratum_chances = stratum_chances(&frame)
        ))
    })
}

/// Fails at some rows, if there are any.
fn refuse(kind: &'static str, rows: impl Iterator<Item = u32>) -> Result<()> {
    let rows: Vec<u32> = rows.collect();
    rows.is_empty()
        .then_some(())
        .ok_or(Error::Fault(kind, rows))
}

#[extendr]
fn rs_sample_components(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, mut outcomes) = summarised_weighted(&input, runtime)?;
        let (clusters, method) = (&trip.clusters, &trip.method);
        let per_unit = |name| optional(&field(method, name), doubles::<f64>);
        // Where some weights are zero, the last outcome is there only to count the other rows.
        let counted: Option<Vec<u32>> = (flag(method, "has_zero_weights")?
            .then(|| outcomes.pop())
            .flatten())
        .map(|cells| cells.iter().map(|cell| cell.count as u32).collect());
        let certain: Option<Vec<bool>> = per_unit("certain_rows")?.map(|rows| {
            (0..clusters.psu_count())
                .map(|psu| rows[clusters.psu_row(psu) as usize] > 0.0)
                .collect()
        });
        let design_weights = per_unit("design_weights")?;
        let plain = design_weights
            .map(|_| plain_moments(&input, runtime))
            .transpose()?;
        let (psu_sizes, ssu_sizes) = (trip.psu_values()?, trip.ssu_values()?);
        let lonely_psu = [
            ("fail", None),
            ("average", Some(LonelyPsu::Average)),
            ("certainty", Some(LonelyPsu::Certainty)),
            ("adjust", Some(LonelyPsu::Adjust)),
        ];
        let lonely_psu = choice(method, "lonely_psu", &lonely_psu)?;
        let sampled_rows = counted.as_deref().unwrap_or(&clusters.cells.rows);
        let sampled_psus = match flag(method, "keep_emptied") {
            Ok(true) => doubles(&field(method, "drawn_psus"))?.to_vec(),
            _ => count_sampled_psus(&clusters.hierarchy, sampled_rows),
        };
        let sample = WeightedSample {
            hierarchy: &clusters.hierarchy,
            three_stages: clusters.three_stages,
            estimator: estimator(method)?,
            lonely: lonely_rules(method)?,
            lonely_psu: lonely_psu.unwrap_or(LonelyPsu::Average),
            sampled_psus: &sampled_psus,
            sampled_rows,
            certain: certain.as_deref(),
            psu_sizes: per_unit("psu_sizes")?.or(psu_sizes.as_deref()),
            ssu_sizes: per_unit("ssu_sizes")?.or(ssu_sizes.as_deref()),
            design_weights: plain
                .as_ref()
                .map(|outcomes| &outcomes[0][..])
                .zip(design_weights),
            psu_weights: per_unit("psu_weights")?,
        };
        sample.check_lengths()?;
        if lonely_psu.is_none() {
            // A stratum that only a subset has left with one PSU gets the average of the others.
            let drawn: &[f64] = doubles(&field(method, "drawn_psus"))?;
            refuse(
                "lonely_strata",
                sample
                    .lonely_strata()
                    .filter(|&stratum| drawn[stratum] < 2.0)
                    .map(|stratum| clusters.stratum_row(stratum)),
            )?;
        }
        refuse(
            "psu_size",
            sample.overdrawn_psus().map(|psu| clusters.psu_row(psu)),
        )?;
        refuse(
            "ssu_size",
            sample
                .overdrawn_ssus()
                .map(|ssu| clusters.cells.first_row[ssu]),
        )?;
        Ok(r_estimates(&for_each_outcome(
            &outcomes,
            runtime,
            |cells, runtime| sample.estimates(cells, runtime),
        )?))
    })
}

fn r_estimates(rows: &[EstimatedComponents]) -> List {
    let uncertainty = |stage: usize| {
        let rows: Vec<_> = rows.iter().map(|row| row.uncertainty[stage]).collect();
        r_columns!(rows; floor, se, se_above)
    };
    list!(
        components = r_components(&rows.iter().map(|row| row.components).collect::<Vec<_>>()),
        stage_variances = r_doubles(
            &rows
                .iter()
                .map(|row| row.stage_variances)
                .collect::<Vec<_>>()
        ),
        uncertainty = list!(uncertainty(0), uncertainty(1)),
        sample = r_columns!(rows; variance, cv_se, df, unmatched_strata, allocation_effect)
    )
}

// The method has the `outcomes`, their `centres` in each group, and each row's `weight` and `group`.
#[extendr]
fn rs_group_variances(design: List, method: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let lonely = lonely_rule(&method)?;
        let design = sample(&design, lonely)?;
        let weights = doubles(&field(&method, "weight"))?;
        let groups = Groups::new(
            &design,
            weights,
            &positions(&field(&method, "group"))?,
            lonely,
            flag(&method, "keep_emptied")?,
        )?;
        let outcomes = outcome_columns(&field(&method, "outcomes").as_list().unwrap_or_default())?;
        let centres = doubles::<f64>(&field(&method, "centres"))?.chunks(groups.count());
        let calibrated_rows = if design.calibration.is_empty() {
            0
        } else {
            design.rows()
        };
        let (mut rows, mut residuals) = (Vec::new(), Vec::new());
        for (done, (outcome, centres)) in outcomes.iter().zip(centres).enumerate() {
            let (values, mut left) = (outcome.to_doubles(), vec![f64::na(); calibrated_rows]);
            for (group, &centre) in centres.iter().enumerate() {
                runtime.check(done as f64 / outcomes.len() as f64)?;
                rows.push(groups.variance(group, &values, centre, &mut left)?);
            }
            residuals.push(r_doubles(&left));
        }
        Ok(list!(
            groups = r_columns!(rows; variance, inflation),
            residuals = List::from_values(residuals)
        ))
    })
}

#[extendr]
fn rs_stratum_sums(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, outcomes) = summarised_weighted(&input, runtime)?;
        let (strata, whole) = design_effect::strata(&outcomes[0], &trip.clusters.hierarchy.psus)?;
        Ok(list!(
            strata = r_columns!(strata; count, weight, squared_weights, squares, psus, squared_psu_weights, variance_of_mean),
            whole = list!(
                count = whole.count,
                weight = whole.weight(),
                squares = whole.squares
            )
        ))
    })
}

// `strata` has a column for each stratum, with the sums of `rs_stratum_sums`.
#[extendr]
fn rs_chen_rust(strata: Robj, clustered: Robj, shares: Robj, whole: Robj) -> Robj {
    answer(|| {
        let whole = *doubles::<[f64; 3]>(&whole)?
            .first()
            .ok_or(Error::Malformed("whole"))?;
        let strata = doubles::<design_effect::Stratum>(&strata)?
            .iter()
            .zip(integers(&clustered)?)
            .zip(doubles(&shares)?);
        let parts: Vec<_> = strata
            .map(|((stratum, &clustered), &share)| stratum.parts(clustered == 1, share, whole))
            .collect();
        Ok(r_columns!(parts; from_strata, from_weights, from_clusters, rho))
    })
}

extendr_module! {
    mod components;
    fn rs_relvariances;
    fn rs_frame_components;
    fn rs_sample_components;
    fn rs_group_variances;
    fn rs_stratum_sums;
    fn rs_chen_rust;
}
