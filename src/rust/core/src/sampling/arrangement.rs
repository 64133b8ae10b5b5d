//! A table's rows in the order in which estimates need them: by group, by cluster, by element.
//!
//! It is made once for a breakdown, and then serves every outcome of the table.

use super::outcome::{Breakdown, Outcome, Table, Value};
use crate::rows::members::Members;
use std::ops::Range;

/// The entries of one group in one cluster. An entry is an element that has rows in the group.
#[derive(Debug, Clone, PartialEq)]
pub struct Run {
    pub group: usize,
    /// The cluster's place in the order that was asked for.
    pub place: usize,
    pub entries: Range<usize>,
}

pub struct Arrangement {
    /// By group, and then by place.
    pub runs: Vec<Run>,
    /// Each entry's element.
    pub elements: Vec<u32>,
    /// For a table of members: their rows, and where each entry's begin and the last one's end.
    members: Option<(Vec<u32>, Vec<u32>)>,
    /// The entry of each of those rows.
    entry_of_row: Vec<u32>,
}

/// The values of some entries.
#[derive(Default)]
pub struct Values {
    pub entries: Vec<Value>,
    /// For a table of members, their own values.
    pub members: Vec<Value>,
    scratch: [Vec<f64>; 2],
}

#[derive(Default, Clone)]
struct Group {
    elements: Vec<u32>,
    rows: Vec<u32>,
    first_rows: Vec<u32>,
    /// Each run's place and first entry.
    runs: Vec<(usize, usize)>,
}

impl Arrangement {
    /// Takes the clusters in `order`, and of their elements those that are `wanted`.
    pub fn new(
        table: &Table,
        by: &Breakdown,
        elements_of_cluster: &Members,
        order: impl IntoIterator<Item = usize>,
        wanted: impl Fn(usize) -> bool,
    ) -> Self {
        let has_members = table.rows_of_element.is_some();
        let mut groups = vec![Group::default(); by.groups];
        for (place, cluster) in order.into_iter().enumerate() {
            for element in elements_of_cluster.of(cluster).filter(|&at| wanted(at)) {
                table.each_row(element, |row| {
                    if let Some(group) = by.group(row) {
                        groups[group].add(place, element as u32, has_members.then_some(row as u32));
                    }
                });
            }
        }
        let (mut runs, mut elements) = (Vec::new(), Vec::new());
        let (mut rows, mut starts) = (Vec::new(), Vec::new());
        for (number, group) in groups.into_iter().enumerate() {
            let ends = (group.runs.iter().skip(1).map(|run| run.1)).chain([group.elements.len()]);
            runs.extend(
                group
                    .runs
                    .iter()
                    .zip(ends)
                    .map(|(&(place, start), end)| Run {
                        group: number,
                        place,
                        entries: elements.len() + start..elements.len() + end,
                    }),
            );
            starts.extend(
                group
                    .first_rows
                    .iter()
                    .map(|first| first + rows.len() as u32),
            );
            elements.extend(group.elements);
            rows.extend(group.rows);
        }
        starts.push(rows.len() as u32);
        Self {
            entry_of_row: Members::consecutive(starts.clone()).parent_at_position(),
            runs,
            elements,
            members: has_members.then_some((rows, starts)),
        }
    }

    /// Fills `values` with an outcome's value in some entries. A few thousand at a time stay in the cache.
    pub fn read(&self, outcome: &Outcome, entries: Range<usize>, values: &mut Values) {
        let Some((rows, starts)) = &self.members else {
            return outcome.gather(
                &self.elements[entries],
                &mut values.scratch,
                &mut values.entries,
            );
        };
        let starts = &starts[entries.start..=entries.end];
        let (first, last) = (starts[0] as usize, starts[starts.len() - 1] as usize);
        outcome.gather(&rows[first..last], &mut values.scratch, &mut values.members);
        values.entries.clear();
        values.entries.resize(entries.len(), Value::default());
        // Row by row: a loop over each element's few members would be mispredicted.
        for (&entry, &member) in self.entry_of_row[first..last].iter().zip(&values.members) {
            values.entries[entry as usize - entries.start] += member;
        }
    }

    /// The values of an entry's own rows, after reading entries from `first` on.
    #[inline]
    pub fn rows<'v>(&self, values: &'v Values, first: usize, entry: usize) -> &'v [Value] {
        match &self.members {
            None => std::slice::from_ref(&values.entries[entry - first]),
            Some((_, starts)) => {
                let at = |entry: usize| (starts[entry] - starts[first]) as usize;
                &values.members[at(entry)..at(entry + 1)]
            }
        }
    }
}

impl Group {
    #[inline]
    fn add(&mut self, place: usize, element: u32, member: Option<u32>) {
        if self.runs.last().is_none_or(|run| run.0 != place) {
            self.runs.push((place, self.elements.len()));
        }
        let Some(row) = member else {
            return self.elements.push(element);
        };
        if self.elements.last() != Some(&element) {
            self.elements.push(element);
            self.first_rows.push(self.rows.len() as u32);
        }
        self.rows.push(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::column::Column;

    #[test]
    fn members_are_summed_by_element_within_each_group() {
        let table = Table {
            rows_of_element: Some(Members::new(&[2, 0, 2, 2, 0, 3])),
            breakdowns: Vec::new(),
        };
        let by = Breakdown {
            codes: Some(&[1, 2, 1, 2, 2, i32::MIN]),
            groups: 2,
        };
        let clusters = Members::new(&[0, 0, 1, 1, 1]);
        let arranged = Arrangement::new(&table, &by, &clusters, [1, 0], |_| true);
        let runs = arranged.runs.iter().map(|run| (run.group, run.place));
        assert_eq!(runs.collect::<Vec<_>>(), [(0, 0), (1, 0), (1, 1)]);
        assert_eq!(arranged.elements, [2, 2, 0]);

        let outcome = Outcome {
            total: Column::Double(&[1.0, 2.0, 4.0, 8.0, f64::NAN, 32.0]),
            count: None,
            table: 0,
        };
        let mut values = Values::default();
        arranged.read(&outcome, 0..3, &mut values);
        let sums = values
            .entries
            .iter()
            .map(|value| (value.total, value.count));
        assert_eq!(
            sums.collect::<Vec<_>>(),
            [(5.0, 2.0), (8.0, 1.0), (2.0, 1.0)]
        );
        arranged.read(&outcome, 1..3, &mut values);
        assert_eq!(
            arranged.rows(&values, 1, 2),
            [Value::new(2.0, 1.0), Value::default()]
        );
    }
}
