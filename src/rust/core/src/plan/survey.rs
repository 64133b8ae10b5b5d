//! A population, the conditions of its field work, and what any design costs and gives there.

use super::components::Components;
use super::conditions::Conditions;
use super::freedom::Presence;
use super::search::{extreme_design, Allocation, Problem, Stratum};
use super::targets::Confidence;
use super::variance::{Model, Response, Units, Variances};
use super::Sizes;
use crate::Result;
use std::collections::BTreeMap;
use std::rc::Rc;

/// A number for some pairs of a stratum and an estimate.
pub type ByPair = BTreeMap<(usize, usize), f64>;

/// A frame that has the outcomes.
pub trait Frame {
    /// Of the estimates that are `wanted` only.
    fn variances(&self, wanted: &dyn Fn(usize) -> bool) -> Result<Variances>;

    /// The same for the estimated number of each estimate's cases.
    fn case_variances(&self) -> Result<Variances>;

    /// The same for each estimate's denominator, unless those are all its cases.
    fn denominator_variances(&self) -> Result<Option<Variances>>;

    /// Each estimate's denominator in the whole frame.
    fn denominators(&self) -> Result<Vec<f64>>;
}

#[derive(Clone)]
pub enum Population<'a> {
    Frame(&'a dyn Frame),
    Components(Components),
}

#[derive(Debug, Clone, Copy)]
pub struct Estimand {
    /// Not a number where it has no cases.
    pub value: f64,
    /// The standard error that one case would give.
    pub unit_sd: f64,
}

#[derive(Clone)]
pub struct PlannedSurvey<'a> {
    pub strata: Vec<Conditions>,
    pub estimates: &'a [Estimand],
    pub population: Population<'a>,
    pub confidence: Confidence<'a>,
    /// The share of a stratum's PSUs that have any of an estimate's cases, where it is below one.
    coverage: &'a ByPair,
    /// The cases per element.
    shares: Rc<ByPair>,
    pub(super) variances: Rc<Variances>,
    pub(super) case_variances: Option<Rc<Variances>>,
}

/// A design, with the `units` and `costs` of each stratum, and the `variances` and `df` of each estimate.
pub struct Priced {
    pub sizes: Vec<Sizes>,
    pub units: Vec<Units>,
    pub costs: Vec<f64>,
    pub variances: Vec<f64>,
    pub df: Vec<f64>,
}

impl Units {
    /// From the costs of a PSU, an SSU and an element.
    pub fn cost(&self, psus: f64, cost: [f64; 3]) -> f64 {
        cost[0] * psus + cost[1] * self.ssus + cost[2] * self.elements
    }
}

impl Response {
    /// The share of the issued elements that respond.
    pub fn rate(&self) -> f64 {
        self.psu * self.element
    }
}

impl Priced {
    pub fn cost(&self) -> f64 {
        self.costs.iter().sum()
    }
}

impl<'a> PlannedSurvey<'a> {
    pub fn new(
        strata: Vec<Conditions>,
        estimates: &'a [Estimand],
        population: Population<'a>,
        coverage: &'a ByPair,
        confidence: Confidence<'a>,
    ) -> Result<Self> {
        let (shares, case_variances) = match &population {
            Population::Components(components) => {
                let rows = components.rows.iter();
                let shares = rows.map(|row| ((row.stratum, row.estimate), row.share));
                (shares.collect(), None)
            }
            Population::Frame(frame) => {
                let cases = frame.case_variances()?;
                (frame_shares(&cases, &strata), Some(Rc::new(cases)))
            }
        };
        Ok(Self {
            variances: Rc::new(population.variances(&strata, &|_| true)?),
            shares: Rc::new(shares),
            strata,
            estimates,
            population,
            confidence,
            coverage,
            case_variances,
        })
    }

    pub(super) fn with_components(&self, components: Components) -> Self {
        Self {
            variances: Rc::new(components.variances(&self.strata, &|_| true)),
            population: Population::Components(components),
            ..self.clone()
        }
    }

    pub(super) fn presence(&self, stratum: usize, estimate: usize) -> Presence {
        let pair = (stratum, estimate);
        let coverage = self.coverage.get(&pair).copied().unwrap_or(1.0);
        Presence {
            share: self.shares.get(&pair).copied().unwrap_or(0.0),
            coverage: coverage.max(f64::MIN_POSITIVE),
            response: self.strata[stratum].response,
            paired: self.confidence.paired,
        }
    }

