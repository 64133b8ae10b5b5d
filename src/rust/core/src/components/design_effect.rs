//! Chen and Rust's (2017) design effect, Σ deff.s · deff.w · deff.c over the strata: the parts due to a
//! stratum's share of the sample, to its unequal weights, and to its clusters.

use crate::clusters::hierarchy::Members;
use crate::error::ensure;
use crate::rows::summary::WeightedMoments;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Stratum {
    pub count: f64,
    pub weight: f64,
    pub squared_weights: f64,
    /// Σ w (y − mean)²
    pub squares: f64,
    pub psus: f64,
    pub squared_psu_weights: f64,
    /// The linearised with-replacement variance of the weighted mean.
    pub variance_of_mean: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Parts {
    pub from_strata: f64,
    pub from_weights: f64,
    pub from_clusters: f64,
    /// The intracluster correlation that would give `from_clusters`.
    pub rho: f64,
}

/// The formulas take a sum of weights for the size of the population.
fn unit_variance([count, weight, squares]: [f64; 3]) -> f64 {
    count / (count - 1.0) * squares / (weight - 1.0)
}

impl Stratum {
    /// `share` is its part of the population, and `whole` the whole sample's count, weight and squares.
    pub fn parts(&self, is_clustered: bool, share: f64, whole: [f64; 3]) -> Parts {
        let from_weights = self.count * self.squared_weights / self.weight.powi(2);
        let simple_variance =
            (1.0 - self.count / self.weight) * self.squares / self.weight / (self.count - 1.0);
        let from_clusters = if is_clustered {
            self.variance_of_mean / simple_variance / from_weights
        } else {
            1.0
        };
        let effective_take = self.squared_psu_weights / self.squared_weights;
        let relative_variance =
            unit_variance([self.count, self.weight, self.squares]) / unit_variance(whole);
        Parts {
            from_strata: share * share * whole[0] / self.count * relative_variance,
            from_weights,
            from_clusters,
            rho: if is_clustered {
                (from_clusters - 1.0) / (effective_take - 1.0)
            } else {
                0.0
            },
        }
    }
}

/// Each stratum's sums, and the moments of the whole sample.
pub fn strata(
    psus: &[WeightedMoments],
    members: &Members,
) -> Result<(Vec<Stratum>, WeightedMoments)> {
    ensure(psus.len() == members.child_count(), "a summary per PSU")?;
    let strata = 0..members.parent_count();
    let stage = Stage {
        stratum_of_unit: members.parent_of_child(),
        fraction: vec![0.0; psus.len()],
        sampled: strata
            .clone()
            .map(|at| members.span(at).len() as f64)
            .collect(),
        parent_of_unit: Vec::new(),
    };
    let variance = Variance::new(vec![stage], Lonely::Nothing)?;
    let mut workspace = variance.workspace();
    let stratum = |index: usize| {
        let psus = members.of(index).map(|psu| psus[psu]);
        let whole: WeightedMoments = psus.clone().collect();
        let count = psus.len() as f64;
        let total = |(at, psu): (usize, WeightedMoments)| (at as u32, psu.total_above(&whole));
        let totals: Vec<_> = members.of(index).zip(psus.clone()).map(total).collect();
        Stratum {
            count: whole.count,
            weight: whole.weight(),
            squared_weights: whole.squared_weights(),
            squares: whole.squares,
            psus: count,
            squared_psu_weights: psus.map(|psu| psu.weight().powi(2)).sum(),
            variance_of_mean: variance.of_sparse(&totals, &mut workspace) / whole.weight().powi(2),
        }
    };
    Ok((
        strata.map(stratum).collect(),
        psus.iter().copied().collect(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_element_psus_give_the_variance_of_a_simple_mean() {
        let psus = [1.0, 2.0, 6.0].map(|y| WeightedMoments::of(y, 4.0));
        let (strata, whole) = strata(&psus, &Members::new(&[0, 0, 0])).unwrap();
        assert!((strata[0].variance_of_mean - 7.0 / 3.0).abs() < 1e-12);
        assert!((whole.variance().unwrap() - 7.0).abs() < 1e-12);
    }
}
