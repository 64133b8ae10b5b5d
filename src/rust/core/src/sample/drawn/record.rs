//! What a table says of one stratum of one draw, as one run of the later steps left it.

use crate::records::parts::{Parts, Tally};
use crate::records::{number_sorted, EmptyPsu, Fields};

/// A figure that the table does not say is NaN.
#[derive(Debug, Clone)]
pub struct Record {
    pub draw: u32,
    /// Its number in that draw.
    pub stratum: u32,
    /// Which draw of elements this is.
    pub run: u32,
    /// Which making of final weights, if any.
    pub weighting: Option<u32>,
    /// Are neighbouring PSUs to be paired?
    pub pairs: bool,
    /// Could a large PSU be drawn several times?
    pub repeats: bool,
    /// The PSUs that were chosen.
    pub parts: Parts,
    /// In each part, the PSUs in which the run found elements.
    pub listed: Vec<Tally>,
    /// Those in which it found none. Some may be of strata that have no rows.
    pub empty: Vec<EmptyPsu>,
    /// By how much the run's reserves have raised the chances.
    pub excess: f64,
    /// What had rows after the last step: the stratum's PSUs and members, and the table's strata.
    pub psus_with_rows: f64,
    pub members: f64,
    pub strata_with_rows: f64,
    /// What the final weights were multiplied by.
    pub scale: f64,
    /// Does the base weight hold an earlier response factor?
    pub weighted_twice: bool,
}

impl Record {
    pub fn read_all(designs: &[Fields], fieldwork: &[Fields]) -> Vec<Self> {
        let number = |records: &[Fields], name| {
            number_sorted(records.iter().map(|record| record.text(name)))
        };
        let (draws, runs) = (number(designs, "draw"), number(fieldwork, "run"));
        let weightings = number(fieldwork, "weighting");
        let read = |(at, (design, fieldwork)): (usize, (&Fields, &Fields))| {
            let (stratum, parts) = (design.number("stratum") as u32, Parts::read(design));
            let (listed, empty) = visits(&parts, fieldwork);
            let mut visited = listed.clone();
            for psu in empty.iter().filter(|psu| psu.stratum == stratum) {
                visited[psu.part].add(1.0, psu.stands_for);
            }
            Self {
                draw: draws[at],
                stratum,
                run: runs[at],
                weighting: fieldwork.text("weighting").map(|_| weightings[at]),
                pairs: design.number("pairs") == 1.0,
                repeats: design.text("large") == Some("repeat"),
                excess: parts.coverage(&visited).excess,
                psus_with_rows: fieldwork.number("psus_with_rows"),
                members: fieldwork.number("members"),
                strata_with_rows: fieldwork.number("strata_with_rows"),
                scale: fieldwork
                    .text("scale")
                    .map_or(1.0, |_| fieldwork.number("scale")),
                weighted_twice: fieldwork.number("twice") == 1.0,
                parts,
                listed,
                empty,
            }
        };
        designs
            .iter()
            .zip(fieldwork)
            .enumerate()
            .map(read)
            .collect()
    }
}

/// The listed and the empty PSUs, without those of panels that were not kept.
fn visits(parts: &Parts, fieldwork: &Fields) -> (Vec<Tally>, Vec<EmptyPsu>) {
    let unknown = Tally {
        psus: f64::NAN,
        size: f64::NAN,
    };
    let listed = Tally::read_all(fieldwork, "listed_psus");
    let of_part = |part: usize| match parts.counts(part) {
        true => listed.get(part).copied().unwrap_or(unknown),
        false => Tally::default(),
    };
    let mut empty = EmptyPsu::read_all(fieldwork);
    empty.retain(|psu| parts.counts(psu.part));
    ((0..parts.drawn.len()).map(of_part).collect(), empty)
}
