//! What old seeds need, and nothing else.
//!
//! A draw from a frame with given sizes, and with neither an order nor a method, has always used R's
//! own random numbers. People keep a seed to get a sample back, so those numbers and their order must
//! never change. A new way to draw belongs in [`Design`](super::Design).

use super::{Drawn, Units};
use crate::rows::members::Members;
use crate::sampling::design::Selection;
use crate::Result;

/// R's `sample.int()`, counting from zero, and its `runif()`.
pub trait Generator {
    fn sample(
        &self,
        count: usize,
        take: usize,
        replace: bool,
        sizes: Option<&[f64]>,
    ) -> Result<Vec<u32>>;
    fn uniform(&self) -> Result<f64>;
}

pub struct Unsorted<'a, G> {
    pub generator: G,
    pub units: &'a [Units<'a>],
    /// The PSUs to draw in each stratum, and the one take of each later stage.
    pub counts: &'a [f64],
    pub takes: &'a [f64],
    pub by_size: bool,
    pub replace: bool,
}

/// Units are positions in the stratum.
struct StratumSample {
    chosen: Vec<(u32, f64)>,
    listed: Vec<u32>,
    interval: f64,
    start: Option<f64>,
}

impl<G: Generator> Unsorted<'_, G> {
    /// The sample stage by stage, and the PSUs as they were drawn from, stratum by stratum.
    pub fn draw(&self) -> Result<(Vec<Drawn>, Vec<u32>)> {
        let strata = Members::new(&self.units[0].parents);
        let mut appearance: Vec<usize> = (0..self.counts.len()).collect();
        appearance.sort_by_key(|&stratum| strata.first(stratum));
        let mut first = Drawn {
            available: (0..appearance.len())
                .map(|stratum| strata.span(stratum).len() as u32)
                .collect(),
            intervals: vec![0.0; appearance.len()],
            starts: vec![None; appearance.len()],
            ..Drawn::default()
        };
        let mut listed = vec![Vec::new(); appearance.len()];
        for stratum in appearance {
            let psus: Vec<usize> = strata.of(stratum).collect();
            let sizes = self.units[0].sizes.filter(|_| self.by_size);
            let sizes: Vec<f64> = psus
                .iter()
                .map(|&psu| sizes.map_or(1.0, |sizes| sizes[psu]))
                .collect();
            let sample = self.draw_psus(&sizes, self.counts[stratum] as usize)?;
            for (at, probability) in sample.chosen {
                first.units.push(psus[at as usize] as u32);
                first.parents.push(stratum as u32);
                first.probabilities.push(probability);
            }
            listed[stratum] = sample
                .listed
                .iter()
                .map(|&at| psus[at as usize] as u32)
                .collect();
            (first.intervals[stratum], first.starts[stratum]) = (sample.interval, sample.start);
        }
        let mut stages = vec![first];
        for (units, &take) in self.units[1..].iter().zip(self.takes) {
            stages.push(self.draw_within(units, &stages[stages.len() - 1].units, take as usize)?);
        }
        Ok((stages, listed.concat()))
    }

    fn draw_psus(&self, sizes: &[f64], count: usize) -> Result<StratumSample> {
        if self.by_size && !self.replace {
            return self.draw_systematically(sizes, count);
        }
        let mut units = self.generator.sample(
            sizes.len(),
            count,
            self.replace,
            self.by_size.then_some(sizes),
        )?;
        units.sort_unstable();
        let total: f64 = sizes.iter().sum();
        Ok(StratumSample {
            chosen: units
                .iter()
                .map(|&at| (at, count as f64 * sizes[at as usize] / total))
                .collect(),
            listed: (0..sizes.len() as u32).collect(),
            interval: total / count as f64,
            start: None,
        })
    }

    fn draw_systematically(&self, sizes: &[f64], count: usize) -> Result<StratumSample> {
        let selection = Selection::of_unsorted(sizes, count);
        let chance = |at: u32| selection.probability(sizes[at as usize]);
        let certain: Vec<u32> = (0..sizes.len() as u32)
            .filter(|&at| chance(at) == 1.0)
            .collect();
        let mut others = self
            .generator
            .sample(sizes.len(), sizes.len(), false, None)?;
        others.retain(|&at| chance(at) < 1.0);
        let start = self.generator.uniform()?;
        let before = |sum: &mut f64, &at: &u32| {
            let end = *sum + chance(at);
            Some(std::mem::replace(sum, end))
        };
        let lower_ends: Vec<f64> = others.iter().scan(0.0, before).collect();
        let hit =
            |step: usize| others[lower_ends.partition_point(|&end| end <= start + step as f64) - 1];
        let mut units: Vec<u32> = (0..count - certain.len())
            .map(hit)
            .chain(certain.iter().copied())
            .collect();
        units.sort_unstable();
        Ok(StratumSample {
            chosen: units.iter().map(|&at| (at, chance(at))).collect(),
            interval: selection.interval,
            start: (count > certain.len()).then_some(start * selection.interval),
            listed: [certain, others].concat(),
        })
    }

    /// A simple random sample of the members of each of some `parents`.
    fn draw_within(&self, units: &Units, parents: &[u32], take: usize) -> Result<Drawn> {
        let (members, mut drawn) = (Members::new(&units.parents), Drawn::default());
        for (position, &parent) in (0..).zip(parents) {
            let span = members.span(parent as usize);
            let mut chosen =
                self.generator
                    .sample(span.len(), take.min(span.len()), false, None)?;
            chosen.sort_unstable();
            drawn.units.extend(
                chosen
                    .iter()
                    .map(|&at| members.child_at(span.start + at as usize) as u32),
            );
            drawn.parents.resize(drawn.units.len(), position);
            drawn
                .probabilities
                .resize(drawn.units.len(), chosen.len() as f64 / span.len() as f64);
            drawn.available.push(span.len() as u32);
        }
        Ok(drawn)
    }
}
