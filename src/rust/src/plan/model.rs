//! The `model` of a population as R stores it, and each stratum's variance from it.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::known::frame::Level;
use svystage_core::plan::variance::{
    Assumed, Class, Classes, Listed, Model, Parts, Response, Term,
};
use svystage_core::Error;

pub fn r_level(level: &Level) -> List {
    let column = |read: fn(&Class) -> f64| level.classes.iter().map(read).collect::<Vec<_>>();
    list!(
        parent = r_positions(&level.parents),
        size = column(|class| class.size),
        count = column(|class| class.count),
        members = column(|class| class.members)
    )
}

pub fn r_terms(terms: &[Term]) -> List {
    let column = |read: fn(&Term) -> f64| terms.iter().map(read).collect::<Vec<_>>();
    let numbered = |read: fn(&Term) -> usize| {
        r_positions(
            &terms
                .iter()
                .map(|term| read(term) as u32)
                .collect::<Vec<_>>(),
        )
    };
    list!(
        class = numbered(|term| term.class),
        estimate = numbered(|term| term.estimate),
        total = column(|term| term.total),
        squares = column(|term| term.squares),
        variances = column(|term| term.variances)
    )
}

pub(super) fn table(list: &List, name: &'static str) -> Outcome<List> {
    let table = Some(field(list, name)).filter(|table| !table.is_null());
    table
        .and_then(|table| table.as_list())
        .ok_or(Error::Malformed(name))
}

fn numbers<'a, const N: usize>(table: &List, names: [&str; N]) -> Outcome<[&'a [f64]; N]> {
    let mut columns = [&[][..]; N];
    for (column, name) in columns.iter_mut().zip(names) {
        *column = doubles(&field(table, name))?;
    }
    Ok(columns)
}

/// Each parent's classes, and their terms with the classes counted within the parent.
fn stages(
    level: &List,
    terms: Option<&List>,
    parents: usize,
) -> Outcome<Vec<(Classes, Vec<Term>)>> {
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

pub(super) enum Variance {
    Listed(Listed),
    Assumed(Assumed),
}

impl Variance {
    pub fn model(&self) -> &dyn Model {
        match self {
            Self::Listed(model) => model,
            Self::Assumed(model) => model,
        }
    }
}

/// For each stratum, its variance and the estimates that it has a part in; of the estimates that
/// are `wanted` only.
pub(super) fn read_strata(
    layout: &List,
    wanted: impl Fn(usize) -> bool,
) -> Outcome<Vec<(Variance, Vec<usize>)>> {
    let model = table(layout, "model")?;
    let rates: &[[f64; 2]] = doubles(&field(layout, "response"))?;
    let response = rates
        .iter()
        .map(|&[psu, element]| Response { psu, element });
    let Ok(terms) = table(&model, "terms") else {
        return read_assumed(&model, response.collect(), wanted);
    };
    let with_wanted = |(classes, mut terms): (Classes, Vec<Term>)| {
        terms.retain(|term| wanted(term.estimate));
        (classes, terms)
    };
    let psus = table(&model, "psus")?;
    let strata: Vec<Listed> = match table(&model, "ssus") {
        Err(_) => (stages(&psus, Some(&terms), rates.len())?
            .into_iter()
            .map(with_wanted)
            .zip(response))
        .map(|((psus, terms), response)| Listed::two_stages(psus, terms, response))
        .collect(),
        Ok(ssus) => {
            let ssus = stages(&ssus, Some(&terms), field(&psus, "parent").len())?;
            let mut ssus = ssus.into_iter().map(with_wanted);
            (stages(&psus, None, rates.len())?.into_iter().zip(response))
                .map(|((psus, _), response)| Listed::three_stages(psus, &mut ssus, response))
                .collect()
        }
    };
    let with_estimates = |stratum: Listed| {
        let estimates = stratum.estimates();
        (Variance::Listed(stratum), estimates)
    };
    Ok(strata.into_iter().map(with_estimates).collect())
}

fn read_assumed(
    model: &List,
    response: Vec<Response>,
    wanted: impl Fn(usize) -> bool,
) -> Outcome<Vec<(Variance, Vec<usize>)>> {
    let table_of_parts = table(model, "parts")?;
    let [between, within, unclustered] =
        numbers(&table_of_parts, ["between", "within", "unclustered"])?;
    let estimates = positions(&field(&table_of_parts, "estimate"))?;
    let mut strata = vec![(Vec::new(), Vec::new()); response.len()];
    for (at, stratum) in positions(&field(&table_of_parts, "stratum"))?
        .into_iter()
        .enumerate()
    {
        if wanted(estimates[at] as usize) {
            let (parts, own) = &mut strata[stratum as usize];
            parts.push(Parts {
                between: between[at],
                within: within[at],
                unclustered: unclustered[at],
            });
            own.push(estimates[at] as usize);
        }
    }
    let lists = table(model, "psus")
        .ok()
        .map(|psus| stages(&psus, None, response.len()));
    let mut lists = lists.transpose()?.into_iter().flatten();
    let elements: &[f64] = doubles(&field(model, "elements"))?;
    let assume = |(((parts, estimates), response), &elements)| {
        let psus = lists.next().map(|(classes, _)| classes);
        (
            Variance::Assumed(Assumed {
                parts,
                psus,
                elements,
                response,
            }),
            estimates,
        )
    };
    Ok(strata
        .into_iter()
        .zip(response)
        .zip(elements)
        .map(assume)
        .collect())
}
