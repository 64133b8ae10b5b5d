//! Drawing samples.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::draw::frame::FramePsus;
use svystage_core::draw::list::{self, Options, StratumDraw};
use svystage_core::draw::rows::SampledRows;
use svystage_core::draw::unsorted::{Generator, Unsorted};
use svystage_core::draw::{share_psus, Design, Drawn, Takes, Units};
use svystage_core::records::parts::{Parts, RESERVE};
use svystage_core::Error;

fn read_units<'a>(design: &List) -> Result<Vec<Units<'a>>> {
    let mut units = Vec::new();
    for stage in elements(&field(design, "stages"))? {
        let stage = as_list(&stage)?;
        units.push(Units {
            parents: positions(&field(&stage, "parent"))?,
            listed: optional(&field(&stage, "listed"), positions)?,
            sizes: optional(&field(&stage, "size"), doubles)?,
            sorted: flag(&stage, "sorted")?,
            sequential: units.is_empty() && flag(design, "sequential")?,
        });
    }
    Ok(units)
}

fn read_takes<'a>(design: &List) -> Result<Vec<Takes<'a>>> {
    let takes = |(usual, most)| {
        Ok(Takes {
            usual: doubles(&usual)?,
            most: doubles(&most)?,
        })
    };
    elements(&field(design, "takes"))?
        .zip(elements(&field(design, "most"))?)
        .map(takes)
        .collect()
}

/// `design` comes from R's `lay_out_draw()`.
pub fn read_design<'a>(design: &List) -> Result<Design<'a>> {
    Design::new(
        &read_units(design)?,
        doubles(&field(design, "counts"))?,
        &read_takes(design)?,
    )
}

/// Two of R's uniform numbers, each of which holds 32 random bits.
pub fn read_seed(uniforms: &Robj) -> Result<u64> {
    let add = |seed: u64, uniform: &f64| (seed << 32) | (uniform * 2f64.powi(32)) as u64;
    Ok(doubles::<f64>(uniforms)?.iter().fold(0, add))
}

fn r_drawn(drawn: &Drawn) -> List {
    list!(
        unit = r_positions(&drawn.units),
        parent = r_positions(&drawn.parents),
        probability = r_doubles(&drawn.probabilities),
        available = r_counts(&drawn.available),
        interval = r_doubles(&drawn.intervals),
        start = r_each(&drawn.starts, |&start| start)
    )
}

fn r_selection(strata: &[StratumDraw]) -> List {
    list!(
        psus = r_each(strata, |stratum| stratum.listed as i32),
        m = r_each(strata, |stratum| stratum.chosen as i32),
        certain = r_each(strata, |stratum| stratum.certain as i32),
        interval = r_each(strata, |stratum| stratum.interval),
        start = r_each(strata, |stratum| stratum.start)
    )
}

/// Each element's `psu` among those of the sample, and the `columns` of the stages below.
fn r_sampled(chances: &[f64], stages: &[Drawn]) -> List {
    let rows = SampledRows::new(chances, stages);
    let (second, third) = (&rows.stages[0], rows.stages.get(1));
    let of_ssus = |column: Robj| r_optional(third.map(|_| column));
    list!(
        psu = r_positions(&rows.psu),
        columns = list!(
            weight = r_doubles(&rows.weight),
            psu_size = r_counts(&second.available),
            ssu = of_ssus(r_positions(&second.number)),
            ssu_size = r_optional(third.map(|stage| r_counts(&stage.available))),
            ssu_prob = of_ssus(r_doubles(&second.probability)),
            element = r_numbered(0..rows.psu.len()),
            ssus_taken = of_ssus(r_counts(&second.taken)),
            taken = r_counts(&third.unwrap_or(second).taken)
        )
    )
}

#[extendr]
fn rs_draw(design: List, seed: Robj) -> Robj {
    answer(|| {
        let sample = read_design(&design)?.draw(read_seed(&seed)?);
        Ok(List::from_values(sample.iter().map(r_drawn)))
    })
}

