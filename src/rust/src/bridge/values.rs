//! Views of R's vectors. A view borrows memory that the call's arguments keep alive.

use super::Result;
use bytemuck::Pod;
use extendr_api::prelude::*;
use std::ffi::c_void;
use svystage_core::rows::column::Column;
use svystage_core::{Error, MatRef};

extern "C" {
    fn DATAPTR_RO(vector: *mut c_void) -> *const c_void;
}

/// A vector's memory as `T`. extendr's own slices ask R for a writable pointer, which copies
/// a vector that R shares behind a wrapper, as it does after `names<-` or `sort()`.
pub(super) fn view<'a, T: Pod>(vector: &Robj, element_bytes: usize) -> Result<&'a [T]> {
    if vector.is_empty() {
        return Ok(&[]);
    }
    // SAFETY: callers pass the element size of the vector's type, and R does not move vectors.
    let bytes: &[u8] = unsafe {
        let start = DATAPTR_RO(vector.get().cast()).cast();
        std::slice::from_raw_parts(start, vector.len() * element_bytes)
    };
    bytemuck::try_cast_slice(bytes).map_err(|_| Error::Malformed("records of another size"))
}

/// A double vector as numbers, or as records made of them.
pub fn doubles<'a, T: Pod>(vector: &Robj) -> Result<&'a [T]> {
    match vector.rtype() {
        Rtype::Doubles => view(vector, size_of::<f64>()),
        _ => Err(Error::Malformed("expected doubles")),
    }
}

pub fn integers<'a>(vector: &Robj) -> Result<&'a [i32]> {
    match vector.rtype() {
        Rtype::Integers | Rtype::Logicals => view(vector, size_of::<i32>()),
        _ => Err(Error::Malformed("expected integers")),
    }
}

pub fn optional<T>(value: &Robj, read: impl FnOnce(&Robj) -> Result<T>) -> Result<Option<T>> {
    (!value.is_null()).then(|| read(value)).transpose()
}

/// A list's element, or `NULL`.
pub fn field(list: &List, name: &str) -> Robj {
    let found = list.iter().find(|(key, _)| *key == name);
    found.map_or_else(|| ().into(), |(_, value)| value)
}

pub fn elements(list: &Robj) -> Result<impl Iterator<Item = Robj>> {
    let list = list.as_list().ok_or(Error::Malformed("expected a list"))?;
    Ok(list.values())
}

pub fn number(list: &List, name: &'static str) -> Result<f64> {
    f64::try_from(field(list, name)).map_err(|_| Error::Malformed(name))
}

pub fn flag(list: &List, name: &'static str) -> Result<bool> {
    field(list, name).as_bool().ok_or(Error::Malformed(name))
}

/// The value that a word in the list stands for.
pub fn choice<T: Copy>(list: &List, name: &'static str, options: &[(&str, T)]) -> Result<T> {
    let word = field(list, name);
    let found = options.iter().find(|(key, _)| Some(*key) == word.as_str());
    found.map(|(_, value)| *value).ok_or(Error::Malformed(name))
}

pub fn column<'a>(vector: &Robj) -> Result<Column<'a>> {
    Ok(match vector.rtype() {
        Rtype::Doubles if vector.inherits("integer64") => Column::Long(doubles(vector)?),
        Rtype::Doubles => Column::Double(doubles(vector)?),
        _ => Column::Integer(integers(vector)?),
    })
}

/// The `values` of R's outcome list; where `level` is not missing, an indicator of that level.
pub fn outcome_columns<'a>(outcomes: &List) -> Result<Vec<Column<'a>>> {
    let levels = integers(&field(outcomes, "level"))?;
    let read = |(vector, &level): (Robj, &i32)| match level {
        i32::MIN => column(&vector),
        _ => integers(&vector).map(|codes| Column::Indicator { codes, level }),
    };
    elements(&field(outcomes, "values"))?
        .zip(levels)
        .map(read)
        .collect()
}

/// R's positions, counted from zero.
pub fn positions(vector: &Robj) -> Result<Vec<u32>> {
    let positions = integers(vector)?;
    if positions.iter().any(|&position| position < 1) {
        return Err(Error::Malformed("a position below one"));
    }
    Ok(positions
        .iter()
        .map(|&position| position as u32 - 1)
        .collect())
}

pub fn as_list(value: &Robj) -> Result<List> {
    value.as_list().ok_or(Error::Malformed("expected a list"))
}

pub fn matrix<'a>(value: &Robj) -> Result<MatRef<'a, f64>> {
    let (values, rows) = (doubles(value)?, value.nrows());
    Ok(MatRef::from_column_major_slice(values, rows, value.ncols()))
}
