//! The pass over the earlier sample's rows, which leaves a summary of each group in each PSU.
//!
//! A case is an element that has a value in a group. With w its weight, y its total and x its count,
//! c = w x is what it adds to the denominator, and e = w (y − mean · x) is its residual.

use super::pieces::Pieces;
use crate::sampling::arrangement::{Arrangement, Run, Values};
use crate::sampling::outcome::{Outcome, Table, Value};

/// This many entries stay in the cache between reading and summing.
const ENTRIES_AT_ONCE: usize = 4096;

/// The cases of one group in one PSU, about their own mean.
#[derive(Debug, Default, Clone, Copy)]
pub struct Summary {
    pub group: usize,
    pub place: usize,
    pub cases: f64,
    pub mean: f64,
    /// Σ c
    pub weight: f64,
    /// Σ e, which is zero unless every count is.
    pub stray: f64,
    /// Σ e², Σ e c and Σ c²
    pub squares: [f64; 3],
    /// Σ e⁴, Σ e³ c, Σ e² c², Σ e c³ and Σ c⁴
    pub fourths: [f64; 5],
    /// The rows that have a value, and their weight.
    pub people: f64,
    pub people_weight: f64,
    /// Over those rows, with r = y − mean · x: Σ w r², Σ w r x and Σ w x².
    pub people_squares: [f64; 3],
}

fn shifted([squares, cross, weights]: [f64; 3], by: f64) -> f64 {
    squares + by * (2.0 * cross + by * weights)
}

impl Summary {
    fn new(run: &Run, values: &[Value], weights: &[f64]) -> Self {
        // The mean is kept apart from one of the values, which is exact where all are equal.
        let counted = values.iter().find(|value| value.count > 0.0);
        let origin = counted.map_or(0.0, |value| value.total / value.count);
        let (mut cases, mut weight, mut above) = (0.0, 0.0, 0.0);
        for (value, w) in values.iter().zip(weights) {
            cases += f64::from(value.count > 0.0);
            weight += w * value.count;
            above += w * value.residual(origin);
        }
        let (stray, mean) = if cases > 0.0 {
            (0.0, origin + above / weight)
        } else {
            (above, 0.0)
        };
        let (mut squares, mut fourths) = ([0.0; 3], [0.0; 5]);
        for (value, w) in values.iter().zip(weights) {
            let (e, c) = (w * value.residual(mean), w * value.count);
            let [ee, ec, cc] = [e * e, e * c, c * c];
            add(&mut squares, [ee, ec, cc]);
            add(&mut fourths, [ee * ee, ee * ec, ec * ec, ec * cc, cc * cc]);
        }
        Self {
            group: run.group,
            place: run.place,
            cases,
            mean,
            weight,
            stray,
            squares,
            fourths,
            ..Self::default()
        }
    }

    fn add_people<'v>(&mut self, rows: impl Iterator<Item = (&'v Value, f64)>) {
        let mut sums = [0.0; 5];
        for (row, w) in rows {
            let (r, x) = (row.residual(self.mean), row.count);
            add(
                &mut sums,
                [row.cases, w * row.cases, w * r * r, w * r * x, w * x * x],
            );
        }
        (self.people, self.people_weight) = (sums[0], sums[1]);
        self.people_squares = [sums[2], sums[3], sums[4]];
    }

    /// Σ e, were the residuals taken from another mean; and likewise below.
    pub fn residual_about(&self, mean: f64) -> f64 {
        self.stray + (self.mean - mean) * self.weight
    }

    pub fn squares_about(&self, mean: f64) -> f64 {
        shifted(self.squares, self.mean - mean)
    }

    pub fn people_squares_about(&self, mean: f64) -> f64 {
        shifted(self.people_squares, self.mean - mean)
    }

    pub fn fourths_about(&self, mean: f64) -> f64 {
        let ([e4, e3, e2, e1, c4], by) = (self.fourths, self.mean - mean);
        e4 + by * (4.0 * e3 + by * (6.0 * e2 + by * (4.0 * e1 + by * c4)))
    }
}

#[inline]
fn add<const N: usize>(sums: &mut [f64; N], terms: [f64; N]) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += term);
}

/// A table's rows, arranged for one breakdown.
pub struct Pass {
    arrangement: Arrangement,
    /// Each entry's.
    weights: Vec<f64>,
    has_members: bool,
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
            arrangement,
        }
    }

    /// By group and then by place. Without an outcome, every entry has the value zero.
    pub fn summarise(&self, outcome: Option<&Outcome>) -> Vec<Summary> {
        let (mut summaries, mut values) = (
            Vec::with_capacity(self.arrangement.runs.len()),
            Values::default(),
        );
        let batch = |run: &Run| run.entries.start / ENTRIES_AT_ONCE;
        for runs in self.arrangement.runs.chunk_by(|a, b| batch(a) == batch(b)) {
            let (first, end) = (runs[0].entries.start, runs[runs.len() - 1].entries.end);
            match outcome {
                Some(outcome) => self.arrangement.read(outcome, first..end, &mut values),
                None => values.entries = vec![Value::new(0.0, 1.0); end - first],
            }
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