// `chances` are the PSUs', and `stages` those below them, as `rs_draw` gives them.
#[extendr]
fn rs_sampled_rows(chances: Robj, stages: List) -> Robj {
    answer(|| {
        let read = |stage: Robj| {
            let stage = as_list(&stage)?;
            Ok(Drawn {
                parents: positions(&field(&stage, "parent"))?,
                probabilities: doubles(&field(&stage, "probability"))?.to_vec(),
                available: bytemuck::cast_slice(integers(&field(&stage, "available"))?).to_vec(),
                ..Drawn::default()
            })
        };
        Ok(r_sampled(
            doubles(&chances)?,
            &stages.values().map(read).collect::<Result<Vec<_>>>()?,
        ))
    })
}

struct FromBaseR;

impl Generator for FromBaseR {
    fn sample(
        &self,
        count: usize,
        take: usize,
        replace: bool,
        sizes: Option<&[f64]>,
    ) -> Result<Vec<u32>> {
        let sizes = r_optional(sizes.map(r_doubles));
        let call = Language::from_values([
            Symbol::from_string("sample.int").into(),
            r!(count as i32),
            r!(take as i32),
            r!(replace),
            sizes,
        ]);
        positions(&evaluate(&call.into())?)
    }

    fn uniform(&self) -> Result<f64> {
        let call = Language::from_values([lang!("::", sym!(stats), sym!(runif)), r!(1)]);
        evaluate(&call.into())?
            .as_real()
            .ok_or(Error::Malformed("a uniform number"))
    }
}

// Without a `seed`, the draw is the one that old seeds need, and the design says whether it is
// `by_size` and may `replace`.
#[extendr]
fn rs_draw_frame(design: List, seed: Robj) -> Robj {
    answer(|| {
        let (units, takes) = (read_units(&design)?, read_takes(&design)?);
        let (counts, replace) = (
            doubles(&field(&design, "counts"))?,
            flag(&design, "replace").unwrap_or(false),
        );
        let ((sample, listed), expected) = if seed.is_null() {
            let unsorted = Unsorted {
                generator: FromBaseR,
                units: &units,
                counts,
                takes: &takes.iter().map(|takes| takes.usual[0]).collect::<Vec<_>>(),
                by_size: flag(&design, "by_size")?,
                replace,
            };
            (unsorted.draw()?, Vec::new())
        } else {
            let design = Design::new(&units, counts, &takes)?;
            let (sample, entries) = design.draw_with_list(read_seed(&seed)?);
            (
                (sample, entries.iter().map(|entry| entry.unit).collect()),
                design.expected_units(),
            )
        };
        let (first, psus) = (
            &sample[0],
            FramePsus::new(&units, &sample[0], &listed, replace),
        );
        Ok(list!(
            unit = r_positions(&first.units),
            psus = list!(
                stratum = r_positions(&first.parents),
                psu = r_numbered(0..first.units.len()),
                psu_prob = r_doubles(&first.probabilities),
                certain = psus.certain,
                with_replacement = r_optional(replace.then(|| vec![true; first.units.len()])),
                place = r_optional((!replace).then(|| r_positions(&psus.places))),
                stratum_ranks = r_each(&psus.ranks, |psu| psu.among as i32),
                rank = r_each(&psus.ranks, |psu| psu.rank as i32)
            ),
            elements = r_positions(&sample[sample.len() - 1].units),
            sampled = r_sampled(&first.probabilities, &sample[1..]),
            selection = r_selection(&psus.strata),
            design = r_designs(&psus.designs),
            fieldwork = r_fieldwork(&psus.fieldwork),
            expected = expected
        ))
    })
}

