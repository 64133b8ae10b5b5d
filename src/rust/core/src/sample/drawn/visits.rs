//! Which PSUs the field work reached.
//!
//! A run that draws elements knows only its own listing, and takes every other chosen PSU for lost.
//! Runs on different PSUs of one draw are therefore *batches*, whose visits add up to one *round*.
//! A run on mostly the same PSUs as another is a further round.

use super::units::{Cell, Units};
use super::Columns;
use std::collections::{BTreeMap, BTreeSet};

/// How one stratum of a draw fared in one round.
#[derive(Debug, Default, Clone)]
pub struct StratumVisits {
    pub round: usize,
    /// One of its records.
    pub record: usize,
    pub runs: usize,
    pub chosen: f64,
    pub empty: f64,
    pub lost: f64,
    /// The size that the chosen PSUs stand for, over that of the visited and the empty ones.
    pub psu_factor: f64,
    /// The places of the empty PSUs that were left to chance.
    empty_places: Vec<f64>,
    /// The PSUs that were listed, and have no rows now.
    without_rows: f64,
}

/// A PSU's place among those of its stratum that were left to chance and reached.
#[derive(Debug, Default, Clone, Copy)]
pub struct Rank {
    /// Zero for a PSU that was certain, or stands in for one.
    pub rank: f64,
    /// How many those are, and how many there were before any was lost.
    pub reached: f64,
    pub chosen: f64,
}

pub struct Visits {
    pub strata: Vec<StratumVisits>,
    pub stratum_of_record: Vec<usize>,
    /// For each PSU.
    pub ranks: Vec<Rank>,
    /// A row of each PSU that two batches of one round both listed.
    pub listed_twice: Vec<u32>,
}

impl Visits {
    pub(super) fn new(columns: &Columns, units: &Units) -> Self {
        let (round_of_run, listed_twice) = find_rounds(columns, units);
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (at, record) in columns.records.iter().enumerate() {
            let round = round_of_run[&(record.draw, record.run)];
            groups.entry((round, record.stratum)).or_default().push(at);
        }
        let mut empty_psus: BTreeMap<_, BTreeMap<u64, _>> = BTreeMap::new();
        for psu in columns.empty_psus {
            let record = &columns.records[psu.record as usize];
            let stratum = (round_of_run[&(record.draw, record.run)], psu.stratum);
            let named = empty_psus.entry(stratum).or_default();
            named
                .entry(psu.place.to_bits())
                .or_insert((psu, BTreeSet::new()))
                .1
                .insert(record.run);
        }
        let mut psus_of_record = vec![BTreeSet::new(); columns.records.len()];
        for cell in &units.cells {
            psus_of_record[cell.record].insert(cell.psu);
        }

        let (mut strata, mut stratum_of_record) = (Vec::new(), vec![0; columns.records.len()]);
        for (key, records) in &groups {
            let empty = empty_psus.remove(key).unwrap_or_default();
            let mut runs: BTreeMap<u32, (usize, BTreeSet<usize>)> = BTreeMap::new();
            for &at in records {
                stratum_of_record[at] = strata.len();
                let run = runs
                    .entry(columns.records[at].run)
                    .or_insert((at, BTreeSet::new()));
                run.1.extend(&psus_of_record[at]);
            }
            let mut visited = empty.len() as f64;
            let mut visited_size: f64 = empty.values().map(|(psu, _)| psu.stands_for).sum();
            let mut without_rows = 0.0;
            for (run, (at, present)) in &runs {
                let (record, present) = (&columns.records[*at], present.len() as f64);
                let named = empty.values().filter(|(_, runs)| runs.contains(run));
                let listed = record.visited - named.clone().count() as f64;
                let listed_size =
                    record.visited_size - named.map(|(psu, _)| psu.stands_for).sum::<f64>();
                // Version 0.3.0 did not number its runs, so batches of one size share a record.
                let batches = (present / listed).ceil().max(1.0);
                visited += batches * listed;
                visited_size += batches * listed_size;
                without_rows += (batches * listed - present).max(0.0);
            }
            let record = &columns.records[records[0]];
            let lost = (record.psus - visited).max(0.0);
            let by_chance = empty.values().filter(|(psu, _)| !psu.certain);
            strata.push(StratumVisits {
                round: key.0,
                record: records[0],
                runs: runs.len(),
                chosen: record.psus,
                empty: empty.len() as f64,
                lost,
                psu_factor: if lost > 0.0 {
                    (record.size / visited_size).max(1.0)
                } else {
                    1.0
                },
                empty_places: by_chance.map(|(psu, _)| psu.place).collect(),
                without_rows,
            });
        }
        let mut visits = Self {
            strata,
            stratum_of_record,
            ranks: Vec::new(),
            listed_twice,
        };
        visits.ranks = visits.rank_psus(columns, units);
        visits
    }

    pub fn of(&self, cell: &Cell) -> &StratumVisits {
        &self.strata[self.stratum_of_record[cell.record]]
    }

