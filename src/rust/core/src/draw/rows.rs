//! From the units that each stage chose to the rows of a sample.

use super::Drawn;
use crate::sample::stages::pick;

/// A stage below the PSUs, with a value for each drawn element.
pub struct StageRows {
    /// The number of the element's unit within its parent, from zero.
    pub number: Vec<u32>,
    pub probability: Vec<f64>,
    /// The parent's units, and how many of them were drawn.
    pub available: Vec<u32>,
    pub taken: Vec<u32>,
}

pub struct SampledRows {
    /// Among the PSUs of the sample.
    pub psu: Vec<u32>,
    pub weight: Vec<f64>,
    pub stages: Vec<StageRows>,
}

impl SampledRows {
    /// `chances` are the PSUs', and `stages` those below them.
    pub fn new(chances: &[f64], stages: &[Drawn]) -> Self {
        let elements = stages.last().map_or(0, |stage| stage.parents.len());
        let mut unit: Vec<u32> = (0..elements as u32).collect();
        let mut rows = Vec::new();
        for stage in stages.iter().rev() {
            let mut taken = vec![0; stage.available.len()];
            let next = |&parent: &u32| {
                taken[parent as usize] += 1;
                taken[parent as usize] - 1
            };
            let numbers: Vec<u32> = stage.parents.iter().map(next).collect();
            let parent = pick(&stage.parents, &unit);
            let stage = StageRows {
                number: pick(&numbers, &unit),
                probability: pick(&stage.probabilities, &unit),
                available: pick(&stage.available, &parent),
                taken: pick(&taken, &parent),
            };
            rows.insert(0, stage);
            unit = parent;
        }
        let weight = |(row, &psu): (usize, &u32)| {
            let within = rows.iter().map(|stage: &StageRows| stage.probability[row]);
            1.0 / within.fold(chances[psu as usize], |chance, within| chance * within)
        };
        Self {
            weight: unit.iter().enumerate().map(weight).collect(),
            psu: unit,
            stages: rows,
        }
    }
}

/// A PSU's rank among those of its stratum that were left to chance, or zero, and their number.
#[derive(Debug, Default, Clone, Copy)]
pub struct Ranked {
    pub rank: u32,
    pub among: u32,
}

/// Each PSU has a stratum and a place, and was left to chance or not.
pub(super) fn rank_by_place(psus: Vec<(u32, u32, bool)>) -> Vec<Ranked> {
    let mut sorted: Vec<usize> = (0..psus.len()).collect();
    sorted.sort_by_key(|&psu| psus[psu]);
    let mut ranks = vec![Ranked::default(); psus.len()];
    for stratum in sorted.chunk_by(|&a, &b| psus[a].0 == psus[b].0) {
        let by_chance = || stratum.iter().filter(|&&psu| psus[psu].2);
        let among = by_chance().count() as u32;
        stratum.iter().for_each(|&psu| ranks[psu].among = among);
        (1..)
            .zip(by_chance())
            .for_each(|(rank, &psu)| ranks[psu].rank = rank);
    }
    ranks
}
