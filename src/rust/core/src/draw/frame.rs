//! What a sample that was drawn from a frame says of its PSUs.

use super::list::StratumDraw;
use super::rows::{rank_by_place, Ranked};
use super::{Drawn, Units};
use crate::records::parts::{Parts, Tally};
use crate::records::{all_visited, record_totals, Fields};
use crate::sample::stages::pick;

pub struct FramePsus {
    /// For each drawn PSU.
    pub certain: Vec<bool>,
    /// In its stratum's list, from zero.
    pub places: Vec<u32>,
    pub ranks: Vec<Ranked>,
    /// For each stratum.
    pub strata: Vec<StratumDraw>,
    pub designs: Vec<Fields>,
    pub fieldwork: Vec<Fields>,
}

impl FramePsus {
    /// `listed` has the PSUs as they were drawn from, stratum by stratum.
    pub fn new(units: &[Units], drawn: &Drawn, listed: &[u32], replace: bool) -> Self {
        let strata = &units[0].parents;
        let mut place_of_unit = vec![0; strata.len()];
        for stratum in listed.chunk_by(|&a, &b| strata[a as usize] == strata[b as usize]) {
            (0..)
                .zip(stratum)
                .for_each(|(place, &unit)| place_of_unit[unit as usize] = place);
        }
        let places = pick(&place_of_unit, &drawn.units);
        let certain: Vec<bool> = drawn
            .probabilities
            .iter()
            .map(|&chance| chance == 1.0 && !replace)
            .collect();
        let elements = elements_in_psus(units);
        let undealt = Parts {
            drawn: vec![Tally::default()],
            kept: vec![true],
            certain: 0.0,
            has_reserves: false,
        };
        let mut parts = vec![undealt; drawn.intervals.len()];
        for (psu, &stratum) in drawn.parents.iter().enumerate() {
            let stratum = &mut parts[stratum as usize];
            stratum.drawn[0].add(
                1.0,
                elements[drawn.units[psu] as usize] / drawn.probabilities[psu],
            );
            stratum.certain += f64::from(certain[psu]);
        }
        let mut designs = vec![Fields::default(); parts.len()];
        for (stratum, design) in designs.iter_mut().enumerate() {
            design.set("stratum", stratum as f64 + 1.0);
            parts[stratum].write(design);
            design.set("listed", drawn.available[stratum].into());
            design.set("interval", drawn.intervals[stratum]);
            design.set("start", drawn.starts[stratum].unwrap_or(f64::NAN));
        }
        record_totals(&mut designs);
        let stratum_draw = |(stratum, parts): (usize, &Parts)| StratumDraw {
            listed: drawn.available[stratum],
            chosen: parts.psus() as u32,
            certain: parts.certain as u32,
            interval: drawn.intervals[stratum],
            start: drawn.starts[stratum],
        };
        let psus = (0..certain.len()).map(|psu| (drawn.parents[psu], places[psu], !certain[psu]));
        Self {
            ranks: rank_by_place(psus.collect()),
            strata: parts.iter().enumerate().map(stratum_draw).collect(),
            fieldwork: designs
                .iter()
                .map(|design| all_visited(design, parts.len()))
                .collect(),
            certain,
            places,
            designs,
        }
    }
}

fn elements_in_psus(units: &[Units]) -> Vec<f64> {
    let mut below: Option<Vec<f64>> = None;
    for (above, stage) in units.iter().zip(&units[1..]).rev() {
        let mut sums = vec![0.0; above.parents.len()];
        for (unit, &parent) in stage.parents.iter().enumerate() {
            sums[parent as usize] += below.as_ref().map_or(1.0, |elements| elements[unit]);
        }
        below = Some(sums);
    }
    below.unwrap_or_default()
}
