//! The table of sampling errors: each outcome in each group, with its linearised standard error.

mod cells;
#[cfg(test)]
mod tests;

use crate::error::ensure;
use crate::sample::psus::{Support, SupportWorkspace};
use crate::sample::Sample;
use crate::sampling::outcome::{Breakdown, Measured, Outcome, Table};
use crate::sampling::variance::Workspace;
use crate::sampling::Sparse;
use crate::{Result, Runtime};
use cells::{Cells, Sums};
use std::sync::OnceLock;

pub struct Survey<'a> {
    pub measured: &'a Measured<'a>,
    pub sample: &'a Sample<'a>,
    /// For each of the design's rows.
    pub weights: &'a [f64],
    /// Where an element has several of those rows, its first.
    pub row_of_element: Option<&'a [u32]>,
    /// Totals in place of means. A ratio stays a ratio.
    pub totals: bool,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub estimate: f64,
    pub se: f64,
    pub cases: f64,
    pub weighted_cases: f64,
    /// Beside a simple random sample of as many cases, drawn with replacement.
    pub deff: f64,
    /// Is the outcome a proportion, whose interval must stay between zero and one?
    pub is_proportion: bool,
    pub support: Support,
}

/// What one thread needs for any number of estimates.
struct Scratch {
    units: Sparse<UnitScores>,
    totals: Vec<(u32, f64)>,
    variance: Workspace,
    support: SupportWorkspace,
}

#[derive(Default, Clone)]
struct UnitScores {
    total: f64,
    cases: f64,
}

/// One group's ratio, as one of its values and the distance from that.
#[derive(Clone, Copy)]
struct Centre {
    origin: f64,
    distance: f64,
}

impl Centre {
    fn beyond(&self, origin: f64) -> f64 {
        self.origin - origin + self.distance
    }
}

struct Job<'a> {
    survey: &'a Survey<'a>,
    cells: &'a Cells<'a>,
    outcome: &'a Outcome<'a>,
    sums: Vec<Sums>,
    /// Each group's support where all its cells have cases, which is the same for every outcome.
    full_supports: &'a [OnceLock<Support>],
}

impl Survey<'_> {
    /// Numbered as [`Measured`] says. One without cases has no estimate (NaN).
    pub fn estimates(&self, runtime: Runtime) -> Result<Vec<Estimate>> {
        let (design, measured) = (self.sample, self.measured);
        let has_rows = |rows: &[u32]| {
            rows.len() == measured.elements
                && rows.iter().all(|&row| (row as usize) < design.rows())
        };
        let elements_fit =
            (self.row_of_element).map_or(measured.elements == design.rows(), has_rows);
        ensure(
            elements_fit && self.weights.len() == design.rows(),
            "a weight per row",
        )?;
        let lay_out = |(number, table)| {
            let used = measured
                .outcomes
                .iter()
                .any(|outcome| outcome.table == number);
            let units = &design.unit_of_row;
            (used.then(|| Cells::new(table, self.row_of_element, self.weights, units, runtime)))
                .transpose()
        };
        let tables: Vec<_> =
            (measured.tables.iter().enumerate().map(lay_out)).collect::<Result<_>>()?;
        let unknown = |table: &Table| vec![OnceLock::new(); table.groups()];
        let full_supports: Vec<_> = measured.tables.iter().map(unknown).collect();
        let found = runtime.map(&measured.outcomes, |outcome, pulse| {
            let cells = tables[outcome.table].as_ref().expect("the table is used");
            let job = Job {
                survey: self,
                sums: cells.sums(outcome),
                full_supports: &full_supports[outcome.table],
                cells,
                outcome,
            };
            job.estimates(pulse)
        })?;
        Ok(found.concat())
    }
}

