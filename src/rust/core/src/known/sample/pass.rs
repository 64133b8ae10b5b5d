//! The pass over the earlier sample's rows, which leaves a summary of each group in each PSU.

use super::pieces::Pieces;
use super::summary::Summary;
use crate::memory;
use crate::rows::column::Column;
use crate::sampling::arrangement::{Arrangement, Run, Values};
use crate::sampling::outcome::{Outcome, Table};

/// This many entries stay in the cache between reading and summing.
const ENTRIES_AT_ONCE: usize = 4096;

/// A table's rows, arranged for one breakdown.
pub struct Pass {
    arrangement: Arrangement,
    /// Each entry's.
    weights: Vec<f64>,
    has_members: bool,
    is_shuffled: bool,
}

impl Pass {
    pub fn new(pieces: &Pieces, table: &Table, by: usize) -> Self {
        let order = pieces.order.iter().copied();
        let arrangement = Arrangement::new(
            table,
            &table.breakdowns[by],
            &pieces.elements_of_psu,
            order,
            |_| true,
        );
        let weight = |&element: &u32| pieces.weights[element as usize];
        Self {
            weights: arrangement.elements.iter().map(weight).collect(),
            has_members: table.rows_of_element.is_some(),
            is_shuffled: pieces.elements_of_psu.listed().is_some(),
            arrangement,
        }
    }

    /// By group and then by place. Without an outcome, every entry has the value zero.
    pub fn summarise(&self, outcome: Option<&Outcome>) -> Vec<Summary> {
        match outcome.filter(|outcome| outcome.count.is_some() || self.has_members) {
            Some(outcome) => self.summarise_any(outcome),
            None => pulp::Arch::new().dispatch(Plain {
                pass: self,
                column: outcome.map(|outcome| outcome.total),
            }),
        }
    }

    fn batches(&self) -> impl Iterator<Item = &[Run]> {
        let batch = |run: &Run| run.entries.start / ENTRIES_AT_ONCE;
        self.arrangement
            .runs
            .chunk_by(move |a, b| batch(a) == batch(b))
    }

    fn summarise_any(&self, outcome: &Outcome) -> Vec<Summary> {
        let (mut summaries, mut values) = (
            Vec::with_capacity(self.arrangement.runs.len()),
            Values::default(),
        );
        for runs in self.batches() {
            let (first, end) = (runs[0].entries.start, runs[runs.len() - 1].entries.end);
            self.arrangement.read(outcome, first..end, &mut values);
            for run in runs {
                let own = &values.entries[run.entries.start - first..run.entries.end - first];
                let weights = &self.weights[run.entries.clone()];
                let mut summary = Summary::new(run, own, weights);
                if self.has_members {
                    let rows = |entry| self.arrangement.rows(&values, first, entry).iter();
                    let entries = run.entries.clone().zip(weights);
                    summary.add_people(
                        entries.flat_map(|(entry, &w)| rows(entry).map(move |row| (row, w))),
                    );
                } else {
                    summary.add_people(own.iter().zip(weights.iter().copied()));
                }
                summaries.push(summary);
            }
        }
        summaries
    }

    /// Calls `visit` with each element of a group and its w (y − centre · x).
    pub fn each_score(
        &self,
        outcome: &Outcome,
        group: usize,
        centre: f64,
        mut visit: impl FnMut(usize, f64),
    ) {
        let mut values = Values::default();
        for run in self
            .arrangement
            .runs
            .iter()
            .filter(|run| run.group == group)
        {
            self.arrangement
                .read(outcome, run.entries.clone(), &mut values);
            for (entry, value) in run.entries.clone().zip(&values.entries) {
                visit(
                    self.arrangement.elements[entry] as usize,
                    self.weights[entry] * value.residual(centre),
                );
            }
        }
    }
}

/// The pass for a plain outcome, or for none.
struct Plain<'a> {
    pass: &'a Pass,
    column: Option<Column<'a>>,
}

impl pulp::WithSimd for Plain<'_> {
    type Output = Vec<Summary>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Vec<Summary> {
        let pass = self.pass;
        // Rows in random order are read much faster from a fresh copy, which lies in the cache and in huge pages.
        let copy = match self.column {
            Some(Column::Double(values)) if pass.is_shuffled => {
                let mut copy = memory::zeroed(values.len());
                copy.copy_from_slice(values);
                Some(copy)
            }
            _ => None,
        };
        let column = copy.as_deref().map(Column::Double).or(self.column);
        let (mut summaries, mut values) =
            (Vec::with_capacity(pass.arrangement.runs.len()), Vec::new());
        for runs in pass.batches() {
            let (first, end) = (runs[0].entries.start, runs[runs.len() - 1].entries.end);
            match column {
                Some(column) => {
                    _ = column.gather(&pass.arrangement.elements[first..end], &mut values)
                }
                None => values.resize(end - first, 0.0),
            }
            for run in runs {
                let own = &values[run.entries.start - first..run.entries.end - first];
                summaries.push(Summary::of_plain(
                    run,
                    own,
                    &pass.weights[run.entries.clone()],
                ));
            }
        }
        summaries
    }
}
