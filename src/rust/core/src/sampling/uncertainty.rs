//! How far the figures from an earlier sample may be off. `known` measures it, and `plan` allows for it.

/// What one substratum of the earlier sample adds to an estimate's components in a stratum.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct CellUncertainty {
    pub stratum: usize,
    pub estimate: usize,
    /// The row of the components that has this stratum and estimate.
    pub row: usize,
    pub between: f64,
    pub within: f64,
    /// Their derivatives by the homogeneity.
    pub between_slope: f64,
    pub within_slope: f64,
    /// Its share of the estimate's weight.
    pub weight_share: f64,
    /// The derivative of its variance's log by its mean.
    pub mean_slope: f64,
    /// The error variances of its mean, log dispersion and homogeneity.
    pub mean_variance: f64,
    pub dispersion_variance: f64,
    pub delta_variance: f64,
    /// Its share of the earlier survey's variance, and that share's derivative by the homogeneity.
    /// Zero where the estimate is not benchmarked to that variance.
    pub old_share: f64,
    pub old_slope: f64,
}

/// What an estimate's cells have in common.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct EstimateUncertainty {
    /// The mean.
    pub mean: f64,
    /// The error variances of the mean, the homogeneity and the log variance.
    pub mean_variance: f64,
    pub delta_variance: f64,
    pub level_variance: f64,
    /// What the log variance is expected to fall short by.
    pub log_bias: f64,
    /// The error variances of the log share of cases, from within and between PSUs.
    pub share_within: f64,
    pub share_between: f64,
}

#[derive(Debug, Default)]
pub struct Uncertainty {
    pub cells: Vec<CellUncertainty>,
    pub estimates: Vec<EstimateUncertainty>,
    pub df: f64,
}
