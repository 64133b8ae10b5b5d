//! Four passes over the PSUs keep nothing but sums. They find the mean, the variances that stand in
//! for those of units with one member, the components, and the jackknife's replicates.

use super::estimate::{Counts, EstimatedComponents, Sums};
use super::jackknife::{replicate, Replicates};
use super::reading::{Reading, Values};
use super::strata::{Listing, Stratum};
use super::terms::{OutcomeInGroup, StandIns};
use super::WeightedSample;
use crate::components::passes::{add_scaled, cells_of_group, sum_by_group, sum_by_stratum};
use crate::components::Estimator;
use crate::error::ensure;
use crate::rows::summary::WeightedMoments;
use crate::{Result, Runtime};
use std::sync::OnceLock;

/// With this many cells per PSU, keeping each PSU's reading takes less memory than the cells do.
const CELLS_WORTH_KEEPING: usize = 8;

impl WeightedSample<'_> {
    /// The components of one outcome in each group, from its moments in each cell.
    pub fn estimates(
        &self,
        cells: &[WeightedMoments],
        runtime: Runtime,
    ) -> Result<Vec<EstimatedComponents>> {
        let units = self.hierarchy;
        ensure(
            cells.len() == units.cells.child_count(),
            "a summary per cell",
        )?;
        let group_of = units.strata.parents();
        let first_cell = |group| {
            cells_of_group(units, group)
                .map(|cell| cells[cell])
                .find(|cell| cell.count > 0.0)
        };
        let firsts: Vec<_> = (0..units.groups())
            .map(|group| first_cell(group).unwrap_or_default())
            .collect();
        let listings = sum_by_stratum(units, runtime, |stratum, psus| {
            self.list(stratum, psus, cells, &firsts[group_of[stratum]])
        })?;
        let groups = sum_by_group(units, &listings);
        let counts: Vec<Counts> = (0..units.groups())
            .map(|group| self.count(group, &listings))
            .collect();

        let psus = units.psus.child_count();
        let readings = vec![
            OnceLock::new();
            if cells.len() >= CELLS_WORTH_KEEPING * psus {
                psus
            } else {
                0
            }
        ];
        let mut outcomes: Vec<OutcomeInGroup> = (groups.iter().zip(&firsts))
            .map(|(listing, first)| self.outcome(cells, &readings, listing, first))
            .collect();
        let known = sum_by_stratum(units, runtime, |stratum, psus| {
            outcomes[group_of[stratum]].known_variances(psus)
        })?;
        for (outcome, known) in outcomes.iter_mut().zip(sum_by_group(units, &known)) {
            outcome.learn(&known);
        }

        let stratum = |index: usize| {
            let group = group_of[index];
            Stratum::new(
                &outcomes[group],
                index,
                &listings[index],
                &groups[group],
                &counts[group],
            )
        };
        let strata = sum_by_stratum(units, runtime, |index, psus| {
            let mut sums = Sums::default();
            stratum(index).visit(psus, |psu, copies, _| {
                add_scaled(&mut sums.terms, &psu.terms, copies);
                add_scaled(&mut sums.fixed, &psu.fixed, copies);
            });
            sums
        })?;
        let sums = sum_by_group(units, &strata);
        let replicates = sum_by_stratum(units, runtime, |index, psus| {
            let group = group_of[index];
            match listings[index].elements > 0.0 {
                true => replicate(
                    &stratum(index),
                    psus,
                    &strata[index].terms,
                    &sums[group].terms,
                    counts[group].sampled_psus,
                ),
                false => Replicates::default(),
            }
        })?;
        let replicates = sum_by_group(units, &replicates);
        Ok((0..units.groups())
            .map(|at| {
                self.estimate(
                    &outcomes[at],
                    &groups[at],
                    counts[at],
                    &sums[at],
                    &replicates[at],
                )
            })
            .collect())
    }

    fn outcome<'a>(
        &'a self,
        cells: &'a [WeightedMoments],
        readings: &'a [OnceLock<Reading>],
        listing: &Listing,
        first: &WeightedMoments,
    ) -> OutcomeInGroup<'a> {
        let whole = WeightedMoments {
            count: listing.elements,
            mean_weight: listing.weight / listing.elements,
            origin: first.origin,
            offset: first.offset + listing.deviation / listing.weight,
            ..WeightedMoments::default()
        };
        let level = match self.estimator {
            Estimator::Mean => 0.0,
            Estimator::Total => whole.mean(),
        };
        OutcomeInGroup {
            values: Values {
                sample: self,
                cells,
                whole,
                level,
            },
            stand_ins: StandIns::default(),
            readings,
        }
    }
}
