//! How far the figures from an earlier sample may be off. `known` measures it, and `plan` allows for it.

/// What one piece of the earlier sample adds to an estimate's components in a stratum.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct CellDoubt {
    pub stratum: usize,
    pub estimate: usize,
    /// The row of the components that has this stratum and estimate.
    pub pair: usize,
    pub between: f64,
    pub within: f64,
    /// Their derivatives by the homogeneity.
    pub between_slope: f64,
    pub within_slope: f64,
    /// Its share of the estimate's weight.
    pub part: f64,
    /// The derivative of its variance's log by its mean.
    pub slope: f64,
    /// The error variances of its own mean, log dispersion and homogeneity.
    pub mean: f64,
    pub dispersion: f64,
    pub delta: f64,
    /// Its share of the earlier survey's variance, and that share's derivative by the homogeneity.
    /// Zero where the estimate is not tied to that variance.
    pub old_share: f64,
    pub old_slope: f64,
}

/// What an estimate's cells have in common.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct GroupDoubt {
    /// The mean.
    pub value: f64,
    /// The error variances of the mean, the homogeneity and the log variance.
    pub mean: f64,
    pub delta: f64,
    pub level: f64,
    /// What the log variance is expected to fall short by.
    pub shortfall: f64,
    /// The error variances of the log share of cases, from within and between PSUs.
    pub share_within: f64,
    pub share_between: f64,
}

#[derive(Debug, Default)]
pub struct Doubt {
    pub cells: Vec<CellDoubt>,
    pub groups: Vec<GroupDoubt>,
    pub df: f64,
}
