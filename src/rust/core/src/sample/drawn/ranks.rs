//! Each PSU's place among those that the variance compares it with.
//!
//! Those are the PSUs of its stratum that were left to chance and reached. Where rounds with different
//! panels are bound together, the PSUs that are in the same rounds form a *rotation group*, and each
//! group is a stratum of the variance (Berger and Priam 2016). Otherwise the variance of a change in a
//! total would count that some PSUs only add to it, and others only subtract.
//!
//! The groups are disjoint parts of one list, and so covary negatively. Under simple random sampling of
//! m of N PSUs in each round, all their covariances and finite-population corrections add up to −N S²,
//! with S² the variance over the list of the PSUs' values, such as their changes. Only the c PSUs that
//! are in all rounds show that. So these get the whole correction, f m / c in place of f = m / N, and
//! the others none. That is right for a round's level too. Without such PSUs the variance is too large
//! by N S², which for a change is little.

use super::units::{Cell, Units};
use super::visits::StratumVisits;
use super::Columns;
use crate::records::parts::{Parts, Tally};
use std::collections::BTreeMap;

#[derive(Debug, Default, Clone, Copy)]
pub struct Rank {
    /// Zero for a PSU that was certain, or stands in for one.
    pub rank: f64,
    /// How many PSUs are ranked, and how many there were before any was lost.
    pub reached: f64,
    pub chosen: f64,
    /// The first panel of its rotation group, or zero.
    pub rotation: u32,
    /// What multiplies its sampling fraction.
    pub credit: f64,
}

/// A stratum of the table, with the cells of each PSU, and how it fared in each round.
struct Stratum<'a> {
    columns: &'a Columns<'a>,
    psus: Vec<&'a [Cell]>,
    visits: Vec<&'a StratumVisits>,
}

pub(super) fn rank_psus(
    columns: &Columns,
    units: &Units,
    strata: &[StratumVisits],
    stratum_of_record: &[usize],
) -> Vec<Rank> {
    let table_strata = || units.cells.chunk_by(|a, b| a.stratum == b.stratum);
    let visits_of = |cells: &[Cell]| {
        let runs = cells.chunk_by(|a, b| a.record == b.record);
        let mut visits: Vec<usize> = runs
            .map(|cells| stratum_of_record[cells[0].record])
            .collect();
        visits.sort_unstable();
        visits.dedup();
        visits
    };
    let visits: Vec<Vec<usize>> = table_strata().map(visits_of).collect();
    let mut spread = vec![0; strata.len()];
    visits.iter().flatten().for_each(|&at| spread[at] += 1);
    let mut ranks = Vec::new();
    for (cells, visits) in table_strata().zip(visits) {
        // A stratum that the user has split no longer has the PSUs that its records count.
        let is_split = visits.iter().any(|&at| spread[at] > 1);
        let stratum = Stratum {
            columns,
            psus: cells.chunk_by(|a, b| a.psu == b.psu).collect(),
            visits: visits
                .iter()
                .filter(|_| !is_split)
                .map(|&at| &strata[at])
                .collect(),
        };
        ranks.extend(stratum.rotation_groups().unwrap_or_else(|| stratum.ranks()));
    }
    ranks
}

