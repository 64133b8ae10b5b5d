//! Making up for those who did not respond.

use crate::error::ensure;
use crate::Result;

/// The class of a row that is not eligible, and of which no more is known.
pub const NO_CLASS: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Visit {
    Responded,
    /// Eligible, but gave no answer.
    Refused,
    Ineligible,
    /// No answer, and it is unknown whether one was due.
    Unknown,
}

/// The weights in one class, within which the respondents stand for all who are eligible.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Class {
    pub responded: f64,
    /// With the unknown in the proportion found among the known.
    pub eligible: f64,
    /// Not finite without a respondent.
    pub factor: f64,
}

pub(super) fn response_classes(
    class_of_row: &[u32],
    visits: &[Visit],
    weights: &[f64],
) -> Result<Vec<Class>> {
    let rows = class_of_row.len();
    ensure(
        visits.len() == rows && weights.len() == rows,
        "a visit per row",
    )?;
    let classed = class_of_row.iter().filter(|&&class| class != NO_CLASS);
    let mut sums = vec![[0.0; 4]; classed.max().map_or(0, |&class| class as usize + 1)];
    let mut classless = 0.0;
    for ((&class, &visit), weight) in class_of_row.iter().zip(visits).zip(weights) {
        *sums
            .get_mut(class as usize)
            .map_or(&mut classless, |sums| &mut sums[visit as usize]) += weight;
    }
    // Ineligible rows without a class are shared among the classes in proportion.
    let with_classless = 1.0
        + classless
            / sums
                .iter()
                .map(|sums| sums[..3].iter().sum::<f64>())
                .sum::<f64>();
    let class = |[responded, refused, ineligible, unknown]: [f64; 4]| {
        let known = (responded + refused + ineligible) * with_classless;
        let share = if known > 0.0 {
            (responded + refused) / known
        } else {
            1.0
        };
        let eligible = responded + refused + share * unknown;
        Class {
            responded,
            eligible,
            factor: eligible / responded,
        }
    };
    Ok(sums.into_iter().map(class).collect())
}

#[cfg(test)]
mod tests {
    use super::{Visit::*, *};

    #[test]
    fn the_unknown_count_in_the_known_proportion() {
        let visits = [Responded, Refused, Ineligible, Unknown, Unknown];
        let classes =
            response_classes(&[0, 0, 0, 0, 1], &visits, &[4.0, 2.0, 2.0, 4.0, 7.0]).unwrap();
        assert_eq!((classes[0].eligible, classes[0].factor), (9.0, 2.25));
        assert_eq!((classes[1].eligible, classes[1].responded), (7.0, 0.0));
    }
}
