//! The estimates that one weighted sample gives.

use crate::sampling::outcome::{Measured, Value};
use std::borrow::Cow;

/// An outcome's columns as doubles, which every draw looks up at random.
struct Lookup<'a> {
    total: Cow<'a, [f64]>,
    count: Option<Cow<'a, [f64]>>,
    first_estimate: usize,
}

pub struct Estimates<'a> {
    measured: &'a Measured<'a>,
    /// The outcomes of each table.
    outcomes: Vec<Vec<Lookup<'a>>>,
    /// Is each estimate a total, rather than a mean or a ratio?
    is_total: Vec<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PointEstimate {
    /// NaN for a mean without cases.
    pub value: f64,
    pub cases: f64,
}

impl<'a> Estimates<'a> {
    /// With `totals`, an outcome that is no ratio is estimated as a total.
    pub fn new(measured: &'a Measured<'a>, totals: bool) -> Self {
        let mut outcomes: Vec<Vec<Lookup>> = measured.tables.iter().map(|_| Vec::new()).collect();
        let mut is_total = Vec::new();
        for (outcome, range) in measured
            .outcomes
            .iter()
            .zip(measured.first_estimates().windows(2))
        {
            outcomes[outcome.table].push(Lookup {
                total: outcome.total.to_doubles(),
                count: outcome.count.map(|count| count.to_doubles()),
                first_estimate: range[0],
            });
            is_total.resize(range[1], totals && outcome.count.is_none());
        }
        Self {
            measured,
            outcomes,
            is_total,
        }
    }

    pub fn elements(&self) -> usize {
        self.measured.elements
    }

    /// From some elements and their weights.
    pub(super) fn estimate(
        &self,
        weighted: impl Iterator<Item = (usize, f64)>,
    ) -> Vec<PointEstimate> {
        let mut sums = vec![Value::default(); self.is_total.len()];
        let mut groups = Vec::new();
        for (element, weight) in weighted {
            for (table, outcomes) in self.measured.tables.iter().zip(&self.outcomes) {
                table.each_row(element, |row| {
                    groups.clear();
                    let mut first = 0;
                    for by in &table.breakdowns {
                        groups.extend(by.group(row).map(|group| first + group));
                        first += by.groups;
                    }
                    for outcome in outcomes {
                        let count = outcome.count.as_ref().map_or(1.0, |count| count[row]);
                        let value = Value::new(weight * outcome.total[row], weight * count);
                        for group in &groups {
                            sums[outcome.first_estimate + group] += value;
                        }
                    }
                });
            }
        }
        let finish = |(sum, &is_total): (&Value, &bool)| PointEstimate {
            value: match is_total {
                true => sum.total,
                false if sum.count > 0.0 => sum.total / sum.count,
                false => f64::NAN,
            },
            cases: sum.cases,
        };
        sums.iter().zip(&self.is_total).map(finish).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::column::Column;
    use crate::rows::members::Members;
    use crate::sampling::outcome::{Breakdown, Outcome, Table};

    #[test]
    fn members_have_the_weight_of_their_element_and_a_ratio_stays_one() {
        let all = || Breakdown {
            codes: None,
            groups: 1,
        };
        let sex = Breakdown {
            codes: Some(&[1, 2, 1]),
            groups: 2,
        };
        let tables = vec![
            Table {
                rows_of_element: None,
                breakdowns: vec![all()],
            },
            Table {
                rows_of_element: Some(Members::new(&[0, 0, 1])),
                breakdowns: vec![all(), sex],
            },
        ];
        let outcomes = vec![
            Outcome {
                total: Column::Double(&[1.0, 2.0]),
                count: Some(Column::Double(&[4.0, 1.0])),
                table: 0,
            },
            Outcome {
                total: Column::Double(&[1.0, f64::NAN, 5.0]),
                count: None,
                table: 1,
            },
        ];
        let measured = Measured::new(2, tables, outcomes).unwrap();
        let estimates = Estimates::new(&measured, true).estimate([(0, 2.0), (1, 8.0)].into_iter());
        let estimates: Vec<_> = estimates.iter().map(|one| (one.value, one.cases)).collect();
        assert_eq!(
            estimates,
            [(18.0 / 16.0, 2.0), (42.0, 2.0), (42.0, 2.0), (0.0, 0.0)]
        );
    }
}
