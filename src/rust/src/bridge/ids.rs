//! R's id columns as keys. Text is keyed by its address in R's string cache.

use super::values::view;
use super::{choice, elements, field, Result};
use extendr_api::prelude::*;
use std::borrow::Cow;
use std::ffi::{c_char, c_int, CStr};
use svystage_core::clusters::ids::{IdColumn, Kind, Role};
use svystage_core::rows::index::KeyColumn;
use svystage_core::Error;

const CE_LATIN1: c_int = 2;
const ADDRESS: usize = size_of::<usize>();

extern "C" {
    static R_NaString: usize;
    fn R_CHAR(text: usize) -> *const c_char;
    fn Rf_getCharCE(text: usize) -> c_int;
    fn Rf_translateCharUTF8(text: usize) -> *const c_char;
}

/// The text at an address. Text that is neither marked nor valid UTF-8 is read as Latin-1.
///
/// # Safety
/// `address` must be an element of a character vector that outlives `'a`.
unsafe fn text_at<'a>(address: usize) -> Option<Cow<'a, str>> {
    if address == R_NaString {
        return None;
    }
    if Rf_getCharCE(address) == CE_LATIN1 {
        let translated = CStr::from_ptr(Rf_translateCharUTF8(address));
        return Some(Cow::Owned(translated.to_string_lossy().into_owned()));
    }
    let stored = CStr::from_ptr(R_CHAR(address));
    let as_latin1 = |_| stored.to_bytes().iter().copied().map(char::from).collect();
    Some(stored.to_str().map_or_else(as_latin1, Cow::Borrowed))
}

fn addresses<'a>(vector: &Robj) -> Result<&'a [usize]> {
    match vector.rtype() {
        Rtype::Strings => view(vector, ADDRESS),
        _ => Err(Error::Malformed("expected text")),
    }
}

/// A character vector's elements in UTF-8; a missing one is empty.
pub fn texts<'a>(vector: &Robj) -> Result<Vec<Cow<'a, str>>> {
    // SAFETY: the addresses are the vector's elements.
    let read = |&address: &usize| unsafe { text_at(address) }.unwrap_or_default();
    Ok(addresses(vector)?.iter().map(read).collect())
}

pub fn id_column<'a>(values: &Robj, role: Role) -> Result<IdColumn<'a>> {
    let levels = values
        .get_attrib("levels")
        .filter(|levels| values.inherits("factor") && levels.is_string());
    let (bytes, kind) = match (values.rtype(), levels) {
        (Rtype::Integers, Some(levels)) => {
            let levels = addresses(&levels)?;
            // SAFETY: the address is one of the levels, which the factor keeps alive.
            let label =
                move |code: u64| unsafe { text_at(*levels.get((code as usize).wrapping_sub(1))?) };
            (4, Kind::Text(Box::new(label)))
        }
        (Rtype::Integers | Rtype::Logicals, _) => (4, Kind::Integer),
        (Rtype::Doubles, _) if values.inherits("integer64") => (8, Kind::Integer),
        (Rtype::Doubles, _) => (8, Kind::Double),
        // SAFETY: a column's labels are asked only for its own keys.
        (Rtype::Strings, _) => (
            ADDRESS,
            Kind::Text(Box::new(|key| unsafe { text_at(key as usize) })),
        ),
        _ => return Err(Error::Malformed("ids of an unknown type")),
    };
    let keys = match bytes {
        4 => KeyColumn::Narrow(view(values, bytes)?),
        _ => KeyColumn::Wide(view(values, bytes)?),
    };
    Ok(IdColumn::new(keys, kind, role))
}

/// The `values` and the role of each of R's id columns.
pub(super) fn values_and_roles(ids: &Robj) -> Result<Vec<(Robj, Role)>> {
    let roles = [
        ("strata", Role::Strata),
        ("psu", Role::Psu),
        ("ssu", Role::Ssu),
        ("domain", Role::Domain),
        ("by", Role::By),
        ("psu_value", Role::PsuValue),
        ("ssu_value", Role::SsuValue),
    ];
    let read = |id: Robj| {
        let id = id
            .as_list()
            .ok_or(Error::Malformed("expected an id column"))?;
        Ok((field(&id, "values"), choice(&id, "role", &roles)?))
    };
    elements(ids)?.map(read).collect()
}

/// A list of plain vectors as the parts of one key.
pub fn key_columns<'a>(ids: &List) -> Result<Vec<IdColumn<'a>>> {
    ids.values()
        .map(|values| id_column(&values, Role::Psu))
        .collect()
}
