//! Reading and writing the records of a drawn table.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::records::former::{FormerChosen, FormerTable};
use svystage_core::records::{count_rows, decode, encode, fingerprint, parts, Fields, Rows};
use svystage_core::Error;

#[extendr]
fn rs_format_records(text: Robj, fields: List, last: &str) -> Robj {
    answer(|| {
        Ok(r_each(&with_fields(records(&text)?, &fields)?, |record| {
            record.format(last)
        }))
    })
}

// A column of text for each of the `names`, of which the last is the fingerprint's.
#[extendr]
fn rs_parse_records(text: Robj, names: Vec<String>) -> Robj {
    answer(|| {
        let last = names.last().ok_or(Error::Malformed("no fields"))?;
        if !texts(&text)?
            .iter()
            .all(|text| Fields::is_whole(text, last))
        {
            return Err(Error::Fault("cut_short", Vec::new()));
        }
        let records = records(&text)?;
        let column = |name: &String| r_each(&records, |record| record.text(name).map(String::from));
        Ok(List::from_values(names.iter().map(column)))
    })
}

#[extendr]
fn rs_encode_items(items: Robj) -> Robj {
    answer(|| Ok(encode(texts(&items)?.iter().map(|item| &**item))))
}

#[extendr]
fn rs_decode_items(items: Robj) -> Robj {
    answer(|| Ok(r_each(&texts(&items)?, |item| decode(item))))
}

#[extendr]
fn rs_fingerprint(columns: List) -> Robj {
    answer(|| {
        let columns = columns.values().map(|values| numbers_or_text(&values));
        Ok(fingerprint::of_rows(&columns.collect::<Result<Vec<_>>>()?))
    })
}

// `table` is a result of R's `read_records()`, and `units` has each row's `stratum` and `psu`.
#[extendr]
fn rs_count_rows(table: List, units: List, are_members: bool, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let mut fieldwork = records(&field(&table, "fieldwork"))?;
        let rows = Rows {
            record: &positions(&field(&table, "code"))?,
            stratum: column(&field(&units, "stratum"))?,
            psu: column(&field(&units, "psu"))?,
            are_members,
        };
        count_rows(
            &records(&field(&table, "design"))?,
            &mut fieldwork,
            &rows,
            runtime,
        )?;
        Ok(r_fieldwork(&fieldwork))
    })
}

#[extendr]
fn rs_keep_panels(designs: Robj, panels: Robj) -> Robj {
    answer(|| {
        let mut designs = records(&designs)?;
        let panels: Vec<usize> = positions(&panels)?
            .iter()
            .map(|&at| at as usize + 1)
            .collect();
        let factors = parts::keep_panels(&mut designs, &panels)?;
        Ok(list!(design = r_designs(&designs), share = factors))
    })
}

// `strata` has the former columns, with a value per stratum. `rows` has each row's `code` there, the
// flags `has_elements` and `has_members`, and whatever columns the records need.
#[extendr]
fn rs_former_records(strata: List, rows: List) -> Robj {
    answer(|| {
        let names = [
            "take",
            "certain",
            "interval",
            "replaces",
            "weight",
            "base_weight",
            "psu_factor",
            "response_factor",
        ];
        let columns = names
            .iter()
            .map(|name| wanted_doubles(&rows, name))
            .collect::<Result<Vec<_>>>()?;
        let [take, certain, interval, replaces, weight, base, psu, response] =
            std::array::from_fn(|at| columns[at].as_deref());
        let table = FormerTable {
            strata: &with_fields(Vec::new(), &strata)?,
            stratum_of_row: &positions(&field(&rows, "code"))?,
            chosen: take.zip(certain).map(|(take, certain)| FormerChosen {
                take,
                certain,
                interval,
                replaces,
            }),
            has_elements: flag(&rows, "has_elements")?,
            has_members: flag(&rows, "has_members")?,
            weights: (|| Some([weight?, base?, psu?, response?]))(),
        };
        Ok(list!(
            design = r_designs(&table.designs()?),
            fieldwork = r_optional(table.fieldwork().map(|records| r_fieldwork(&records)))
        ))
    })
}

extendr_module! {
    mod records;
    fn rs_format_records;
    fn rs_parse_records;
    fn rs_encode_items;
    fn rs_decode_items;
    fn rs_fingerprint;
    fn rs_count_rows;
    fn rs_keep_panels;
    fn rs_former_records;
}
