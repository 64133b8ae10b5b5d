//! What an earlier sample says of each estimate in each stratum of the next survey.
//!
//! 1. [`substrata`] sorts its PSUs by old stratum, new stratum and certainty.
//! 2. One [`pass`] reads its rows into a [`summary`] of each PSU, and [`sums`] adds those up.
//! 3. An estimate in a substratum is a cell. [`subclasses`] lists the cells, and [`cells`] has their
//!    direct estimates, which rest on few PSUs.
//! 4. [`smoothing`] and [`shares`] steady them by [`shrinkage`], as in small area estimation.
//! 5. [`parts`] turns them into variance components, benchmarked to the survey's [`design_variance`].
//! 6. The user gets a [`report`].
//!
//! A case is an element that has a value for an estimate. With w its weight, y its total and x its
//! count, c = w x and e = w (y − mean · x). C and E are their sums in a PSU.
//!
//! No theory gives the floors and caps in these files. Those said to be tuned were chosen by simulating
//! plans on the made-up country of `studies/pilot-plans.R`. The others are judgements.

mod cells;
mod design_variance;
mod kind;
mod kurtosis;
mod parts;
mod pass;
mod report;
mod shares;
mod shrinkage;
mod smoothing;
mod subclasses;
mod substrata;
mod summary;
mod sums;

use crate::components::Estimator;
use crate::known::correlation::Correlation;
use crate::memory::ensure_fits;
use crate::sample::Sample;
use crate::sampling::outcome::Measured;
use crate::sampling::population::Class;
use crate::sampling::variance::Lonely;
use crate::{Error, Result, Runtime};
use cells::Estimates;
use kind::Kind;
pub use parts::{Components, Part};
use subclasses::Subclasses;
pub use substrata::Psu;
use substrata::Substrata;
use sums::{groups_of_psus, Summariser};

/// What one cell takes on its way to R and there.
const BYTES_PER_CELL: f64 = 800.0;

pub struct EarlierSample<'a> {
    pub measured: &'a Measured<'a>,
    /// Each element's weight and PSU. An element of weight zero is in no PSU, which is one past the last.
    pub weights: &'a [f64],
    pub psu_of_element: &'a [u32],
    pub psus: &'a [Psu],
    /// Each new stratum's PSUs in the population, largest first.
    pub list: Option<&'a [Vec<Class>]>,
    pub design: Option<EarlierDesign<'a>>,
    pub estimator: Estimator,
    pub lonely: Lonely,
    /// Is a stratum with one PSU a fault?
    pub refuse_lonely: bool,
    /// Will the next survey's list be sorted as the PSUs' `place` says?
    pub sorted: bool,
}

/// A design that has sampling fractions or a calibration.
pub struct EarlierDesign<'a> {
    /// With the fractions of all stages, where it has them.
    pub whole: Option<Sample<'a>>,
    /// With PSUs drawn with replacement, where it is calibrated.
    pub calibrated: Option<Sample<'a>>,
    /// Each element's row in the design; `None` where they are the same.
    pub rows: Option<Vec<u32>>,
}

/// An estimate is its `scale` times a mean.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub mean: f64,
    pub scale: f64,
    /// The cases per element.
    pub share: f64,
    pub sd: f64,
    pub delta: f64,
    pub is_proportion: bool,
    pub borrowed: Option<Borrowed>,
}

/// Why an estimate leans on the whole population's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Borrowed {
    NoValues,
    AllAlike,
    BarelyCovered,
}

/// The share of a stratum's PSUs that are in an estimate's group, where that is below one.
#[derive(Debug, Clone, PartialEq)]
pub struct Coverage {
    pub stratum: usize,
    pub estimate: usize,
    pub share: f64,
}

#[derive(Default)]
pub struct Known {
    pub estimates: Vec<Report>,
    pub components: Components,
    /// The same for a sorted list.
    pub sorted: Option<Components>,
    pub coverage: Vec<Coverage>,
    /// Of the groups that share PSUs.
    pub correlations: Vec<Correlation>,
    /// Without a list, each stratum's PSUs as far as the design tells them.
    pub implied_list: Option<Vec<Vec<Class>>>,
    /// What each stratum's weights were multiplied by, to match the list.
    pub reweighting: Vec<f64>,
    /// How many PSUs were taken to have been certain.
    pub certain: usize,
    /// Without a list, the PSUs that look as if they were certain, though nothing says so.
    pub outsized: Vec<u32>,
}

