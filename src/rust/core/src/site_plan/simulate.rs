//! Carries a plan out: draws who responds and what they answer, and fits the regression.

use super::outcomes::Outcomes;
use super::{Allocation, Assumptions, Model};
use crate::error::ensure;
use crate::regression::glm::{self, Family, WorkingRows};
use crate::regression::repeated::{repeat, Repeated, Survey};
use crate::runtime::Pulse;
use crate::{Result, Runtime};
use fastrand::Rng;

const MAX_ITERATIONS: usize = 100;

fn choose(chances: &[f64], rng: &mut Rng) -> usize {
    let mut left = rng.f64();
    let is_reached = |chance: &f64| {
        left -= chance;
        left < 0.0
    };
    chances.iter().position(is_reached).unwrap_or(0)
}

/// Pólya's urn, which gives each site a response rate from a beta distribution.
struct Response {
    rate: f64,
    /// The correlation between two elements' responding.
    correlation: f64,
    asked: f64,
    answered: f64,
}

impl Response {
    fn new(rate: f64, deviation: f64) -> Self {
        let correlation = if deviation > 0.0 {
            deviation * deviation / (rate * (1.0 - rate))
        } else {
            0.0
        };
        Self {
            rate,
            correlation,
            asked: 0.0,
            answered: 0.0,
        }
    }

    fn answers(&mut self, rng: &mut Rng) -> bool {
        let prior = 1.0 - self.correlation;
        let chance = (prior * self.rate + self.correlation * self.answered)
            / (prior + self.correlation * self.asked);
        let answers = rng.f64() < chance;
        self.asked += 1.0;
        self.answered += f64::from(answers);
        answers
    }
}

/// The respondents who have each row's predictors, and the mean of their outcomes.
fn interview(
    assumed: &Assumptions,
    outcomes: &[Outcomes],
    allocation: &Allocation,
    rng: &mut Rng,
    pulse: Pulse,
) -> [Vec<f64>; 2] {
    let [mut counts, mut means] = [0; 2].map(|_| vec![0.0; assumed.working_weights.len()]);
    let [n, q] = allocation.takes.map(|take| take as usize);
    for (kind, outcomes) in outcomes.iter().enumerate() {
        for _ in (0..allocation.sites[kind] as usize).take_while(|_| pulse(0.0)) {
            let mut response = Response::new(assumed.response[kind], assumed.response_deviation);
            let psu_effect = outcomes.effect(0, rng);
            for _ in 0..n {
                let shared = psu_effect
                    + if assumed.three_stages {
                        outcomes.effect(1, rng)
                    } else {
                        0.0
                    };
                let first = choose(assumed.ssu_chances, rng) * assumed.element_chances.len();
                for _ in 0..q {
                    if response.answers(rng) {
                        let row = first + choose(assumed.element_chances, rng);
                        let at = kind * assumed.rows_per_kind() + row;
                        counts[at] += 1.0;
                        means[at] += outcomes.draw(row, shared, rng);
                    }
                }
            }
        }
    }
    (means.iter_mut().zip(&counts)).for_each(|(sum, count)| *sum /= count.max(1.0));
    [counts, means]
}

/// `offset` has a value for each row of the predictors.
pub fn simulate(
    assumed: &Assumptions,
    (family, offset): (Family, &[f64]),
    allocation: &Allocation,
    count: usize,
    seed: u64,
    runtime: Runtime,
) -> Result<Repeated> {
    let (model, rows) = (Model::new(assumed, runtime)?, assumed.working_weights.len());
    ensure(
        offset.len() == rows && allocation.sites.len() == assumed.costs.len(),
        "an offset per row",
    )?;
    let mean = |row: usize| {
        let terms = assumed.predictors.iter().zip(assumed.coefficients);
        family.mean(terms.fold(offset[row], |eta, (column, coefficient)| {
            eta + column[row] * coefficient
        }))
    };
    let means: Vec<f64> = (0..rows).map(mean).collect();
    let outcomes = runtime.map(means.chunks(assumed.rows_per_kind()), |means, _| {
        Outcomes::new(assumed, family, means)
    })?;

    let errors = |[counts, means]: [Vec<f64>; 2]| {
        let table = assumed.table(&means, &counts).ok()?;
        let regression = glm::Model {
            table,
            offset: Some(offset),
            family,
            max_iterations: MAX_ITERATIONS,
        };
        let mut working = WorkingRows {
            weights: &mut vec![0.0; rows],
            residuals: &mut vec![0.0; rows],
        };
        let fit = regression
            .fit(&mut working, Runtime::with_threads(1))
            .ok()?
            .fit;
        let error = |target: &super::Target| {
            target.value(&fit.coefficients) - target.value(assumed.coefficients)
        };
        (fit.rank() == assumed.predictors.len())
            .then(|| assumed.targets.iter().map(error).collect())
    };
    let elements = allocation.sites.iter().sum::<f64>() * allocation.takes[0] * allocation.takes[1];
    let cost = model.cost_of(allocation);
    repeat(count, assumed.targets.len(), seed, runtime, |rng, pulse| {
        Survey {
            errors: errors(interview(assumed, &outcomes, allocation, rng, pulse))
                .unwrap_or_default(),
            elements,
            cost,
        }
    })
}
