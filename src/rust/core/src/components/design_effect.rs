//! What Chen and Rust's design effect needs from each stratum.

use crate::clusters::hierarchy::Members;
use crate::error::ensure;
use crate::rows::summary::WeightedMoments;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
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
    let mut room = variance.workspace();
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
            variance_of_mean: variance.of_sparse(&totals, &mut room) / whole.weight().powi(2),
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
