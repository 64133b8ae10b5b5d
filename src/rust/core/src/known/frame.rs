//! From the cells of a frame to the classes and terms that price any design.
//!
//! A cell holds the rows of one last-stage unit that are in the same groups. For an estimate, z is
//! y less the estimate's mean (or y itself, for a total) where a row has a value and is in its
//! group, and zero elsewhere.

use crate::clusters::hierarchy::{Hierarchy, Members};
use crate::components::Estimator;
use crate::error::ensure;
use crate::plan::variance::{Class, Term};
use crate::rows::summary::Moments;
use crate::sampling::{outcome::Breakdown, Sparse};
use crate::{Result, Runtime};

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

pub struct Frame<'a> {
    /// The last stage above the elements.
    pub level: &'a Level,
    pub hierarchy: &'a Hierarchy,
    pub cells_of_unit: &'a Members,
    pub first_row_of_cell: &'a [u32],
    pub breakdowns: &'a [Breakdown<'a>],
    pub estimator: Estimator,
}

#[derive(Default)]
pub struct Summary {
    /// Each estimate's values in the population.
    pub estimates: Vec<Moments>,
    /// One less the variance within PSUs over that within strata.
    pub homogeneities: Vec<f64>,
    pub terms: Vec<Term>,
    /// The terms of one where a row counts for an estimate: its sum of weights.
    pub case_terms: Vec<Term>,
}

/// The sums of one class's units.
#[derive(Default, Clone)]
struct Sums {
    totals: Moments,
    variances: f64,
}

impl Sums {
    /// Adds a unit in which `values.count` of the `members` have z with this mean, and the rest zero.
    fn add(&mut self, members: f64, values: &Moments, mean: f64, squares: f64) {
        self.totals.merge(&Moments::of(values.count * mean));
        let mixing = values.count * mean * mean * (1.0 - values.count / members);
        self.variances += (squares + mixing) / (members - 1.0).max(1.0);
    }

    fn term(mut self, class: usize, units: f64, estimate: usize) -> Term {
        let total = self.totals.count * self.totals.mean();
        self.totals.merge(&Moments {
            count: units - self.totals.count,
            ..Moments::default()
        });
        Term {
            class,
            estimate,
            total,
            squares: self.totals.squares,
            variances: self.variances,
        }
    }
}

impl Frame<'_> {
    /// `outcomes` has each outcome's moments in each cell.
    pub fn summarise(&self, outcomes: &[Vec<Moments>], runtime: Runtime) -> Result<Summary> {
        let rows = self
            .first_row_of_cell
            .iter()
            .max()
            .map_or(0, |&row| row as usize + 1);
        ensure(
            self.breakdowns.iter().all(|by| by.fits(rows)),
            "a group per row",
        )?;
        let units_of_class = Members::new(&self.level.class_of_unit);
        let mut summary = Summary::default();
        runtime.map_in_order(
            outcomes.len() * self.breakdowns.len(),
            |task, _| {
                let (outcome, by) = (task / self.breakdowns.len(), task % self.breakdowns.len());
                self.break_down(&outcomes[outcome], &self.breakdowns[by], &units_of_class)
            },
            |part| {
                let before = summary.estimates.len();
                let renumber = |term: Term| Term {
                    estimate: before + term.estimate,
                    ..term
                };
                summary.estimates.extend(part.estimates);
                summary.homogeneities.extend(part.homogeneities);
                summary.terms.extend(part.terms.into_iter().map(renumber));
                (summary.case_terms).extend(part.case_terms.into_iter().map(renumber));
                Ok(())
            },
        )?;
        Ok(summary)
    }

    fn describe(
        &self,
        cells: &[Moments],
        groups: usize,
        group_of: impl Fn(usize) -> Option<usize>,
    ) -> Summary {
        let mut estimates = vec![Moments::default(); groups];
        // The squares within PSUs and within strata, and their degrees of freedom.
        let mut pooled = vec![[[0.0; 2]; 2]; groups];
        let mut pool = |group: usize, level: usize, values: &Moments| {
            pooled[group][level][0] += values.squares;
            pooled[group][level][1] += values.count - 1.0;
        };
        let (mut in_psu, mut in_stratum) = (
            Sparse::<Moments>::new(groups),
            Sparse::<Moments>::new(groups),
        );
        for stratum in 0..self.hierarchy.psus.parent_count() {
            for psu in self.hierarchy.psus.of(stratum) {
                for cell in self.hierarchy.cells.of(psu) {
                    if let Some(group) = group_of(cell) {
                        in_psu.at(group).merge(&cells[cell]);
                    }
                }
                for (group, values) in in_psu.drain() {
                    pool(group, 0, &values);
                    in_stratum.at(group).merge(&values);
                }
            }
            for (group, values) in in_stratum.drain() {
                pool(group, 1, &values);
                estimates[group].merge(&values);
            }
        }
        let homogeneity =
            |[psus, strata]: [[f64; 2]; 2]| 1.0 - (psus[0] / psus[1]) / (strata[0] / strata[1]);
        Summary {
            estimates,
            homogeneities: pooled.into_iter().map(homogeneity).collect(),
            ..Summary::default()
        }
    }

    fn break_down(&self, cells: &[Moments], by: &Breakdown, units_of_class: &Members) -> Summary {
        let group_of = |cell: usize| {
            let group = by.group(self.first_row_of_cell[cell] as usize);
            group.filter(|_| cells[cell].count > 0.0)
        };
        let mut summary = self.describe(cells, by.groups, group_of);
        let mut in_unit = Sparse::<Moments>::new(by.groups);
        let mut in_class = Sparse::<[Sums; 2]>::new(by.groups);
        for (at, class) in self.level.classes.iter().enumerate() {
            for unit in units_of_class.of(at) {
                for cell in self.cells_of_unit.of(unit) {
                    if let Some(group) = group_of(cell) {
                        in_unit.at(group).merge(&cells[cell]);
                    }
                }
                for (group, values) in in_unit.drain() {
                    let whole = &summary.estimates[group];
                    let (mean, scale) = match self.estimator {
                        Estimator::Mean => (values.mean_above(whole), whole.count.recip()),
                        Estimator::Total => (values.mean(), 1.0),
                    };
                    let [outcome, cases] = in_class.at(group);
                    let squares = values.squares * scale * scale;
                    outcome.add(class.members, &values, mean * scale, squares);
                    cases.add(class.members, &values, 1.0, 0.0);
                }
            }
            for (group, [outcome, cases]) in in_class.drain() {
                summary.terms.push(outcome.term(at, class.count, group));
                summary.case_terms.push(cases.term(at, class.count, group));
            }
        }
        summary
    }
}
