//! Variance components, from a frame or from a sample.

pub mod design_effect;
pub mod frame;
pub mod lonely;
mod passes;
pub mod relvariances;
pub mod sample;
pub mod sizes;
pub mod unequal_weights;

/// The statistic whose variance is split.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Estimator {
    Mean,
    Total,
}

/// Variance components of one outcome in one group, per element: divided by the squared mean
/// they are relvariances. A component is NaN where no unit has two members to estimate it from.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Components {
    pub between: f64,
    /// Among the elements of a PSU.
    pub within: f64,
    /// Among the SSUs of a PSU; three stages only.
    pub among_ssus: f64,
    /// Among the elements of an SSU; three stages only.
    pub within_ssus: f64,
    pub unit_variance: f64,
    pub mean: f64,
    pub elements: f64,
    /// The elements that those stand for.
    pub weight: f64,
    /// PSUs with at least one value.
    pub psus: f64,
    pub empty_psus: f64,
    /// The rows in the frame or sample, with or without a value.
    pub rows: f64,
    /// What a plan divides by its PSUs, its units of the second stage and those of the third.
    /// It counts all `rows`, and allows for a sample's unequal takes.
    pub planned: [f64; 3],
    /// In a frame, what the first two of those hold only because a unit's total is a sum over few members,
    /// as far as missing values make them few. Sampling those members without replacement takes it off.
    pub gains: [f64; 2],
}
