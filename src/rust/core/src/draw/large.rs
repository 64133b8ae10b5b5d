//! Large PSUs that are drawn several times, as the handbooks of cluster surveys do it.
//!
//! A systematic draw hits a PSU of 2.3 intervals twice for certain, and once more with the chance 0.3.
//! So it is drawn as two certain *clusters* of one interval each, and a third of the size that is left.

use super::Units;

/// A whole cluster is this much larger than the interval, so that rounding leaves it certain.
const MARGIN: f64 = 1e-9;

pub(super) fn whole_intervals(size: f64, interval: f64) -> f64 {
    (size / interval + MARGIN).floor()
}

/// What the draw chooses among: the PSUs themselves, or their clusters.
pub(super) struct Clusters {
    pub psus: Vec<u32>,
    pub sizes: Vec<f64>,
    pub strata: Vec<u32>,
}

impl Clusters {
    /// In the order of the list. With `intervals`, which are the strata's, large PSUs are cut up.
    pub fn new(units: &Units, sizes: &[f64], intervals: Option<&[f64]>) -> Self {
        let (mut psus, mut cluster_sizes) = (Vec::new(), Vec::new());
        for at in 0..sizes.len() {
            let psu = units.listed.as_ref().map_or(at as u32, |listed| listed[at]);
            let mut left = sizes[psu as usize];
            if let Some(intervals) = intervals {
                let interval = intervals[units.parents[psu as usize] as usize];
                for _ in 0..whole_intervals(left, interval) as usize {
                    cluster_sizes.push(interval * (1.0 + MARGIN));
                    left -= interval * (1.0 + MARGIN);
                }
            }
            cluster_sizes.extend(Some(left).filter(|&left| left > 0.0));
            psus.resize(cluster_sizes.len(), psu);
        }
        Self {
            strata: psus
                .iter()
                .map(|&psu| units.parents[psu as usize])
                .collect(),
            psus,
            sizes: cluster_sizes,
        }
    }
}
