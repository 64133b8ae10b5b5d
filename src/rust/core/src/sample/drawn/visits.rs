//! Which PSUs the field work reached, in each stratum and round.

use super::ranks::{rank_psus, Rank};
use super::rounds::Rounds;
use super::units::{Cell, Units};
use super::{Columns, Record};
use crate::records::parts::Tally;
use crate::records::{number_sorted, EmptyPsu};
use std::collections::BTreeMap;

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
    /// By how much the reserves of all its runs raise the chances.
    pub(super) excess: f64,
    /// The listed and the empty PSUs in each part of the draw.
    pub(super) visited: Vec<Tally>,
    pub(super) empty_psus: Vec<EmptyPsu>,
    /// The PSUs that were listed, and have no rows now.
    pub(super) without_rows: f64,
}

pub struct Visits {
    pub strata: Vec<StratumVisits>,
    pub stratum_of_record: Vec<usize>,
    /// For each PSU.
    pub ranks: Vec<Rank>,
    /// A row of each PSU that two batches of one round both listed.
    pub listed_twice: Vec<u32>,
    /// For each record: what its run's weights lack, since it did not know of other batches' reserves.
    pub(super) reserve_factors: Vec<f64>,
}

/// One run's record of a stratum, and the PSUs that have rows under it.
#[derive(Clone, Copy)]
struct Run {
    record: usize,
    present: f64,
    last_psu: Option<usize>,
}

impl Visits {
    pub(super) fn new(columns: &Columns, units: &Units) -> Self {
        let records = columns.records;
        let rounds = Rounds::new(records, units);
        let stratum_of = |at: usize| (rounds.of_record[at], records[at].stratum);
        let run_of_record =
            number_sorted((0..records.len()).map(|at| (stratum_of(at), records[at].run)));
        let mut runs: Vec<Option<Run>> = vec![None; records.len()];
        for (record, &run) in run_of_record.iter().enumerate() {
            runs[run as usize].get_or_insert(Run {
                record,
                present: 0.0,
                last_psu: None,
            });
        }
        let mut runs: Vec<Run> = runs.into_iter().flatten().collect();
        for cell in &units.cells {
            let run = &mut runs[run_of_record[cell.record] as usize];
            run.present += f64::from(run.last_psu.replace(cell.psu) != Some(cell.psu));
        }
        let mut empty: BTreeMap<_, BTreeMap<u64, EmptyPsu>> = BTreeMap::new();
        for (record, &round) in records.iter().zip(&rounds.of_record) {
            for psu in &record.empty {
                empty
                    .entry((round, psu.stratum))
                    .or_default()
                    .insert(psu.place.to_bits(), *psu);
            }
        }
        let add_up = |runs: &[Run]| {
            let stratum = stratum_of(runs[0].record);
            let empty = empty.remove(&stratum).unwrap_or_default();
            StratumVisits::new(records, stratum.0, runs, empty.into_values().collect())
        };
        let same_stratum = |a: &Run, b: &Run| stratum_of(a.record) == stratum_of(b.record);
        let strata: Vec<StratumVisits> = runs.chunk_by(same_stratum).map(add_up).collect();
        let stratum_of_record = number_sorted((0..records.len()).map(stratum_of));
        let stratum_of_record: Vec<usize> =
            stratum_of_record.iter().map(|&at| at as usize).collect();
        let reserve_factor = |(record, &at): (&Record, &usize)| record.excess / strata[at].excess;
        Self {
            ranks: rank_psus(columns, units, &strata, &stratum_of_record),
            reserve_factors: records
                .iter()
                .zip(&stratum_of_record)
                .map(reserve_factor)
                .collect(),
            listed_twice: rounds.listed_twice,
            strata,
            stratum_of_record,
        }
    }

    pub fn of(&self, cell: &Cell) -> &StratumVisits {
        &self.strata[self.stratum_of_record[cell.record]]
    }

    /// What makes the cell's weights those of the PSUs that were visited.
    pub fn psu_factor(&self, cell: &Cell) -> f64 {
        match cell.is_left_to_chance() {
            true => self.of(cell).psu_factor * self.reserve_factors[cell.record],
            false => self.of(cell).psu_factor,
        }
    }
}

impl StratumVisits {
    fn new(records: &[Record], round: usize, runs: &[Run], empty_psus: Vec<EmptyPsu>) -> Self {
        let parts = &records[runs[0].record].parts;
        let (mut visited, mut without_rows) = (vec![Tally::default(); parts.drawn.len()], 0.0);
        for psu in &empty_psus {
            visited[psu.part].add(1.0, psu.stands_for);
        }
        for run in runs {
            let listed = &records[run.record].listed;
            let psus: f64 = listed.iter().map(|part| part.psus).sum();
            // Version 0.3.0 did not number its runs, so batches of one size share a record.
            let batches = (run.present / psus).ceil().max(1.0);
            for (visited, listed) in visited.iter_mut().zip(listed) {
                visited.add(batches * listed.psus, batches * listed.size);
            }
            without_rows += (batches * psus - run.present).max(0.0);
        }
        let coverage = parts.coverage(&visited);
        Self {
            round,
            record: runs[0].record,
            runs: runs.len(),
            chosen: parts.psus(),
            empty: empty_psus.len() as f64,
            lost: coverage.lost,
            psu_factor: coverage.psu_factor,
            excess: coverage.excess,
            visited,
            empty_psus,
            without_rows,
        }
    }
}
