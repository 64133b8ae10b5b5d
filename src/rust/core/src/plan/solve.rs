//! The best design for some targets or a budget.
//!
//! One search does it, unless a margin of error spans several strata. Then the search is repeated
//! with ever more of the tangents that [`constraints`](super::constraints) describes. Each search is
//! of a looser problem, so its bound holds, and the first design that truly meets the targets is the best.

use super::constraints::{Constraints, Cut};
use super::search::{meet_targets, spend_budget, FEW_STRATA};
use super::survey::{PlannedSurvey, Priced};
use super::targets::Target;
use super::variance::Variances;
use super::Sizes;
use crate::optimise::budget::ROUNDING;
use crate::{Error, Runtime};

/// The rounds that aim at the optimum, for few strata and for many. Later ones add a margin.
const EXACT_ROUNDS: [usize; 2] = [16, 3];
const MOST_ROUNDS: usize = 40;
/// What sums in another order may differ by.
pub(super) const TOLERANCE: f64 = 10.0 * ROUNDING;

#[derive(Clone, Copy)]
pub struct Goal<'a> {
    pub targets: &'a [Target],
    /// What the strata may cost together. Without it, the targets must be met.
    pub budget: Option<f64>,
}

/// An estimate whose standard error is at best `ratio` times its target, with `df` degrees of freedom.
#[derive(Debug, Clone, Copy)]
pub struct Miss {
    pub estimate: usize,
    pub ratio: f64,
    pub df: f64,
}

/// Why there is no plan.
#[derive(Debug)]
pub enum Refusal {
    OutOfReach(Vec<Miss>),
    /// The cheapest design costs this much.
    BudgetTooSmall(f64),
    Failed(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) type Planned<T> = Result<T, Refusal>;

pub(super) struct Optimum {
    pub priced: Priced,
    /// On the cost, or with a budget on the largest ratio of a variance to its target.
    pub bound: f64,
    /// Each estimate's share in what the targets cost at the margin.
    pub prices: Vec<f64>,
}

/// Each estimate is taken to have its share in `df_shares` of the degrees of freedom of its strata.
pub(super) fn search(
    survey: &PlannedSurvey,
    goal: Goal,
    df_shares: &[f64],
    quick: bool,
    near: Option<&Priced>,
    runtime: Runtime,
) -> Planned<Optimum> {
    let solver = Solver::new(survey, goal, df_shares, runtime)?;
    let mut optimum = match goal.budget {
        Some(budget) => solver.spend(budget, quick),
        None => solver.meet(quick, near),
    }?;
    optimum.priced = survey.price(&optimum.priced.sizes);
    Ok(optimum)
}

fn price_with_shares(survey: &PlannedSurvey, sizes: &[Sizes], df_shares: &[f64]) -> Priced {
    let mut priced = survey.price(sizes);
    let pairs = priced.summed_df.iter().zip(df_shares);
    priced.df = pairs.map(|(df, share)| df * share).collect();
    priced
}

struct Solver<'a> {
    survey: &'a PlannedSurvey<'a>,
    goal: Goal<'a>,
    df_shares: &'a [f64],
    variances: Variances,
    /// How many strata each estimate lies in.
    spans: Vec<usize>,
    /// The estimates that need tangents.
    curved: Vec<usize>,
    cuts: Vec<Vec<Cut>>,
    smallest: Priced,
    /// Does every design that meets the targets meet the cuts?
    looser: bool,
    runtime: Runtime<'a>,
}

impl<'a> Solver<'a> {
    fn new(
        survey: &'a PlannedSurvey,
        goal: Goal<'a>,
        df_shares: &'a [f64],
        runtime: Runtime<'a>,
    ) -> Planned<Self> {
        let (targets, confidence) = (goal.targets, &survey.confidence);
        let ceiling = |target: &Target| target.variance(confidence, f64::INFINITY);
        let wanted = |estimate: usize| targets[estimate].is_set();
        let variances = survey.wanted_variances(&wanted)?;
        let mut spans = vec![0; targets.len()];
        for &estimate in variances.iter().flat_map(|stratum| &stratum.1) {
            spans[estimate] += 1;
        }
        let is_curved = |&at: &usize| spans[at] > 1 && targets[at].depends_on_df(confidence);
        Ok(Self {
            curved: (0..targets.len()).filter(is_curved).collect(),
            cuts: (targets
                .iter()
                .map(|target| vec![Cut::flat(ceiling(target))]))
            .collect(),
            smallest: price_with_shares(survey, &survey.extreme(false), df_shares),
            df_shares,
            looser: true,
            survey,
            goal,
            variances,
            spans,
            runtime,
        })
    }

