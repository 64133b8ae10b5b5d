//! What an earlier sample says of each estimate in each stratum.
//!
//! Only sums are made here. They are noisy where a stratum has few PSUs, and are smoothed before
//! anything is planned from them.

use crate::clusters::hierarchy::Members;
use crate::error::ensure;
use crate::rows::column::Column;
use crate::sampling::{outcome::Breakdown, Sparse};
use crate::{Result, Runtime};

pub struct Pilot<'a> {
    pub psus_of_stratum: &'a Members,
    pub rows_of_psu: &'a Members,
    pub weights: &'a [f64],
    pub breakdowns: &'a [Breakdown<'a>],
}

/// The cases of one estimate in one stratum: its rows that are in the group and have a value.
/// Below, r is a case's distance from their weighted mean, and c and R are a PSU's sums of w and w r.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Cell {
    pub stratum: f64,
    pub estimate: f64,
    pub cases: f64,
    /// Those with cases.
    pub psus: f64,
    pub mean: f64,
    /// Σ w
    pub weight: f64,
    /// Σ w²
    pub squared_weights: f64,
    /// Σ c²
    pub squared_psu_weights: f64,
    /// What sampling within PSUs adds to the variance of Σ w.
    pub weight_within: f64,
    /// Σ w r²
    pub weighted_squares: f64,
    /// Σ (w r)², and the sum of those terms' squares.
    pub squares: f64,
    pub fourth_powers: f64,
    /// Σ R²
    pub psu_squares: f64,
    /// Σ R c
    pub psu_cross: f64,
}

/// One PSU's cases.
#[derive(Default, Clone)]
struct Sums {
    weight: f64,
    squared_weights: f64,
    residual: f64,
}

impl Pilot<'_> {
    /// The cells that have cases. Estimates are numbered as [`Breakdown`] says.
    pub fn cells(&self, outcomes: &[Column], runtime: Runtime) -> Result<Vec<Cell>> {
        let rows = self.weights.len();
        let fits = outcomes.iter().all(|outcome| outcome.rows() == rows)
            && self.breakdowns.iter().all(|by| by.fits(rows));
        ensure(fits, "a value per row")?;
        let groups: usize = self.breakdowns.iter().map(|by| by.groups).sum();
        let mut cells = Vec::new();
        runtime.map_in_order(
            outcomes.len(),
            |outcome, pulse| {
                let values = outcomes[outcome].to_doubles();
                let mut cells = Vec::new();
                let mut first = outcome * groups;
                for by in self.breakdowns.iter().take_while(|_| pulse(0.0)) {
                    self.break_down(&values, by, first, &mut cells);
                    first += by.groups;
                }
                cells
            },
            |part| {
                cells.extend(part);
                Ok(())
            },
        )?;
        Ok(cells)
    }

    /// A PSU's cases: each one's group, weight and value.
    fn cases<'b>(
        &'b self,
        psu: usize,
        values: &'b [f64],
        by: &'b Breakdown,
    ) -> impl Iterator<Item = (usize, f64, f64)> + 'b {
        self.rows_of_psu.of(psu).filter_map(move |row| {
            let (weight, value) = (self.weights[row], values[row]);
            Some((by.group(row)?, weight, value)).filter(|_| weight > 0.0 && !value.is_nan())
        })
    }

    fn break_down(&self, values: &[f64], by: &Breakdown, first: usize, cells: &mut Vec<Cell>) {
        let mut in_stratum = Sparse::<(Cell, f64)>::new(by.groups);
        let mut in_psu = Sparse::<Sums>::new(by.groups);
        for stratum in 0..self.psus_of_stratum.parent_count() {
            let psus = self.psus_of_stratum.of(stratum);
            // The mean is first kept apart from one of the values, which is exact where all are equal.
            for (group, weight, value) in psus.clone().flat_map(|psu| self.cases(psu, values, by)) {
                let (cell, origin) = in_stratum.at(group);
                if cell.cases == 0.0 {
                    *origin = value;
                }
                cell.cases += 1.0;
                cell.weight += weight;
                cell.mean += weight * (value - *origin);
            }
            for at in 0..in_stratum.used.len() {
                let (cell, _) = in_stratum.at(in_stratum.used[at]);
                cell.mean /= cell.weight;
            }
            for psu in psus {
                for (group, weight, value) in self.cases(psu, values, by) {
                    let (cell, origin) = in_stratum.at(group);
                    let distance = value - *origin - cell.mean;
                    let residual = weight * distance;
                    cell.weighted_squares += residual * distance;
                    cell.squares += residual * residual;
                    cell.fourth_powers += (residual * residual).powi(2);
                    let sums = in_psu.at(group);
                    sums.weight += weight;
                    sums.squared_weights += weight * weight;
                    sums.residual += residual;
                }
                let rows = self.rows_of_psu.of(psu);
                let sampled = rows.filter(|&row| self.weights[row] > 0.0).count() as f64;
                for (group, sums) in in_psu.drain() {
                    in_stratum.at(group).0.add_psu(&sums, sampled);
                }
            }
            cells.extend(in_stratum.drain().map(|(group, (cell, origin))| Cell {
                stratum: (stratum + 1) as f64,
                estimate: (first + group + 1) as f64,
                mean: origin + cell.mean,
                ..cell
            }));
        }
    }
}

impl Cell {
    fn add_psu(&mut self, sums: &Sums, sampled: f64) {
        self.psus += 1.0;
        self.squared_weights += sums.squared_weights;
        self.squared_psu_weights += sums.weight * sums.weight;
        self.psu_squares += sums.residual * sums.residual;
        self.psu_cross += sums.residual * sums.weight;
        if sampled > 1.0 {
            let spread = sampled * sums.squared_weights - sums.weight * sums.weight;
            self.weight_within += spread.max(0.0) / (sampled - 1.0);
        }
    }
}
