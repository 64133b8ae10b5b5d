//! What is known from an earlier sample. The method comes from R's `describe_earlier_sample()`.

use super::frame::r_correlations;
use crate::bridge::*;
use crate::components::estimator;
use extendr_api::prelude::*;
use svystage_core::known::sample::{
    Borrowed, Components, EarlierDesign, EarlierSample, Known, Psu,
};
use svystage_core::sampling::population::Class;
use svystage_core::sampling::uncertainty::Uncertainty;
use svystage_core::Error;

fn optional_table(list: &List, name: &'static str) -> Result<Option<List>> {
    optional(&field(list, name), |optional_table| {
        optional_table.as_list().ok_or(Error::Malformed(name))
    })
}

fn read_psus(psus: &List) -> Result<Vec<Psu>> {
    let numbered = |name| positions(&field(psus, name));
    let (strata, olds, places) = (numbered("stratum")?, numbered("old")?, numbered("place")?);
    let certain = optional(&field(psus, "certain"), integers)?;
    let fraction = optional(&field(psus, "fraction"), doubles::<f64>)?;
    let sampled = optional(&field(psus, "sampled"), doubles::<f64>)?;
    let psu = |at: usize| Psu {
        stratum: strata[at] as usize,
        old: olds[at] as usize,
        certain: certain.is_some_and(|certain| certain[at] == 1),
        fraction: fraction.map_or(0.0, |fraction| fraction[at]),
        sampled: sampled.map(|sampled| sampled[at]),
        place: places[at],
    };
    Ok((0..strata.len()).map(psu).collect())
}

fn read_list(classes: &List) -> Result<Vec<Vec<Class>>> {
    let column = |name| doubles::<f64>(&field(classes, name));
    let (size, count, members) = (column("size")?, column("count")?, column("members")?);
    let mut strata: Vec<Vec<Class>> = Vec::new();
    for (at, stratum) in positions(&field(classes, "parent"))?
        .into_iter()
        .enumerate()
    {
        strata.resize(strata.len().max(stratum as usize + 1), Vec::new());
        strata[stratum as usize].push(Class {
            size: size[at],
            count: count[at],
            members: members[at],
        });
    }
    Ok(strata)
}

fn read_design<'a>(design: &List, method: &List) -> Result<EarlierDesign<'a>> {
    let read = |name| {
        let stored = optional_table(design, name)?;
        stored
            .map(|stored| sample(&stored, lonely_rule(method)?))
            .transpose()
    };
    Ok(EarlierDesign {
        whole: read("whole")?,
        calibrated: read("calibrated")?,
        rows: optional(&field(design, "rows"), positions)?,
    })
}

fn r_numbers<T>(records: &[T], read: impl Fn(&T) -> usize) -> Robj {
    r_numbered(records.iter().map(read))
}

fn r_list(strata: &[Vec<Class>]) -> List {
    let parents = (0..)
        .zip(strata)
        .flat_map(|(stratum, classes)| vec![stratum; classes.len()]);
    list!(
        numbers = list!(parent = r_positions(&parents.collect::<Vec<u32>>())),
        figures = r_columns!(strata.concat(); size, count, members)
    )
}

/// Each table comes in two halves: its columns of `numbers`, and those of `figures`.
/// Stored results have these names, so they stay.
fn r_components(components: &Components) -> List {
    let (
        parts,
        Uncertainty {
            cells,
            estimates,
            df,
        },
    ) = (&components.parts, &components.uncertainty);
    list!(
        parts = list!(
            numbers = list!(
                stratum = r_numbers(parts, |part| part.stratum),
                estimate = r_numbers(parts, |part| part.estimate)
            ),
            figures = r_columns!(parts; share, between, within, weight, weight_effect)
        ),
        cells = list!(
            numbers = list!(
                stratum = r_numbers(cells, |cell| cell.stratum),
                estimate = r_numbers(cells, |cell| cell.estimate),
                pair = r_numbers(cells, |cell| cell.row)
            ),
            figures = r_columns!(cells;
                between = between, within = within, between_slope = between_slope, within_slope = within_slope,
                part = weight_share, slope = mean_slope, mean = mean_variance, dispersion = dispersion_variance,
                delta = delta_variance, old_share = old_share, old_slope = old_slope
            )
        ),
        groups = r_columns!(estimates;
            value = mean, mean = mean_variance, delta = delta_variance, level = level_variance,
            shortfall = log_bias, share_within = share_within, share_between = share_between
        ),
        df = *df
    )
}

fn r_known(known: &Known) -> List {
    let reasons = known
        .estimates
        .iter()
        .map(|estimate| match estimate.borrowed {
            None => "",
            Some(Borrowed::NoValues) => "no_values",
            Some(Borrowed::AllAlike) => "all_alike",
            Some(Borrowed::BarelyCovered) => "barely_covered",
        });
    list!(
        estimates = r_columns!(known.estimates; mean, scale, share, sd, delta),
        proportions = known
            .estimates
            .iter()
            .map(|estimate| estimate.is_proportion)
            .collect::<Vec<_>>(),
        correlations = r_correlations(&known.correlations),
        borrowed = reasons.collect::<Vec<_>>(),
        components = r_components(&known.components),
        sorted = or_null(known.sorted.as_ref().map(r_components)),
        coverage = list!(
            numbers = list!(
                stratum = r_numbers(&known.coverage, |coverage| coverage.stratum),
                estimate = r_numbers(&known.coverage, |coverage| coverage.estimate)
            ),
            figures = r_columns!(known.coverage; share)
        ),
        implied_list = or_null(known.implied_list.as_deref().map(r_list)),
        reweighting = r_doubles(&known.reweighting),
        certain = known.certain as f64,
        outsized = r_positions(&known.outsized)
    )
}

// The outcomes come with the method, as the rows themselves are needed and not their moments.
#[extendr]
fn rs_known_sample(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let (trip, cell_of_row) = with_codes(&input, runtime)?;
        let method = &trip.method;
        let weights: &[f64] = doubles(&field(method, "weights"))?;
        let psu_of_cell = trip.clusters.hierarchy.cells.parent_of_child();
        // The ids are those of the elements that have a weight.
        let mut weighted_psus = cell_of_row.iter().map(|&cell| psu_of_cell[cell as usize]);
        let none = trip.clusters.psu_count() as u32;
        let psu_of = |&weight: &f64| {
            (weight > 0.0)
                .then(|| weighted_psus.next())
                .flatten()
                .unwrap_or(none)
        };
        let list = optional_table(method, "list")?
            .as_ref()
            .map(read_list)
            .transpose()?;
        let design = optional_table(method, "design")?;
        let sample = EarlierSample {
            measured: &measured(&field(method, "measured"))?,
            psu_of_element: &weights.iter().map(psu_of).collect::<Vec<_>>(),
            psus: &read_psus(&optional_table(method, "psus")?.ok_or(Error::Malformed("psus"))?)?,
            list: list.as_deref(),
            design: design
                .map(|design| read_design(&design, method))
                .transpose()?,
            estimator: estimator(method)?,
            lonely: lonely_rule(method)?,
            refuse_lonely: flag(method, "refuse_lonely")?,
            sorted: flag(method, "sorted")?,
            weights,
        };
        Ok(r_known(&sample.describe(runtime)?))
    })
}

extendr_module! {
    mod sample;
    fn rs_known_sample;
}
