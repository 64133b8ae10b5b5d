//! The values that an outcome can take, which decide its confidence limits.

use crate::rows::column::{blocks, Column};
use crate::sampling::outcome::Outcome;

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Range {
    #[default]
    Any,
    /// From zero to this multiple of a proportion, such as 100 for a percentage.
    Proportion(f64),
    /// A percentage whose x counts hundreds of cases.
    PerHundred,
    /// Events over some exposure: from zero upwards.
    Rate,
}

/// Division by 100 leaves a whole number this far off.
const ROUNDING: f64 = 1e-9;

fn is_whole(value: f64) -> bool {
    value.is_nan() || (value >= 0.0 && (value - value.round()).abs() < ROUNDING)
}

/// Most columns fail such a test in their first rows.
fn holds_in_all(outcome: &Outcome, mut test: impl FnMut(f64, f64) -> bool) -> bool {
    let (mut totals, mut counts) = (Vec::new(), Vec::new());
    blocks(0..outcome.total.rows(), 1 << 10).all(|rows| {
        let y = outcome.total.read(rows.clone(), &mut totals);
        match &outcome.count {
            Some(count) => (y.iter().zip(count.read(rows, &mut counts))).all(|(&y, &x)| test(y, x)),
            None => y.iter().all(|&y| test(y, 1.0)),
        }
    })
}

impl Range {
    pub fn of(outcome: &Outcome) -> Self {
        match (outcome.count, outcome.total) {
            (None, Column::Indicator { .. }) => Self::Proportion(1.0),
            (None, _) => Self::of_mean(outcome),
            _ => Self::of_ratio(outcome),
        }
    }

    fn of_mean(outcome: &Outcome) -> Self {
        let mut other = 1.0;
        holds_in_all(outcome, |y, _| {
            other = if y.abs() > 0.0 { y } else { other };
            y == 0.0 || y.is_nan()
        });
        let needed = if other == 1.0 { 1 } else { 2 };
        if other > 0.0 && outcome.total.holds_only(0.0, other) >= needed {
            return Self::Proportion(other);
        }
        // A count that is zero in most rows, such as a household's deaths, is a rate per row.
        let mut lead_of_zeros = 0;
        let is_count = holds_in_all(outcome, |y, _| {
            lead_of_zeros += i64::from(y == 0.0) - i64::from(y > 0.0);
            is_whole(y)
        });
        match is_count && lead_of_zeros > 0 {
            true => Self::Rate,
            false => Self::Any,
        }
    }

    fn of_ratio(outcome: &Outcome) -> Self {
        let is_share =
            |y: f64, x: f64| (y + x).is_nan() || (is_whole(y) && is_whole(x) && y - x < ROUNDING);
        if holds_in_all(outcome, is_share) {
            Self::Proportion(1.0)
        } else if holds_in_all(outcome, |y, x| is_share(y / 100.0, x)) {
            Self::Proportion(100.0)
        } else if holds_in_all(outcome, |y, x| is_share(y, 100.0 * x))
            && !holds_in_all(outcome, |_, x| is_whole(x))
        {
            Self::PerHundred
        } else if holds_in_all(outcome, |y, _| is_whole(y)) {
            Self::Rate
        } else {
            Self::Any
        }
    }
}
