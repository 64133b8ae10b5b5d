//! The kinds of outcome.

use crate::sampling::outcome::Outcome;

/// How an outcome's variance tends to follow its mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Proportion,
    /// As the mean's square.
    Positive,
    /// As the mean.
    Count,
    /// Not at all.
    Signed,
}

impl Kind {
    pub fn of(outcome: &Outcome) -> Self {
        match outcome.is_share() || outcome.is_proportion() {
            true => Self::Proportion,
            false => match outcome.total.extent().min {
                least if least > 0.0 => Self::Positive,
                least if least < 0.0 => Self::Signed,
                _ => Self::Count,
            },
        }
    }

    /// The variance function, as in a generalised linear model.
    pub fn variance_at(self, mean: f64) -> f64 {
        match self {
            Self::Proportion => mean * (1.0 - mean),
            Self::Positive => mean * mean,
            Self::Count => mean,
            Self::Signed => 1.0,
        }
    }

    /// The derivative of its log.
    pub fn slope(self, mean: f64) -> f64 {
        let slope = match self {
            Self::Proportion => 1.0 - 2.0 * mean,
            Self::Positive => 2.0 * mean,
            Self::Count => 1.0,
            Self::Signed => 0.0,
        };
        slope / self.variance_at(mean)
    }
}
