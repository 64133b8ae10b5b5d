//! What each family makes of a row's linear predictor η and its response y.

use super::elementary::{exp, ln};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// A row whose mean is at the end of its range keeps this weight, as in R's `glm()`. Its weight
/// times its working residual is still its exact score.
const LEAST_WEIGHT: f64 = f64::EPSILON;
/// Beyond these a mean is out of a double's range, or nearly.
const LARGEST_LOG: f64 = 300.0;
const LARGEST_PROBIT: f64 = 25.0;

/// A distribution with its link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    /// The identity link.
    Gaussian,
    Logit,
    Probit,
    /// The log link.
    Poisson,
}

/// One row's terms, for a prior weight of one.
#[derive(Clone, Copy)]
pub(super) struct Working {
    /// (dμ/dη)² / Var(μ)
    pub weight: f64,
    /// The derivative of the log likelihood by η, which is the weight times the working residual.
    pub score: f64,
    /// The deviance, without [`Family::saturated_deviance`].
    pub deviance: f64,
}

pub(crate) fn normal_probability(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

#[inline(always)]
fn at_least(value: f64, floor: f64) -> f64 {
    if value < floor {
        floor
    } else {
        value
    }
}

impl Family {
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Gaussian => eta,
            Self::Logit => (1.0 + (-eta).exp()).recip(),
            Self::Probit => normal_probability(eta),
            Self::Poisson => eta.exp(),
        }
    }

    pub(super) fn variance(self, mean: f64) -> f64 {
        match self {
            Self::Gaussian => 1.0,
            Self::Logit | Self::Probit => mean * (1.0 - mean),
            Self::Poisson => mean,
        }
    }

    /// The smallest response and the largest.
    pub(super) fn range(self) -> [f64; 2] {
        match self {
            Self::Gaussian => [f64::NEG_INFINITY, f64::INFINITY],
            Self::Logit | Self::Probit => [0.0, 1.0],
            Self::Poisson => [0.0, f64::INFINITY],
        }
    }

    /// A linear predictor near the response, from which the first step is taken; that of `glm()`.
    pub(super) fn first_eta(self, y: f64) -> f64 {
        /// Logits are about this many times probits.
        const LOGITS_PER_PROBIT: f64 = 1.6;
        let logit = || ln((y + 0.5) / (1.5 - y));
        match self {
            Self::Gaussian => y,
            Self::Logit => logit(),
            Self::Probit => logit() / LOGITS_PER_PROBIT,
            Self::Poisson => ln(y + 0.1),
        }
    }

    #[inline(always)]
    pub(super) fn working(self, eta: f64, y: f64) -> Working {
        let (weight, score, deviance) = match self {
            Self::Gaussian => (1.0, y - eta, (y - eta) * (y - eta)),
            Self::Logit => {
                // Everything is taken from the less likely side, where no digits cancel.
                let odds = exp(at_least(-eta.abs(), -LARGEST_LOG));
                let likelier = (1.0 + odds).recip();
                let unexpected = if eta > 0.0 { 1.0 - y } else { y };
                let score = unexpected - odds * likelier;
                (
                    odds * likelier * likelier,
                    if eta > 0.0 { -score } else { score },
                    2.0 * (unexpected * eta.abs() + ln(1.0 + odds)),
                )
            }
            Self::Probit => {
                let z = -at_least(-eta.abs(), -LARGEST_PROBIT);
                let (tail, density) = (normal_probability(-z), exp(-z * z / 2.0) / TAU.sqrt());
                let unexpected = if eta > 0.0 { 1.0 - y } else { y };
                let slope = density / (tail * (1.0 - tail));
                let score = (unexpected - tail) * slope;
                let log_tail = ln(tail) - (eta * eta - z * z) / 2.0;
                (
                    density * slope,
                    if eta > 0.0 { -score } else { score },
                    -2.0 * (unexpected * log_tail + (1.0 - unexpected) * ln(1.0 - tail)),
                )
            }
            Self::Poisson => {
                let mean = exp(eta.clamp(-LARGEST_LOG, LARGEST_LOG));
                (mean, y - mean, 2.0 * (y * (ln(y) - eta) - (y - mean)))
            }
        };
        Working {
            weight: at_least(weight, LEAST_WEIGHT),
            score,
            deviance,
        }
    }

    /// The part of a row's deviance that no coefficient changes. Only proportions have one.
    pub(super) fn saturated_deviance(self, y: f64) -> f64 {
        match self {
            Self::Logit | Self::Probit if y * (1.0 - y) > 0.0 => {
                2.0 * (y * ln(y) + (1.0 - y) * ln(1.0 - y))
            }
            _ => 0.0,
        }
    }
}
