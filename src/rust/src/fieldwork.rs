//! Chosen PSUs, and what the field work made of them. `psus` is always a result of R's `read_chosen()`.

use crate::bridge::*;
use crate::reading::number_rows;
use extendr_api::prelude::*;
use svystage_core::draw::chosen::{Chosen, ChosenColumns};
use svystage_core::draw::listing::Listing;
use svystage_core::draw::listing_checks::{pasted_twice, unexpected_counts};
use svystage_core::Error;

fn with_chosen<T>(psus: &List, work: impl FnOnce(&Chosen) -> Result<T>) -> Result<T> {
    let names = [
        "stratum", "psu", "psu_prob", "certain", "take", "replaces", "place", "size", "expected",
        "interval", "panel", "reserve",
    ];
    let columns = names
        .iter()
        .map(|name| wanted_doubles(psus, name))
        .collect::<Result<Vec<_>>>()?;
    let wanted = |name| columns[names.iter().position(|&known| known == name)?].as_deref();
    let needed = |name| wanted(name).ok_or(Error::Malformed(name));
    let table = table(psus, "records")?;
    work(&Chosen::read(&ChosenColumns {
        designs: &records(&field(&table, "design"))?,
        record_of_row: &positions(&field(&table, "code"))?,
        stratum: needed("stratum")?,
        psu: needed("psu")?,
        psu_prob: needed("psu_prob")?,
        certain: needed("certain")?,
        take: needed("take")?,
        replaces: wanted("replaces"),
        place: wanted("place"),
        size: wanted("size"),
        expected: wanted("expected"),
        interval: wanted("interval"),
        panel: wanted("panel"),
        reserve: wanted("reserve"),
    })?)
}

#[extendr]
fn rs_edited_chances(psus: List) -> Robj {
    answer(|| with_chosen(&psus, |chosen| Ok(r_positions(&chosen.edited_rows))))
}

// `listing` has the fields of the core's `Listing`, with NA for a row without a `psu`.
#[extendr]
fn rs_read_listing(psus: List, listing: List) -> Robj {
    answer(|| {
        let known = |&psu: &i32| (psu > 0).then(|| psu as u32 - 1);
        let first_cluster = optional(&field(&listing, "first_cluster"), positions)?;
        let listing = Listing {
            psu_of_row: &integers(&field(&listing, "psu"))?
                .iter()
                .map(known)
                .collect::<Vec<_>>(),
            counts: optional(&field(&listing, "counts"), doubles)?,
            empty: &positions(&field(&listing, "empty"))?,
            first_cluster: first_cluster.as_deref(),
        };
        with_chosen(&psus, |chosen| {
            let listed = listing.read(chosen)?;
            let reached = || listed.used.iter().chain(&listed.empty).copied();
            let psu = |row: &u32| &chosen.psus[*row as usize];
            let replacing: Vec<u32> = reached()
                .filter(|row| psu(row).as_replacement.is_some())
                .collect();
            let reserves: Vec<u32> = reached().filter(|row| psu(row).is_reserve).collect();
            let (lacking_psus, lacking_strata) = chosen.lacking();
            Ok(list!(
                used = r_positions(&listed.used),
                empty = r_positions(&listed.empty),
                counts = r_counts(&listed.counts),
                clusters = r_counts(&listed.clusters),
                rows = r_positions(&listed.rows),
                line = r_optional(listing.counts.map(|_| r_positions(&listed.lines))),
                psu = r_positions(&listed.psu_of_element),
                replacing = r_positions(&replacing),
                replaced = r_each(&replacing, |row| psu(row).main.map(|main| main as i32 + 1)),
                reserves = r_positions(&reserves),
                made_up = r_positions(&listed.made_up),
                absent = r_positions(&listed.absent),
                lacking = list!(PSU = lacking_psus, stratum = lacking_strata)
            ))
        })
    })
}

// The columns of the `used` PSUs of a result of `rs_read_listing`. `labels` name each row's stratum.
#[extendr]
fn rs_reached_psus(psus: List, listed: List, labels: Robj) -> Robj {
    answer(|| {
        let (used, empty) = (
            positions(&field(&listed, "used"))?,
            positions(&field(&listed, "empty"))?,
        );
        let labels = texts(&labels)?;
        let labels: Vec<&str> = labels.iter().map(|label| &**label).collect();
        with_chosen(&psus, |chosen| {
            let (reached, fieldwork) = chosen.reached(&used, &empty, &labels);
            let psus: Vec<_> = used.iter().map(|&row| chosen.psus[row as usize]).collect();
            Ok(list!(
                columns = list!(
                    psu = r_each(&psus, |psu| psu.number as i32),
                    certain = r_each(&psus, |psu| psu.was_certain && psu.as_replacement.is_none()),
                    place = r_each(&psus, |psu| psu.place as i32),
                    stratum_ranks = r_each(&reached, |psu| psu.rank.among as i32),
                    rank = r_each(&reached, |psu| psu.rank.rank as i32)
                ),
                excess = r_each(&reached, |psu| psu.excess),
                record = r_numbered(reached.iter().map(|psu| psu.fieldwork)),
                fieldwork = r_fieldwork(&fieldwork)
            ))
        })
    })
}

#[extendr]
fn rs_unexpected_counts(counts: Robj, sizes: Robj, shares: Robj, sizes_are_counts: bool) -> Robj {
    answer(|| {
        let shares = optional(&shares, |shares| Ok(column(shares)?.to_doubles()))?;
        let (counts, sizes) = (column(&counts)?.to_doubles(), column(&sizes)?.to_doubles());
        let counts = unexpected_counts(&counts, &sizes, shares.as_deref(), sizes_are_counts);
        Ok(list!(
            growth = counts.growth,
            far = r_positions(&counts.far),
            expected = counts.expected
        ))
    })
}

// `columns` start with each row's PSU.
#[extendr]
fn rs_pasted_twice(columns: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        let columns: Vec<Robj> = columns.values().collect();
        Ok(r_positions(&pasted_twice(
            &positions(&columns[0])?,
            &number_rows(&columns, runtime)?,
        )))
    })
}

extendr_module! {
    mod fieldwork;
    fn rs_edited_chances;
    fn rs_read_listing;
    fn rs_reached_psus;
    fn rs_unexpected_counts;
    fn rs_pasted_twice;
}
