//! What each row adds to each known total: the matrix X of a calibration, which is never written out.
//!
//! A row has a *term* for each total that it adds to. Rows with the same terms share a *pattern*,
//! so a million rows in a few crossed categories come down to a few hundred patterns.

use crate::error::ensure;
use crate::rows::index::{code_rows, KeyColumn};
use crate::{Error, Mat, Result, Runtime};
use foldhash::{HashMap, HashMapExt};
use std::fmt::Write;

#[derive(Debug, Clone, Default)]
pub struct Terms {
    pub pattern_of_row: Vec<u32>,
    /// Where each pattern's terms begin, and then where the last one's end.
    pub starts: Vec<u32>,
    /// Each term's total, and what a row adds to it.
    pub totals: Vec<u32>,
    pub values: Vec<f64>,
    pub total_count: usize,
}

/// A column of the rows, or of their members, that has known totals.
pub struct Variable<'a> {
    pub measure: Measure<'a>,
    pub row_of_member: Option<Vec<u32>>,
}

pub enum Measure<'a> {
    /// The total that each one counts towards.
    Categories(Vec<u32>),
    /// What each one adds to this total.
    Sum(&'a [f64], u32),
}

impl Measure<'_> {
    fn key(&self) -> KeyColumn<'_> {
        match self {
            Self::Categories(totals) => KeyColumn::Narrow(totals),
            Self::Sum(values, _) => KeyColumn::Wide(bytemuck::cast_slice(values)),
        }
    }

    fn term(&self, at: usize) -> (u32, f64) {
        match self {
            Self::Categories(totals) => (totals[at], 1.0),
            Self::Sum(values, total) => (*total, values[at]),
        }
    }
}

impl Terms {
    pub fn new(
        variables: &[Variable],
        rows: usize,
        total_count: usize,
        runtime: Runtime,
    ) -> Result<Self> {
        let has_members = variables.iter().any(|one| one.row_of_member.is_some());
        let (first_rows, pattern_of_row) = if has_members {
            ((0..rows as u32).collect(), (0..rows as u32).collect())
        } else {
            let keys: Vec<KeyColumn> = variables.iter().map(|one| one.measure.key()).collect();
            let (patterns, codes) = code_rows(&keys, runtime)?;
            (patterns.first_row, codes)
        };
        let mut entries: Vec<(u32, (u32, f64))> = Vec::new();
        for variable in variables {
            let term = |at: usize| variable.measure.term(at);
            match &variable.row_of_member {
                Some(rows) => entries.extend(rows.iter().copied().zip((0..rows.len()).map(term))),
                None => entries.extend((0..).zip(first_rows.iter().map(|&row| term(row as usize)))),
            }
        }
        entries.sort_by_key(|&(pattern, (total, _))| (pattern, total));
        let mut terms = Self::empty(pattern_of_row, total_count);
        let mut sums = entries
            .chunk_by(|a, b| (a.0, a.1 .0) == (b.0, b.1 .0))
            .map(|same| {
                let sum: f64 = same.iter().map(|entry| entry.1 .1).sum();
                (same[0].0, (same[0].1 .0, sum))
            })
            .peekable();
        for pattern in 0..first_rows.len() as u32 {
            let own = std::iter::from_fn(|| sums.next_if(|sum| sum.0 == pattern));
            terms.push(own.map(|sum| sum.1).filter(|term| term.1 != 0.0));
        }
        terms.check()?;
        Ok(if has_members { terms.merged() } else { terms })
    }

    fn empty(pattern_of_row: Vec<u32>, total_count: usize) -> Self {
        Self {
            pattern_of_row,
            starts: vec![0],
            total_count,
            ..Self::default()
        }
    }

    fn push(&mut self, pattern: impl Iterator<Item = (u32, f64)>) {
        for (total, value) in pattern {
            self.totals.push(total);
            self.values.push(value);
        }
        self.starts.push(self.totals.len() as u32);
    }

    /// With one pattern for all those that are equal.
    fn merged(&self) -> Self {
        let (mut merged, mut numbers) = (Self::empty(Vec::new(), self.total_count), HashMap::new());
        for &pattern in &self.pattern_of_row {
            let (totals, values) = self.slices(pattern as usize);
            let key = (totals, bytemuck::cast_slice::<f64, u64>(values));
            let number = *numbers.entry(key).or_insert_with(|| {
                merged.push(totals.iter().copied().zip(values.iter().copied()));
                merged.patterns() as u32 - 1
            });
            merged.pattern_of_row.push(number);
        }
        merged
    }

