//! The columns of a drawn table, for a file that somebody else drew.

use super::leaves::count_codes;
use crate::error::ensure;
use crate::records::{all_visited, Fields};
use crate::sample::stages::pick;
use crate::{Error, Result};

/// The strata and units of a file. A cell is an SSU, or without those a PSU.
pub struct File<'a> {
    pub cell_of_row: &'a [u32],
    pub psu_of_cell: &'a [u32],
    pub stratum_of_psu: &'a [u32],
    /// The PSUs by stratum and id.
    pub sorted_psus: &'a [u32],
    pub has_ssus: bool,
}

/// One stage, with a value for each row.
pub struct FileStage {
    /// The stratum or cluster within which it draws.
    pub parent: Vec<u32>,
    /// The units that the file has there.
    pub sampled: Vec<u32>,
}

pub struct FileColumns {
    /// PSUs, then any SSUs, then elements. PSUs are numbered in sorted order.
    pub stages: Vec<FileStage>,
    /// The PSU's place in its stratum.
    pub place: Vec<u32>,
    /// For each stratum.
    pub designs: Vec<Fields>,
    pub fieldwork: Vec<Fields>,
}

fn count_each(codes: &[u32]) -> Vec<u32> {
    let mut counts = vec![0; count_codes(codes)];
    codes.iter().for_each(|&code| counts[code as usize] += 1);
    counts
}

impl File<'_> {
    pub fn columns(&self) -> Result<FileColumns> {
        ensure(
            self.sorted_psus.len() == self.stratum_of_psu.len(),
            "a place per PSU",
        )?;
        let (mut number, mut place) = (
            vec![0; self.sorted_psus.len()],
            vec![0; self.sorted_psus.len()],
        );
        let mut psus = vec![0; count_codes(self.stratum_of_psu)];
        for (position, &psu) in (0..).zip(self.sorted_psus) {
            let before = &mut psus[self.stratum_of_psu[psu as usize] as usize];
            (number[psu as usize], place[psu as usize]) = (position, *before);
            *before += 1;
        }
        let psu_of_row = pick(self.psu_of_cell, self.cell_of_row);
        let stratum = pick(self.stratum_of_psu, &psu_of_row);
        let taken = pick(&count_each(self.cell_of_row), self.cell_of_row);
        let mut stages = vec![FileStage {
            sampled: pick(&psus, &stratum),
            parent: stratum,
        }];
        let psu = pick(&number, &psu_of_row);
        if self.has_ssus {
            stages.push(FileStage {
                parent: psu,
                sampled: pick(&count_each(self.psu_of_cell), &psu_of_row),
            });
            stages.push(FileStage {
                parent: self.cell_of_row.to_vec(),
                sampled: taken,
            });
        } else {
            stages.push(FileStage {
                parent: psu,
                sampled: taken,
            });
        }
        let design = |(stratum, &count): (u32, &u32)| {
            let strata = psus.len();
            Fields::parse(&format!(
                "stratum={stratum};psus={count};certain=0;strata={strata};file=1"
            ))
        };
        let designs: Vec<Fields> = (1..).zip(&psus).map(design).collect();
        Ok(FileColumns {
            stages,
            place: pick(&place, &psu_of_row),
            fieldwork: designs
                .iter()
                .map(|design| all_visited(design, psus.len()))
                .collect(),
            designs,
        })
    }
}

impl FileStage {
    /// From the population's counts of units, or from the shares of them that were drawn. The faults
    /// are `varies` and `too_few`, at the rows.
    pub fn fractions(&self, values: &[f64], are_counts: bool) -> Result<Vec<f64>> {
        ensure(values.len() == self.parent.len(), "a value per row")?;
        let mut first = vec![None; count_codes(&self.parent)];
        let rows = || (0..values.len()).map(|row| row as u32);
        let varies = |&row: &u32| {
            let value = values[row as usize];
            *first[self.parent[row as usize] as usize].get_or_insert(value) != value
        };
        let varying: Vec<u32> = rows().filter(varies).collect();
        let is_below =
            |&row: &u32| are_counts && values[row as usize] < f64::from(self.sampled[row as usize]);
        for (kind, rows) in [
            ("varies", varying),
            ("too_few", rows().filter(is_below).collect()),
        ] {
            if !rows.is_empty() {
                return Err(Error::Fault(kind, rows));
            }
        }
        let fraction = |(&value, &sampled): (&f64, &u32)| {
            if are_counts {
                f64::from(sampled) / value
            } else {
                value
            }
        };
        Ok(values.iter().zip(&self.sampled).map(fraction).collect())
    }
}
