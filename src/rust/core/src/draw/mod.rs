//! Carrying a design out: once, for the field, or many times, to see how it performs.
//!
//! [`frame`] draws all stages from a frame. Without one, [`list`] draws the PSUs, [`chosen`] reads
//! them back, and [`listing`] finds what the field work made of them. [`rows`] gives either sample its
//! weights. Before a draw, [`totals`] finds the rows of a list that are no PSUs, and [`merge`] joins
//! those that are too small.

pub mod chosen;
mod dealing;
pub mod frame;
mod large;
pub mod list;
pub mod listing;
pub mod listing_checks;
pub mod merge;
pub mod reached;
mod replacements;
pub mod rows;
mod shares;
mod stage;
pub mod totals;
pub mod unsorted;

use crate::error::ensure;
use crate::sampling::design::TakeRule;
use crate::Result;
use fastrand::Rng;
pub use shares::share_psus;
pub use stage::Units;
use stage::{Scratch, StageSampler};

/// How many members to take from each unit of a stage.
pub struct Takes<'a> {
    /// A value for each stratum.
    pub usual: &'a [f64],
    /// For each stratum, how far a certain unit's take may grow with its size.
    pub most: &'a [f64],
}

/// The stages of a design, outermost first. The parents of the first are called strata.
pub struct Design<'a> {
    pub(crate) stages: Vec<StageSampler<'a>>,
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
    /// The units that each parent has to draw from.
    pub available: Vec<u32>,
    /// The interval in each parent, and the random start where the draw was systematic.
    pub intervals: Vec<f64>,
    pub starts: Vec<Option<f64>>,
}

/// A unit of the first stage, on the list as it was drawn from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Entry {
    pub unit: u32,
    pub probability: f64,
    /// NaN in a design without takes.
    pub take: f64,
    /// The sizes in its stratum up to and with its own, without those of certain units.
    pub cumulative: f64,
}

