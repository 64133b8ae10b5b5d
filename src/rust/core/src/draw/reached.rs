//! The record of a run of field work, and the ranks of the PSUs that it reached.

use super::chosen::{Chosen, ChosenPsu};
use super::rows::{rank_by_place, Ranked};
use crate::records::parts::Tally;
use crate::records::{encode, EmptyPsu, Fields};
use std::collections::BTreeMap;

/// A record names this many lost strata, and only numbers the others.
const NAMED_STRATA: usize = 10;

/// A PSU that has elements.
pub struct ReachedPsu {
    pub rank: Ranked,
    /// Its stratum's.
    pub fieldwork: usize,
    /// What further reserves multiply its chance by.
    pub excess: f64,
}

#[derive(Clone)]
struct Stratum {
    /// One of its rows in the table of chosen PSUs.
    row: usize,
    listed: Vec<Tally>,
    visited: Vec<Tally>,
    empty: Vec<EmptyPsu>,
}

fn count(tallies: &[Tally]) -> f64 {
    tallies.iter().map(|tally| tally.psus).sum()
}

impl Chosen<'_> {
    /// `used` and `empty` are rows, and `labels` name each row's stratum, or are lacking. Returns the
    /// used PSUs and each stratum's record, which lacks the run's fingerprint.
    pub fn reached(
        &self,
        used: &[u32],
        empty: &[u32],
        labels: &[&str],
    ) -> (Vec<ReachedPsu>, Vec<Fields>) {
        let strata = self.tally(used, empty);
        let mut fieldwork = vec![Fields::default(); strata.len()];
        let first = |stratum: &Stratum| &self.psus[stratum.row];
        for draw in strata.chunk_by(|a, b| first(a).draw == first(b).draw) {
            let (with_rows, without): (Vec<&Stratum>, Vec<_>) = draw
                .iter()
                .partition(|stratum| count(&stratum.listed) > 0.0);
            let lost = self.lost_strata(draw, labels);
            for stratum in &with_rows {
                let record = &mut fieldwork[first(stratum).stratum_code as usize];
                Tally::write_all(&stratum.listed, record, "listed_psus");
                // The empty PSUs of a stratum without rows are named by all the other strata of its draw.
                let others = without.iter().flat_map(|stratum| &stratum.empty);
                EmptyPsu::write_all(stratum.empty.iter().chain(others).copied(), record);
                record.set_text("lost_strata", &lost);
                record.set("psus_with_rows", count(&stratum.listed));
                record.set("strata_with_rows", with_rows.len() as f64);
            }
        }
        let psus = || {
            used.iter()
                .chain(empty)
                .map(|&row| &self.psus[row as usize])
        };
        let ranks = rank_by_place(
            psus()
                .map(|psu| (psu.stratum_code, psu.place, !psu.was_certain))
                .collect(),
        );
        let reached = |(psu, rank): (&ChosenPsu, Ranked)| {
            let visited = &strata[psu.stratum_code as usize].visited;
            ReachedPsu {
                rank,
                fieldwork: psu.stratum_code as usize,
                excess: if psu.was_certain {
                    1.0
                } else {
                    self.parts[psu.record].coverage(visited).excess
                },
            }
        };
        (
            psus().zip(ranks).take(used.len()).map(reached).collect(),
            fieldwork,
        )
    }

    fn tally(&self, used: &[u32], empty: &[u32]) -> Vec<Stratum> {
        let rows: BTreeMap<u32, usize> = self
            .psus
            .iter()
            .map(|psu| psu.stratum_code)
            .zip(0..)
            .collect();
        let unvisited = |row: usize| {
            let none = vec![Tally::default(); self.parts[self.psus[row].record].drawn.len()];
            Stratum {
                row,
                listed: none.clone(),
                visited: none,
                empty: Vec::new(),
            }
        };
        let mut strata: Vec<Stratum> = rows.into_values().map(unvisited).collect();
        for (at, &row) in used.iter().chain(empty).enumerate() {
            let psu = &self.psus[row as usize];
            let stratum = &mut strata[psu.stratum_code as usize];
            stratum.visited[psu.part].add(1.0, psu.stands_for);
            match at < used.len() {
                true => stratum.listed[psu.part].add(1.0, psu.stands_for),
                false => stratum.empty.push(EmptyPsu {
                    stratum: psu.stratum,
                    place: psu.place.into(),
                    stands_for: psu.stands_for,
                    certain: psu.was_certain,
                    part: psu.part,
                }),
            }
        }
        strata
    }

    /// The numbers of a draw's strata in which no PSU was reached, the first few with their names.
    fn lost_strata(&self, draw: &[Stratum], labels: &[&str]) -> String {
        let recorded = self.designs[self.psus[draw[0].row].record]
            .number("strata")
            .clamp(0.0, 1e5);
        let mut lost: BTreeMap<u32, &str> =
            (1..=recorded as u32).map(|number| (number, "")).collect();
        for stratum in draw {
            let number = self.psus[stratum.row].stratum;
            match count(&stratum.visited) > 0.0 {
                true => lost.remove(&number),
                false => lost.insert(number, labels.get(stratum.row).copied().unwrap_or_default()),
            };
        }
        let item = |(at, (number, label)): (usize, (u32, &str))| {
            format!(
                "{number}:{}",
                encode([label].into_iter().filter(|_| at < NAMED_STRATA))
            )
        };
        lost.into_iter()
            .enumerate()
            .map(item)
            .collect::<Vec<_>>()
            .join(" ")
    }
}
