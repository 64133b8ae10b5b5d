//! Lists of columns, as R stores them in what is known and in plans.

use super::values::{doubles, field, positions};
use super::Result;
use extendr_api::prelude::*;
use svystage_core::Error;

pub fn table(list: &List, name: &'static str) -> Result<List> {
    let table = Some(field(list, name)).filter(|table| !table.is_null());
    table
        .and_then(|table| table.as_list())
        .ok_or(Error::Malformed(name))
}

pub fn numbers<'a, const N: usize>(table: &List, names: [&str; N]) -> Result<[&'a [f64]; N]> {
    let mut columns = [&[][..]; N];
    for (column, name) in columns.iter_mut().zip(names) {
        *column = doubles(&field(table, name))?;
    }
    Ok(columns)
}

/// A column of positions, counted from zero.
pub fn indices(table: &List, name: &str) -> Result<Vec<usize>> {
    let positions = positions(&field(table, name))?;
    Ok(positions.into_iter().map(|at| at as usize).collect())
}

pub fn or_null(value: Option<impl Into<Robj>>) -> Robj {
    value.map_or_else(|| ().into(), Into::into)
}
