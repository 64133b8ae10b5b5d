//! A table's rows in the order in which estimates need them: by group, by cluster, by element.
//!
//! It is made once for a breakdown, and then serves every outcome of the table.

use super::outcome::{Breakdown, Outcome, Table, Value};
use crate::rows::column::Column;
use crate::rows::lanes::sum_first;
use crate::rows::members::Members;
use crate::rows::order::{Ordered, RowOrder, Spare};
use std::ops::Range;

/// The entries of one group in one cluster. An entry is an element that has rows in the group.
#[derive(Debug, Clone, PartialEq)]
pub struct Run {
    pub group: usize,
    /// The cluster's place in the order that was asked for.
    pub place: usize,
    pub entries: Range<usize>,
    /// The positions of their rows.
    pub rows: Range<usize>,
}

pub struct Arrangement {
    /// By group, and then by place.
    pub runs: Vec<Run>,
    /// Each entry's element.
    pub elements: Vec<u32>,
    order: RowOrder,
    /// For a table of members, the entry at each position.
    pub entry_of_row: Option<Vec<u32>>,
    /// And the rows that each entry has.
    entry_sizes: Vec<u32>,
}

/// Reads an outcome run by run.
pub struct Reader<'a> {
    entry_of_row: Option<&'a [u32]>,
    entry_sizes: &'a [u32],
    totals: Ordered<'a>,
    counts: Option<Ordered<'a>>,
}

/// An outcome in the rows of a run, with NaN for missing.
pub struct RunValues<'a> {
    pub totals: &'a [f64],
    /// A ratio's denominator.
    pub counts: Option<&'a [f64]>,
    entries: Range<usize>,
    entry_of_row: Option<&'a [u32]>,
    entry_sizes: &'a [u32],
}

#[derive(Default, Clone)]
struct Group {
    elements: Vec<u32>,
    /// For members: their rows, and how many each entry has.
    rows: Vec<u32>,
    sizes: Vec<u32>,
    runs: Vec<Run>,
}

impl Arrangement {
    /// Takes the clusters in `order`.
    pub fn new(
        table: &Table,
        by: &Breakdown,
        elements_of_cluster: &Members,
        order: impl IntoIterator<Item = usize>,
    ) -> Self {
        let members = table.rows_of_element.as_ref();
        let mut groups = vec![Group::default(); by.groups];
        for (place, cluster) in order.into_iter().enumerate() {
            let elements = elements_of_cluster.of(cluster);
            match (members, by.codes) {
                (None, None) => groups[0].add_elements(place, elements),
                (None, Some(_)) => elements.for_each(|element| {
                    if let Some(group) = by.group(element) {
                        groups[group].add_elements(place, [element].into_iter());
                    }
                }),
                (Some(members), None) => elements
                    .filter(|&element| element < members.parent_count())
                    .for_each(|element| groups[0].add_members(place, element, members.of(element))),
                (Some(_), Some(_)) => elements.for_each(|element| {
                    table.each_row(element, |row| {
                        if let Some(group) = by.group(row) {
                            groups[group].add_members(place, element, [row].into_iter());
                        }
                    })
                }),
            }
        }
        let all = Group::join(groups);
        Self {
            order: match members {
                Some(members) => RowOrder::new(all.rows, members.child_count()),
                None => RowOrder::new(all.elements.clone(), elements_of_cluster.child_count()),
            },
            entry_of_row: members.map(|_| entries_of_rows(&all.sizes)),
            entry_sizes: all.sizes,
            runs: all.runs,
            elements: all.elements,
        }
    }

    pub fn reader<'a>(&'a self, outcome: &Outcome<'a>, spare: &'a Spare) -> Reader<'a> {
        let ordered = |column: Column<'a>| self.order.of(column, spare);
        Reader {
            entry_of_row: self.entry_of_row.as_deref(),
            entry_sizes: &self.entry_sizes,
            totals: ordered(outcome.total),
            counts: outcome.count.map(ordered),
        }
    }
}

fn entries_of_rows(sizes: &[u32]) -> Vec<u32> {
    let ends = sizes.iter().scan(0, |end, size| {
        *end += size;
        Some(*end)
    });
    Members::consecutive([0].into_iter().chain(ends).collect()).parent_at_position()
}

impl Reader<'_> {
    #[inline]
    pub fn read(&mut self, run: &Run) -> RunValues<'_> {
        RunValues {
            totals: self.totals.read(run.rows.clone()),
            counts: (self.counts.as_mut()).map(|counts| counts.read(run.rows.clone())),
            entries: run.entries.clone(),
            entry_sizes: self.entry_sizes,
            entry_of_row: self.entry_of_row.map(|all| &all[run.rows.clone()]),
        }
    }
}

