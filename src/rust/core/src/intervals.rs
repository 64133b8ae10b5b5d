//! Confidence limits.
//!
//! They are the estimate plus and minus Student's t times the standard error. Where those of a
//! proportion would pass 0 or 1, or have no width, Korn and Graubard's (1998) take their place.

use crate::distributions::Distributions;

/// Rounding leaves this trace of a standard error where every PSU has the same proportion.
const NO_WIDTH: f64 = 1e-12;

#[derive(Debug, Clone, Copy)]
pub struct Interval {
    pub estimate: f64,
    pub se: f64,
    pub df: f64,
    pub proportion: Option<Proportion>,
}

/// What the limits of a proportion, or of the count behind it, need.
#[derive(Debug, Clone, Copy)]
pub struct Proportion {
    /// What the proportion was multiplied by, for a count.
    pub total: Option<f64>,
    pub cases: f64,
    /// The size of a simple random sample, drawn with replacement, that is as precise as the cases.
    pub simple_size: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    pub low: f64,
    pub high: f64,
    pub is_korn_graubard: bool,
}

impl Interval {
    pub fn limits(&self, level: f64, distributions: &dyn Distributions) -> Limits {
        let margin = distributions.quantile((1.0 + level) / 2.0, self.df) * self.se;
        let student = Limits {
            low: self.estimate - margin,
            high: self.estimate + margin,
            is_korn_graubard: false,
        };
        let Some(proportion) = self.proportion.filter(|_| margin.is_finite()) else {
            return student;
        };
        let whole = proportion.total.unwrap_or(1.0);
        let (share, has_width) = (self.estimate / whole, self.se > NO_WIDTH * whole);
        let leaves_range = student.low < 0.0 || (proportion.total.is_none() && student.high > 1.0);
        if has_width && !leaves_range {
            return student;
        }
        // A count, or the unbiased estimator, can vary where the proportion is one.
        if has_width && share > 1.0 - NO_WIDTH {
            return Limits {
                low: student.low.max(0.0),
                ..student
            };
        }
        let share = share.clamp(0.0, 1.0);
        let effective = if has_width {
            share * (1.0 - share) / (self.se / whole).powi(2)
        } else {
            f64::INFINITY
        };
        let size = effective.min(proportion.simple_size);
        let [low, high] =
            korn_graubard(share, size, proportion.cases, self.df, level, distributions);
        Limits {
            low: whole * low,
            high: whole * high,
            is_korn_graubard: true,
        }
    }
}

/// The exact binomial limits for a simple random sample of `size`, made smaller for the few degrees of freedom.
fn korn_graubard(
    share: f64,
    size: f64,
    cases: f64,
    df: f64,
    level: f64,
    distributions: &dyn Distributions,
) -> [f64; 2] {
    let tail = (1.0 - level) / 2.0;
    let size = size
        * (distributions.quantile(tail, cases - 1.0) / distributions.quantile(tail, df)).powi(2);
    let events = size * share;
    [
        distributions.beta_quantile(tail, events, size - events + 1.0),
        distributions.beta_quantile(1.0 - tail, events + 1.0, size - events),
    ]
}
