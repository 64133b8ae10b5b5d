//! The two records that a drawn table keeps for each stratum: its *design*, which the draw of PSUs
//! writes, and its *fieldwork*, which each later step brings up to date.

pub mod fingerprint;
pub mod former;
pub mod parts;
mod text;

pub use text::{decode, encode, Fields};

use crate::error::ensure;
use crate::rows::column::Column;
use crate::rows::index::{code_rows, KeyColumn};
use crate::{Result, Runtime};
use std::collections::{BTreeMap, BTreeSet};

/// A PSU that was visited and has no elements.
#[derive(Debug, Clone, Copy)]
pub struct EmptyPsu {
    /// Its own, since the record that names it may be another stratum's.
    pub stratum: u32,
    pub place: f64,
    pub stands_for: f64,
    pub certain: bool,
    pub part: usize,
}

impl EmptyPsu {
    pub fn read_all(fieldwork: &Fields) -> Vec<Self> {
        let psu = |[stratum, place, stands_for, certain, part]: [f64; 5]| Self {
            stratum: stratum as u32,
            place,
            stands_for,
            certain: certain == 1.0,
            part: part as usize,
        };
        fieldwork.figures("empty").map(psu).collect()
    }

    pub fn write_all(psus: impl Iterator<Item = Self>, fieldwork: &mut Fields) {
        let figures = |psu: Self| {
            [
                psu.stratum.into(),
                psu.place,
                psu.stands_for,
                psu.certain.into(),
                psu.part as f64,
            ]
        };
        fieldwork.set_figures("empty", psus.map(figures));
    }
}

/// Numbers some keys in their sorted order.
pub(crate) fn number_sorted<K: Ord>(keys: impl Iterator<Item = K>) -> Vec<u32> {
    let keys: Vec<K> = keys.collect();
    let distinct: BTreeSet<&K> = keys.iter().collect();
    let numbers: BTreeMap<&K, u32> = distinct.into_iter().zip(0..).collect();
    keys.iter().map(|key| numbers[key]).collect()
}

/// A table's rows, as far as its records count them.
pub struct Rows<'a> {
    pub record: &'a [u32],
    pub stratum: Column<'a>,
    pub psu: Column<'a>,
    pub are_members: bool,
}

/// Records what has rows now, so that a later step can tell what has gone since.
pub fn count_rows(
    designs: &[Fields],
    fieldwork: &mut [Fields],
    rows: &Rows,
    runtime: Runtime,
) -> Result<()> {
    let is_known = |&record: &u32| (record as usize) < designs.len();
    ensure(
        designs.len() == fieldwork.len() && rows.record.iter().all(is_known),
        "a record per row",
    )?;
    let keys = [
        KeyColumn::Narrow(rows.record),
        rows.stratum.as_key(),
        rows.psu.as_key(),
    ];
    let (psus, _) = code_rows(&keys, runtime)?;
    let mut counts = vec![(0.0, 0.0); designs.len()];
    for (&first, &rows_of_psu) in psus.first_row.iter().zip(&psus.rows) {
        let (psus, members) = &mut counts[rows.record[first as usize] as usize];
        *psus += 1.0;
        *members += f64::from(rows_of_psu);
    }
    let records = designs.iter().zip(&*fieldwork);
    let runs = number_sorted(records.map(|(design, fieldwork)| {
        (
            design.text("draw"),
            design.text("kept"),
            fieldwork.text("run"),
        )
    }));
    let mut strata = vec![BTreeSet::new(); designs.len()];
    for (design, &run) in designs.iter().zip(&runs) {
        strata[run as usize].insert(design.text("stratum"));
    }
    for ((record, (psus, members)), run) in fieldwork.iter_mut().zip(counts).zip(runs) {
        record.set("psus_with_rows", psus);
        record.set("strata_with_rows", strata[run as usize].len() as f64);
        record.set("members", if rows.are_members { members } else { f64::NAN });
        if record.text("run").is_none() {
            record.set_text("run", &fingerprint::of_number(0.0));
        }
    }
    Ok(())
}

/// The fieldwork of a draw that found all the `psus` of a stratum, and all its `strata`.
pub(crate) fn all_visited(design: &Fields, strata: usize) -> Fields {
    let mut fieldwork = Fields::default();
    parts::Tally::write_all(
        &parts::Parts::read(design).drawn,
        &mut fieldwork,
        "listed_psus",
    );
    fieldwork.set("psus_with_rows", design.number("psus"));
    fieldwork.set("strata_with_rows", strata as f64);
    fieldwork.set_text("run", &fingerprint::of_number(0.0));
    fieldwork
}

/// Writes what the strata of one draw share.
pub(crate) fn record_totals(designs: &mut [Fields]) {
    let total: f64 = designs.iter().map(|design| design.number("size")).sum();
    let strata = designs.len() as f64;
    for design in designs {
        design.set("strata", strata);
        design.set("total", total);
    }
}

/// Chosen PSUs of version 0.2.0 have no sizes. Each stands for an interval, and a certain one for
/// more, as its take shows.
pub(crate) fn sizes_from_takes(
    strata: &[u32],
    takes: &[f64],
    intervals: Option<&[f64]>,
) -> Vec<f64> {
    let mut usual: BTreeMap<u32, f64> = BTreeMap::new();
    for (&stratum, &take) in strata.iter().zip(takes) {
        let least = usual.entry(stratum).or_insert(take);
        *least = least.min(take);
    }
    let size =
        |row: usize| intervals.map_or(1.0, |all| all[row]) * takes[row] / usual[&strata[row]];
    (0..strata.len()).map(size).collect()
}
