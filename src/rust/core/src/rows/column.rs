//! Borrowed numeric columns, read as doubles a block at a time.

use crate::memory::fetch_ahead;
use crate::rows::index::KeyColumn;
use crate::rows::members::Members;
use std::borrow::Cow;
use std::ops::Range;

/// A numeric column. NaN and the smallest value of each integer type mean "missing".
#[derive(Clone, Copy)]
pub enum Column<'a> {
    Double(&'a [f64]),
    Integer(&'a [i32]),
    Long(&'a [i64]),
    /// One where the code equals `level`, and zero elsewhere.
    Indicator {
        codes: &'a [i32],
        level: i32,
    },
}

/// How many values are missing, and the range of the others.
#[derive(Debug, PartialEq)]
pub struct Extent {
    pub missing: usize,
    pub min: f64,
    pub max: f64,
}

impl<'a> Column<'a> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Double(values) => values.len(),
            Self::Integer(codes) | Self::Indicator { codes, .. } => codes.len(),
            Self::Long(values) => values.len(),
        }
    }

    /// The values as ids, which are equal where their bits are.
    pub(crate) fn as_key(&self) -> KeyColumn<'a> {
        match *self {
            Self::Double(values) => KeyColumn::Wide(bytemuck::cast_slice(values)),
            Self::Long(values) => KeyColumn::Wide(bytemuck::cast_slice(values)),
            Self::Integer(codes) | Self::Indicator { codes, .. } => {
                KeyColumn::Narrow(bytemuck::cast_slice(codes))
            }
        }
    }

    /// The given rows with NaN for missing. Doubles are borrowed; the rest go through `buffer`.
    pub(crate) fn read<'b>(&self, rows: Range<usize>, buffer: &'b mut Vec<f64>) -> &'b [f64]
    where
        'a: 'b,
    {
        buffer.clear();
        match *self {
            Self::Double(values) => return &values[rows],
            Self::Integer(values) => buffer.extend(values[rows].iter().copied().map(from_integer)),
            Self::Long(values) => buffer.extend(values[rows].iter().copied().map(from_long)),
            Self::Indicator { codes, level } => {
                buffer.extend(codes[rows].iter().map(|&code| indicate(code, level)))
            }
        }
        buffer
    }

    /// As [`read`](Self::read), for rows in any order.
    pub(crate) fn gather<'b>(&self, rows: &[u32], buffer: &'b mut Vec<f64>) -> &'b [f64] {
        buffer.clear();
        match *self {
            Self::Double(values) => gather(values, rows, buffer, |value| value),
            Self::Integer(values) => gather(values, rows, buffer, from_integer),
            Self::Long(values) => gather(values, rows, buffer, from_long),
            Self::Indicator { codes, level } => {
                gather(codes, rows, buffer, |code| indicate(code, level))
            }
        }
        buffer
    }

    /// As [`read`](Self::read), for the rows at some positions in the list of `members`.
    pub(crate) fn read_members<'b>(
        &self,
        members: &Members,
        span: Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> &'b [f64]
    where
        'a: 'b,
    {
        match members.listed() {
            Some(rows) => self.gather(&rows[span], buffer),
            None => self.read(span, buffer),
        }
    }

    /// The values of some rows, with NaN for missing.
    pub fn take(&self, rows: &[u32]) -> Vec<f64> {
        let mut values = Vec::new();
        self.gather(rows, &mut values);
        values
    }

    /// The whole column, with NaN for missing.
    pub fn to_doubles(&self) -> Cow<'a, [f64]> {
        if let Self::Double(values) = *self {
            return Cow::Borrowed(values);
        }
        let mut buffer = Vec::new();
        self.read(0..self.rows(), &mut buffer);
        Cow::Owned(buffer)
    }

    /// How many of two values occur, or zero if any other does. Most data show that in their first rows.
    pub fn holds_only(&self, first: f64, second: f64) -> usize {
        pulp::Arch::new().dispatch(HoldsOnly(*self, first, second))
    }

    #[inline(always)]
    fn count_of_two(&self, first: f64, second: f64) -> usize {
        let (mut firsts, mut seconds, mut buffer) = (0, 0, Vec::new());
        for rows in blocks(0..self.rows(), 1 << 10) {
            let mut others = 0;
            for &value in self.read(rows, &mut buffer) {
                firsts |= u64::from(value == first);
                seconds |= u64::from(value == second);
                others |= u64::from((value != first) & (value != second) & !value.is_nan());
            }
            if others > 0 {
                return 0;
            }
        }
        (firsts + seconds) as usize
    }

    pub fn extent(&self) -> Extent {
        pulp::Arch::new().dispatch(FindExtent(*self))
    }

    #[inline(always)]
    fn find_extent(&self) -> Extent {
        if let Self::Integer(values) = self {
            return integer_extent(values);
        }
        const LANES: usize = 8;
        let (mut min, mut max) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
        let mut missing = 0;
        let mut buffer = Vec::new();
        for rows in blocks(0..self.rows(), 1 << 11) {
            let values = self.read(rows, &mut buffer);
            missing += values.iter().filter(|value| value.is_nan()).count();
            let mut widen = |group: &[f64]| {
                for ((min, max), &value) in min.iter_mut().zip(&mut max).zip(group) {
                    *min = if value < *min { value } else { *min };
                    *max = if value > *max { value } else { *max };
                }
            };
            values.chunks_exact(LANES).for_each(&mut widen);
            widen(values.chunks_exact(LANES).remainder());
        }
        Extent {
            missing,
            min: min.into_iter().fold(f64::INFINITY, f64::min),
            max: max.into_iter().fold(f64::NEG_INFINITY, f64::max),
        }
    }
}