impl EarlierSample<'_> {
    pub fn describe(&self, runtime: Runtime) -> Result<Known> {
        let substrata = Substrata::new(self, runtime)?;
        let domains = &self.measured.tables[0].breakdowns[1..];
        let whole_psus = runtime.map(domains, |by, _| groups_of_psus(self, by))?;
        let outcomes = &self.measured.outcomes;
        let summarisers = runtime.map(0..self.measured.tables.len(), |table, _| {
            let is_used = table == 0 || outcomes.iter().any(|outcome| outcome.table == table);
            is_used.then(|| Summariser::new(self, &substrata, table, &whole_psus))
        })?;
        let summariser = |table: usize| summarisers[table].as_ref().expect("the table is used");
        let subclasses = Subclasses::new(&summariser(0).sum(None), &substrata);
        let tables = outcomes
            .iter()
            .map(|outcome| &self.measured.tables[outcome.table]);
        ensure_fits(
            BYTES_PER_CELL
                * tables
                    .map(|table| subclasses.cells(table) as f64)
                    .sum::<f64>(),
        )?;
        // The kind is found here, so that one trip to memory for the column serves both.
        let sums = runtime.map(outcomes, |outcome, _| {
            (
                Kind::of(outcome),
                summariser(outcome.table)
                    .sum(Some(outcome))
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>(),
            )
        })?;
        for (outcome, (_, groups)) in sums.iter().enumerate() {
            check_outcome(&groups[0]).map_err(|kind| Error::Fault(kind, vec![outcome as u32]))?;
        }

        let mut known = Known {
            sorted: self.sorted.then(Components::default),
            implied_list: substrata.implied_list(self),
            reweighting: substrata.reweighting.clone(),
            certain: substrata.certain_psus(),
            outsized: substrata.outsized(self),
            ..Known::default()
        };
        for (at, group) in sums.iter().flat_map(|sums| &sums.1).enumerate() {
            (known.correlations)
                .extend(group.correlations.iter().map(|pair| pair.numbered_from(at)));
        }
        runtime.map_in_order(
            outcomes.len(),
            |outcome, _| {
                let (kind, sums) = &sums[outcome];
                let mut estimates =
                    Estimates::new(self, outcome, *kind, sums, &subclasses, &substrata);
                estimates.smooth(self.sorted);
                let components = |sorted| parts::components(&estimates, &substrata, sorted);
                let sorted = self.sorted.then(|| components(true));
                (
                    estimates.report(&substrata),
                    estimates.coverage(&substrata),
                    components(false),
                    sorted,
                )
            },
            |(estimates, coverage, components, sorted)| {
                let before = known.estimates.len();
                known.estimates.extend(estimates);
                known
                    .coverage
                    .extend(coverage.into_iter().map(|covered| Coverage {
                        estimate: before + covered.estimate,
                        ..covered
                    }));
                known.components.append(components);
                if let (Some(all), Some(of_outcome)) = (&mut known.sorted, sorted) {
                    all.append(of_outcome);
                }
                Ok(())
            },
        )?;
        Ok(known)
    }
}

/// Fails with what keeps an outcome's variance from being known.
fn check_outcome(whole: &sums::Group) -> std::result::Result<(), &'static str> {
    let cells = || whole.cells.iter();
    let first = cells().next().ok_or("no_values")?.mean;
    if !cells().all(|cell| cell.fourth_powers.is_finite() && cell.mean.powi(4).is_finite()) {
        Err("overflow")
    } else if cells().map(|cell| cell.psus).sum::<f64>() < 2.0 {
        Err("one_psu")
    } else if cells().all(|cell| cell.fourth_powers == 0.0 && (cell.mean - first).powi(4) == 0.0) {
        Err("constant")
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests;