impl Job<'_> {
    fn estimates(&self, pulse: &dyn Fn(f64) -> bool) -> Vec<Estimate> {
        let sample = self.survey.sample;
        let mut scratch = Scratch {
            units: Sparse::new(sample.variance.units()),
            totals: Vec::new(),
            variance: sample.variance.workspace(),
            support: sample.psus.workspace(),
        };
        let table = &self.survey.measured.tables[self.outcome.table];
        let is_proportion = self.outcome.is_proportion();
        let (mut estimates, mut cells) = (Vec::new(), Vec::new());
        for (by, members) in table.breakdowns.iter().zip(&self.cells.cells_of_group) {
            for group in (0..by.groups).take_while(|_| pulse(0.0)) {
                cells.clear();
                if group < members.parent_count() {
                    cells.extend(members.of(group));
                }
                let all = cells.len();
                cells.retain(|&cell| self.sums[cell].cases > 0.0);
                let units = cells.iter().map(|&cell| self.cells.unit_of_cell[cell]);
                let find_support = || sample.psus.support(units, &mut scratch.support);
                let support = match cells.len() == all {
                    true => *self.full_supports[estimates.len()].get_or_init(find_support),
                    false => find_support(),
                };
                let found = Estimate {
                    is_proportion,
                    support,
                    ..Estimate::default()
                };
                estimates.push(self.estimate(found, by, group, &cells, &mut scratch));
            }
        }
        estimates
    }

    /// Fills in the figures of what was `found`.
    fn estimate(
        &self,
        mut found: Estimate,
        by: &Breakdown,
        group: usize,
        cells: &[usize],
        scratch: &mut Scratch,
    ) -> Estimate {
        let sums = || cells.iter().map(|&cell| &self.sums[cell]);
        let origin = sums().next().map_or(f64::NAN, |cell| cell.origin);
        let (mut total, mut count) = (0.0, 0.0);
        for cell in sums() {
            found.cases += cell.cases;
            found.weighted_cases += cell.weight;
            total += cell.residual(origin - cell.origin);
            count += cell.count;
        }
        let ratio = Centre {
            origin,
            distance: total / count,
        };
        let is_total = self.survey.totals && self.outcome.count.is_none();
        let zero = Centre {
            origin: 0.0,
            distance: 0.0,
        };
        let centre = if is_total { zero } else { ratio };
        let variance = match self.survey.sample.calibration.is_empty() {
            true => self.variance(cells, centre, scratch),
            false => self.calibrated_variance(by, group, centre),
        };
        let squares = sums().map(|cell| cell.squared_residuals(ratio.beyond(cell.origin)));
        Estimate {
            estimate: ratio.beyond(0.0) * if is_total { count } else { 1.0 },
            se: variance.sqrt() / if is_total { 1.0 } else { count },
            deff: variance * found.cases / (found.weighted_cases * squares.sum::<f64>()),
            ..found
        }
    }

    /// Of the total of y − R x.
    fn variance(&self, cells: &[usize], centre: Centre, scratch: &mut Scratch) -> f64 {
        let variance = &self.survey.sample.variance;
        let scores = |&cell: &usize| {
            let sums = &self.sums[cell];
            (
                self.cells.unit_of_cell[cell] as usize,
                sums,
                centre.beyond(sums.origin),
            )
        };
        for (unit, sums, offset) in cells.iter().map(scores) {
            let scores = scratch.units.at(unit);
            scores.total += sums.residual(offset);
            scores.cases += sums.cases;
        }
        // A pool's scores vary within its cells, between them, and from those of its other rows, which are zero.
        let mut within_pools = 0.0;
        for (unit, sums, offset) in cells.iter().map(scores).filter(|_| variance.has_pools()) {
            let (pool, size) = (scratch.units.at(unit), variance.pool_size(unit));
            let mean = pool.total / size;
            let between = (sums.residual(offset) / sums.cases - mean).powi(2)
                + (size / pool.cases - 1.0) * mean * mean;
            within_pools += variance.within_pool(unit)
                * (sums.centred_squared_scores(offset) + sums.cases * between);
        }
        scratch.totals.clear();
        (scratch.totals).extend(
            scratch
                .units
                .drain()
                .map(|(unit, scores)| (unit as u32, scores.total)),
        );
        within_pools + variance.of_sparse(&scratch.totals, &mut scratch.variance)
    }

    /// Calibration gives every row a residual, so each estimate needs a pass of its own.
    fn calibrated_variance(&self, by: &Breakdown, group: usize, centre: Centre) -> f64 {
        let (design, design_rows) = (self.survey.sample, self.cells.design_rows.as_deref());
        let mut scores = vec![0.0; design.rows()];
        self.cells.each_case(self.outcome, |row, weight, y, x| {
            if by.group(row) == Some(group) {
                let residual = y - centre.origin * x - centre.distance * x;
                scores[design_rows.map_or(row, |rows| rows[row] as usize)] += weight * residual;
            }
        });
        (design.residuals(&mut scores))
            .and_then(|()| design.variance_of(&scores))
            .unwrap_or(f64::NAN)
    }
}