    fn rank_psus(&self, columns: &Columns, units: &Units) -> Vec<Rank> {
        let mut strata_of_visits = vec![BTreeSet::new(); self.strata.len()];
        for cell in &units.cells {
            strata_of_visits[self.stratum_of_record[cell.record]].insert(cell.stratum);
        }
        let mut ranks = Vec::new();
        for cells in units.cells.chunk_by(|a, b| a.stratum == b.stratum) {
            let visits: BTreeSet<usize> = cells
                .iter()
                .map(|cell| self.stratum_of_record[cell.record])
                .collect();
            // A stratum that the user has split no longer has the PSUs that its records count.
            let is_split = visits.iter().any(|&at| strata_of_visits[at].len() > 1);
            let visits: Vec<&StratumVisits> = visits
                .iter()
                .filter(|_| !is_split)
                .map(|&at| &self.strata[at])
                .collect();
            ranks.extend(rank_stratum(columns, cells, &visits));
        }
        ranks
    }
}

/// The round of each draw's runs, and a row of each PSU that a round has twice.
fn find_rounds(columns: &Columns, units: &Units) -> (BTreeMap<(u32, u32), usize>, Vec<u32>) {
    let mut runs: BTreeMap<_, Vec<&Cell>> = (columns.records.iter())
        .map(|record| ((record.draw, record.run), Vec::new()))
        .collect();
    for listing in units.cells.chunk_by(|a, b| a.listing == b.listing) {
        let record = &columns.records[listing[0].record];
        runs.entry((record.draw, record.run))
            .or_default()
            .push(&listing[0]);
    }
    let mut rounds: Vec<(u32, BTreeSet<usize>)> = Vec::new();
    let (mut round_of_run, mut listed_twice) = (BTreeMap::new(), Vec::new());
    for ((draw, run), cells) in runs {
        let is_batch_of = |(of_draw, psus): &(u32, BTreeSet<usize>)| {
            let shared = cells.iter().filter(|cell| psus.contains(&cell.psu)).count();
            *of_draw == draw && 2 * shared <= cells.len().min(psus.len())
        };
        let round = rounds.iter().position(is_batch_of).unwrap_or(rounds.len());
        if round == rounds.len() {
            rounds.push((draw, BTreeSet::new()));
        }
        let repeated = cells
            .iter()
            .filter(|cell| !rounds[round].1.insert(cell.psu));
        listed_twice.extend(repeated.map(|cell| cell.first_row));
        round_of_run.insert((draw, run), round);
    }
    (round_of_run, listed_twice)
}

/// The ranks of a stratum's PSUs: the table's own where they fit together, and otherwise by place.
fn rank_stratum(columns: &Columns, cells: &[Cell], visits: &[&StratumVisits]) -> Vec<Rank> {
    let psus: Vec<&[Cell]> = cells.chunk_by(|a, b| a.psu == b.psu).collect();
    let is_ranked = |cell: &Cell| !columns.is_drawn || !(cell.certain || cell.rank == 0.0);
    let mut ranked: Vec<usize> = (0..psus.len())
        .filter(|&at| is_ranked(&psus[at][0]))
        .collect();

    let drawn_strata: BTreeMap<u32, f64> =
        (visits.iter().map(|visits| &columns.records[visits.record]))
            .map(|record| (record.stratum, record.psus - record.certain))
            .collect();
    let chosen: f64 = drawn_strata.values().sum();
    let weighting = |cell: &Cell| columns.records[cell.record].weighting;
    let weighted_together = cells
        .iter()
        .all(|cell| weighting(cell).is_some() && weighting(cell) == weighting(&cells[0]));
    let mut reached = cells[0].stratum_ranks;
    let given: BTreeSet<u64> = ranked.iter().map(|&at| psus[at][0].rank as u64).collect();
    let fit_together = drawn_strata.len() == 1
        && (weighted_together || visits.iter().all(|visits| visits.runs == 1))
        && given.len() == ranked.len()
        && cells
            .iter()
            .all(|cell| cell.stratum_ranks == reached && cell.rank <= reached)
        && psus
            .iter()
            .all(|psu| psu.iter().all(|cell| cell.rank == psu[0].rank));

    let mut ranks = vec![0.0; psus.len()];
    if fit_together {
        ranked.iter().for_each(|&at| ranks[at] = psus[at][0].rank);
    } else {
        let mut without_rows: BTreeMap<usize, f64> = BTreeMap::new();
        for visits in visits.iter().filter(|_| weighting(&cells[0]).is_none()) {
            *without_rows.entry(visits.round).or_default() += visits.without_rows;
        }
        let place = |at: usize| {
            (
                columns.records[psus[at][0].record].stratum,
                psus[at][0].place,
            )
        };
        let before = |a: &(u32, f64), b: &(u32, f64)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1));
        ranked.sort_by(|&a, &b| before(&place(a), &place(b)));
        let mut empty: Vec<(u32, f64)> = (visits.iter())
            .flat_map(|visits| {
                visits
                    .empty_places
                    .iter()
                    .map(|&at| (columns.records[visits.record].stratum, at))
            })
            .collect();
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
        let known = (ranked.len() + empty.len()) as f64;
        // Of several rounds, a PSU without rows in one may have them in another.
        let unseen = without_rows.into_values().reduce(f64::min).unwrap_or(0.0);
        reached = (known + unseen).min(chosen).max(known);
    }
    let chosen = chosen.max(reached);
    (ranks.into_iter().map(|rank| Rank {
        rank,
        reached,
        chosen,
    }))
    .collect()
}
