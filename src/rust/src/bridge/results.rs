//! Building R's vectors.

use bytemuck::Pod;
use extendr_api::prelude::*;
use extendr_api::robj::ToVectorValue;
use svystage_core::Mat;

fn r_integers(values: &[u32], plus: i32) -> Robj {
    let mut vector = Robj::alloc_vector(extendr_api::rtype_to_sxp(Rtype::Integers), values.len());
    let slots = vector.as_integer_slice_mut().expect("integers");
    for (slot, &value) in slots.iter_mut().zip(values) {
        *slot = value as i32 + plus;
    }
    vector
}

pub fn r_positions(positions: &[u32]) -> Robj {
    r_integers(positions, 1)
}

pub fn r_numbered(positions: impl IntoIterator<Item = usize>) -> Robj {
    let positions: Vec<u32> = positions.into_iter().map(|at| at as u32).collect();
    r_positions(&positions)
}

pub fn r_counts(counts: &[u32]) -> Robj {
    r_integers(counts, 0)
}

/// A new double vector, of which `fill` must write every element.
pub fn r_filled(length: usize, fill: impl FnOnce(&mut [f64])) -> Robj {
    let mut vector = Robj::alloc_vector(extendr_api::rtype_to_sxp(Rtype::Doubles), length);
    fill(vector.as_real_slice_mut().expect("doubles"));
    vector
}

/// Records of doubles, one after another in a double vector.
pub fn r_doubles<T: Pod>(records: &[T]) -> Robj {
    let numbers: &[f64] = bytemuck::cast_slice(records);
    r_filled(numbers.len(), |slots| slots.copy_from_slice(numbers))
}

pub fn r_matrix(matrix: &Mat<f64>) -> Robj {
    RMatrix::new_matrix(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]).into()
}

/// A list with a double vector for each named field of some records. `name = field` renames them.
macro_rules! r_columns {
    ($records:expr; $($field:ident),+) => {
        list!($($field = $records.iter().map(|record| record.$field).collect::<Vec<f64>>()),+)
    };
    ($records:expr; $($name:ident = $field:ident),+) => {
        list!($($name = $records.iter().map(|record| record.$field).collect::<Vec<f64>>()),+)
    };
}
pub(crate) use r_columns;

/// A vector of one value of each record. `None` is missing.
pub fn r_each<T, V: ToVectorValue>(records: &[T], read: impl Fn(&T) -> V) -> Robj {
    records.iter().map(read).collect_robj()
}

/// `NULL` for `None`.
pub fn r_optional(value: Option<impl Into<Robj>>) -> Robj {
    value.map_or_else(|| ().into(), Into::into)
}
