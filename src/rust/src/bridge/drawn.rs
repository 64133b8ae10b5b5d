//! A drawn table's columns and records, as R's `sample_columns()` lays them out.

use super::*;
use extendr_api::prelude::*;
use svystage_core::sample::drawn::checks::Findings;
use svystage_core::sample::drawn::{Columns, Drawn, EmptyPsu, Record};
use svystage_core::Runtime;

fn records(table: &List) -> Result<Vec<Record>> {
    let figures = matrix(&field(table, "records"))?;
    let record = |at: usize| {
        let mut row = figures.row(at).iter().copied();
        let mut next = || row.next().unwrap_or(f64::NAN);
        Record {
            draw: next() as u32,
            stratum: next() as u32,
            run: next() as u32,
            weighting: Some(next())
                .filter(|number| !number.is_nan())
                .map(|number| number as u32),
            pairs: next() == 1.0,
            psus: next(),
            certain: next(),
            size: next(),
            visited: next(),
            visited_size: next(),
            psus_with_rows: next(),
            members: next(),
            strata_with_rows: next(),
            scale: next(),
            weighted_twice: next() == 1.0,
        }
    };
    Ok((0..figures.nrows()).map(record).collect())
}

fn empty_psus(table: &List) -> Result<Vec<EmptyPsu>> {
    let psu = |&[record, stratum, place, stands_for, certain]: &[f64; 5]| EmptyPsu {
        record: record as u32 - 1,
        stratum: stratum as u32,
        place,
        stands_for,
        certain: certain == 1.0,
    };
    Ok(doubles(&field(table, "empty_psus"))?
        .iter()
        .map(psu)
        .collect())
}

pub fn with_drawn<T>(
    table: &List,
    runtime: Runtime,
    work: impl FnOnce(&Drawn) -> Result<T>,
) -> Result<T> {
    let needed = |name| column(&field(table, name));
    let wanted = |name| optional(&field(table, name), column);
    let columns = Columns {
        records: &records(table)?,
        empty_psus: &empty_psus(table)?,
        record_of_row: &positions(&field(table, "record"))?,
        is_drawn: flag(table, "is_drawn")?,
        stratum: needed("stratum")?,
        psu: needed("psu")?,
        ssu: wanted("ssu")?,
        element: needed("element")?,
        member: wanted("member")?,
        certain: needed("certain")?,
        with_replacement: wanted("with_replacement")?,
        psu_prob: wanted("psu_prob")?,
        segment_prob: wanted("segment_prob")?,
        ssu_prob: wanted("ssu_prob")?,
        member_prob: wanted("member_prob")?,
        size: wanted("size")?,
        member_count: wanted("member_count")?,
        ssus_taken: wanted("ssus_taken")?,
        taken: wanted("taken")?,
        resolved: wanted("resolved")?,
        place: wanted("place")?,
        rank: wanted("rank")?,
        stratum_ranks: wanted("stratum_ranks")?,
        weight: doubles(&field(table, "weight"))?,
        base_weight: optional(&field(table, "base_weight"), doubles)?,
        psu_factor: wanted("psu_factor")?,
        response_factor: optional(&field(table, "response_factor"), doubles)?,
        calibration_factor: optional(&field(table, "calibration_factor"), doubles)?,
    };
    work(&Drawn::read(&columns, runtime)?)
}

pub fn r_findings(findings: &Findings, drawn: &Drawn) -> List {
    let (visits, strata) = (&drawn.visits, &drawn.visits.strata);
    list!(
        absent = list!(
            stratum = findings.absent_strata,
            PSU = findings.absent_psus,
            SSU = findings.absent_ssus,
            element = findings.absent_elements,
            member = findings.absent_members
        ),
        edited = r_positions(&findings.edited_rows),
        common_factor = r_optional(findings.common_factor),
        weighted_apart = r_positions(&findings.weighted_apart_rows),
        listed_twice = r_positions(&visits.listed_twice),
        joined = r_positions(&findings.joined_rows),
        visits = r_columns!(strata; chosen, empty, lost, psu_factor),
        visits_of_record = r_numbered(visits.stratum_of_record.iter().copied()),
        round_of_visits = r_numbered(strata.iter().map(|stratum| stratum.round))
    )
}
