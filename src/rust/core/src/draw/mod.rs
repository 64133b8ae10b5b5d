//! Carrying a design out: once, for the field, or many times, to see how it performs.

mod stage;

use crate::error::ensure;
use crate::Result;
use fastrand::Rng;
pub use stage::Units;
use stage::{Scratch, Stage};

/// How many members to take from each unit of a stage.
pub struct Takes<'a> {
    /// A value for each stratum.
    pub usual: &'a [f64],
    /// Does a certain unit give more, in proportion to its size?
    pub grow: bool,
}

/// The stages of a design, outermost first. The parents of the first are called strata.
pub struct Design<'a> {
    pub(crate) stages: Vec<Stage<'a>>,
    /// The take of each unit, for each stage that was given takes.
    takes: Vec<Vec<f64>>,
}

/// The units that one stage of a draw chose.
#[derive(Default)]
pub struct Drawn {
    pub units: Vec<u32>,
    /// Each unit's stratum, or its parent's position among the units chosen at the stage above.
    pub parents: Vec<u32>,
    /// Each unit's chance, given that its parent is drawn.
    pub probabilities: Vec<f64>,
    /// Each unit's take, before it is cut to the unit's members.
    pub takes: Vec<f64>,
    /// The interval in each parent, and the random start where the draw was systematic.
    pub intervals: Vec<f64>,
    pub starts: Vec<Option<f64>>,
}

impl<'a> Design<'a> {
    /// `counts` are the units to draw in each stratum. Every stage but the last needs `takes`.
    pub fn new(units: &[Units<'a>], counts: &[f64], takes: &[Takes]) -> Result<Self> {
        ensure(
            !units.is_empty() && takes.len() + 1 >= units.len(),
            "takes for each stage",
        )?;
        ensure(
            takes.iter().all(|takes| takes.usual.len() == counts.len()),
            "a take for each stratum",
        )?;
        let mut design = Self {
            stages: Vec::new(),
            takes: Vec::new(),
        };
        let mut stratum_of_parent: Vec<usize> = (0..counts.len()).collect();
        for (level, units) in units.iter().enumerate() {
            let stage = Stage::new(units, design.takes.last().map_or(counts, Vec::as_slice))?;
            if let Some(takes) = takes.get(level) {
                let mut own_takes = vec![1.0; units.parents.len()];
                let mut strata = vec![0; units.parents.len()];
                for (parent, &stratum) in stratum_of_parent.iter().enumerate() {
                    let usual = takes.usual[stratum];
                    for &unit in stage.members(parent) {
                        strata[unit as usize] = stratum;
                        own_takes[unit as usize] = match takes.grow {
                            true => stage.selection(parent).take(stage.size(unit), usual),
                            false => usual,
                        };
                    }
                }
                design.takes.push(own_takes);
                stratum_of_parent = strata;
            }
            design.stages.push(stage);
        }
        Ok(design)
    }

    pub fn strata(&self) -> usize {
        self.stages[0].parents()
    }

    /// One sample, stage by stage.
    pub fn draw(&self, seed: u64) -> Vec<Drawn> {
        let (mut rng, mut scratch) = (Rng::with_seed(seed), Scratch::default());
        let strata: Vec<u32> = (0..self.strata() as u32).collect();
        let mut sample: Vec<Drawn> = Vec::new();
        for (level, stage) in self.stages.iter().enumerate() {
            let mut drawn = Drawn::default();
            let parents = sample.last().map_or(&strata, |above| &above.units);
            for (position, &parent) in parents.iter().enumerate() {
                let (parent, before) = (parent as usize, drawn.units.len());
                let start = stage.draw(parent, &mut rng, &mut scratch, &mut drawn.units);
                drawn.starts.push(start);
                drawn.intervals.push(stage.selection(parent).interval);
                drawn.parents.resize(drawn.units.len(), position as u32);
                let chosen = drawn.units[before..].iter();
                let chances = chosen.map(|&unit| stage.probability(parent, unit));
                drawn.probabilities.extend(chances);
            }
            if let Some(takes) = self.takes.get(level) {
                let units = drawn.units.iter();
                drawn.takes = units.map(|&unit| takes[unit as usize]).collect();
            }
            sample.push(drawn);
        }
        sample
    }
}