    fn allowed(&self, estimate: usize, df: f64) -> f64 {
        self.goal.targets[estimate].variance(&self.survey.confidence, df)
    }

    /// Of an estimate's variance to its target.
    fn ratio(&self, priced: &Priced, estimate: usize) -> f64 {
        priced.variances[estimate] / self.allowed(estimate, priced.df[estimate])
    }

    fn worst(&self, priced: &Priced) -> f64 {
        let ratios = (0..self.cuts.len()).map(|estimate| self.ratio(priced, estimate));
        ratios.fold(0.0, f64::max)
    }

    /// The estimates that need tangents, and whose ratio is above `limit`.
    fn above(&self, priced: &Priced, limit: f64) -> Vec<usize> {
        let curved = self.curved.iter().copied();
        (curved.filter(|&at| self.ratio(priced, at) > limit * (1.0 + TOLERANCE))).collect()
    }

    /// The tangent nearest above `df` that is looser than the target throughout. At very few degrees
    /// of freedom the variance allowed is not yet concave.
    fn looser_tangent(&self, estimate: usize, df: f64) -> Cut {
        let allowed = |df| self.allowed(estimate, df);
        let looser_at = |df: f64| {
            let cut = Cut::tangent(allowed, df);
            let is_looser = |df: f64| cut.allows(df) >= allowed(df) * (1.0 - 1e-9);
            let probes = [self.smallest.df[estimate], 1.05 * df, 2.0 * df];
            probes.into_iter().all(is_looser).then_some(cut)
        };
        let mut points = (0..60).map(|step| df.max(1.1) * 1.05f64.powi(step));
        (points.find_map(looser_at)).unwrap_or(Cut::flat(allowed(f64::INFINITY)))
    }

    /// A cut by which the design's ratio for the estimate is at least `ratio`, as it truly is.
    fn cut_off(&mut self, estimate: usize, priced: &Priced, ratio: f64) -> Cut {
        let df = priced.df[estimate];
        let cut = self.looser_tangent(estimate, df);
        if priced.variances[estimate] >= ratio * cut.allows(df) {
            return cut;
        }
        self.looser = false;
        Cut::steepest_chord(|df| self.allowed(estimate, df), df)
    }

    fn is_exact(&self, estimate: usize, df: f64) -> bool {
        let allowed = self.allowed(estimate, df) * (1.0 + TOLERANCE);
        (self.cuts[estimate].iter()).any(|cut| cut.allows(df) <= allowed)
    }

    fn start_at(&mut self, priced: &Priced) {
        for estimate in self.curved.clone() {
            self.cuts[estimate] = vec![self.looser_tangent(estimate, priced.df[estimate])];
        }
    }

    fn search(&self, ratio: f64, quick: bool) -> Planned<Optimum> {
        let (survey, targets) = (self.survey, self.goal.targets);
        let constraints = Constraints::new(
            survey,
            &self.variances,
            targets,
            &self.cuts,
            &self.spans,
            self.df_shares,
            ratio,
        );
        let mut problem = constraints.problem(survey);
        problem.quick = quick;
        let solution = match self.goal.budget {
            Some(budget) => spend_budget(&problem, budget, self.runtime)?,
            None => meet_targets(&problem, self.runtime)?,
        };
        let mut prices = vec![0.0; targets.len()];
        for (&estimate, price) in constraints.estimates.iter().zip(&solution.prices) {
            prices[estimate] += price;
        }
        let sizes: Vec<Sizes> = survey.sizes_of(&solution.design);
        Ok(Optimum {
            priced: price_with_shares(survey, &sizes, self.df_shares),
            bound: solution.bound,
            prices,
        })
    }

