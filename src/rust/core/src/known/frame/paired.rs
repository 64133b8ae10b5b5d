//! Outcomes whose elements have a count x of their own: ratios, and the outcomes of members.
//!
//! A cell keeps the joint moments of x and d = y − R₀ x, where R₀ is near the whole population's
//! ratio. Those of y − R x follow for each group's own R, and large values cost few digits.

use super::tally::{Contribution, Summary, Tally};
use super::Frame;
use crate::clusters::hierarchy::Members;
use crate::components::Estimator;
use crate::rows::column::blocks;
use crate::rows::lanes::sum_cases;
use crate::rows::order::Spare;
use crate::rows::summary::Moments;
use crate::sampling::arrangement::Arrangement;
use crate::sampling::outcome::{Breakdown, Measured, Outcome, Value};
use crate::{Result, Runtime};

/// A difference this small beside its terms is rounding.
const ROUNDING: f64 = 1e-13;
/// R₀ comes from this many rows that have a count.
const ROWS_FOR_CENTRE: usize = 1024;

/// A ratio as a database sums it: each cell's moments of d, of x, and of d + `mix` x.
pub struct SummedRatio<'a> {
    /// R₀
    pub centre: f64,
    pub mix: f64,
    pub moments: [&'a [Moments]; 3],
}

/// The means of d and x, and the centred sums of d², d x and x².
#[derive(Default, Clone, Copy)]
struct Pair {
    count: f64,
    means: [f64; 2],
    products: [f64; 3],
}

/// The part of a cell that is in one group.
struct Part {
    cell: usize,
    place: usize,
    /// The group, unless it is that of the whole cell.
    group: Option<usize>,
    rows: Pair,
    elements: Pair,
    cases: Moments,
}

fn unless_rounding(difference: f64, terms: f64) -> f64 {
    if difference.abs() < ROUNDING * terms.abs() {
        0.0
    } else {
        difference
    }
}

impl Pair {
    /// Of the values that have cases, and the moments of those cases.
    fn of(values: impl Iterator<Item = Value> + Clone, centre: f64) -> (Self, Moments) {
        let Some(first) = values.clone().find(|value| value.cases > 0.0) else {
            return Default::default();
        };
        let origins = [first.residual(centre), first.count];
        let mut sums = [0.0; 8];
        for value in values {
            let (cases, counted) = (value.cases, f64::from(value.cases > 0.0));
            let d = value.residual(centre) - counted * origins[0];
            let x = value.count - counted * origins[1];
            let terms = [d, x, d * d, x * x, d * x, counted, cases, cases * cases];
            sums = std::array::from_fn(|at| sums[at] + terms[at]);
        }
        let [d, x, dd, xx, dx, count, cases, squared_cases] = sums;
        let pair = Self {
            count,
            means: [origins[0] + d / count, origins[1] + x / count],
            products: [dd - d * d / count, dx - d * x / count, xx - x * x / count],
        };
        let squares = squared_cases - cases * cases / count;
        (
            pair,
            Moments {
                count,
                squares,
                ..Moments::of(cases / count)
            },
        )
    }

    /// As [`of`](Self::of), and quicker, for rows whose x is one.
    fn of_plain(totals: &[f64], centre: f64) -> Self {
        let Some(&first) = totals.iter().find(|total| !total.is_nan()) else {
            return Self::default();
        };
        let [count, sum, squares] = sum_cases(totals, None, first, |case| {
            [case.count, case.gap, case.gap * case.gap]
        });
        Self {
            count,
            means: [first - centre + sum / count, 1.0],
            products: [squares - sum * sum / count, 0.0, 0.0],
        }
    }

    /// The moments of d − `shift` x.
    fn residuals(&self, shift: f64) -> Moments {
        let ([d, x], [dd, dx, xx]) = (self.means, self.products);
        let squares = unless_rounding(dd - 2.0 * shift * dx + shift * shift * xx, dd);
        Moments {
            count: self.count,
            squares: if squares < 0.0 { 0.0 } else { squares },
            ..Moments::of(unless_rounding(d - shift * x, d))
        }
    }

    fn counts(&self) -> Moments {
        Moments {
            count: self.count,
            squares: self.products[2].max(0.0),
            ..Moments::of(self.means[1])
        }
    }
}