impl RunValues<'_> {
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = Value> + Clone + '_ {
        let count = |row: usize| self.counts.map_or(1.0, |counts| counts[row]);
        (self.totals.iter().enumerate()).map(move |(row, &total)| Value::new(total, count(row)))
    }

    /// Each entry's value, which for members is the sum of theirs.
    pub fn entries<'v>(&self, buffer: &'v mut Vec<Value>) -> &'v [Value] {
        buffer.clear();
        let Some(entry_of_row) = self.entry_of_row else {
            buffer.extend(self.rows());
            return buffer;
        };
        let are_finite = || (self.totals.iter()).fold(true, |all, y| all & y.is_finite());
        if self.counts.is_some() || !are_finite() {
            // Row by row, since a loop over an entry's few members would be mispredicted.
            buffer.resize(self.entries.len(), Value::default());
            for (&entry, row) in entry_of_row.iter().zip(self.rows()) {
                buffer[entry as usize - self.entries.start] += row;
            }
            return buffer;
        }
        let mut rest = self.totals;
        buffer.extend(self.entry_sizes[self.entries.clone()].iter().map(|&size| {
            let total = sum_first(rest, size as usize);
            rest = &rest[size as usize..];
            Value {
                total,
                count: size.into(),
                cases: size.into(),
            }
        }));
        buffer
    }
}

impl Group {
    /// Makes the last run that of `place`, and lets it reach over so many more entries and rows.
    #[inline]
    fn extend_run(&mut self, place: usize, entries: usize, rows: usize) {
        let (entry, row) = match self.runs.last_mut() {
            Some(run) if run.place == place => {
                run.entries.end += entries;
                run.rows.end += rows;
                return;
            }
            Some(run) => (run.entries.end, run.rows.end),
            None => (0, 0),
        };
        self.runs.push(Run {
            group: 0,
            place,
            entries: entry..entry + entries,
            rows: row..row + rows,
        });
    }

    #[inline]
    fn add_elements(&mut self, place: usize, elements: impl ExactSizeIterator<Item = usize>) {
        if elements.len() > 0 {
            self.extend_run(place, elements.len(), elements.len());
            (self.elements).extend(elements.map(|element| element as u32));
        }
    }

    #[inline]
    fn add_members(
        &mut self,
        place: usize,
        element: usize,
        rows: impl ExactSizeIterator<Item = usize>,
    ) {
        let count = rows.len();
        if count == 0 {
            return;
        }
        let is_new = self.elements.last() != Some(&(element as u32));
        match self.sizes.last_mut() {
            Some(size) if !is_new => *size += count as u32,
            _ => {
                self.elements.push(element as u32);
                self.sizes.push(count as u32);
            }
        }
        self.extend_run(place, usize::from(is_new), count);
        self.rows.extend(rows.map(|row| row as u32));
    }

    /// All the groups, one after another.
    fn join(groups: Vec<Self>) -> Self {
        let mut groups = groups.into_iter();
        let mut all = groups.next().unwrap_or_default();
        for (group, next) in (1..).zip(groups) {
            let entries = all.elements.len();
            let rows = all.runs.last().map_or(0, |run| run.rows.end);
            all.runs.extend(next.runs.into_iter().map(|run| Run {
                group,
                place: run.place,
                entries: entries + run.entries.start..entries + run.entries.end,
                rows: rows + run.rows.start..rows + run.rows.end,
            }));
            all.elements.extend(next.elements);
            all.rows.extend(next.rows);
            all.sizes.extend(next.sizes);
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let arranged = Arrangement::new(&table, &by, &clusters, [1, 0]);
        let runs = arranged.runs.iter().map(|run| (run.group, run.place));
        assert_eq!(runs.collect::<Vec<_>>(), [(0, 0), (1, 0), (1, 1)]);
        assert_eq!(arranged.elements, [2, 2, 0]);

        let outcome = Outcome {
            total: Column::Double(&[1.0, 2.0, 4.0, 8.0, f64::NAN, 32.0]),
            count: None,
            table: 0,
        };
        let spare = Spare::default();
        let (mut reader, mut buffer) = (arranged.reader(&outcome, &spare), Vec::new());
        let sums = arranged.runs.iter().map(|run| {
            let entry = reader.read(run).entries(&mut buffer)[0];
            (entry.total, entry.count)
        });
        assert_eq!(
            sums.collect::<Vec<_>>(),
            [(5.0, 2.0), (8.0, 1.0), (2.0, 1.0)]
        );
        assert_eq!(
            reader.read(&arranged.runs[2]).rows().collect::<Vec<_>>(),
            [Value::new(2.0, 1.0), Value::default()]
        );
    }
}
