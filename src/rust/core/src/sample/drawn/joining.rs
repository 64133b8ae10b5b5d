//! Strata for the variance that the draw did not have: pairs of neighbours, and joined lone units.

use super::leaves::{count_codes, LeafStage};
use super::ranks::Rank;
use crate::sample::stages::{pick, renumber};

/// Weights that differ by less than this share are tied, since a file may have rounded them.
const TIED: f64 = 1e-5;

/// How a PSU's stratum is paired.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Pairing {
    /// In the draw.
    pub stratum: u32,
    /// One where the PSUs are not paired.
    pub pairs: f64,
    pub rank: Rank,
}

impl Pairing {
    pub fn has_lost_psus(&self) -> bool {
        self.pairs > 1.0 && self.rank.rank > 0.0 && self.rank.reached < self.rank.chosen
    }
}

/// Of an odd number of PSUs, the last three go together.
pub(super) fn pair_of(rank: f64, ranks: f64) -> f64 {
    (rank / 2.0).ceil().min((ranks / 2.0).floor().max(1.0))
}

/// Sorting does not balance a random loss, so losing the share l of the PSUs adds l times the variance
/// that the pairs leave out. A stage of the pairs themselves adds just that, if its correction is l
/// over the PSUs in a pair. `None` if no paired stratum lost a PSU.
pub(super) fn allow_for_lost_psus(first: &LeafStage, pairings: &[Pairing]) -> Option<LeafStage> {
    let pair_of_leaf = &first.columns.stratum;
    // A lone unit that was joined with a pair goes where the pair goes.
    let mut affected: Vec<Option<&Pairing>> = vec![None; count_codes(pair_of_leaf)];
    for (&pair, pairing) in pair_of_leaf
        .iter()
        .zip(pairings)
        .filter(|leaf| leaf.1.has_lost_psus())
    {
        affected[pair as usize].get_or_insert(pairing);
    }
    affected.iter().flatten().next()?;
    let (mut stratum, mut fraction, mut sampled) = (Vec::new(), Vec::new(), Vec::new());
    for (pair, pairing) in affected.iter().enumerate() {
        let correction = |&Pairing { pairs, rank, .. }| {
            (1.0 - rank.reached / rank.chosen) * pairs / rank.reached
        };
        stratum
            .push(pairing.map_or(pair, |pairing| affected.len() + pairing.stratum as usize) as u32);
        fraction.push(1.0 - pairing.map_or(0.0, correction));
        sampled.push(pairing.map_or(1.0, |pairing| pairing.pairs));
    }
    Some(LeafStage::new(
        pick(&stratum, pair_of_leaf),
        pair_of_leaf.clone(),
        pick(&fraction, pair_of_leaf),
        pick(&sampled, pair_of_leaf),
        vec![1; pair_of_leaf.len()],
    ))
}

fn lone_leaves(stage: &LeafStage) -> Vec<usize> {
    let columns = &stage.columns;
    let is_lone = |&leaf: &usize| columns.fraction[leaf] < 1.0 && columns.sampled[leaf] == 1.0;
    (0..columns.unit.len()).filter(is_lone).collect()
}

/// One unit shows no variance within its parent. If the parent counts as drawn with replacement, the
/// variance between parents takes that part in.
pub(super) fn absorb_lone_units(stages: &mut [LeafStage]) {
    for depth in (1..stages.len()).rev() {
        let mut absorbs = vec![false; count_codes(&stages[depth - 1].columns.unit)];
        for leaf in lone_leaves(&stages[depth]) {
            stages[depth].columns.fraction[leaf] = 1.0;
            absorbs[stages[depth - 1].columns.unit[leaf] as usize] = true;
        }
        let parents = &mut stages[depth - 1].columns;
        for (fraction, &parent) in parents.fraction.iter_mut().zip(&parents.unit) {
            if absorbs[parent as usize] {
                *fraction = 0.0;
            }
        }
    }
}

/// Joins each stratum that has one unit left to chance with the stratum whose units stand for the
/// most similar weight, in the same draw and rotation group if there is one. `origin_of_leaf` gives
/// those two. Returns a leaf of each stratum that was joined.
pub(super) fn join_lone_psus(
    first: &mut LeafStage,
    leaf_of_row: &[u32],
    weights: &[f64],
    origin_of_leaf: impl Fn(usize) -> (u32, u32),
) -> Vec<u32> {
    let lone = lone_leaves(first);
    if lone.is_empty() {
        return Vec::new();
    }
    let (stratum_of_leaf, first_leaves) = renumber(first.columns.stratum.iter().copied());
    first.columns.stratum = stratum_of_leaf;
    let (columns, strata) = (&first.columns, first_leaves.len());
    let mut is_open = vec![false; strata];
    for (&stratum, &fraction) in columns.stratum.iter().zip(&columns.fraction) {
        is_open[stratum as usize] |= fraction < 1.0;
    }
    let open: Vec<usize> = (0..strata).filter(|&stratum| is_open[stratum]).collect();
    if open.len() < 2 {
        return Vec::new();
    }
    let (units, mut weight_per_unit) = (first.sum_in_strata(|_| 1.0), vec![0.0; strata]);
    for (&leaf, weight) in leaf_of_row.iter().zip(weights) {
        let stratum = columns.stratum[leaf as usize] as usize;
        weight_per_unit[stratum] += weight / units[stratum];
    }
    let mut lone: Vec<usize> = lone
        .into_iter()
        .map(|leaf| columns.stratum[leaf] as usize)
        .collect();
    lone.dedup();
    let origin = |stratum: usize| origin_of_leaf(first_leaves[stratum] as usize);
    let (mut joined, mut has_partner): (Vec<u32>, _) =
        ((0..strata as u32).collect(), vec![false; strata]);
    for &stratum in &lone {
        if !has_partner[stratum] {
            let mut others: Vec<usize> = open
                .iter()
                .copied()
                .filter(|&other| other != stratum)
                .collect();
            let likeness = |other: usize| {
                (
                    origin(other).0 == origin(stratum).0,
                    origin(other) == origin(stratum),
                )
            };
            let most_alike = others.iter().map(|&other| likeness(other)).max();
            others.retain(|&other| Some(likeness(other)) == most_alike);
            let partner = most_similar(stratum, &others, &weight_per_unit);
            joined[stratum] = joined[partner];
            (has_partner[stratum], has_partner[partner]) = (true, true);
        }
    }
    let mut sampled = vec![0.0; strata];
    for (&together, &leaf) in joined.iter().zip(&first_leaves) {
        sampled[together as usize] += columns.sampled[leaf as usize];
    }
    first.columns.stratum = pick(&joined, &first.columns.stratum);
    first.columns.sampled = pick(&sampled, &first.columns.stratum);
    lone.into_iter()
        .map(|stratum| first_leaves[stratum])
        .collect()
}

/// Of tied strata the nearest in the order of the draw wins, and then the later.
fn most_similar(stratum: usize, others: &[usize], weight: &[f64]) -> usize {
    let distance = |other: usize| (weight[other] - weight[stratum]).abs();
    let least = others
        .iter()
        .map(|&other| distance(other))
        .fold(f64::INFINITY, f64::min);
    let tied = others
        .iter()
        .copied()
        .filter(|&other| distance(other) <= least + TIED * weight[stratum]);
    tied.min_by_key(|&other| (other.abs_diff(stratum), other < stratum))
        .unwrap_or(others[0])
}
