//! Planning a regression from assumptions: how many sites of each kind, and how many people at each.
//!
//! A site is a PSU, and its kind sets its predictors. As in [`crate::allocation`], every design has
//! three stages, and one with two has q = 1.
//!
//! | Fault | At |
//! |---|---|
//! | `too_few_df`: the limits allow no design that can be analysed | |
//! | `flat_target`: a target divides by zero | that target |

mod degrees_of_freedom;
mod outcomes;
mod simulate;
mod spread;
#[cfg(test)]
mod tests;
mod variance;

pub use simulate::simulate;
pub use variance::{Model, Precision};

use crate::allocation::{self, Group};
use crate::{Error, Result, Runtime};
use spread::Search;

/// Where a ratio's denominator has a CV of c, its true variance is up to 1 + 8c² + 69c⁴ times the
/// first-order one. At this CV that is a tenth more in the standard error, and beyond it soon far more.
pub const LARGEST_DENOMINATOR_CV: f64 = 0.15;

/// What is assumed. Within a site the predictors take a few values, each with its chance. The
/// `predictors`' rows run over the kinds, their SSUs' values, and fastest the elements' values.
pub struct Assumptions<'a> {
    pub predictors: Vec<&'a [f64]>,
    pub has_intercept: bool,
    /// (dμ/dη)² / Var(μ) in each row.
    pub working_weights: &'a [f64],
    pub ssu_chances: &'a [f64],
    pub element_chances: &'a [f64],
    /// The expected ones.
    pub coefficients: &'a [f64],
    /// Of the Pearson residuals, at each stage.
    pub variances: [f64; 3],
    pub three_stages: bool,
    /// Will the standard errors be CR2's, rather than those of Kalton's model?
    pub uses_cr2: bool,
    /// For each kind, the share of the elements that respond.
    pub response: &'a [f64],
    /// The standard deviation of that share between the sites of a kind.
    pub response_deviation: f64,
    /// For each kind, the cost of one unit at each stage.
    pub costs: &'a [[f64; 3]],
    pub targets: Vec<Target<'a>>,
}

/// The ratio of two linear functions of the coefficients, each given by its factors and then a constant.
/// A coefficient, a ratio of two and the level at which the mean has some value are all of this form.
pub struct Target<'a> {
    pub numerator: &'a [f64],
    pub denominator: &'a [f64],
}

fn linear(function: &[f64], coefficients: &[f64]) -> f64 {
    let terms = function.iter().zip(coefficients.iter().chain(&[1.0]));
    terms.map(|(factor, value)| factor * value).sum()
}

impl Target<'_> {
    fn value(&self, coefficients: &[f64]) -> f64 {
        linear(self.numerator, coefficients) / linear(self.denominator, coefficients)
    }
}

/// Whole numbers, held as doubles.
#[derive(Debug, Clone, PartialEq)]
pub struct Allocation {
    /// Of each kind.
    pub sites: Vec<f64>,
    /// n and q.
    pub takes: [f64; 2],
}