impl Frame<'_> {
    /// From the rows. The cells must be split by the elements' domains.
    pub fn summarise_rows(
        &self,
        measured: &Measured,
        elements_of_cell: &Members,
        runtime: Runtime,
    ) -> Result<Summary> {
        // One pass over a table serves all its elements' domains. Each of the members' own takes another.
        let inherited = measured.tables[0].breakdowns.len();
        let passes = measured.tables.iter().enumerate().flat_map(|(at, table)| {
            let with_pass = (0..table.breakdowns.len()).filter(|&by| by == 0 || by >= inherited);
            with_pass.map(move |by| (at, by))
        });
        let passes = passes.filter(|pass| {
            measured
                .outcomes
                .iter()
                .any(|outcome| outcome.table == pass.0)
        });
        let passes = runtime.map(passes, |(at, by), _| {
            let (table, order) = (&measured.tables[at], self.cells.iter().map(|cell| cell.0));
            let arranged = Arrangement::new(table, &table.breakdowns[by], elements_of_cell, order);
            (at, by, arranged)
        })?;
        let tasks = measured.outcomes.iter().flat_map(|outcome| {
            let of_table = passes.iter().filter(|pass| pass.0 == outcome.table);
            of_table.map(move |(_, by, arranged)| (outcome, *by, arranged))
        });
        let tasks: Vec<_> = tasks.collect();
        let mut summary = Summary::default();
        runtime.map_in_order(
            tasks.len(),
            |task, _| {
                let (outcome, by, arranged) = tasks[task];
                let centre = rough_ratio(outcome);
                let parts = self.read_parts(outcome, arranged, centre, by > 0);
                let breakdowns = match by {
                    0 => &measured.tables[0].breakdowns[..],
                    _ => &measured.tables[outcome.table].breakdowns[by..=by],
                };
                let tally = |by| self.tally_parts(&parts, by, centre, outcome.count.is_some());
                breakdowns.iter().flat_map(tally).collect()
            },
            |tallies| {
                summary.extend(tallies);
                Ok(())
            },
        )?;
        Ok(summary)
    }

    fn read_parts(
        &self,
        outcome: &Outcome,
        arranged: &Arrangement,
        centre: f64,
        by_members: bool,
    ) -> Vec<Part> {
        let mut parts = Vec::with_capacity(arranged.runs.len());
        let spare = Spare::default();
        let (mut reader, mut buffer) = (arranged.reader(outcome, &spare), Vec::new());
        for run in &arranged.runs {
            let values = reader.read(run);
            let (elements, cases) = Pair::of(values.entries(&mut buffer).iter().copied(), centre);
            let rows = match (outcome.table, outcome.count) {
                (0, _) => elements,
                (_, None) => Pair::of_plain(values.totals, centre),
                _ => Pair::of(values.rows(), centre).0,
            };
            let ((cell, place), group) = (self.cells[run.place], by_members.then_some(run.group));
            parts.push(Part {
                cell,
                place,
                group,
                rows,
                elements,
                cases,
            });
        }
        parts
    }

    pub(super) fn break_down_ratio(&self, ratio: &SummedRatio, by: &Breakdown) -> Vec<Tally<'_>> {
        let part = |&(cell, place): &(usize, usize)| {
            let ([d, x, mixed], mix) = (ratio.moments.map(|cells| cells[cell]), ratio.mix);
            let product = (mixed.squares - d.squares - mix * mix * x.squares) / (2.0 * mix);
            let rows = Pair {
                count: d.count,
                means: [d.mean(), x.mean()],
                products: [d.squares, product, x.squares],
            };
            let cases = Moments {
                count: d.count,
                ..Moments::of(1.0)
            };
            Part {
                cell,
                place,
                group: None,
                rows,
                elements: rows,
                cases,
            }
        };
        let parts: Vec<Part> = self.cells.iter().map(part).collect();
        self.tally_parts(&parts, by, ratio.centre, true)
    }

    /// A group whose X is zero has no estimate.
    fn tally_parts(
        &self,
        parts: &[Part],
        by: &Breakdown,
        centre: f64,
        is_ratio: bool,
    ) -> Vec<Tally<'_>> {
        let grouped = (parts.iter().filter(|part| part.rows.count > 0.0)).filter_map(|part| {
            Some((
                part.group.or_else(|| self.group_of_cell(part.cell, by))?,
                part,
            ))
        });
        let mut sums = vec![[0.0; 2]; by.groups];
        for (group, Part { rows, .. }) in grouped.clone() {
            sums[group] = [0, 1].map(|at| sums[group][at] + rows.count * rows.means[at]);
        }
        let is_total = matches!(self.purpose.estimator, Estimator::Total) && !is_ratio;
        let start = |&[d, x]: &[f64; 2]| {
            Tally::new(
                self,
                unless_rounding(centre + d / x, centre),
                x,
                is_total,
                by.groups,
            )
        };
        let mut tallies: Vec<Tally> = sums.iter().map(start).collect();
        for (group, part) in grouped.filter(|(group, _)| sums[*group][1] > 0.0) {
            let shift = sums[group][0] / sums[group][1];
            let values = part
                .elements
                .residuals(if is_total { -centre } else { shift });
            let contribution = Contribution {
                rows: part.rows.residuals(shift),
                elements: [values, part.cases, part.elements.counts()],
            };
            tallies[group].add(part.place, &contribution);
        }
        tallies
    }
}

/// R₀, from the first rows.
fn rough_ratio(outcome: &Outcome) -> f64 {
    let (mut sum, mut counted) = (Value::default(), 0);
    let (mut totals, mut counts) = (Vec::new(), Vec::new());
    for rows in blocks(0..outcome.total.rows(), ROWS_FOR_CENTRE) {
        let counts = (outcome.count).map(|count| count.read(rows.clone(), &mut counts));
        for (row, &total) in outcome.total.read(rows, &mut totals).iter().enumerate() {
            let value = Value::new(total, counts.map_or(1.0, |counts| counts[row]));
            sum += value;
            counted += usize::from(value.count > 0.0);
        }
        if counted >= ROWS_FOR_CENTRE {
            break;
        }
    }
    if sum.count > 0.0 {
        sum.total / sum.count
    } else {
        0.0
    }
}