    pub fn check(&self) -> Result<()> {
        let below = |codes: &[u32], count| codes.iter().all(|&code| (code as usize) < count);
        let fits = self.starts.last() == Some(&(self.totals.len() as u32))
            && self.starts.is_sorted()
            && self.values.len() == self.totals.len()
            && below(&self.totals, self.total_count)
            && below(&self.pattern_of_row, self.patterns());
        ensure(fits, "a calibration's terms")
    }

    pub fn rows(&self) -> usize {
        self.pattern_of_row.len()
    }

    pub fn patterns(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    fn slices(&self, pattern: usize) -> (&[u32], &[f64]) {
        let span = self.starts[pattern] as usize..self.starts[pattern + 1] as usize;
        (&self.totals[span.clone()], &self.values[span])
    }

    #[inline]
    pub fn of(&self, pattern: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (totals, values) = self.slices(pattern);
        (totals.iter().map(|&total| total as usize)).zip(values.iter().copied())
    }

    /// Each pattern's sum of a value per row.
    pub fn sum_by_pattern(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.patterns()];
        for (&pattern, value) in self.pattern_of_row.iter().zip(values) {
            sums[pattern as usize] += value;
        }
        sums
    }

    /// X'w, for a weight per pattern.
    pub fn weighted_totals(&self, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.total_count];
        for (pattern, weight) in weights.iter().enumerate() {
            (self.of(pattern)).for_each(|(total, value)| sums[total] += weight * value);
        }
        sums
    }

    /// X'WX, for a weight per pattern.
    pub fn products(&self, weights: &[f64]) -> Mat<f64> {
        let mut products = Mat::zeros(self.total_count, self.total_count);
        for (pattern, &weight) in weights.iter().enumerate().filter(|one| *one.1 != 0.0) {
            for (j, value) in self.of(pattern) {
                let (column, scale) = (products.col_as_slice_mut(j), weight * value);
                (self.of(pattern)).for_each(|(i, other)| column[i] += scale * other);
            }
        }
        products
    }

    /// Xb, with a value per pattern.
    pub fn fitted(&self, coefficients: &[f64]) -> Vec<f64> {
        let product = |(total, value): (usize, f64)| coefficients[total] * value;
        (0..self.patterns())
            .map(|pattern| self.of(pattern).map(product).sum())
            .collect()
    }

    /// A pattern as a file keeps it, such as `2=Hills 7=girl*3`: each total's number and label, and
    /// any value other than one. Labels have neither spaces nor stars.
    pub fn text(&self, pattern: usize, labels: &[impl AsRef<str>]) -> String {
        let mut text = String::new();
        for (total, value) in self.of(pattern) {
            let gap = if text.is_empty() { "" } else { " " };
            let _ = write!(text, "{gap}{}={}", total + 1, labels[total].as_ref());
            if value != 1.0 {
                let _ = write!(text, "*{value}");
            }
        }
        text
    }

    /// Reads such texts back, and gives the totals' labels too. Samples that were calibrated apart
    /// have their own totals, so each text comes with the range of those that it numbers.
    pub fn parse<'t>(
        patterns: impl Iterator<Item = (&'t str, std::ops::Range<u32>)>,
        pattern_of_row: Vec<u32>,
        total_count: usize,
    ) -> Result<(Self, Vec<&'t str>)> {
        let (mut terms, mut labels) = (Self::empty(pattern_of_row, total_count), Vec::new());
        labels.resize(total_count, "");
        for (text, totals) in patterns {
            let read = |term: &'t str| {
                let (name, value) = term.split_once('*').unwrap_or((term, "1"));
                let (number, label) = name.split_once('=')?;
                let place = number.parse::<usize>().ok()?.checked_sub(1)?;
                let total = totals.clone().nth(place)?;
                *labels.get_mut(total as usize)? = label;
                Some((total, value.parse().ok().filter(|x: &f64| x.is_finite())?))
            };
            let pattern: Option<Vec<_>> = text.split_ascii_whitespace().map(read).collect();
            let unreadable = || Error::Fault("unreadable", vec![terms.patterns() as u32]);
            let pattern = pattern.ok_or_else(unreadable)?;
            terms.push(pattern.into_iter());
        }
        terms.check().map(|()| (terms, labels))
    }
}
