//! A table of chosen PSUs, read back. Several draws may have been bound together in it.

use crate::error::ensure;
use crate::records::parts::{Parts, MAIN, RESERVE};
use crate::records::{number_sorted, sizes_from_takes, Fields};
use crate::Result;
use std::collections::BTreeMap;

/// The table's columns, under their names there.
pub struct ChosenColumns<'a> {
    pub designs: &'a [Fields],
    pub record_of_row: &'a [u32],
    pub stratum: &'a [f64],
    pub psu: &'a [f64],
    pub psu_prob: &'a [f64],
    pub certain: &'a [f64],
    pub take: &'a [f64],
    pub replaces: Option<&'a [f64]>,
    pub place: Option<&'a [f64]>,
    pub size: Option<&'a [f64]>,
    pub expected: Option<&'a [f64]>,
    pub interval: Option<&'a [f64]>,
    pub panel: Option<&'a [f64]>,
    pub reserve: Option<&'a [f64]>,
}

/// A replacement takes its PSU's number, place and part, and stands for the same size.
#[derive(Debug, Clone, Copy)]
pub struct ChosenPsu {
    pub record: usize,
    /// Different panels of one draw count as different draws.
    pub draw: u32,
    /// Its number in the draw, and its code over all draws.
    pub stratum: u32,
    pub stratum_code: u32,
    pub number: u32,
    /// A replacement's own number.
    pub as_replacement: Option<u32>,
    /// The row of the PSU whose place it fills, if the table has it.
    pub main: Option<usize>,
    pub was_certain: bool,
    pub is_reserve: bool,
    pub part: usize,
    pub place: u32,
    /// By its chance in the whole draw.
    pub stands_for: f64,
}

pub struct Chosen<'a> {
    pub designs: &'a [Fields],
    pub parts: Vec<Parts>,
    pub psus: Vec<ChosenPsu>,
    /// The rows whose chance does not follow from their size and the interval.
    pub edited_rows: Vec<u32>,
}

/// A file may have rounded a chance by this share.
const ROUNDING: f64 = 1e-4;

impl<'a> Chosen<'a> {
    pub fn read(columns: &ChosenColumns<'a>) -> Result<Self> {
        let (designs, records) = (columns.designs, columns.record_of_row);
        ensure(
            records
                .iter()
                .all(|&record| (record as usize) < designs.len()),
            "a record per row",
        )?;
        let parts: Vec<Parts> = designs.iter().map(Parts::read).collect();
        let draws = number_sorted(
            designs
                .iter()
                .zip(&parts)
                .map(|(design, parts)| (design.text("draw"), &parts.kept)),
        );
        let draw = |row: usize| draws[records[row] as usize];
        let rows = 0..records.len();
        let codes = number_sorted(
            rows.clone()
                .map(|row| (draw(row), columns.stratum[row] as u32)),
        );
        let row_of: BTreeMap<_, _> = rows
            .clone()
            .map(|row| ((draw(row), columns.psu[row] as u32), row))
            .collect();
        let stands_for: Vec<f64> = match columns.size {
            Some(sizes) => (columns
                .expected
                .unwrap_or(sizes)
                .iter()
                .zip(columns.psu_prob))
            .map(|(size, chance)| size / chance)
            .collect(),
            None => sizes_from_takes(&codes, columns.take, columns.interval),
        };
        let (mut psus, mut edited_rows) = (Vec::new(), Vec::new());
        for row in rows {
            let replaces = columns
                .replaces
                .map(|all| all[row])
                .filter(|number| !number.is_nan());
            let number = replaces.unwrap_or(columns.psu[row]) as u32;
            let main = row_of.get(&(draw(row), number)).copied();
            let (record, source) = (records[row] as usize, main.unwrap_or(row));
            let (of_stratum, mut was_certain) = (&parts[record], columns.certain[source] == 1.0);
            let is_reserve = columns.reserve.is_some_and(|all| all[row] == 1.0);
            let part = match (of_stratum.has_reserves, was_certain, is_reserve) {
                (true, false, true) => RESERVE,
                (true, false, false) => MAIN,
                _ => columns
                    .panel
                    .map_or(0, |all| all[row] as usize)
                    .min(of_stratum.drawn.len() - 1),
            };
            let share = of_stratum.share_of(part);
            if let (Some(sizes), Some(intervals)) = (columns.size, columns.interval) {
                // The replacement of a certain PSU stands for more than an interval.
                let intervals = share * sizes[row] / columns.psu_prob[row] / intervals[row];
                was_certain |= replaces.is_some() && main.is_none() && intervals > 1.01;
                let is_off = match columns.certain[row] == 1.0 {
                    true => columns.psu_prob[row] < 1.0,
                    false => (intervals - 1.0).abs() > ROUNDING,
                };
                if is_off && !(was_certain && replaces.is_some()) {
                    edited_rows.push(row as u32);
                }
            }
            psus.push(ChosenPsu {
                record,
                draw: draw(row),
                stratum: columns.stratum[row] as u32,
                stratum_code: codes[row],
                number,
                as_replacement: replaces.map(|_| columns.psu[row] as u32),
                main,
                was_certain,
                is_reserve,
                part,
                place: columns.place.map_or(number, |places| places[source] as u32),
                stands_for: share * stands_for[source],
            });
        }
        Ok(Self {
            designs,
            parts,
            psus,
            edited_rows,
        })
    }
}

impl ChosenPsu {
    /// What it has in common with its replacements.
    pub fn role(&self) -> (u32, u32) {
        (self.draw, self.number)
    }
}
