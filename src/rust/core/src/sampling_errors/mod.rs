//! The table of sampling errors: each outcome in each group, with its linearised standard error.

mod cells;
#[cfg(test)]
mod tests;

use crate::error::ensure;
use crate::sampling::outcome::{Breakdown, Measured, Outcome, Table};
use crate::sampling::scores::SampleDesign;
use crate::sampling::variance::{Lonely, Workspace};
use crate::sampling::Sparse;
use crate::{Result, Runtime};
use cells::{Cells, Sums};
use std::sync::OnceLock;

pub struct Survey<'a> {
    pub measured: &'a Measured<'a>,
    /// Its lonely PSUs must add nothing: `lonely` is applied to each group's own strata.
    pub design: &'a SampleDesign<'a>,
    pub lonely: Lonely,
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
    pub spread: Spread,
}

/// Where an estimate's cases lie.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Spread {
    /// The first stage's units and strata that have cases.
    pub psus: f64,
    pub strata: f64,
    /// The least chance of any case's unit at the first stage, and over all stages.
    pub psu_chance: f64,
    pub chance: f64,
    /// What lonely PSUs multiply the variance by.
    pub lonely_factor: f64,
}

/// What one thread needs for any number of estimates.
struct Room {
    units: Sparse<f64>,
    psus: Sparse<()>,
    strata: Sparse<()>,
    totals: Vec<(u32, f64)>,
    variance: Workspace,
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

/// Where a unit of the last stage lies.
struct Place {
    psu: u32,
    chance: f64,
}

struct Job<'a> {
    survey: &'a Survey<'a>,
    places: &'a [Place],
    is_lonely: &'a [bool],
    cells: &'a Cells<'a>,
    outcome: &'a Outcome<'a>,
    sums: Vec<Sums>,
    /// Each group's spread where all its cells have cases, which is the same for every outcome.
    full_spreads: &'a [OnceLock<Spread>],
}

impl Survey<'_> {
    /// Numbered as [`Measured`] says. One without cases has no estimate (NaN).
    pub fn estimates(&self, runtime: Runtime) -> Result<Vec<Estimate>> {
        let (design, measured) = (self.design, self.measured);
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
        design.check_calibration()?;
        let variance = &design.variance;
        let place = |unit| Place {
            psu: variance.psu_of(unit),
            chance: variance.chance_of(unit),
        };
        let places: Vec<Place> = (0..variance.units() as u32).map(place).collect();
        let mut is_lonely = vec![false; variance.first_stage().sampled.len()];
        for stratum in variance.first_stage().lonely() {
            is_lonely[stratum as usize] = true;
        }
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
        let full_spreads: Vec<_> = measured.tables.iter().map(unknown).collect();
        let found = runtime.map(&measured.outcomes, |outcome, pulse| {
            let cells = tables[outcome.table].as_ref().expect("the table is used");
            let job = Job {
                survey: self,
                places: &places,
                is_lonely: &is_lonely,
                sums: cells.sums(outcome),
                full_spreads: &full_spreads[outcome.table],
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
        let variance = &self.survey.design.variance;
        let mut room = Room {
            units: Sparse::new(variance.units()),
            psus: Sparse::new(variance.first_stage().fraction.len()),
            strata: Sparse::new(self.is_lonely.len()),
            totals: Vec::new(),
            variance: variance.workspace(),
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
                let mut find_spread = || self.spread(&cells, &mut room);
                let spread = match cells.len() == all {
                    true => *self.full_spreads[estimates.len()].get_or_init(find_spread),
                    false => find_spread(),
                };
                let found = Estimate {
                    is_proportion,
                    spread,
                    ..Estimate::default()
                };
                estimates.push(self.estimate(found, by, group, &cells, &mut room));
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
        room: &mut Room,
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
        let variance = match self.survey.design.calibration.is_empty() {
            true => self.variance(cells, centre, room),
            false => self.calibrated_variance(by, group, centre),
        } * found.spread.lonely_factor;
        let squares = sums().map(|cell| cell.squared_residuals(ratio.beyond(cell.origin)));
        Estimate {
            estimate: ratio.beyond(0.0) * if is_total { count } else { 1.0 },
            se: variance.sqrt() / if is_total { 1.0 } else { count },
            deff: variance * found.cases / (found.weighted_cases * squares.sum::<f64>()),
            ..found
        }
    }

    /// Of the total of y − R x.
    fn variance(&self, cells: &[usize], centre: Centre, room: &mut Room) -> f64 {
        for &cell in cells {
            let (sums, unit) = (&self.sums[cell], self.cells.unit_of_cell[cell]);
            *room.units.at(unit as usize) += sums.residual(centre.beyond(sums.origin));
        }
        room.totals.clear();
        (room.totals).extend(room.units.drain().map(|(unit, total)| (unit as u32, total)));
        (self.survey.design.variance).of_sparse(&room.totals, &mut room.variance)
    }

    /// Calibration gives every row a residual, so each estimate needs a pass of its own.
    fn calibrated_variance(&self, by: &Breakdown, group: usize, centre: Centre) -> f64 {
        let (design, design_rows) = (self.survey.design, self.cells.design_rows.as_deref());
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

    fn spread(&self, cells: &[usize], room: &mut Room) -> Spread {
        let first = self.survey.design.variance.first_stage();
        let mut found = Spread {
            psu_chance: 1.0,
            chance: 1.0,
            ..Spread::default()
        };
        for &cell in cells {
            let place = &self.places[self.cells.unit_of_cell[cell] as usize];
            found.chance = found.chance.min(place.chance);
            room.psus.at(place.psu as usize);
        }
        for (psu, ()) in room.psus.drain() {
            found.psus += 1.0;
            found.psu_chance = found.psu_chance.min(first.fraction[psu]);
            room.strata.at(first.stratum_of_unit[psu] as usize);
        }
        found.strata = room.strata.used.len() as f64;
        let lonely = room
            .strata
            .drain()
            .filter(|&(stratum, ())| self.is_lonely[stratum]);
        let (lonely, strata) = match (lonely.count(), self.survey.design.calibration.is_empty()) {
            (own, true) => (own, found.strata),
            // The residuals lie in every stratum.
            _ => (first.lonely().len(), first.sampled.len() as f64),
        };
        found.lonely_factor = self.survey.lonely.factor(lonely, strata);
        found
    }
}
