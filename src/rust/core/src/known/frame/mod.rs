//! From the cells of a frame to the classes and terms that price any design.
//!
//! A cell holds the elements of one last-stage unit that are in the same groups. For an estimate
//! R = Y / X, an element has z = (y − R x) / X, or z = y for a total.

mod paired;
mod tally;

use crate::clusters::hierarchy::Members;
use crate::components::Estimator;
use crate::error::ensure;
use crate::rows::summary::Moments;
use crate::sampling::outcome::Breakdown;
use crate::sampling::population::Class;
use crate::{Result, Runtime};
pub use paired::SummedRatio;
use tally::{Contribution, Place, Tally};
pub use tally::{Described, Series, Summary};

/// The classes of one stage, by parent and then largest first.
#[derive(Default)]
pub struct Level {
    pub classes: Vec<Class>,
    /// Each class's stratum, or for SSUs their PSU's class.
    pub parents: Vec<u32>,
    pub class_of_unit: Vec<u32>,
}

impl Level {
    /// With `merge` false, every unit is a class of its own.
    pub fn new(parents: &[u32], sizes: &[f64], members: &[f64], merge: bool) -> Self {
        // Positive doubles sort as their bits do.
        let key = |unit: usize| {
            (
                parents[unit],
                !sizes[unit].to_bits(),
                members[unit].to_bits(),
            )
        };
        let mut order: Vec<_> = (0..parents.len()).map(|unit| (key(unit), unit)).collect();
        order.sort_unstable();
        let mut level = Self {
            class_of_unit: vec![0; parents.len()],
            ..Self::default()
        };
        for alike in order.chunk_by(|a, b| merge && a.0 == b.0) {
            for &(_, unit) in alike {
                level.class_of_unit[unit] = level.classes.len() as u32;
            }
            let unit = alike[0].1;
            level.parents.push(parents[unit]);
            level.classes.push(Class {
                size: sizes[unit],
                count: alike.len() as f64,
                members: members[unit],
            });
        }
        level
    }
}

/// A frame's PSUs, and the cells of the units of the last stage above the elements.
pub struct Clustering<'a> {
    pub stratum_of_psu: &'a [u32],
    pub psu_sizes: &'a [f64],
    pub level: &'a Level,
    pub cells_of_unit: &'a Members,
    pub psu_of_cell: &'a [u32],
    pub first_row_of_cell: &'a [u32],
}

/// What a summary is made for.
#[derive(Clone, Copy)]
pub struct Purpose {
    pub estimator: Estimator,
    /// Does the plan count on a sorted list? Then each PSU's totals are kept.
    pub sorted: bool,
    /// Is any outcome a ratio? Then the counts x get terms of their own.
    pub ratios: bool,
}

/// An outcome's moments in each cell.
pub enum Summed<'a> {
    Plain(&'a [Moments]),
    Ratio(SummedRatio<'a>),
}

pub struct Frame<'a> {
    clustering: Clustering<'a>,
    purpose: Purpose,
    /// The units, class by class. Those of one PSU, and of one stratum, are then neighbours.
    places: Vec<Place>,
    /// The cells in that order, each with its unit's place.
    cells: Vec<(usize, usize)>,
    /// Each stratum's PSUs, and their total size.
    strata: Vec<(usize, f64)>,
}

impl<'a> Frame<'a> {
    pub fn new(clustering: Clustering<'a>, purpose: Purpose) -> Self {
        let units_of_class = Members::new(&clustering.level.class_of_unit);
        let (mut places, mut cells) = (Vec::new(), Vec::new());
        for class in 0..clustering.level.classes.len() {
            for unit in units_of_class.of(class) {
                let of_unit = clustering.cells_of_unit.of(unit);
                cells.extend(of_unit.map(|cell| (cell, places.len())));
                let psu = clustering.psu_of_cell[clustering.cells_of_unit.first(unit)] as usize;
                let stratum = clustering.stratum_of_psu[psu] as usize;
                places.push(Place {
                    class,
                    psu,
                    stratum,
                });
            }
        }
        let mut strata = vec![(0, 0.0); places.last().map_or(0, |last| last.stratum + 1)];
        for (&stratum, size) in clustering.stratum_of_psu.iter().zip(clustering.psu_sizes) {
            let (psus, sizes) = &mut strata[stratum as usize];
            (*psus, *sizes) = (*psus + 1, *sizes + size);
        }
        Self {
            clustering,
            purpose,
            places,
            cells,
            strata,
        }
    }

    /// From outcomes that are already summed by cell.
    pub fn summarise(
        &self,
        outcomes: &[Summed],
        breakdowns: &[Breakdown],
        runtime: Runtime,
    ) -> Result<Summary> {
        let last_row = self.clustering.first_row_of_cell.iter().max();
        let rows = last_row.map_or(0, |&row| row as usize + 1);
        ensure(breakdowns.iter().all(|by| by.fits(rows)), "a group per row")?;
        let mut summary = Summary::default();
        runtime.map_in_order(
            outcomes.len() * breakdowns.len(),
            |task, _| {
                let by = &breakdowns[task % breakdowns.len()];
                match &outcomes[task / breakdowns.len()] {
                    Summed::Plain(cells) => self.break_down(cells, by),
                    Summed::Ratio(ratio) => self.break_down_ratio(ratio, by),
                }
            },
            |tallies| {
                summary.extend(tallies);
                Ok(())
            },
        )?;
        Ok(summary)
    }

    fn group_of_cell(&self, cell: usize, by: &Breakdown) -> Option<usize> {
        by.group(self.clustering.first_row_of_cell[cell] as usize)
    }

    /// A plain outcome, whose x is one wherever it has a value.
    fn break_down(&self, cells: &[Moments], by: &Breakdown) -> Vec<Tally<'_>> {
        let group_of =
            |cell: usize| (self.group_of_cell(cell, by)).filter(|_| cells[cell].count > 0.0);
        let mut wholes = vec![Moments::default(); by.groups];
        for (cell, values) in cells.iter().enumerate() {
            if let Some(group) = group_of(cell) {
                wholes[group].merge(values);
            }
        }
        let is_total = matches!(self.purpose.estimator, Estimator::Total);
        let start =
            |whole: &Moments| Tally::new(self, whole.mean(), whole.count, is_total, by.groups);
        let mut tallies: Vec<Tally> = wholes.iter().map(start).collect();
        for &(cell, place) in &self.cells {
            let Some(group) = group_of(cell) else {
                continue;
            };
            let (rows, mut values) = (cells[cell], cells[cell]);
            if !is_total {
                values.origin -= wholes[group].origin;
                values.offset -= wholes[group].offset;
            }
            let ones = Moments {
                count: rows.count,
                ..Moments::of(1.0)
            };
            let elements = [values, ones, ones];
            tallies[group].add(place, &Contribution { rows, elements });
        }
        tallies
    }
}
