//! What the search is given, and what it finds.

use super::LARGEST_SIZE;
use crate::plan::variance::{Model, Units};
use crate::plan::Take;

pub struct Stratum<'a> {
    pub model: &'a dyn Model,
    /// For each of the model's variances: its target, and one over that target's variance.
    pub targets: Vec<usize>,
    pub scales: Vec<f64>,
    /// Of a PSU, an SSU and an element.
    pub cost: [f64; 3],
    /// The fewest and most PSUs allowed.
    pub psus: [f64; 2],
    /// Strata of one group have one take.
    pub group: usize,
}

impl Stratum<'_> {
    pub fn cost_of(&self, psus: f64, units: Units) -> f64 {
        units.cost(psus, self.cost)
    }

    pub(super) fn psu_range(&self) -> [f64; 2] {
        let most = self.model.most_psus().min(LARGEST_SIZE);
        self.psus.map(|limit| limit.min(most))
    }
}

pub struct Problem<'a> {
    pub strata: Vec<Stratum<'a>>,
    /// The smallest and largest take allowed in each group.
    pub takes: Vec<[Take; 2]>,
    pub targets: usize,
    /// Settle for a design that is nearly the best.
    pub quick: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Allocation {
    /// For each stratum.
    pub psus: Vec<f64>,
    /// For each group.
    pub takes: Vec<Take>,
    pub cost: f64,
}

pub struct Solution {
    pub design: Allocation,
    /// On the cost, or with a budget on the largest ratio of a variance to its target.
    pub bound: f64,
    /// Each target's share in what the targets cost at the margin.
    pub prices: Vec<f64>,
}
