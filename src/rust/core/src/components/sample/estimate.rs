//! From a group's sums to its components and their uncertainty.

use super::jackknife::{least_variance, parts, HomogeneityError, Replicates};
use super::strata::Listing;
use super::terms::{Fixed, OutcomeInGroup, Terms};
use super::LonelyPsu;
use super::WeightedSample;
use crate::components::Components;
use bytemuck::{Pod, Zeroable};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct EstimatedComponents {
    pub components: Components,
    /// The variance of the estimated total that each stage adds.
    pub stage_variances: [f64; 3],
    /// The sample's own variance per element, which `planned` gives at the sample's own sizes.
    pub variance: f64,
    pub uncertainty: [HomogeneityError; 2],
    /// Of the log of the sample's own CV.
    pub cv_se: f64,
    /// PSUs minus strata, of those that have values and were not certain.
    pub df: f64,
    /// The strata that have one PSU, if there is no other stratum of drawn PSUs to stand in for them.
    pub unmatched_strata: f64,
    /// Kish's factor for the differences between the strata's mean weights.
    pub allocation_effect: f64,
}

/// What a group's strata come to.
#[derive(Default, Clone, Copy)]
pub(super) struct Counts {
    pub sampled_psus: f64,
    df: f64,
    unmatched_strata: f64,
    /// Giving each lonely stratum the average of the others scales those others up by this.
    pub for_lonely: f64,
    /// The PSUs sampled in the strata that have values.
    pub psus_in_strata_with_values: f64,
    /// Σ weight² / elements
    squared_weights: f64,
}

#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Sums {
    pub terms: Terms,
    pub fixed: Fixed,
}

impl WeightedSample<'_> {
    pub(super) fn count(&self, group: usize, listings: &[Listing]) -> Counts {
        let mut counts = Counts::default();
        let (mut with_values, mut lonely, mut has_spread) = (0.0, 0.0, false);
        for stratum in self
            .hierarchy
            .strata
            .of(group)
            .filter(|&stratum| listings[stratum].rows > 0.0)
        {
            let (listing, sampled) = (&listings[stratum], self.sampled_psus[stratum]);
            counts.sampled_psus += sampled;
            counts.df += (listing.drawn_with_values - 1.0).max(0.0);
            if listing.elements > 0.0 {
                with_values += 1.0;
                counts.squared_weights += listing.weight.powi(2) / listing.elements;
                counts.psus_in_strata_with_values += sampled;
                lonely +=
                    f64::from(self.is_lonely(stratum) && self.lonely_psu != LonelyPsu::Adjust);
                let mut psus = self.psus_of(stratum);
                has_spread |= sampled > 1.0 && psus.any(|psu| !self.is_certain(stratum, psu));
            }
        }
        counts.unmatched_strata = if has_spread { 0.0 } else { lonely };
        counts.for_lonely = with_values / (with_values - lonely);
        counts
    }

    pub(super) fn estimate(
        &self,
        outcome: &OutcomeInGroup,
        listing: &Listing,
        counts: Counts,
        sums: &Sums,
        replicates: &Replicates,
    ) -> EstimatedComponents {
        let (whole, fixed) = (&outcome.values.whole, &sums.fixed);
        let per_element = |sum: f64| sum / listing.weight.powi(2);
        let per_psu = |sum: f64| per_element(sum) * counts.sampled_psus;
        let [first, second] = [0, 1].map(|stage| parts(&sums.terms, stage, outcome.values.level));
        let between = first[0] - fixed.planned_later;
        let elements = per_element(fixed.planned_elements) * listing.rows;
        let uncertainty = |stage: usize, [_, added, next]: [f64; 3], units: f64, df: f64| {
            let variance = replicates.homogeneity[stage].value(counts.df);
            let least = least_variance(
                next,
                fixed.squared_shares[stage],
                listing.elements,
                units,
                df,
            );
            HomogeneityError {
                floor: added / next,
                se: variance.sqrt(),
                se_above: variance.max(least).sqrt(),
            }
        };
        let ssu_df = listing.cells_with_values - listing.psus_with_values;
        EstimatedComponents {
            components: Components {
                between: per_psu(first[0] - first[1]),
                within: per_psu(first[2]),
                among_ssus: per_psu(second[0] - second[1]),
                within_ssus: per_psu(second[2]),
                unit_variance: whole.variance().unwrap_or(f64::NAN),
                mean: whole.mean(),
                elements: listing.elements,
                weight: listing.weight,
                psus: listing.psus_with_values,
                empty_psus: counts.sampled_psus - listing.psus_with_values,
                rows: listing.rows,
                gains: [0.0; 2],
                planned: match self.three_stages {
                    true => [
                        per_psu(between),
                        per_element(fixed.planned_ssus) * listing.cells,
                        elements,
                    ],
                    false => [per_psu(between), elements, 0.0],
                },
            },
            stage_variances: [
                first[0] - first[1],
                first[1] - fixed.last_stage,
                fixed.last_stage,
            ],
            variance: per_element(between + fixed.planned_ssus + fixed.planned_elements),
            uncertainty: [
                uncertainty(0, first, listing.psus_with_values, counts.df),
                uncertainty(1, second, listing.cells_with_values, ssu_df),
            ],
            // Replicates that happen to agree are no proof: keep half of what normal totals would give.
            cv_se: replicates
                .relvariance
                .value(counts.df)
                .max(counts.df.recip())
                .sqrt()
                / 2.0,
            df: counts.df,
            unmatched_strata: counts.unmatched_strata,
            allocation_effect: per_element(counts.squared_weights) * listing.elements,
        }
    }
}
