//! The records of a drawn table, and columns that may hold numbers or text.

use super::*;
use extendr_api::prelude::*;
use std::borrow::Cow;
use svystage_core::records::fingerprint::Values;
use svystage_core::records::Fields;

pub fn records(text: &Robj) -> Result<Vec<Fields>> {
    Ok(texts(text)?
        .iter()
        .map(|text| Fields::parse(text))
        .collect())
}

pub fn r_designs(designs: &[Fields]) -> Robj {
    r_each(designs, |design| design.format("draw"))
}

pub fn r_fieldwork(fieldwork: &[Fields]) -> Robj {
    r_each(fieldwork, |record| record.format("run"))
}

pub fn numbers_or_text<'a>(vector: &Robj) -> Result<Values<'a>> {
    Ok(match vector.is_string() {
        true => Values::Text(texts(vector)?),
        false => Values::Numbers(column(vector)?.to_doubles().into_owned()),
    })
}

/// A numeric or logical column of a list, if that has it.
pub fn wanted_doubles<'a>(list: &List, name: &str) -> Result<Option<Cow<'a, [f64]>>> {
    optional(
        &field(list, name),
        |values| Ok(column(values)?.to_doubles()),
    )
}

/// `records` with further `fields`, which have a value for each or one for all. A missing value, or a
/// field without values, is left out.
pub fn with_fields(mut records: Vec<Fields>, fields: &List) -> Result<Vec<Fields>> {
    let count = fields
        .values()
        .map(|values| values.len())
        .fold(records.len(), usize::max);
    records.resize(count, records.first().cloned().unwrap_or_default());
    for (name, values) in fields.iter() {
        let values = optional(&values, numbers_or_text)?.filter(|values| values.rows() > 0);
        for (at, record) in records.iter_mut().enumerate() {
            match &values {
                Some(Values::Text(texts)) => record.set_text(name, &texts[at % texts.len()]),
                Some(Values::Numbers(numbers)) => record.set(name, numbers[at % numbers.len()]),
                None => record.set_text(name, ""),
            }
        }
    }
    Ok(records)
}