pub struct Limits {
    pub smallest: Allocation,
    /// May be infinite.
    pub largest: Allocation,
    /// Every kind has the same number of sites.
    pub equal: bool,
    /// The share of its usual work after which a search settles for the best design so far.
    pub effort: f64,
}

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// The least cost at which each target has at most this variance.
    Variances(&'a [f64]),
    /// For this budget, the least of the largest ratio of a target's variance to its reference. The
    /// default reference is the least variance that the budget could give that target alone.
    Budget(f64, Option<&'a [f64]>),
}

#[derive(Debug)]
pub struct Solution {
    pub allocation: Allocation,
    /// If not, the allocation is the cheapest where there is a budget, and else the largest.
    pub meets_goal: bool,
    /// No allocation is better.
    pub is_exact: bool,
    pub references: Vec<f64>,
    /// The first-order optimum had a denominator that was too uncertain, and this design makes up for it.
    pub guards_denominator: bool,
}

impl Model {
    /// A ratio's standard error holds only while its denominator is well estimated. So a design for
    /// set variances also keeps the denominators' CVs within bounds, where the limits allow that.
    pub fn solve(&self, limits: &Limits, goal: Goal, runtime: Runtime) -> Result<Solution> {
        let solution = self.search(limits, goal, runtime)?;
        let Goal::Variances(targets) = goal else {
            return Ok(solution);
        };
        if !solution.meets_goal
            || self.denominator_cv(&solution.allocation)? <= LARGEST_DENOMINATOR_CV
        {
            return Ok(solution);
        }
        let mut guarded = self.clone();
        guarded.gradients = faer::concat![[&self.gradients, self.estimated_denominators()]];
        let mut all_targets = targets.to_vec();
        all_targets.resize(guarded.gradients.ncols(), LARGEST_DENOMINATOR_CV.powi(2));
        let larger = guarded.search(limits, Goal::Variances(&all_targets), runtime)?;
        Ok(match larger.meets_goal {
            true => Solution {
                references: solution.references,
                guards_denominator: true,
                ..larger
            },
            false => solution,
        })
    }

    fn search(&self, limits: &Limits, goal: Goal, runtime: Runtime) -> Result<Solution> {
        match limits.equal {
            true => self.solve_equal(limits, goal, runtime),
            false => Search::new(self, limits, runtime).solve(goal),
        }
    }

    /// With one site of each kind as the unit of the first stage, this is the textbook's problem.
    fn solve_equal(&self, limits: &Limits, goal: Goal, runtime: Runtime) -> Result<Solution> {
        let kinds = self.costs.len();
        let mut fewest = limits.smallest.sites.iter().copied().fold(1.0, f64::max);
        let most = limits
            .largest
            .sites
            .iter()
            .copied()
            .fold(f64::INFINITY, f64::min);
        while fewest <= most && self.cr2_shortfall(&vec![fewest; kinds])? > 0.0 {
            runtime.check(0.0)?;
            fewest += 1.0;
        }
        let group = Group {
            smallest: [fewest, limits.smallest.takes[0], limits.smallest.takes[1]],
            largest: [most, limits.largest.takes[0], limits.largest.takes[1]],
            ..self
                .as_group(&vec![1.0; kinds], limits)
                .ok_or(Error::NotFinite)?
        };
        let smallest = allocation::smallest_design(&group)?;
        let (sizes, meets_goal, references) = match goal {
            Goal::Variances(targets) => match is_attainable(&group, targets) {
                true => (
                    allocation::meet_targets(&group, targets, runtime)?,
                    true,
                    targets.to_vec(),
                ),
                false => (
                    group.largest.map(|size| size.min(f64::from(i32::MAX))),
                    false,
                    targets.to_vec(),
                ),
            },
            Goal::Budget(budget, _) if group.cost_of(smallest) > budget => {
                (smallest, false, Vec::new())
            }
            Goal::Budget(budget, references) => {
                let references = match references {
                    Some(given) => given.to_vec(),
                    None => allocation::least_variances(&group, budget, runtime)?,
                };
                let sizes =
                    allocation::spend_budget(&[group.relative_to(&references)], budget, runtime)?;
                (sizes[0], true, references)
            }
        };
        Ok(Solution {
            allocation: Allocation {
                sites: vec![sizes[0]; kinds],
                takes: [sizes[1], sizes[2]],
            },
            is_exact: true,
            guards_denominator: false,
            meets_goal,
            references,
        })
    }

    /// The textbook's problem whose one PSU stands for all these sites; `None` if they cannot give every coefficient.
    fn as_group(&self, sites: &[f64], limits: &Limits) -> Option<Group> {
        let total = |stage: usize| {
            sites
                .iter()
                .zip(&self.costs)
                .map(|(count, cost)| count * cost[stage])
                .sum()
        };
        let with_takes = |takes: [f64; 2]| [1.0, takes[0], takes[1]];
        let outcomes = self.components(sites)?;
        Some(Group {
            gains: vec![0.0; outcomes.len()],
            outcomes,
            cost: std::array::from_fn(total),
            response: [1.0; 3],
            population: [f64::INFINITY; 3],
            smallest: with_takes(limits.smallest.takes),
            largest: with_takes(limits.largest.takes),
            regression: Some((self.coefficients, sites.iter().sum())),
        })
    }
}

fn is_attainable(group: &Group, targets: &[f64]) -> bool {
    // A little less than the search allows for rounding.
    let mut least = group.variances(group.largest).zip(targets);
    least.all(|(variance, target)| variance <= target * (1.0 + 1e-13))
}
