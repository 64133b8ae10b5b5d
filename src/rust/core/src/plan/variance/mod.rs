//! What one stratum adds to the variance of each estimate that it has a part in.

mod assumed;
mod classes;
mod compared;
mod listed;
mod sorted;
mod stage;

pub use assumed::Assumed;
pub use classes::Classes;
pub use compared::Compared;
pub use listed::Listed;

use super::Take;

/// For each stratum, its variances and the estimates that they belong to.
pub type Variances = Vec<(Box<dyn Model>, Vec<usize>)>;

/// The shares of the issued PSUs and elements that respond.
#[derive(Debug, Clone, Copy)]
pub struct Response {
    pub psu: f64,
    pub element: f64,
}

/// The expected counts of a design's units.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Units {
    /// How many of the PSUs are certain.
    pub certain: f64,
    /// Their share of the stratum's size, and the mean chance of the other PSUs that are drawn.
    pub certain_share: f64,
    pub fraction: f64,
    /// Zero with two stages.
    pub ssus: f64,
    pub elements: f64,
}

/// A variance by its sources, for a list in random order.
#[derive(Debug, Default, Clone, Copy)]
pub struct Decomposition {
    pub between: f64,
    /// What the PSUs that are not certain would add to that, were they drawn with replacement.
    pub with_replacement: f64,
    /// Within those PSUs, and within the certain ones.
    pub within: f64,
    pub within_certain: f64,
}

impl Decomposition {
    pub fn total(&self) -> f64 {
        self.between + self.within + self.within_certain
    }
}

pub trait Model {
    /// The stratum's variances at a take; with `variances` false, only its units.
    fn curve(&self, take: Take, variances: bool) -> Box<dyn Curve + '_>;

    /// The PSUs that the stratum has; infinite if unknown.
    fn most_psus(&self) -> f64;

    /// Beyond these takes nothing changes.
    fn largest_take(&self) -> Take;

    /// From `low` to `high` PSUs, no variance is below this share of its floor at `high`.
    fn least_share(&self, _low: f64, _high: f64) -> f64 {
        1.0
    }

    /// From a frame: for each estimate, the expected sum of z over the respondents, without weights.
    fn sample_sums(&self, _psus: f64, _take: Take) -> Vec<f64> {
        Vec::new()
    }

    /// From a frame: for each estimate, the total of z, and one plus the relvariance of a drawn PSU's estimate of it.
    fn totals(&self) -> Vec<[f64; 2]> {
        Vec::new()
    }

    /// About how many multiplications a curve takes to set up.
    fn work(&self) -> usize;
}

/// A stratum at one take. Units rise and variances fall with the PSUs and with each take, apart
/// from [`Model::least_share`]; the search's bounds rest on that.
pub trait Curve {
    /// Writes a variance for each estimate, or none if the curve is of units only.
    fn at(&self, psus: f64, variances: &mut [f64]) -> Units;

    /// Where the variances are slow to find or wobble, writes a smooth floor just below them. That
    /// serves for prices and bounds. `None` if they are their own floor.
    fn floor(&self, _psus: f64, _variances: &mut [f64]) -> Option<Units> {
        None
    }

    /// Each estimate's variance at full response. Unless it is `finite`, the PSUs and elements on the list
    /// are themselves taken to be a sample of endlessly many. Only a population's own curves have this.
    fn decompose(&self, _psus: f64, _finite: bool) -> Vec<Decomposition> {
        Vec::new()
    }
}
