//! A drawn table's columns and records, as R's `table_columns()` lays them out.

use super::*;
use extendr_api::prelude::*;
use svystage_core::sample::drawn::checks::Findings;
use svystage_core::sample::drawn::{Columns, Drawn, Record};
use svystage_core::Runtime;

pub fn with_drawn<T>(
    table: &List,
    runtime: Runtime,
    work: impl FnOnce(&Drawn) -> Result<T>,
) -> Result<T> {
    let needed = |name| column(&field(table, name));
    let wanted = |name| optional(&field(table, name), column);
    let columns = Columns {
        records: &Record::read_all(
            &records(&field(table, "design"))?,
            &records(&field(table, "fieldwork"))?,
        ),
        record_of_row: &positions(&field(table, "record"))?,
        is_drawn: flag(table, "is_drawn")?,
        stratum: needed("stratum")?,
        psu: needed("psu")?,
        ssu: wanted("ssu")?,
        element: needed("element")?,
        member: wanted("member")?,
        certain: needed("certain")?,
        with_replacement: wanted("with_replacement")?,
        panel: wanted("panel")?,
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
        has_reserves_apart = findings.has_reserves_apart,
        joined = r_positions(&findings.joined_rows),
        visits = r_columns!(strata; chosen, empty, lost, psu_factor),
        visits_of_record = r_numbered(visits.stratum_of_record.iter().copied()),
        round_of_visits = r_numbered(strata.iter().map(|stratum| stratum.round))
    )
}
