//! Drawn tables of versions 0.2.0 and 0.3.0, which kept in columns of their own what is now in the
//! two records.

use super::parts::Tally;
use super::{encode, fingerprint, record_totals, sizes_from_takes, EmptyPsu, Fields};
use crate::error::ensure;
use crate::median::median;
use crate::Result;

pub struct FormerTable<'a> {
    /// The former columns of each stratum, under their own names. `psus`, `interval` and `start` come
    /// from the auditor's record.
    pub strata: &'a [Fields],
    pub stratum_of_row: &'a [u32],
    pub chosen: Option<FormerChosen<'a>>,
    pub has_elements: bool,
    pub has_members: bool,
    /// In a table with final weights: each row's weight, and the three factors of which it was made.
    pub weights: Option<[&'a [f64]; 4]>,
}

/// Chosen PSUs of version 0.2.0, which say of their strata only what their rows show.
pub struct FormerChosen<'a> {
    pub take: &'a [f64],
    pub certain: &'a [f64],
    pub interval: Option<&'a [f64]>,
    pub replaces: Option<&'a [f64]>,
}

const RENAMED: [(&str, &str); 11] = [
    ("stratum", ".stratum"),
    ("psus", ".stratum_psus"),
    ("certain", ".stratum_certain"),
    ("size", ".stratum_size"),
    ("listed", "psus"),
    ("listed", ".stratum_listed"),
    ("elements", ".stratum_elements"),
    ("interval", "interval"),
    ("start", "start"),
    ("strata", ".total_strata"),
    ("total", ".total_size"),
];

const LISTS_OF_NAMES: [(&str, &str); 5] = [
    ("method", ".method"),
    ("id", ".id"),
    ("by", ".strata"),
    ("ssu_id", ".ssu_id"),
    ("ssu_by", ".ssu_by"),
];

/// Those versions named neither draws nor runs. A size tells most apart, to the digits that any file keeps.
fn name_by_size(size: f64) -> String {
    fingerprint::of_number(format!("{size:.5e}").parse().unwrap_or(0.0))
}

impl FormerTable<'_> {
    pub fn designs(&self) -> Result<Vec<Fields>> {
        let is_known = |&stratum: &u32| (stratum as usize) < self.strata.len();
        ensure(
            self.stratum_of_row.iter().all(is_known),
            "a stratum per row",
        )?;
        let mut designs: Vec<Fields> = self.strata.iter().map(design).collect();
        if let Some(chosen) = &self.chosen {
            let sizes = sizes_from_takes(self.stratum_of_row, chosen.take, chosen.interval);
            let mut sums = vec![(Tally::default(), 0.0); designs.len()];
            for (row, &stratum) in self.stratum_of_row.iter().enumerate() {
                if chosen
                    .replaces
                    .is_none_or(|replaces| replaces[row].is_nan())
                {
                    sums[stratum as usize].0.add(1.0, sizes[row]);
                    sums[stratum as usize].1 += chosen.certain[row];
                }
            }
            for (design, (tally, certain)) in designs.iter_mut().zip(sums) {
                design.set("psus", tally.psus);
                design.set("certain", certain);
                design.set("size", tally.size);
            }
            record_totals(&mut designs);
        }
        Ok(designs)
    }

    /// `None` for chosen PSUs.
    pub fn fieldwork(&self) -> Option<Vec<Fields>> {
        let scale = self.weights.map(|[weight, base, psu, response]| {
            median(
                (0..weight.len()).map(|row| weight[row] / (base[row] * psu[row] * response[row])),
            )
        });
        let of_stratum = |former| self.fieldwork_of(former, scale);
        self.has_elements
            .then(|| self.strata.iter().map(of_stratum).collect())
    }

    fn fieldwork_of(&self, former: &Fields, scale: Option<f64>) -> Fields {
        let mut fieldwork = Fields::default();
        let empty = former.number(".stratum_empty").max(0.0);
        let listed = Tally {
            psus: former.number(".stratum_psus") - former.number(".stratum_lost") - empty,
            size: former.number(".stratum_reached"),
        };
        Tally::write_all(&[listed], &mut fieldwork, "listed_psus");
        // The empty PSUs' places were not kept, so they get some beyond any list's.
        let empty_psu = |at: u32| EmptyPsu {
            stratum: former.number(".stratum") as u32,
            place: 1e9 + f64::from(at),
            stands_for: 0.0,
            certain: false,
            part: 0,
        };
        EmptyPsu::write_all((1..=empty.min(1e6) as u32).map(empty_psu), &mut fieldwork);
        let names = former
            .text(".lost_strata")
            .into_iter()
            .flat_map(|names| names.split("; "));
        let lost: Vec<String> = (1..)
            .zip(names)
            .map(|(at, name)| format!("0{at}:{}", encode([name].into_iter())))
            .collect();
        fieldwork.set_text("lost_strata", &lost.join(" "));
        if let Some(scale) = scale {
            fieldwork.set_text("weighting", &fingerprint::of_number(0.0));
            fieldwork.set_text("weighted", "elements");
            fieldwork.set("twice", 1.0);
            if (scale - 1.0).abs() > 1e-5 {
                fieldwork.set("scale", scale);
            }
        } else if !self.has_members {
            fieldwork.set("psus_with_rows", listed.psus);
            fieldwork.set(
                "strata_with_rows",
                former.number(".total_strata") - lost.len() as f64,
            );
        }
        fieldwork.set_text("run", &name_by_size(listed.size));
        fieldwork
    }
}

fn design(former: &Fields) -> Fields {
    let mut design = Fields::default();
    for (field, column) in RENAMED {
        if let Some(value) = former.text(column) {
            design.set_text(field, value);
        }
    }
    for (field, column) in LISTS_OF_NAMES {
        design.set_text(
            field,
            &encode(former.text(column).unwrap_or_default().split(" + ")),
        );
    }
    if former.number(".pairs") == 1.0 {
        design.set("pairs", 1.0);
    }
    design.set_text("draw", &name_by_size(former.number(".total_size")));
    design
}
