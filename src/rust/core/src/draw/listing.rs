//! What a field listing says of each chosen PSU: listed, empty, replaced or not visited.
//!
//! PSUs are named by their rows in the table of chosen PSUs.

use super::chosen::{Chosen, ChosenPsu};
use crate::error::ensure;
use crate::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};

pub struct Listing<'a> {
    /// `None` for a row that is left out.
    pub psu_of_row: &'a [Option<u32>],
    /// The elements that each row stands for; `None` where each is one.
    pub counts: Option<&'a [f64]>,
    /// The PSUs that are said to have no elements.
    pub empty: &'a [u32],
    /// Where the listing cannot tell the clusters of a large PSU apart: for each, the first of them.
    pub first_cluster: Option<&'a [u32]>,
}

#[derive(Default)]
pub struct Listed {
    /// The PSUs of the sample that have elements, in the order of their numbers, and those that have none.
    pub used: Vec<u32>,
    pub empty: Vec<u32>,
    /// For each that is used: its elements, and how many clusters its PSU's elements were dealt to.
    pub counts: Vec<u32>,
    pub clusters: Vec<u32>,
    /// For each of those elements: its row, its line in a row that has a count, and its PSU among the used.
    pub rows: Vec<u32>,
    pub lines: Vec<u32>,
    pub psu_of_element: Vec<u32>,
    /// The PSUs that were not visited, apart from reserves: those that reserves make up for, and the others.
    pub made_up: Vec<u32>,
    pub absent: Vec<u32>,
}

impl Listing<'_> {
    fn elements_in(&self, row: usize) -> u32 {
        self.counts.map_or(1, |counts| counts[row] as u32)
    }

    /// The faults are `not_empty`, at the PSUs, and `no_elements`.
    pub fn read(&self, chosen: &Chosen) -> Result<Listed> {
        let psus = &chosen.psus;
        let is_known = |&psu: &u32| (psu as usize) < psus.len();
        ensure(
            self.psu_of_row
                .iter()
                .flatten()
                .chain(self.empty)
                .all(is_known),
            "an unknown PSU",
        )?;
        let mut elements: Vec<Option<u32>> = vec![None; psus.len()];
        for (row, psu) in self.psu_of_row.iter().enumerate() {
            if let Some(psu) = psu {
                *elements[*psu as usize].get_or_insert(0) += self.elements_in(row);
            }
        }
        let is_filled = |&psu: &u32| *elements[psu as usize].get_or_insert(0) > 0;
        let not_empty: Vec<u32> = self.empty.iter().copied().filter(is_filled).collect();
        if !not_empty.is_empty() {
            return Err(Error::Fault("not_empty", not_empty));
        }
        let clusters = self.share_among_clusters(psus, &mut elements);

        let mut reached: Vec<u32> = (0..psus.len() as u32)
            .filter(|&psu| elements[psu as usize].is_some())
            .collect();
        reached.sort_by_key(|&psu| (psus[psu as usize].role(), psus[psu as usize].as_replacement));
        reached.dedup_by_key(|psu| psus[*psu as usize].role());
        let mut listed = Listed::default();
        (listed.made_up, listed.absent) = not_visited(psus, &reached);
        (listed.used, listed.empty) = reached
            .iter()
            .partition(|&&psu| elements[psu as usize] > Some(0));
        if listed.used.is_empty() {
            return Err(Error::Fault("no_elements", Vec::new()));
        }
        self.deal_elements(&mut listed, &clusters);
        Ok(listed)
    }

    /// For each PSU that has rows, the clusters that share them. A cluster that is a reserve shares them
    /// only where its stratum's other reserves were all visited.
    fn share_among_clusters(
        &self,
        psus: &[ChosenPsu],
        elements: &mut [Option<u32>],
    ) -> Vec<Vec<u32>> {
        let mut clusters: Vec<Vec<u32>> = (0..psus.len() as u32).map(|psu| vec![psu]).collect();
        let Some(first_cluster) = self.first_cluster else {
            return clusters;
        };
        let (own_rows, mut reserves_used) = (
            |at: usize| first_cluster[at] as usize == at,
            BTreeMap::new(),
        );
        for (at, psu) in psus
            .iter()
            .enumerate()
            .filter(|&(at, psu)| psu.is_reserve && own_rows(at))
        {
            *reserves_used.entry(psu.stratum_code).or_insert(true) &= elements[at].is_some();
        }
        for (at, psu) in psus.iter().enumerate().filter(|&(at, _)| !own_rows(at)) {
            let first = first_cluster[at] as usize;
            let is_needed = !psu.is_reserve || reserves_used.get(&psu.stratum_code) == Some(&true);
            let has_enough = elements[first]
                .is_some_and(|count| count == 0 || count as usize > clusters[first].len());
            if is_needed && has_enough {
                elements[at] = elements[first];
                clusters[first].push(at as u32);
            }
        }
        clusters
    }

    /// The clusters of one PSU get its elements in turn, so that none can be drawn twice.
    fn deal_elements(&self, listed: &mut Listed, clusters: &[Vec<u32>]) {
        let mut position = vec![None; clusters.len()];
        (0..)
            .zip(&listed.used)
            .for_each(|(at, &psu)| position[psu as usize] = Some(at));
        (listed.counts, listed.clusters) = (vec![0; listed.used.len()], vec![1; listed.used.len()]);
        let mut dealt = vec![0; clusters.len()];
        for (row, psu) in self.psu_of_row.iter().enumerate() {
            let Some(psu) = psu
                .map(|psu| psu as usize)
                .filter(|&psu| position[psu].is_some())
            else {
                continue;
            };
            for line in 0..self.elements_in(row) {
                let cluster = clusters[psu][dealt[psu] % clusters[psu].len()];
                let used: u32 = position[cluster as usize].unwrap_or_default();
                dealt[psu] += 1;
                listed.counts[used as usize] += 1;
                listed.clusters[used as usize] = clusters[psu].len() as u32;
                listed.rows.push(row as u32);
                listed.psu_of_element.push(used);
                listed.lines.extend(self.counts.map(|_| line));
            }
        }
    }
}

