//! What is asked of each estimate, and the standard error that this allows.

use crate::distributions::Student;

/// How intervals and tests will be made.
#[derive(Clone, Copy)]
pub struct Confidence<'a> {
    pub student: &'a dyn Student,
    pub level: f64,
    /// Use the normal quantile, whatever the degrees of freedom.
    pub normal: bool,
    /// Neighbouring PSUs will be paired into strata, as after a sorted draw.
    pub paired: bool,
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

    /// The standard errors of one round in the smallest change that a test detects.
    fn detectable(&self, change: &Change, df: f64) -> f64 {
        let independent = change.correlation == 0.0;
        let df = if independent { 2.0 * df } else { df };
        (self.margin(df) + self.quantile(change.power, df))
            * (2.0 - 2.0 * change.correlation).sqrt()
    }
}

/// A change between two rounds that a test is to detect.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    pub size: f64,
    pub power: f64,
    pub correlation: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Cv,
    Se,
    Moe,
    Change,
}

/// One estimate's targets; infinite where it has none.
#[derive(Debug, Clone)]
pub struct Target {
    /// The estimate's absolute value, which a CV is a share of.
    pub magnitude: f64,
    pub cv: f64,
    pub se: f64,
    pub moe: f64,
    pub changes: Vec<Change>,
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
    pub fn is_set(&self) -> bool {
        self.cv.min(self.se).min(self.moe).is_finite() || !self.changes.is_empty()
    }

    pub fn depends_on_df(&self, confidence: &Confidence) -> bool {
        !confidence.normal && (self.moe.is_finite() || !self.changes.is_empty())
    }

    /// The tightest of those in the outcome's units.
    pub fn absolute(&self, confidence: &Confidence, df: f64) -> Limit {
        let limit = |measure, asked: f64, errors: f64| Limit {
            measure,
            asked,
            se: asked / errors,
        };
        let margin =
            (self.moe.is_finite()).then(|| (Measure::Moe, self.moe, confidence.margin(df)));
        let changes = (self.changes.iter()).map(|change| {
            (
                Measure::Change,
                change.size,
                confidence.detectable(change, df),
            )
        });
        (margin.into_iter().chain(changes))
            .map(|(measure, asked, errors)| limit(measure, asked, errors))
            .fold(limit(Measure::Se, self.se, 1.0), tighter)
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
        let change = |change: &Change| Change {
            size: change.size * absolute,
            ..*change
        };
        Self {
            magnitude: self.magnitude,
            cv: times(self.cv, relative),
            se: times(self.se, absolute),
            moe: times(self.moe, absolute),
            changes: self.changes.iter().map(change).collect(),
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
