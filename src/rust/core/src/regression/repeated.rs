//! Carrying a regression's plan out many times.

use crate::rows::summary::Moments;
use crate::runtime::Pulse;
use crate::{Result, Runtime};
use fastrand::Rng;

/// Surveys that one thread makes at a time.
const SURVEYS_PER_TASK: usize = 25;

/// One simulated survey.
#[derive(Default)]
pub(crate) struct Survey {
    /// Each target's estimate less its true value; none if the regression has no fit.
    pub errors: Vec<f64>,
    pub elements: f64,
    pub cost: f64,
}

/// Over the surveys; each target's `errors` over those that have a fit.
#[derive(Debug, PartialEq)]
pub struct Repeated {
    pub errors: Vec<Moments>,
    pub elements: Moments,
    pub cost: Moments,
}

/// A standard normal number, by Box and Muller's method.
pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// Each survey has a seed of its own, so the threads change nothing.
pub(crate) fn repeat(
    count: usize,
    targets: usize,
    seed: u64,
    runtime: Runtime,
    survey: impl Fn(&mut Rng, Pulse) -> Survey + Sync,
) -> Result<Repeated> {
    let mut repeated = Repeated {
        errors: vec![Moments::default(); targets],
        elements: Moments::default(),
        cost: Moments::default(),
    };
    runtime.map_in_order(
        count.div_ceil(SURVEYS_PER_TASK),
        |task, pulse| {
            let mut seeds = Rng::with_seed(Rng::with_seed(seed ^ task as u64).u64(..));
            (0..SURVEYS_PER_TASK.min(count - task * SURVEYS_PER_TASK))
                .take_while(|_| pulse(0.0))
                .map(|_| survey(&mut Rng::with_seed(seeds.u64(..)), pulse))
                .collect::<Vec<_>>()
        },
        |surveys| {
            for survey in surveys {
                for (moments, &error) in repeated.errors.iter_mut().zip(&survey.errors) {
                    if error.is_finite() {
                        moments.merge(&Moments::of(error));
                    }
                }
                repeated.elements.merge(&Moments::of(survey.elements));
                repeated.cost.merge(&Moments::of(survey.cost));
            }
            Ok(())
        },
    )?;
    Ok(repeated)
}
