//! The strata of a sample, and the variance among their PSUs.

use super::estimate::Counts;
use super::quadratic::{Quadratic, Total};
use super::terms::{OutcomeInGroup, Psu};
use super::{LonelyPsu, WeightedSample};
use crate::components::passes::Psus;
use crate::rows::summary::WeightedMoments;
use bytemuck::{Pod, Zeroable};

#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Listing {
    /// Sampled, with or without a value.
    pub rows: f64,
    pub cells: f64,
    pub elements: f64,
    pub cells_with_values: f64,
    pub psus_with_values: f64,
    /// Those of them that were not certain.
    pub drawn_with_values: f64,
    pub weight: f64,
    /// Of the values, measured from the group's first cell.
    pub deviation: f64,
    /// Of the PSUs' weights above that of the stratum's first, so that equal weights cancel exactly.
    heavier: f64,
}

impl WeightedSample<'_> {
    fn first_weight(&self, stratum: usize, cells: &[WeightedMoments]) -> f64 {
        let first = self
            .psus_of(stratum)
            .take(1)
            .flat_map(|psu| self.sampled_cells(psu));
        first.map(|cell| cells[cell].weight()).sum()
    }

    pub(super) fn list(
        &self,
        stratum: usize,
        psus: Psus,
        cells: &[WeightedMoments],
        first: &WeightedMoments,
    ) -> Listing {
        let first_weight = self.first_weight(stratum, cells);
        let mut listing = Listing::default();
        for psu in psus.filter(|&psu| self.is_sampled(psu)) {
            let mut weight = 0.0;
            for index in self.sampled_cells(psu) {
                let cell = &cells[index];
                listing.rows += f64::from(self.sampled_rows[index]);
                listing.cells += 1.0;
                listing.elements += cell.count;
                listing.cells_with_values += f64::from(cell.count > 0.0);
                listing.deviation += cell.total_above(first);
                weight += cell.weight();
            }
            listing.weight += weight;
            listing.heavier += weight - first_weight;
            listing.psus_with_values += f64::from(weight > 0.0);
            listing.drawn_with_values += f64::from(weight > 0.0 && !self.is_certain(stratum, psu));
        }
        listing
    }

    #[inline(always)]
    pub(super) fn is_certain(&self, stratum: usize, psu: usize) -> bool {
        self.certain.is_some_and(|certain| certain[psu])
            || (self.lonely_psu == LonelyPsu::Certainty && self.sampled_psus[stratum] < 2.0)
    }

    /// Has the stratum one PSU, which was drawn by chance?
    pub(super) fn is_lonely(&self, stratum: usize) -> bool {
        self.sampled_psus[stratum] < 2.0
            && self
                .psus_of(stratum)
                .any(|psu| !self.is_certain(stratum, psu))
    }
}

/// One outcome in one stratum.
pub(super) struct Stratum<'a> {
    pub outcome: &'a OutcomeInGroup<'a>,
    index: usize,
    pub psus: f64,
    /// Those of them that a domain has left without rows.
    absent: f64,
    pub total: Total,
    first_weight: f64,
    /// The PSUs' mean total, with the weight measured from `first_weight`.
    centre: Total,
    /// What a PSU's squared distance from that is multiplied by.
    scale: f64,
}

impl<'a> Stratum<'a> {
    pub fn new(
        outcome: &'a OutcomeInGroup,
        index: usize,
        listing: &Listing,
        group: &Listing,
        counts: &Counts,
    ) -> Self {
        let sample = outcome.values.sample;
        let psus = sample.sampled_psus[index];
        let absent = psus - sample.psus_of(index).count() as f64;
        let first_weight = sample.first_weight(index, outcome.values.cells);
        let deviation = listing.deviation - listing.weight / group.weight * group.deviation;
        let mut centre = Total {
            deviation: deviation / psus,
            weight: (listing.heavier - absent * first_weight) / psus,
        };
        let mut scale = if psus > 1.0 {
            counts.for_lonely * psus / (psus - 1.0)
        } else {
            0.0
        };
        if sample.lonely_psu == LonelyPsu::Adjust
            && listing.elements > 0.0
            && sample.is_lonely(index)
        {
            let weight = group.weight / counts.psus_in_strata_with_values - first_weight;
            (centre, scale) = (
                Total {
                    deviation: 0.0,
                    weight,
                },
                1.0,
            );
        }
        Self {
            outcome,
            index,
            psus,
            total: Total {
                deviation,
                weight: listing.weight,
            },
            absent,
            first_weight,
            centre,
            scale,
        }
    }

    /// Visits those of `psus` that are in the sample with a count of one, and along with the stratum's
    /// first, all that have no rows. The flag tells a PSU that was drawn by chance.
    #[inline(always)]
    pub fn visit(&self, psus: Psus, mut visit: impl FnMut(&Psu, f64, bool)) {
        let sample = self.outcome.values.sample;
        let first = sample
            .psus_of(self.index)
            .next()
            .filter(|_| self.absent > 0.0);
        for index in psus.filter(|&psu| sample.is_sampled(psu)) {
            let drawn = !sample.is_certain(self.index, index);
            visit(&self.placed(self.outcome.psu(index), drawn), 1.0, drawn);
            if Some(index) == first {
                visit(&self.placed(Psu::default(), drawn), self.absent, drawn);
            }
        }
    }

    #[inline(always)]
    fn placed(&self, mut psu: Psu, drawn: bool) -> Psu {
        if drawn {
            let heavier = (psu.total.weight - self.first_weight) - self.centre.weight;
            psu.terms.among_psus =
                Quadratic::square(psu.total.deviation - self.centre.deviation, heavier)
                    * self.scale;
        } else {
            (psu.terms.later_stages, psu.fixed.planned_later) = Default::default();
        }
        psu
    }
}
