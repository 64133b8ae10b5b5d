//! Draws many samples from a frame, and watches how their estimates and costs vary.

mod estimates;

use crate::draw::{Design, Drawn};
use crate::error::ensure;
use crate::{Result, Runtime};
pub use estimates::Estimates;
use estimates::PointEstimate;
use fastrand::Rng;

/// Draws that one thread makes at a time.
const DRAWS_PER_TASK: usize = 25;

/// What happens in the field. Each slice has a value for each stratum.
pub struct Field<'a> {
    pub psu_response: &'a [f64],
    pub element_response: &'a [f64],
    /// The price of a unit at each stage.
    pub costs: Vec<&'a [f64]>,
}

/// The mean and spread of one figure over the draws that gave it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Spread {
    pub draws: f64,
    pub mean: f64,
    /// Centred.
    pub squares: f64,
}

impl Spread {
    fn add(&mut self, value: f64) {
        if !value.is_nan() {
            self.draws += 1.0;
            let gap = value - self.mean;
            self.mean += gap / self.draws;
            self.squares += gap * (value - self.mean);
        }
    }
}

/// The vectors have an entry for each estimate.
#[derive(Debug, PartialEq)]
pub struct Simulation {
    pub truth: Vec<f64>,
    pub estimates: Vec<Spread>,
    /// The respondents, or their members, that have a value.
    pub cases: Vec<Spread>,
    pub elements: Spread,
    pub cost: Spread,
}

/// A sampled unit, as far as its members need to know it.
#[derive(Clone, Copy)]
struct Issued {
    stratum: usize,
    weight: f64,
    responds: bool,
}

impl Field<'_> {
    /// The last stage's units, and the cost of all stages. Every unit is paid for, answer or not.
    fn issue(&self, sample: &[Drawn], rng: &mut Rng) -> (Vec<Issued>, f64) {
        let whole = |stratum| Issued {
            stratum,
            weight: 1.0,
            responds: true,
        };
        let mut issued: Vec<Issued> = (0..self.psu_response.len()).map(whole).collect();
        let mut cost = 0.0;
        for (level, drawn) in sample.iter().enumerate() {
            let rates = match level {
                0 => Some(self.psu_response),
                _ if level + 1 == sample.len() => Some(self.element_response),
                _ => None,
            };
            let issue = |(&parent, probability): (&u32, &f64)| {
                let parent = issued[parent as usize];
                let rate = rates.map_or(1.0, |rates| rates[parent.stratum]);
                cost += self.costs[level][parent.stratum];
                Issued {
                    stratum: parent.stratum,
                    weight: parent.weight / probability,
                    responds: parent.responds && (rate >= 1.0 || rng.f64() < rate),
                }
            };
            let units = drawn.parents.iter().zip(&drawn.probabilities);
            issued = units.map(issue).collect();
        }
        (issued, cost)
    }
}

/// One survey: its estimates, its count of elements and its cost.
fn survey(
    design: &Design,
    field: &Field,
    wanted: &Estimates,
    seed: u64,
) -> (Vec<PointEstimate>, f64, f64) {
    let mut rng = Rng::with_seed(seed);
    let sample = design.draw(rng.u64(..));
    let (issued, cost) = field.issue(&sample, &mut rng);
    let (mut all, mut responding) = (vec![0.0; design.strata()], vec![0.0; design.strata()]);
    for unit in &issued {
        all[unit.stratum] += unit.weight;
        responding[unit.stratum] += if unit.responds { unit.weight } else { 0.0 };
    }
    let elements = sample[sample.len() - 1].units.iter().zip(&issued);
    let respondents = elements.filter(|(_, unit)| unit.responds);
    let estimates = wanted.estimate(respondents.map(|(&element, unit)| {
        let scale = all[unit.stratum] / responding[unit.stratum];
        (element as usize, unit.weight * scale)
    }));
    (estimates, issued.len() as f64, cost)
}

/// Each draw has a seed of its own, so the threads change nothing.
pub fn simulate(
    design: &Design,
    field: &Field,
    wanted: &Estimates,
    draws: usize,
    seed: u64,
    runtime: Runtime,
) -> Result<Simulation> {
    ensure(field.costs.len() == design.stages.len(), "a cost per stage")?;
    let truth = wanted.estimate((0..wanted.elements()).map(|element| (element, 1.0)));
    let mut result = Simulation {
        estimates: vec![Spread::default(); truth.len()],
        cases: vec![Spread::default(); truth.len()],
        truth: truth.iter().map(|estimate| estimate.value).collect(),
        elements: Spread::default(),
        cost: Spread::default(),
    };
    runtime.map_in_order(
        draws.div_ceil(DRAWS_PER_TASK),
        |task, pulse| {
            let first = task * DRAWS_PER_TASK;
            let count = DRAWS_PER_TASK.min(draws - first);
            let mut seeds = Rng::with_seed(Rng::with_seed(seed ^ task as u64).u64(..));
            (0..count)
                .take_while(|&done| pulse(done as f64 / count as f64))
                .map(|_| survey(design, field, wanted, seeds.u64(..)))
                .collect::<Vec<_>>()
        },
        |surveys| {
            for (estimates, elements, cost) in surveys {
                for (at, estimate) in estimates.iter().enumerate() {
                    result.estimates[at].add(estimate.value);
                    result.cases[at].add(estimate.cases);
                }
                result.elements.add(elements);
                result.cost.add(cost);
            }
            Ok(())
        },
    )?;
    Ok(result)
}