impl<'a> Design<'a> {
    /// `counts` are the units to draw in each stratum. Every stage but the last needs `takes`.
    pub fn new(units: &[Units<'a>], counts: &[f64], takes: &[Takes]) -> Result<Self> {
        ensure(
            !units.is_empty() && takes.len() + 1 >= units.len(),
            "takes for each stage",
        )?;
        ensure(
            (takes.iter()).all(|takes| [takes.usual.len(), takes.most.len()] == [counts.len(); 2]),
            "a take for each stratum",
        )?;
        let mut design = Self {
            stages: Vec::new(),
            takes: Vec::new(),
        };
        let mut stratum_of_parent: Vec<usize> = (0..counts.len()).collect();
        for (level, units) in units.iter().enumerate() {
            let stage =
                StageSampler::new(units, design.takes.last().map_or(counts, Vec::as_slice))?;
            if let Some(takes) = takes.get(level) {
                let mut unit_takes = vec![1.0; units.parents.len()];
                let mut strata = vec![0; units.parents.len()];
                for (parent, &stratum) in stratum_of_parent.iter().enumerate() {
                    let (usual, most) = (takes.usual[stratum], takes.most[stratum]);
                    let (selection, rule) = (stage.selection(parent), TakeRule { usual, most });
                    for &unit in stage.members(parent) {
                        strata[unit as usize] = stratum;
                        unit_takes[unit as usize] = selection.take(stage.size(unit), rule);
                    }
                }
                design.takes.push(unit_takes);
                stratum_of_parent = strata;
            }
            design.stages.push(stage);
        }
        Ok(design)
    }

    pub fn strata(&self) -> usize {
        self.stages[0].parents()
    }

    /// The units of the last stage that a draw is expected to give in each stratum.
    pub fn expected_units(&self) -> Vec<f64> {
        let whole = |stratum| (stratum, stratum, 1.0);
        let mut reached: Vec<(usize, usize, f64)> = (0..self.strata()).map(whole).collect();
        let (last, upper) = self.stages.split_last().expect("a stage");
        for stage in upper {
            let members = |&(stratum, parent, chance): &(usize, usize, f64)| {
                (stage.members(parent).iter()).map(move |&unit| {
                    (
                        stratum,
                        unit as usize,
                        chance * stage.probability(parent, unit),
                    )
                })
            };
            reached = reached.iter().flat_map(members).collect();
        }
        let mut expected = vec![0.0; self.strata()];
        for (stratum, parent, chance) in reached {
            expected[stratum] += chance * last.count(parent) as f64;
        }
        expected
    }

    /// One sample, stage by stage.
    pub fn draw(&self, seed: u64) -> Vec<Drawn> {
        self.draw_and_watch(seed, |_, _| ())
    }

    /// The same sample, and the first stage's list as it was drawn from, stratum by stratum.
    pub fn draw_with_list(&self, seed: u64) -> (Vec<Drawn>, Vec<Entry>) {
        let (stage, mut list) = (&self.stages[0], Vec::new());
        let sample = self.draw_and_watch(seed, |stratum, scratch| {
            let mut cumulative = 0.0;
            for unit in stage.as_drawn_from(stratum, scratch) {
                let probability = stage.probability(stratum, unit);
                if probability < 1.0 {
                    cumulative += stage.size(unit);
                }
                let take = (self.takes.first()).map_or(f64::NAN, |takes| takes[unit as usize]);
                list.push(Entry {
                    unit,
                    probability,
                    take,
                    cumulative,
                });
            }
        });
        (sample, list)
    }

    /// `watch` is called after each stratum's draw of the first stage.
    fn draw_and_watch(&self, seed: u64, mut watch: impl FnMut(usize, &Scratch)) -> Vec<Drawn> {
        let (mut rng, mut scratch) = (Rng::with_seed(seed), Scratch::default());
        let strata: Vec<u32> = (0..self.strata() as u32).collect();
        let mut sample: Vec<Drawn> = Vec::new();
        for (level, stage) in self.stages.iter().enumerate() {
            let mut drawn = Drawn::default();
            let parents = sample.last().map_or(&strata, |above| &above.units);
            for (position, &parent) in parents.iter().enumerate() {
                let (parent, before) = (parent as usize, drawn.units.len());
                let start = stage.draw(parent, &mut rng, &mut scratch, &mut drawn.units);
                if level == 0 {
                    watch(parent, &scratch);
                }
                drawn.starts.push(start);
                drawn.available.push(stage.members(parent).len() as u32);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_repeats_a_shuffled_draw_and_takes_stop_at_their_limit() {
        let sizes = [3.0, 50.0, 1.0, 8.0, 8.0, 2.0, 12.0, 4.0];
        let stage = |parents, sizes| Units {
            parents,
            listed: None,
            sizes,
            sorted: false,
            sequential: false,
        };
        let homes = (0..8).flat_map(|psu| vec![psu as u32; sizes[psu] as usize]);
        let units = [
            stage(vec![0; 8], Some(&sizes[..])),
            stage(homes.collect(), None),
        ];
        let takes = [Takes {
            usual: &[2.0],
            most: &[4.0],
        }];
        let design = Design::new(&units, &[3.0], &takes).unwrap();
        // The interval is 19, and the PSU of one element gives one too few.
        assert!((design.expected_units()[0] - (8.0 - 1.0 / 19.0)).abs() < 1e-12);
        for seed in 0..50 {
            let (sample, list) = design.draw_with_list(seed);
            assert_eq!((list[0].unit, list[0].take), (1, 4.0));
            let start = sample[0].starts[0].unwrap();
            let at = |point| {
                list.iter()
                    .find(|entry| entry.cumulative > point)
                    .unwrap()
                    .unit
            };
            let mut again = vec![1, at(start), at(start + 19.0)];
            again.sort_unstable();
            assert_eq!(again, sample[0].units);
        }
    }
}