impl Stratum<'_> {
    fn parts(&self, visits: &StratumVisits) -> &Parts {
        &self.columns.records[visits.record].parts
    }

    /// The positions of the PSUs that were left to chance.
    fn ranked(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.psus.len())
            .filter(|&at| !self.columns.is_drawn || self.psus[at][0].is_left_to_chance())
    }

    fn weighting(&self, cell: &Cell) -> Option<u32> {
        self.columns.records[cell.record].weighting
    }

    /// The table's own ranks where they fit together, and otherwise by place.
    fn ranks(&self) -> Vec<Rank> {
        let mut drawn_strata: BTreeMap<u32, f64> = BTreeMap::new();
        for visits in &self.visits {
            let (record, parts) = (&self.columns.records[visits.record], self.parts(visits));
            let by_chance = ((parts.psus() - parts.certain) * visits.excess).round();
            drawn_strata.insert(record.stratum, by_chance);
        }
        let chosen: f64 = drawn_strata.values().sum();
        let (ranked, mut ranks) = (
            self.ranked().collect::<Vec<_>>(),
            vec![0.0; self.psus.len()],
        );
        let reached = if drawn_strata.len() == 1 && self.has_fitting_ranks(&ranked) {
            ranked
                .iter()
                .for_each(|&at| ranks[at] = self.psus[at][0].rank);
            self.psus[0][0].stratum_ranks
        } else {
            let mut without_rows: BTreeMap<usize, f64> = BTreeMap::new();
            for visits in self
                .visits
                .iter()
                .filter(|_| self.weighting(&self.psus[0][0]).is_none())
            {
                *without_rows.entry(visits.round).or_default() += visits.without_rows;
            }
            // Of several rounds, a PSU without rows in one may have them in another.
            let unseen = without_rows.into_values().reduce(f64::min).unwrap_or(0.0);
            let known = self.rank_by_place(ranked, |_| true, &mut ranks);
            (known + unseen).min(chosen).max(known)
        };
        let chosen = chosen.max(reached);
        ranks
            .into_iter()
            .map(|rank| Rank {
                rank,
                reached,
                chosen,
                rotation: 0,
                credit: 1.0,
            })
            .collect()
    }

    fn has_fitting_ranks(&self, ranked: &[usize]) -> bool {
        let (first, cells) = (&self.psus[0][0], || self.psus.iter().copied().flatten());
        let weighted_together = self.weighting(first).is_some()
            && cells().all(|cell| self.weighting(cell) == self.weighting(first));
        let mut given: Vec<u64> = ranked
            .iter()
            .map(|&at| self.psus[at][0].rank as u64)
            .collect();
        given.sort_unstable();
        given.dedup();
        (weighted_together || self.visits.iter().all(|visits| visits.runs == 1))
            && given.len() == ranked.len()
            && cells().all(|cell| {
                cell.stratum_ranks == first.stratum_ranks && cell.rank <= first.stratum_ranks
            })
            && self
                .psus
                .iter()
                .all(|psu| psu.iter().all(|cell| cell.rank == psu[0].rank))
    }

    /// Ranks some PSUs together with the empty ones of some parts. Returns how many those are in all.
    fn rank_by_place(
        &self,
        mut ranked: Vec<usize>,
        has_part: impl Fn(usize) -> bool,
        ranks: &mut [f64],
    ) -> f64 {
        let place = |at: usize| {
            let cell = &self.psus[at][0];
            (self.columns.records[cell.record].stratum, cell.place)
        };
        let before = |a: &(u32, f64), b: &(u32, f64)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1));
        ranked.sort_by(|&a, &b| before(&place(a), &place(b)));
        let empty = self.visits.iter().flat_map(|visits| &visits.empty_psus);
        let empty = empty.filter(|psu| !psu.certain && has_part(psu.part));
        let mut empty: Vec<(u32, f64)> = empty.map(|psu| (psu.stratum, psu.place)).collect();
        empty.sort_by(before);
        empty.dedup();
        empty.retain(|empty| {
            ranked
                .binary_search_by(|&at| before(&place(at), empty))
                .is_err()
        });
        for (position, &at) in ranked.iter().enumerate() {
            let empty_before = empty.partition_point(|empty| before(empty, &place(at)).is_lt());
            ranks[at] = (position + empty_before + 1) as f64;
        }
        (ranked.len() + empty.len()) as f64
    }

    /// `None` unless the rounds have different panels.
    fn rotation_groups(&self) -> Option<Vec<Rank>> {
        let rounds: Vec<&Parts> = self
            .visits
            .iter()
            .map(|visits| self.parts(visits))
            .collect();
        rounds.iter().find(|round| round.kept != rounds[0].kept)?;
        let panels = rounds[0].drawn.len();
        let rounds_of = |panel: usize| rounds.iter().map(move |round| round.counts(panel));
        let group_of = |panel: usize| {
            (1..panels)
                .find(|&first| rounds_of(first).eq(rounds_of(panel)))
                .unwrap_or(0)
        };
        let groups: Vec<usize> = (0..panels).map(group_of).collect();
        let smallest_round = rounds
            .iter()
            .map(|round| round.dealt().psus)
            .fold(f64::INFINITY, f64::min);

        let (mut places, mut ranks) = (
            vec![0.0; self.psus.len()],
            vec![Rank::default(); self.psus.len()],
        );
        let mut longest = (0, Rank::default());
        for group in (1..panels).filter(|&panel| groups[panel] == panel) {
            let has_panel = |panel: usize| panel > 0 && groups.get(panel) == Some(&group);
            let in_group = |&at: &usize| has_panel(self.psus[at][0].panel as usize);
            let members: Vec<usize> = self.ranked().filter(in_group).collect();
            let count = |tallies: &[Tally]| -> f64 {
                (0..)
                    .zip(tallies)
                    .filter(|part| has_panel(part.0))
                    .map(|part| part.1.psus)
                    .sum()
            };
            let known = self.rank_by_place(members.clone(), has_panel, &mut places);
            let reached = self
                .visits
                .iter()
                .map(|visits| count(&visits.visited))
                .fold(known, f64::max);
            let times = rounds_of(group).filter(|&is_in| is_in).count();
            let shared = Rank {
                rank: 0.0,
                reached,
                chosen: reached,
                rotation: group as u32,
                credit: if times == rounds.len() {
                    smallest_round / count(&rounds[0].drawn)
                } else {
                    0.0
                },
            };
            members.iter().for_each(|&at| {
                ranks[at] = Rank {
                    rank: places[at],
                    ..shared
                }
            });
            if times > longest.0 && reached > 0.0 {
                longest = (times, shared);
            }
        }
        // Certain PSUs are in all rounds, so one that needs company gets that of the PSUs that are in most.
        for rank in ranks.iter_mut().filter(|rank| rank.rank == 0.0) {
            *rank = Rank {
                credit: 1.0,
                ..longest.1
            };
        }
        Some(ranks)
    }
}
