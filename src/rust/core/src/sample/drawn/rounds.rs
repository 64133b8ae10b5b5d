//! The rounds of a table.
//!
//! A run that draws elements knows only its own listing, and takes every other chosen PSU for lost.
//! Runs on different PSUs of one draw are therefore *batches*, whose visits add up to one *round*.
//! A run on mostly the same PSUs as another is a further round, and so is one on other panels.

use super::units::{Cell, Units};
use super::Record;
use crate::records::number_sorted;

pub(super) struct Rounds {
    pub of_record: Vec<usize>,
    /// A row of each PSU that two batches of one round both listed.
    pub listed_twice: Vec<u32>,
}

impl Rounds {
    pub fn new(records: &[Record], units: &Units) -> Self {
        let sample_of_record = number_sorted(
            records
                .iter()
                .map(|record| (record.draw, &record.parts.kept)),
        );
        let keys = sample_of_record.iter().zip(records);
        let run_of_record = number_sorted(keys.map(|(sample, record)| (sample, record.run)));
        // Each run's sample, and a cell of each of its PSUs.
        let mut runs: Vec<(u32, Vec<&Cell>)> =
            vec![(0, Vec::new()); super::leaves::count_codes(&run_of_record)];
        for (&run, &sample) in run_of_record.iter().zip(&sample_of_record) {
            runs[run as usize].0 = sample;
        }
        for cell in &units.cells {
            let cells = &mut runs[run_of_record[cell.record] as usize].1;
            if cells.last().is_none_or(|last| last.psu != cell.psu) {
                cells.push(cell);
            }
        }
        // Each round's sample, and its PSUs in order.
        let mut rounds: Vec<(u32, Vec<usize>)> = Vec::new();
        let (mut round_of_run, mut listed_twice) = (Vec::new(), Vec::new());
        for (sample, cells) in runs {
            let shared = |psus: &[usize]| -> Vec<u32> {
                let cells = cells
                    .iter()
                    .filter(|cell| psus.binary_search(&cell.psu).is_ok());
                cells.map(|cell| cell.first_row).collect()
            };
            let is_batch_of = |(of_sample, psus): &(u32, Vec<usize>)| {
                *of_sample == sample && 2 * shared(psus).len() <= cells.len().min(psus.len())
            };
            let round = rounds.iter().position(is_batch_of).unwrap_or(rounds.len());
            if round == rounds.len() {
                rounds.push((sample, Vec::new()));
            }
            let psus = &mut rounds[round].1;
            listed_twice.extend(shared(psus));
            psus.extend(cells.iter().map(|cell| cell.psu));
            psus.sort();
            psus.dedup();
            round_of_run.push(round);
        }
        Self {
            of_record: run_of_record
                .iter()
                .map(|&run| round_of_run[run as usize])
                .collect(),
            listed_twice,
        }
    }
}
