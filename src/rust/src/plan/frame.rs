//! The `model` of a frame as R stores it: classes of units, and their terms.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::variance::{Classes, Listed, Model, Response, Variances};
use svystage_core::plan::Take;
use svystage_core::sampling::population::{Class, PsuTotal, Term};

/// Each parent's classes, and their terms with the classes counted within the parent.
pub(super) fn stages(
    level: &List,
    terms: Option<&List>,
    parents: usize,
) -> Result<Vec<(Classes, Vec<Term>)>> {
    let [size, count, members] = numbers(level, ["size", "count", "members"])?;
    let mut stages = vec![(Vec::new(), Vec::new()); parents];
    let mut places = Vec::new();
    for (at, parent) in positions(&field(level, "parent"))?.into_iter().enumerate() {
        let classes = &mut stages[parent as usize].0;
        places.push((parent as usize, classes.len()));
        classes.push(Class {
            size: size[at],
            count: count[at],
            members: members[at],
        });
    }
    if let Some(terms) = terms {
        let [total, squares, variances] = numbers(terms, ["total", "squares", "variances"])?;
        let estimates = positions(&field(terms, "estimate"))?;
        for (at, class) in positions(&field(terms, "class"))?.into_iter().enumerate() {
            let (parent, class) = places[class as usize];
            stages[parent].1.push(Term {
                class,
                estimate: estimates[at] as usize,
                total: total[at],
                squares: squares[at],
                variances: variances[at],
            });
        }
    }
    Ok(stages
        .into_iter()
        .map(|(classes, terms)| (Classes::new(classes), terms))
        .collect())
}

/// Each stratum's variance from the model's table of `terms`, for the estimates that are `wanted`.
/// The takes of certain units grow no further than `most`.
pub(super) fn read_frame(
    model: &List,
    terms: &'static str,
    response: &[Response],
    most: &[Take],
    wanted: impl Fn(usize) -> bool,
) -> Result<Variances> {
    let with_estimates = |(stratum, &most): (Listed, &Take)| {
        let stratum = stratum.with_most(most);
        let estimates = stratum.estimates();
        (Box::new(stratum) as Box<dyn Model>, estimates)
    };
    let mut strata = read_listed(model, terms, response, &wanted)?;
    if let Ok(sorted) = table(model, "sorted") {
        let lists = sorted_lists(&sorted, terms, strata.len(), wanted)?;
        let sort =
            |(stratum, (sizes, totals)): (Listed, SortedList)| stratum.with_order(sizes, totals);
        strata = strata.into_iter().zip(lists).map(sort).collect();
    }
    Ok(strata.into_iter().zip(most).map(with_estimates).collect())
}

/// The sizes of a stratum's PSUs in the order of the draw, and their totals.
type SortedList = (Vec<f64>, Vec<PsuTotal>);

fn sorted_lists(
    sorted: &List,
    terms: &'static str,
    strata: usize,
    wanted: impl Fn(usize) -> bool,
) -> Result<Vec<SortedList>> {
    let mut lists = vec![SortedList::default(); strata];
    let [sizes] = numbers(sorted, ["size"])?;
    let mut places = Vec::new();
    for (parent, &size) in positions(&field(sorted, "parent"))?.into_iter().zip(sizes) {
        let sizes = &mut lists[parent as usize].0;
        places.push((parent as usize, sizes.len()));
        sizes.push(size);
    }
    let terms = table(sorted, terms)?;
    let [totals] = numbers(&terms, ["total"])?;
    let estimates = positions(&field(&terms, "estimate"))?;
    for (at, psu) in positions(&field(&terms, "psu"))?.into_iter().enumerate() {
        let ((stratum, psu), estimate) = (places[psu as usize], estimates[at] as usize);
        if wanted(estimate) {
            lists[stratum].1.push(PsuTotal {
                estimate,
                psu,
                total: totals[at],
            });
        }
    }
    Ok(lists)
}

fn read_listed(
    model: &List,
    terms: &'static str,
    response: &[Response],
    wanted: impl Fn(usize) -> bool,
) -> Result<Vec<Listed>> {
    let (terms, count) = (table(model, terms)?, response.len());
    let response = response.iter().copied();
    let with_wanted = |(classes, mut terms): (Classes, Vec<Term>)| {
        terms.retain(|term| wanted(term.estimate));
        (classes, terms)
    };
    let psus = table(model, "psus")?;
    Ok(match table(model, "ssus") {
        Err(_) => (stages(&psus, Some(&terms), count)?
            .into_iter()
            .map(with_wanted)
            .zip(response))
        .map(|((psus, terms), response)| Listed::two_stages(psus, terms, response))
        .collect(),
        Ok(ssus) => {
            let ssus = stages(&ssus, Some(&terms), field(&psus, "parent").len())?;
            let mut ssus = ssus.into_iter().map(with_wanted);
            (stages(&psus, None, count)?.into_iter().zip(response))
                .map(|((psus, _), response)| Listed::three_stages(psus, &mut ssus, response))
                .collect()
        }
    })
}
