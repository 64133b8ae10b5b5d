//! The figures in which `known` describes a population, and from which `plan` finds a design's variance.
//!
//! A list of units is a list of [`Class`]es. A frame gives a [`Term`] for each class and estimate, where z
//! is an element's linearised value. A sample or a table gives a [`Row`] of variance components.

/// A smaller share would be lost in `1 − explained`.
const ROUNDING: f64 = 1e-12;

/// Units of one size and count of members, which are drawn alike.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Class {
    /// What the chance of selection is in proportion to.
    pub size: f64,
    /// The units in the class.
    pub count: f64,
    /// The next stage's units in each of them.
    pub members: f64,
}

/// One estimate in one class. A class without a term has z = 0 throughout.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Term {
    pub class: usize,
    pub estimate: usize,
    /// The sum of the units' totals of z.
    pub total: f64,
    /// The centred sum of squares of those totals.
    pub squares: f64,
    /// At the last stage, the sum of the units' variances of z.
    pub variances: f64,
}

/// A PSU's total of z. One that is not given is zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PsuTotal {
    pub estimate: usize,
    pub psu: usize,
    pub total: f64,
}

/// With m PSUs and n respondents in each, an estimate's variance is (between + within / n) / m.
#[derive(Debug, Default, Clone, Copy)]
pub struct Parts {
    pub between: f64,
    pub within: f64,
    /// Without a list, it is at least this over m n, as it is where no PSU has two cases.
    pub unclustered: f64,
    /// The share of `between` that sorting the list removes.
    pub explained: f64,
}

impl Parts {
    /// Where `between` is what sorting has left of `unsorted`. PSUs that drop out still cost the whole.
    pub fn left_of(self, unsorted: f64) -> Self {
        let left = self.between.max(ROUNDING * unsorted);
        match unsorted > left {
            true => Self {
                between: unsorted,
                explained: 1.0 - left / unsorted,
                ..self
            },
            false => self,
        }
    }
}

/// One estimate in one stratum.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub stratum: usize,
    pub estimate: usize,
    /// The cases per element.
    pub share: f64,
    /// In proportion to the stratum's part in the estimate. Not a number if that is unknown.
    pub weight: f64,
    /// One plus the relvariance of the PSUs' expected shares of that weight.
    pub weight_effect: f64,
    pub parts: Parts,
}
