//! Confidence limits.
//!
//! A two-stage estimate's are Student's. Where those of a proportion would pass 0 or 1, or have no
//! width, Korn and Graubard's (1998) take their place. The table's are chosen by a [`Method`].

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

/// R stores these numbers with a table, so they must not change.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Method {
    /// That of [`Interval::limits`].
    StudentWithinRange = 0,
    #[default]
    Student = 1,
    /// Wilson's score limits, on p(1 − p)/se² cases.
    Wilson = 2,
    /// The score limits of a rate: r solves (estimate − r)² = t² d r, with d = se²/estimate.
    Rate = 3,
    Logit = 4,
    KornGraubard = 5,
    /// A census or a calibration has fixed the value.
    Fixed = 6,
}

impl Method {
    pub const ALL: [Self; 7] = [
        Self::StudentWithinRange,
        Self::Student,
        Self::Wilson,
        Self::Rate,
        Self::Logit,
        Self::KornGraubard,
        Self::Fixed,
    ];
}

/// With `t_squared_over_size` for t²/n.
fn wilson(share: f64, t_squared_over_size: f64) -> [f64; 2] {
    let k = t_squared_over_size;
    let upper = |p: f64| (p + k / 2.0 + (k * p * (1.0 - p) + k * k / 4.0).sqrt()) / (1.0 + k);
    // The product of the two roots keeps the digits of a lower limit near zero.
    let high = upper(share).min(1.0);
    let low = share * share / (1.0 + k) / high;
    [if share > 0.0 { low } else { 0.0 }, high]
}

impl Interval {
    pub fn limits_by(
        &self,
        method: Method,
        level: f64,
        distributions: &dyn Distributions,
    ) -> [f64; 2] {
        let t = distributions.quantile((1.0 + level) / 2.0, self.df);
        let student = [self.estimate - t * self.se, self.estimate + t * self.se];
        let Some(proportion) = self.proportion.filter(|_| (t * self.se).is_finite()) else {
            return student;
        };
        let whole = proportion.total.unwrap_or(1.0);
        let (share, se) = (self.estimate / whole, self.se / whole);
        // Negative weights can take an estimate out of its range.
        let in_range = share > -NO_WIDTH && (method == Method::Rate || share < 1.0 + NO_WIDTH);
        let has_width = se > NO_WIDTH;
        let size = match has_width && share > 0.0 && share < 1.0 {
            true => share * (1.0 - share) / (se * se),
            false => proportion.simple_size,
        };
        // One event in a row of small weight must not give a lower upper limit than no event does.
        let unseen = t * t / proportion.simple_size;
        let limits = match method {
            Method::StudentWithinRange => {
                let limits = self.limits(level, distributions);
                return [limits.low, limits.high];
            }
            Method::Fixed => return [self.estimate; 2],
            Method::Student => return student,
            _ if !in_range => return student,
            Method::Wilson => {
                let [low, high] = wilson(share.clamp(0.0, 1.0), t * t / size);
                let reach = wilson(0.0, unseen)[1];
                [low.min(1.0 - reach), high.max(reach)]
            }
            Method::Rate if share > 0.0 => {
                let k = match has_width {
                    true => (t * se).powi(2) / share,
                    false => unseen,
                };
                let high = share + k / 2.0 + (k * share + k * k / 4.0).sqrt();
                [share * share / high, high.max(unseen)]
            }
            Method::Rate => [0.0, unseen],
            Method::Logit if has_width => {
                let odds = share / (1.0 - share);
                let factor = (t * se / (share * (1.0 - share))).exp();
                [odds / factor, odds * factor].map(|odds| 1.0 / (1.0 + odds.recip()))
            }
            Method::Logit | Method::KornGraubard => {
                let (share, cases) = (share.clamp(0.0, 1.0), proportion.cases);
                korn_graubard(share, size, cases, self.df, level, distributions)
            }
        };
        limits.map(|limit| whole * limit)
    }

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