    fn exact_rounds(&self, quick: bool) -> usize {
        EXACT_ROUNDS[usize::from(quick || self.survey.strata.len() > FEW_STRATA)]
    }

    fn meet(mut self, quick: bool, near: Option<&Priced>) -> Planned<Optimum> {
        let largest = price_with_shares(self.survey, &self.survey.extreme(true), self.df_shares);
        let misses: Vec<Miss> = (0..self.cuts.len())
            .filter(|&estimate| self.ratio(&largest, estimate) > 1.0 + ROUNDING)
            .map(|estimate| Miss {
                estimate,
                ratio: self.ratio(&largest, estimate).sqrt(),
                df: largest.df[estimate],
            })
            .collect();
        if !misses.is_empty() {
            return Err(Refusal::OutOfReach(misses));
        }
        let mut bound = 0.0;
        match near {
            _ if self.curved.is_empty() => return self.search(1.0, quick),
            Some(near) => self.start_at(near),
            None => {
                let first = self.search(1.0, true)?;
                bound = first.bound;
                self.start_at(&first.priced);
            }
        }
        for round in 1..=MOST_ROUNDS {
            let mut optimum = self.search(1.0, quick)?;
            if self.looser {
                bound = optimum.bound.max(bound);
            }
            let missed = self.above(&optimum.priced, 1.0);
            if missed.is_empty() {
                optimum.bound = bound;
                return Ok(optimum);
            }
            let late = round.saturating_sub(self.exact_rounds(quick));
            // From a thousandth, about doubling in each round. A heuristic, which the bound shows the cost of.
            let margin = (0.001 * (2f64.powi(late as i32) - 1.0)).min(0.5);
            for estimate in missed {
                let cut = self.cut_off(estimate, &optimum.priced, 1.0 + TOLERANCE);
                // The largest design must stay within the cut.
                let least = largest.variances[estimate] / cut.allows(largest.df[estimate]);
                self.cuts[estimate].push(cut.scaled((1.0 - margin).max(least)));
                self.looser &= late == 0 && least <= 1.0;
            }
        }
        Err(Error::SearchTooLarge.into())
    }

    fn spend(mut self, budget: f64, quick: bool) -> Planned<Optimum> {
        if self.smallest.cost() > budget * (1.0 + ROUNDING) {
            return Err(Refusal::BudgetTooSmall(self.smallest.cost()));
        }
        let mut best = self.search(1.0, quick || !self.curved.is_empty())?;
        if self.curved.is_empty() {
            return Ok(best);
        }
        let (mut bound, mut worst) = (best.bound, self.worst(&best.priced));
        self.start_at(&best.priced);
        for _ in 0..self.exact_rounds(quick) {
            let (optimum, reached) = (self.search(worst, quick)?, worst);
            if self.looser {
                bound = bound.max(reached - (reached - optimum.bound).max(0.0) * self.leverage());
            }
            // The search may owe this design to cuts that understate its worst ratios.
            let now = self.worst(&optimum.priced);
            let limit = now.min(reached) * (1.0 - 2.0 * TOLERANCE);
            let mut understated = self.above(&optimum.priced, limit);
            understated.retain(|&at| !self.is_exact(at, optimum.priced.df[at]));
            for &estimate in &understated {
                let cut = self.cut_off(estimate, &optimum.priced, limit);
                self.cuts[estimate].push(cut);
            }
            if now < reached * (1.0 - TOLERANCE) {
                (worst, best) = (now, optimum);
            } else if understated.is_empty() {
                break;
            }
        }
        best.bound = bound.min(worst);
        Ok(best)
    }

    /// A design's true ratio falls by at most this many times the fall in the search's ratio.
    fn leverage(&self) -> f64 {
        let of_estimate = |&estimate: &usize| {
            let fewest = self.smallest.df[estimate];
            let of_cut = move |cut: &Cut| cut.total(self.spans[estimate]) / cut.allows(fewest);
            self.cuts[estimate].iter().map(of_cut)
        };
        (self.curved.iter().flat_map(of_estimate)).fold(1.0, f64::max)
    }
}