fn not_visited(psus: &[ChosenPsu], reached: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let reached = || reached.iter().map(|&psu| &psus[psu as usize]);
    let roles: BTreeSet<_> = reached().map(ChosenPsu::role).collect();
    let mut reserves: BTreeMap<u32, i64> = BTreeMap::new();
    reached()
        .filter(|psu| psu.is_reserve)
        .for_each(|psu| *reserves.entry(psu.stratum_code).or_default() += 1);
    let is_missed = |psu: &ChosenPsu| {
        psu.as_replacement.is_none() && !psu.is_reserve && !roles.contains(&psu.role())
    };
    for psu in psus.iter().filter(|psu| is_missed(psu) && !psu.was_certain) {
        *reserves.entry(psu.stratum_code).or_default() -= 1;
    }
    let missed = (0..psus.len() as u32).filter(|&psu| is_missed(&psus[psu as usize]));
    missed.partition(|&psu| {
        let psu = &psus[psu as usize];
        !psu.was_certain && reserves[&psu.stratum_code] >= 0
    })
}

impl Chosen<'_> {
    /// How many PSUs of its strata, and how many whole strata, the table has lost since the draw.
    pub fn lacking(&self) -> (f64, f64) {
        let recorded: f64 = self.parts.iter().map(|parts| parts.psus().max(0.0)).sum();
        let main = self.psus.iter().filter(|psu| !psu.is_reserve);
        let roles: BTreeSet<_> = main.map(ChosenPsu::role).collect();
        let strata_of =
            |psu: &ChosenPsu| (psu.draw, self.designs[psu.record].number("strata").max(0.0));
        let strata: BTreeMap<u32, f64> = self.psus.iter().map(strata_of).collect();
        (
            (recorded - roles.len() as f64).max(0.0),
            (strata.values().sum::<f64>() - self.designs.len() as f64).max(0.0),
        )
    }
}
