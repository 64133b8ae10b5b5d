//! The pass over the earlier sample's rows, which leaves a summary of each group in each PSU.

use super::substrata::Substrata;
use super::summary::Summary;
use crate::memory;
use crate::rows::order::Spare;
use crate::sampling::arrangement::{Arrangement, Run};
use crate::sampling::outcome::{Outcome, Table};

/// A table's rows, arranged for one breakdown.
pub struct Pass {
    arrangement: Arrangement,
    /// Each entry's.
    weights: Vec<f64>,
    /// For a table of members, each row's.
    member_weights: Option<Vec<f64>>,
}

impl Pass {
    pub fn new(substrata: &Substrata, table: &Table, by: usize) -> Self {
        let (by, order) = (&table.breakdowns[by], substrata.order.iter().copied());
        let arrangement = Arrangement::new(table, by, &substrata.elements_of_psu, order);
        let weights = pick(&substrata.weights, &arrangement.elements);
        Self {
            member_weights: (arrangement.entry_of_row.as_ref())
                .map(|entries| pick(&weights, entries)),
            weights,
            arrangement,
        }
    }

    /// By group and then by place.
    pub fn runs(&self) -> &[Run] {
        &self.arrangement.runs
    }

    /// Calls `visit` with the summaries of each group that has rows, by place. Without an outcome,
    /// every entry has the value zero. Returns the last group's.
    pub fn each_group(
        &self,
        outcome: Option<&Outcome>,
        spare: &Spare,
        mut visit: impl FnMut(&[Summary]),
    ) -> Vec<Summary> {
        let mut reader = outcome.map(|outcome| self.arrangement.reader(outcome, spare));
        let (mut summaries, mut entries, mut zeros) = (Vec::new(), Vec::new(), Vec::new());
        let mut summarise = |run: &Run| {
            let weights = &self.weights[run.entries.clone()];
            let Some(values) = reader.as_mut().map(|reader| reader.read(run)) else {
                zeros.resize(weights.len(), 0.0);
                return Summary::of_plain(run, &zeros, weights);
            };
            let of_rows = match (&self.member_weights, values.counts) {
                (None, None) => return Summary::of_plain(run, values.totals, weights),
                (None, Some(_)) => weights,
                (Some(all), _) => &all[run.rows.clone()],
            };
            Summary::new(run, values.entries(&mut entries), weights).with_people(&values, of_rows)
        };
        for runs in self.runs().chunk_by(|a, b| a.group == b.group) {
            summaries.clear();
            summaries.extend(runs.iter().map(&mut summarise));
            visit(&summaries);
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
        let spare = Spare::default();
        let (mut reader, mut buffer) = (self.arrangement.reader(outcome, &spare), Vec::new());
        for run in self.runs().iter().filter(|run| run.group == group) {
            for (entry, value) in run
                .entries
                .clone()
                .zip(reader.read(run).entries(&mut buffer))
            {
                visit(
                    self.arrangement.elements[entry] as usize,
                    self.weights[entry] * value.residual(centre),
                );
            }
        }
    }
}

fn pick(values: &[f64], places: &[u32]) -> Vec<f64> {
    let mut picked = memory::zeroed(places.len());
    for (at, value) in picked.iter_mut().enumerate() {
        memory::fetch_ahead(values, places, at);
        *value = values[places[at] as usize];
    }
    picked
}
