//! Drawing samples.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::draw::{Design, Drawn, Takes, Units};
use svystage_core::sampling::design::Selection;
use svystage_core::Error;

/// `design` comes from R's `lay_out_draw()`.
pub fn read_design<'a>(design: &List) -> Outcome<Design<'a>> {
    let (mut units, mut takes) = (Vec::new(), Vec::new());
    for stage in elements(&field(design, "stages"))? {
        let stage = stage.as_list().ok_or(Error::Malformed("a stage"))?;
        units.push(Units {
            parents: positions(&field(&stage, "parent"))?,
            listed: optional(&field(&stage, "listed"), positions)?,
            sizes: optional(&field(&stage, "size"), doubles)?,
            sorted: flag(&stage, "sorted")?,
        });
    }
    for usual in elements(&field(design, "takes"))? {
        takes.push(Takes {
            usual: doubles(&usual)?,
            grow: flag(design, "grow")?,
        });
    }
    Design::new(&units, doubles(&field(design, "counts"))?, &takes)
}

/// Two of R's uniform numbers, each of which holds 32 random bits.
pub fn read_seed(uniforms: &Robj) -> Outcome<u64> {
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
        let sample = read_design(&design)?.draw(read_seed(&seed)?);
        Ok(List::from_values(sample.iter().map(r_drawn)))
    })
}

extendr_module! {
    mod draw;
    fn rs_selection;
    fn rs_draw;
}
