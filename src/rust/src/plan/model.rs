//! The `model` of a population as R stores it, and each stratum's variance from it.

use super::frame::{read_frame, stages};
use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::plan::variance::{Assumed, Model, Parts, Response};
use svystage_core::Error;

/// For each stratum, its variance and the estimates that it has a part in.
pub(super) type Variances = Vec<(Box<dyn Model>, Vec<usize>)>;

pub(super) fn table(list: &List, name: &'static str) -> Outcome<List> {
    let table = Some(field(list, name)).filter(|table| !table.is_null());
    table
        .and_then(|table| table.as_list())
        .ok_or(Error::Malformed(name))
}

pub(super) fn numbers<'a, const N: usize>(
    table: &List,
    names: [&str; N],
) -> Outcome<[&'a [f64]; N]> {
    let mut columns = [&[][..]; N];
    for (column, name) in columns.iter_mut().zip(names) {
        *column = doubles(&field(table, name))?;
    }
    Ok(columns)
}

/// Of the estimates that are `wanted` only.
pub(super) fn read_strata(layout: &List, wanted: impl Fn(usize) -> bool) -> Outcome<Variances> {
    let model = table(layout, "model")?;
    let rates: &[[f64; 2]] = doubles(&field(layout, "response"))?;
    let response = |&[psu, element]: &[f64; 2]| Response { psu, element };
    let response: Vec<Response> = rates.iter().map(response).collect();
    let most = match optional(&field(layout, "most"), doubles::<[f64; 3]>)? {
        Some(most) => most.iter().map(|&[_, n, q]| [n, q]).collect(),
        None => vec![[f64::INFINITY; 2]; response.len()],
    };
    match table(&model, "terms") {
        Ok(_) => read_frame(&model, "terms", &response, &most, wanted),
        Err(_) => read_assumed(&model, response, wanted),
    }
}

fn read_assumed(
    model: &List,
    response: Vec<Response>,
    wanted: impl Fn(usize) -> bool,
) -> Outcome<Variances> {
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
            Box::new(Assumed {
                parts,
                psus,
                elements,
                response,
            }) as Box<dyn Model>,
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
