//! How far the figures from an earlier sample may be off: their error variances, and the derivatives
//! that carry those to a plan's variance. `known/sample` estimates them, and `plan/uncertainty.rs` has
//! the formula that joins them, in whose letters they are described here.
//!
//! A cell is one estimate in one substratum of the earlier sample. Its homogeneity δ is the correlation
//! between two cases of a PSU. Its dispersion is the variance of a case over what its mean suggests,
//! such as p(1 − p). The errors of a cell's figures are their departures from its estimate's.

/// What one cell adds to its estimate's components in a stratum of the next survey.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct CellUncertainty {
    pub stratum: usize,
    pub estimate: usize,
    /// The row of the components that has this stratum and estimate.
    pub row: usize,
    pub between: f64,
    pub within: f64,
    /// Their derivatives by δ, from which d follows.
    pub between_slope: f64,
    pub within_slope: f64,
    /// Its share of the estimate's weight.
    pub weight_share: f64,
    /// g, the derivative of its variance's log by its mean.
    pub mean_slope: f64,
    /// The error variances of its mean, log dispersion and δ.
    pub mean_variance: f64,
    pub dispersion_variance: f64,
    pub delta_variance: f64,
    /// a₀ and d₀: its share of the earlier survey's variance, and that share's derivative by δ.
    /// Zero where the estimate is not benchmarked to that variance.
    pub old_share: f64,
    pub old_slope: f64,
}

/// What an estimate's cells have in common.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct EstimateUncertainty {
    pub mean: f64,
    /// The error variances of the mean and of δ.
    pub mean_variance: f64,
    pub delta_variance: f64,
    /// L, that of the log of the estimate's variance at the earlier survey's sizes.
    pub level_variance: f64,
    /// b, what that log is expected to fall short by.
    pub log_bias: f64,
    /// U₁ and U₂: the error variances of the log share of cases, from within and between PSUs.
    pub share_within: f64,
    pub share_between: f64,
}

#[derive(Debug, Default)]
pub struct Uncertainty {
    pub cells: Vec<CellUncertainty>,
    pub estimates: Vec<EstimateUncertainty>,
    /// The earlier survey's PSUs less its strata, and two thirds of that for a sorted list.
    pub df: f64,
}