// A closure would not be inlined into the code for the processor's own vector instructions.
struct HoldsOnly<'a>(Column<'a>, f64, f64);
struct FindExtent<'a>(Column<'a>);

impl pulp::WithSimd for HoldsOnly<'_> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> usize {
        self.0.count_of_two(self.1, self.2)
    }
}

impl pulp::WithSimd for FindExtent<'_> {
    type Output = Extent;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Extent {
        self.0.find_extent()
    }
}

#[inline(always)]
fn integer_extent(values: &[i32]) -> Extent {
    let (mut missing, mut min, mut max) = (0, i32::MAX, i32::MIN);
    for &value in values {
        missing += usize::from(value == i32::MIN);
        min = min.min(if value == i32::MIN { i32::MAX } else { value });
        max = max.max(value);
    }
    let (min, max) = match missing < values.len() {
        true => (min.into(), max.into()),
        false => (f64::INFINITY, f64::NEG_INFINITY),
    };
    Extent { missing, min, max }
}

/// Zero otherwise. It does not branch, since missing values come at random.
#[inline(always)]
pub(crate) fn kept_if(kept: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() & u64::from(kept).wrapping_neg())
}

#[inline]
fn unless(missing: bool, value: f64) -> f64 {
    if missing {
        f64::NAN
    } else {
        value
    }
}

#[inline]
fn from_integer(value: i32) -> f64 {
    unless(value == i32::MIN, f64::from(value))
}

#[inline]
fn from_long(value: i64) -> f64 {
    unless(value == i64::MIN, value as f64)
}

#[inline]
fn indicate(code: i32, level: i32) -> f64 {
    unless(code == i32::MIN, f64::from(code == level))
}

fn gather<T: Copy>(values: &[T], rows: &[u32], buffer: &mut Vec<f64>, read: impl Fn(T) -> f64) {
    buffer.extend(rows.iter().enumerate().map(|(at, &row)| {
        fetch_ahead(values, rows, at);
        read(values[row as usize])
    }));
}

/// Cuts `rows` into consecutive ranges of `size`, the last one shorter.
pub(crate) fn blocks(rows: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(size)
        .map(move |start| start..end.min(start + size))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_reports_its_missing_values() {
        let codes = [2, i32::MIN, 1];
        let indicator = Column::Indicator {
            codes: &codes,
            level: 2,
        };
        for (column, min, max) in [
            (Column::Double(&[2.5, f64::NAN, -1.0]), -1.0, 2.5),
            (Column::Integer(&codes), 1.0, 2.0),
            (Column::Long(&[1 << 40, i64::MIN, 1]), 1.0, 2f64.powi(40)),
            (indicator, 0.0, 1.0),
        ] {
            let missing = 1;
            assert_eq!(column.extent(), Extent { missing, min, max });
        }
    }
}
