//! The first stage of the variance: certain PSUs, rotation groups and pairs.

use super::joining::{pair_of, Pairing};
use super::leaves::{LeafStage, Leaves};
use super::units::Cell;
use super::{Drawn, Record};
use crate::sample::stages::pick;
use std::collections::BTreeMap;

/// A rotation group's credit must not make its PSUs pass for certain ones.
const MOST_CREDIT: f64 = 0.999;

/// The first stage, with a value per PSU. A PSU and its one segment count as one unit, with the
/// product of their chances.
#[derive(Default)]
pub(super) struct PsuStage {
    stratum: Vec<u32>,
    pub fraction: Vec<f64>,
    sampled: Vec<f64>,
    pub pairings: Vec<Pairing>,
}

/// What the PSUs of one stratum of the variance have in common, besides their stratum in the draw.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Certain(usize),
    /// PSUs that stand for a certain one, as its segment or its replacement.
    ForCertain,
    Pair(u64),
}

fn psu_fraction(cell: &Cell, record: &Record) -> f64 {
    // Version 0.3.0 called the replacement of a certain PSU certain, but gave it its own chance.
    match (cell.with_replacement, cell.certain && cell.psu_prob >= 1.0) {
        (true, _) => 0.0,
        (false, true) => cell.segment_prob,
        // Being reached is one more chance that a PSU has passed.
        (false, false) => {
            chance_of_hit(cell, record) * cell.segment_prob / cell.psu_factor.max(1.0)
        }
    }
}

/// A PSU that is expected 2.3 times has two certain clusters, and a third with the chance 0.3.
fn chance_of_hit(cell: &Cell, record: &Record) -> f64 {
    match record.repeats {
        true => cell.psu_prob % (record.parts.share() * record.excess),
        false => cell.psu_prob.min(1.0),
    }
}

impl PsuStage {
    pub fn new(drawn: &Drawn, pairs: Option<bool>) -> Self {
        let psus: Vec<&[Cell]> = drawn.units.psus().collect();
        let (mut stage, mut strata) = (Self::default(), BTreeMap::new());
        // Rounds may give one PSU different chances. The least claims the least gain.
        let fraction = |cells: &&[Cell]| {
            let of_cell = |cell: &Cell| psu_fraction(cell, &drawn.columns.records[cell.record]);
            let least = cells.iter().map(of_cell).fold(1.0, f64::min);
            (least * drawn.visits.ranks[cells[0].psu].credit).min(least.max(MOST_CREDIT))
        };
        stage.fraction = psus.iter().map(fraction).collect();
        if !drawn.columns.is_drawn {
            // Those of a file's PSUs that gave no answer were as good as not drawn.
            for (fraction, rank) in stage.fraction.iter_mut().zip(&drawn.visits.ranks) {
                *fraction *= rank.reached / rank.chosen;
            }
        }
        for stratum in psus.chunk_by(|a, b| a[0].stratum == b[0].stratum) {
            let rank_of = |cells: &[Cell]| drawn.visits.ranks[cells[0].psu];
            let is_for_certain =
                |cells: &[Cell]| rank_of(cells).rank == 0.0 && stage.fraction[cells[0].psu] < 1.0;
            let for_certain = stratum.iter().filter(|cells| is_for_certain(cells)).count();
            let alone = stratum
                .iter()
                .find(|cells| for_certain == 1 && is_for_certain(cells));
            let rotation_of_alone = alone.map(|cells| rank_of(cells).rotation);
            let is_paired = pairs.unwrap_or(drawn.columns.records[stratum[0][0].record].pairs);
            for cells in stratum {
                let (cell, rank) = (&cells[0], rank_of(cells));
                let pairs = if is_paired {
                    pair_of(f64::INFINITY, rank.reached)
                } else {
                    1.0
                };
                // A certain PSU stands for more than the others, and beside those the excess would count as
                // variance. So only one that is alone goes with the stratum's last PSUs.
                let last = rank.reached - 2.0 * (pairs - 1.0)
                    + f64::from(rotation_of_alone == Some(rank.rotation));
                let pair = if rank.rank > 0.0 {
                    pair_of(rank.rank, rank.reached).min(pairs)
                } else {
                    pairs
                };
                let (group, sampled) = match (rank.rank == 0.0, is_for_certain(cells)) {
                    (true, false) => (Group::Certain(cell.psu), 1.0),
                    (true, true) if for_certain > 1 => (Group::ForCertain, 1.0),
                    _ => (
                        Group::Pair(pair as u64),
                        if pair < pairs { 2.0 } else { last },
                    ),
                };
                let next = strata.len() as u32;
                stage.stratum.push(
                    *strata
                        .entry((cell.stratum, rank.rotation, group))
                        .or_insert(next),
                );
                stage.sampled.push(sampled);
                stage.pairings.push(Pairing {
                    stratum: cell.stratum as u32,
                    pairs,
                    rank,
                });
            }
        }
        stage
    }

    pub fn columns(&self, leaves: &Leaves) -> LeafStage {
        let psus: Vec<u32> = leaves.cells.iter().map(|cell| cell.psu as u32).collect();
        let (fraction, sampled) = (pick(&self.fraction, &psus), pick(&self.sampled, &psus));
        LeafStage::new(
            pick(&self.stratum, &psus),
            psus,
            fraction,
            sampled,
            vec![1; leaves.cells.len()],
        )
    }
}
