//! What is asked of each estimate, and the standard error that this allows.

use crate::distributions::Student;

/// A proportion's margin is the handbooks' t · se, unless that is further than this factor from the
/// half-width of Wilson's interval. That takes few events, or a margin of over 11 points.
const NEAR_WILSON: f64 = 1.025;

/// How intervals and tests will be made.
#[derive(Clone, Copy)]
pub struct Confidence<'a> {
    pub student: &'a dyn Student,
    pub level: f64,
    /// Use the normal quantile, whatever the degrees of freedom.
    pub normal: bool,
    /// Neighbouring PSUs will be paired into strata, as after a sorted draw.
    pub paired: bool,
    /// Use the effective degrees of freedom, and not the design's.
    pub effective: bool,
}

impl Confidence<'_> {
    fn quantile(&self, probability: f64, df: f64) -> f64 {
        let df = if self.normal { f64::INFINITY } else { df };
        self.student.quantile(probability, df.max(1.0))
    }

    /// The standard errors in a margin of error.
    pub fn margin(&self, df: f64) -> f64 {
        self.quantile((1.0 + self.level) / 2.0, df)
    }

    /// The standard errors in the smallest effect that a test detects with this `power`.
    pub fn detectable(&self, power: f64, df: f64) -> f64 {
        self.margin(df) + self.quantile(power, df)
    }

    /// The chance that a test detects an effect of this many standard `errors`.
    pub fn power(&self, errors: f64, df: f64) -> f64 {
        let beyond = errors - self.margin(df);
        let df = if self.normal { f64::INFINITY } else { df };
        self.student.probability(beyond, df.max(1.0))
    }

    /// Half the width of an interval. A `proportion` gets Wilson's limits, and their half-width is
    /// √(w² + u² / 4) / (1 + u), with w = t · se and u = w² / (p (1 − p)).
    pub fn half_width(&self, se: f64, df: f64, proportion: Option<f64>) -> f64 {
        let plain = se * self.margin(df);
        let Some(p) = proportion.filter(|_| !self.normal && plain.is_finite()) else {
            return plain;
        };
        let u = plain * plain / (p * (1.0 - p));
        let wilson = (plain * plain + u * u / 4.0).sqrt() / (1.0 + u);
        plain.clamp(wilson / NEAR_WILSON, wilson * NEAR_WILSON)
    }

    /// The inverse of [`half_width`](Self::half_width), in units of w.
    fn plain_margin(&self, half_width: f64, proportion: Option<f64>) -> f64 {
        let Some(p) = proportion.filter(|_| !self.normal && half_width * NEAR_WILSON < 0.5) else {
            return half_width;
        };
        let of_wilson = |wilson: f64| {
            let (variance, squared) = (p * (1.0 - p), wilson * wilson);
            let linear = variance - 2.0 * squared;
            let u = 2.0 * squared
                / (linear + (linear * linear + squared * (1.0 - 4.0 * squared)).sqrt());
            (u * variance).sqrt()
        };
        let [least, most] = [half_width / NEAR_WILSON, half_width * NEAR_WILSON].map(of_wilson);
        half_width.max(least).min(most)
    }
}

/// An effect that a test is to detect.
#[derive(Debug, Clone, Copy)]
pub struct Effect {
    pub measure: Measure,
    pub size: f64,
    pub power: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Cv,
    Se,
    Moe,
    Change,
    Difference,
    Impact,
}

/// One estimate's targets; infinite where it has none.
#[derive(Debug, Clone)]
pub struct Target {
    /// The estimate's absolute value, which a CV is a share of.
    pub magnitude: f64,
    /// The estimate, if it is a proportion.
    pub proportion: Option<f64>,
    pub cv: f64,
    pub se: f64,
    pub moe: f64,
    /// For a contrast.
    pub effect: Option<Effect>,
}

/// A target as it was `asked`, and the standard error that it allows.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    pub measure: Measure,
    pub asked: f64,
    pub se: f64,
}

/// Factors on a target: one for its CV, and one for the rest, which do not depend on the mean.
pub type Factors = [f64; 2];

impl Target {
    pub const NONE: Self = Self {
        magnitude: 1.0,
        proportion: None,
        cv: f64::INFINITY,
        se: f64::INFINITY,
        moe: f64::INFINITY,
        effect: None,
    };

    pub fn is_set(&self) -> bool {
        self.cv.min(self.se).min(self.moe).is_finite() || self.effect.is_some()
    }

    pub fn depends_on_df(&self, confidence: &Confidence) -> bool {
        !confidence.normal && (self.moe.is_finite() || self.effect.is_some())
    }

    /// The tightest of those in the outcome's units.
    pub fn absolute(&self, confidence: &Confidence, df: f64) -> Limit {
        let limit = |measure, asked, se| Limit { measure, asked, se };
        let margin = self.moe.is_finite().then(|| {
            let plain = confidence.plain_margin(self.moe, self.proportion);
            limit(Measure::Moe, self.moe, plain / confidence.margin(df))
        });
        let effect = self.effect.map(
            |Effect {
                 measure,
                 size,
                 power,
             }| { limit(measure, size, size / confidence.detectable(power, df)) },
        );
        (margin.into_iter().chain(effect)).fold(limit(Measure::Se, self.se, self.se), tighter)
    }

    pub fn tightest(&self, confidence: &Confidence, df: f64) -> Limit {
        let relative = Limit {
            measure: Measure::Cv,
            asked: self.cv,
            se: match self.cv.is_finite() {
                true => self.cv * self.magnitude,
                false => f64::INFINITY,
            },
        };
        tighter(relative, self.absolute(confidence, df))
    }

    pub fn variance(&self, confidence: &Confidence, df: f64) -> f64 {
        self.tightest(confidence, df).se.powi(2)
    }

    pub fn scaled(&self, [relative, absolute]: Factors) -> Self {
        let times = |value: f64, factor: f64| match value.is_finite() {
            true => value * factor,
            false => value,
        };
        Self {
            cv: times(self.cv, relative),
            se: times(self.se, absolute),
            moe: times(self.moe, absolute),
            effect: self.effect.map(|effect| Effect {
                size: effect.size * absolute,
                ..effect
            }),
            ..*self
        }
    }
}

fn tighter(first: Limit, second: Limit) -> Limit {
    match second.se < first.se {
        true => second,
        false => first,
    }
}

pub fn scaled(targets: &[Target], factors: &[Factors]) -> Vec<Target> {
    let pairs = targets.iter().zip(factors);
    pairs.map(|(target, &by)| target.scaled(by)).collect()
}
