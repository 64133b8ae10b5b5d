//! Drawing samples.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::draw::{find_replacements, share_psus, Design, Drawn, Takes, Units};
use svystage_core::sampling::design::Selection;
use svystage_core::Error;

/// `design` comes from R's `lay_out_draw()`.
pub fn read_design<'a>(design: &List) -> Result<Design<'a>> {
    let (mut units, mut takes) = (Vec::new(), Vec::new());
    for stage in elements(&field(design, "stages"))? {
        let stage = stage.as_list().ok_or(Error::Malformed("a stage"))?;
        units.push(Units {
            parents: positions(&field(&stage, "parent"))?,
            listed: optional(&field(&stage, "listed"), positions)?,
            sizes: optional(&field(&stage, "size"), doubles)?,
            sorted: flag(&stage, "sorted")?,
            sequential: units.is_empty() && flag(design, "sequential")?,
        });
    }
    for (usual, most) in elements(&field(design, "takes"))?.zip(elements(&field(design, "most"))?) {
        takes.push(Takes {
            usual: doubles(&usual)?,
            most: doubles(&most)?,
        });
    }
    Design::new(&units, doubles(&field(design, "counts"))?, &takes)
}

/// Two of R's uniform numbers, each of which holds 32 random bits.
pub fn read_seed(uniforms: &Robj) -> Result<u64> {
    let add = |seed: u64, uniform: &f64| (seed << 32) | (uniform * 2f64.powi(32)) as u64;
    Ok(doubles::<f64>(uniforms)?.iter().fold(0, add))
}

fn r_drawn(drawn: &Drawn) -> List {
    let starts = drawn.starts.iter().map(|start| start.unwrap_or(f64::na()));
    list!(
        unit = r_positions(&drawn.units),
        parent = r_positions(&drawn.parents),
        probability = r_doubles(&drawn.probabilities),
        take = r_doubles(&drawn.takes),
        interval = r_doubles(&drawn.intervals),
        start = starts.collect::<Vec<f64>>()
    )
}

#[extendr]
fn rs_selection(sizes: Robj, count: f64) -> Robj {
    answer(|| {
        let sizes = doubles(&sizes)?;
        let selection = Selection::of_unsorted(sizes, count as usize);
        let chances = sizes.iter().map(|&size| selection.probability(size));
        Ok(list!(
            probability = chances.collect::<Vec<f64>>(),
            interval = selection.interval
        ))
    })
}

#[extendr]
fn rs_draw(design: List, seed: Robj) -> Robj {
    answer(|| {
        let design = read_design(&design)?;
        let (sample, entries) = design.draw_with_list(read_seed(&seed)?);
        let units: Vec<u32> = entries.iter().map(|entry| entry.unit).collect();
        Ok(list!(
            stages = List::from_values(sample.iter().map(r_drawn)),
            listed = r_positions(&units),
            entries = r_columns!(entries; probability, take, cumulative),
            expected = design.expected_units()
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

#[extendr]
fn rs_replacements(strata: Robj, chosen: Robj, wanted: f64) -> Robj {
    answer(|| {
        let replacements =
            find_replacements(&positions(&strata)?, &positions(&chosen)?, wanted as usize)?;
        let (places, replaces): (Vec<u32>, Vec<u32>) = replacements
            .iter()
            .map(|one| (one.place, one.replaces))
            .unzip();
        Ok(list!(
            place = r_positions(&places),
            replaces = r_positions(&replaces)
        ))
    })
}

extendr_module! {
    mod draw;
    fn rs_selection;
    fn rs_draw;
    fn rs_share_psus;
    fn rs_replacements;
}