    pub fn price(&self, sizes: &[Sizes]) -> Priced {
        let mut priced = Priced {
            sizes: sizes.to_vec(),
            units: Vec::new(),
            costs: Vec::new(),
            variances: vec![0.0; self.estimates.len()],
            df: vec![0.0; self.estimates.len()],
        };
        for (at, (model, estimates)) in self.variances.iter().enumerate() {
            let (units, variances) = evaluate(model.as_ref(), estimates.len(), sizes[at]);
            for (&estimate, variance) in estimates.iter().zip(variances) {
                priced.variances[estimate] += variance;
                priced.df[estimate] += self.presence(at, estimate).df(sizes[at], units);
            }
            (priced.costs).push(units.cost(sizes[at][0], self.strata[at].cost));
            priced.units.push(units);
        }
        priced
    }

    /// The expected respondents who count for each estimate.
    pub(super) fn cases(&self, priced: &Priced) -> Vec<f64> {
        let mut cases = vec![0.0; self.estimates.len()];
        self.each_case_count(&priced.sizes, &priced.units, |_, estimate, count| {
            cases[estimate] += count
        });
        cases
    }

    /// Visits each stratum and estimate with its expected cases.
    pub(super) fn each_case_count(
        &self,
        sizes: &[Sizes],
        units: &[Units],
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let Some(strata) = &self.case_variances else {
            for (&(at, estimate), share) in self.shares.iter() {
                let respondents = units[at].elements * self.strata[at].response.rate();
                visit(at, estimate, respondents * share);
            }
            return;
        };
        for (at, ((model, estimates), &[psus, n, q])) in strata.iter().zip(sizes).enumerate() {
            for (&estimate, count) in estimates.iter().zip(model.sample_sums(psus, [n, q])) {
                visit(at, estimate, count);
            }
        }
    }

    /// The search's problem, from each stratum's model, the targets of its variances, and one over
    /// what each target allows.
    pub(super) fn problem<'p>(
        &self,
        models: impl Iterator<Item = (&'p dyn Model, Vec<usize>)>,
        scales: &[f64],
    ) -> Problem<'p> {
        let groups = self.strata.iter().map(|stratum| stratum.group + 1).max();
        let mut takes = vec![[[1.0; 2]; 2]; groups.unwrap_or(0)];
        let stratum =
            |((model, targets), conditions): ((&'p dyn Model, Vec<usize>), &Conditions)| {
                takes[conditions.group] =
                    [conditions.smallest, conditions.largest].map(|[_, n, q]| [n, q]);
                Stratum {
                    scales: targets.iter().map(|&target| scales[target]).collect(),
                    cost: conditions.cost,
                    psus: [conditions.smallest[0], conditions.largest[0]],
                    group: conditions.group,
                    model,
                    targets,
                }
            };
        Problem {
            strata: models.zip(&self.strata).map(stratum).collect(),
            takes,
            targets: scales.len(),
            quick: false,
        }
    }

    pub(super) fn sizes_of(&self, design: &Allocation) -> Vec<Sizes> {
        let sizes = |(stratum, &psus): (&Conditions, &f64)| {
            let [n, q] = design.takes[stratum.group];
            [psus, n, q]
        };
        self.strata.iter().zip(&design.psus).map(sizes).collect()
    }

    /// The smallest design allowed, or the largest.
    pub(super) fn extreme(&self, largest: bool) -> Vec<Sizes> {
        let models = (self.variances.iter()).map(|(model, _)| (model.as_ref(), Vec::new()));
        self.sizes_of(&extreme_design(&self.problem(models, &[]), largest))
    }
}

impl Population<'_> {
    pub(super) fn variances(
        &self,
        strata: &[Conditions],
        wanted: &dyn Fn(usize) -> bool,
    ) -> Result<Variances> {
        match self {
            Self::Frame(frame) => frame.variances(wanted),
            Self::Components(components) => Ok(components.variances(strata, wanted)),
        }
    }
}

/// A stratum's units, and its `count` variances.
pub(super) fn evaluate(model: &dyn Model, count: usize, [psus, n, q]: Sizes) -> (Units, Vec<f64>) {
    let mut variances = vec![0.0; count];
    let units = model.curve([n, q], true).at(psus, &mut variances);
    (units, variances)
}

/// In a sample of one element, its chance to be a case.
fn frame_shares(cases: &Variances, strata: &[Conditions]) -> ByPair {
    let mut shares = ByPair::new();
    for (at, (model, estimates)) in cases.iter().enumerate() {
        for (&estimate, count) in estimates.iter().zip(model.sample_sums(1.0, [1.0; 2])) {
            shares.insert((at, estimate), count / strata[at].response.rate());
        }
    }
    shares
}