// `options` has the fields of the core's `Options`, and perhaps the PSUs' `elements` and the strata's `ssu_takes`.
#[extendr]
fn rs_draw_list(design: List, options: List, seed: Robj) -> Robj {
    answer(|| {
        let list = list::List {
            units: read_units(&design)?.swap_remove(0),
            counts: doubles(&field(&design, "counts"))?,
            takes: read_takes(&design)?.swap_remove(0),
            ssu_takes: optional(&field(&options, "ssu_takes"), doubles)?,
            elements: optional(&field(&options, "elements"), doubles)?,
        };
        let options = Options {
            replacements: number(&options, "replacements")? as usize,
            panels: number(&options, "panels")? as usize,
            reserves: number(&options, "reserve")? as usize,
            repeats: flag(&options, "repeats")?,
            whole_list: flag(&options, "whole_list")?,
        };
        let chosen = list.choose(options, read_seed(&seed)?)?;
        let (rows, sizes) = (&chosen.rows[..], list.units.sizes.unwrap_or_default());
        let counted = |position: Option<u32>| position.map(|at| at as i32 + 1);
        let of_stratum = |values: &[f64]| r_each(rows, |psu| values[psu.stratum as usize]);
        let of_unit = |values: &[f64]| r_each(rows, |psu| values[psu.unit as usize]);
        let only_if = |applies: bool, column: Robj| r_optional(applies.then_some(column));
        let smallest_panel = |parts: &Parts| {
            parts.drawn[1..]
                .iter()
                .map(|part| part.psus)
                .fold(f64::INFINITY, f64::min)
        };
        Ok(list!(
            unit = r_each(rows, |psu| psu.unit as i32 + 1),
            columns = list!(
                chosen = only_if(
                    options.whole_list,
                    r_each(rows, |psu| psu.number.is_some() && psu.replaces.is_none())
                ),
                stratum = r_each(rows, |psu| psu.stratum as i32 + 1),
                psu = r_each(rows, |psu| counted(psu.number)),
                psu_prob = r_each(rows, |psu| psu.probability),
                certain = r_each(rows, |psu| psu.certain),
                panel = only_if(
                    options.panels > 0,
                    r_each(rows, |psu| psu.number.map(|_| psu.part as i32))
                ),
                reserve = only_if(
                    options.reserves > 0,
                    r_each(rows, |psu| psu.part == RESERVE)
                ),
                take = r_each(rows, |psu| psu.take),
                ssu_take = r_optional(list.ssu_takes.map(of_stratum)),
                replaces = r_each(rows, |psu| counted(psu.replaces)),
                interval = r_each(rows, |psu| chosen.strata[psu.stratum as usize].interval),
                start = r_each(rows, |psu| chosen.strata[psu.stratum as usize].start),
                place = r_each(rows, |psu| psu.place as i32),
                size = of_unit(sizes),
                cumulative = r_each(rows, |psu| psu.cumulative),
                expected = r_optional(list.elements.map(of_unit))
            ),
            selection = r_selection(&chosen.strata),
            design = r_designs(&chosen.designs),
            reserves = r_each(&chosen.parts, |parts| if parts.has_reserves {
                parts.drawn[RESERVE].psus
            } else {
                0.0
            }),
            has_bare_panels = r_each(&chosen.parts, |parts| parts.dealt().psus > 0.0
                && options.panels > 0
                && smallest_panel(parts) == 0.0),
            expected = r_doubles(&chosen.expected),
            short_of_replacements = chosen.short_of_replacements as f64
        ))
    })
}

// Shares the `counts` of groups among the strata, each of which is in one of the `groups`.
#[extendr]
fn rs_share_psus(counts: Robj, groups: Robj, totals: Robj, available: Robj) -> Robj {
    answer(|| {
        let (totals, available) = (doubles(&totals)?, doubles(&available)?);
        let shares = share_psus(doubles(&counts)?, &positions(&groups)?, totals, available)?;
        Ok(r_doubles(&shares))
    })
}

extendr_module! {
    mod draw;
    fn rs_draw;
    fn rs_sampled_rows;
    fn rs_draw_frame;
    fn rs_draw_list;
    fn rs_share_psus;
}
