//! A population, the conditions of its field work, and what any design costs and gives there.

use super::comparison::{Contrast, RoundMoments};
use super::components::Components;
use super::conditions::Conditions;
use super::freedom::{effective_df, lowered, Cases, Presence, Working};
use super::search::{extreme_design, Allocation, Problem, Stratum};
use super::targets::Confidence;
use super::variance::{Compared, Model, Response, Units, Variances};
use super::Sizes;
use crate::sample::effective_df::working_correlation;
use crate::Result;
use std::collections::BTreeMap;
use std::rc::Rc;

/// A number for some pairs of a stratum and an estimate.
pub type ByPair = BTreeMap<(usize, usize), f64>;

/// A frame that has the outcomes.
pub trait Frame {
    /// Under the conditions of these `strata`, and of the estimates that are `wanted` only.
    fn variances(&self, strata: &[Conditions], wanted: &dyn Fn(usize) -> bool)
        -> Result<Variances>;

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
    /// The intracluster correlation; not a number if unknown.
    pub delta: f64,
}

#[derive(Clone)]
pub struct PlannedSurvey<'a> {
    pub strata: Vec<Conditions>,
    pub estimates: &'a [Estimand],
    pub contrasts: &'a [Contrast],
    pub population: Population<'a>,
    pub confidence: Confidence<'a>,
    /// The share of a stratum's PSUs that have any of an estimate's cases, where it is below one.
    coverage: &'a ByPair,
    cases: Rc<BTreeMap<(usize, usize), Cases>>,
    pub(super) variances: Rc<Variances>,
    /// For each stratum, if there are contrasts.
    compared: Rc<Vec<Compared>>,
    pub(super) case_variances: Option<Rc<Variances>>,
}

/// A design, with the `units` and `costs` of each stratum, and the `variances` and `df` of each estimate
/// and then of each contrast.
#[derive(Default)]
pub struct Priced {
    pub sizes: Vec<Sizes>,
    pub units: Vec<Units>,
    pub costs: Vec<f64>,
    pub variances: Vec<f64>,
    pub df: Vec<f64>,
    /// The sums of the strata's own degrees of freedom, which are never below `df`.
    pub summed_df: Vec<f64>,
    /// For each contrast's two groups.
    pub moments: Vec<[RoundMoments; 2]>,
}

impl Units {
    /// From the costs of a PSU, an SSU and an element.
    pub fn cost(&self, psus: f64, cost: [f64; 3]) -> f64 {
        cost[0] * psus + cost[1] * self.ssus + cost[2] * self.elements
    }
}

impl Response {
    const FULL: Self = Self {
        psu: 1.0,
        element: 1.0,
    };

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
        contrasts: &'a [Contrast],
        population: Population<'a>,
        coverage: &'a ByPair,
        confidence: Confidence<'a>,
    ) -> Result<Self> {
        let (cases, case_variances) = match &population {
            Population::Components(components) => {
                let cases = components.rows.iter().map(|row| {
                    let cases = Cases {
                        share: row.share,
                        weight: row.weight,
                        weight_effect: row.weight_effect,
                    };
                    ((row.stratum, row.estimate), cases)
                });
                (cases.collect(), None)
            }
            Population::Frame(frame) => {
                let cases = frame.case_variances()?;
                (frame_cases(&cases, &strata), Some(Rc::new(cases)))
            }
        };
        let survey = Self {
            variances: Rc::default(),
            compared: Rc::default(),
            cases: Rc::new(cases),
            strata,
            estimates,
            contrasts,
            population,
            confidence,
            coverage,
            case_variances,
        };
        survey.with_models()
    }

    fn with_models(mut self) -> Result<Self> {
        self.variances = Rc::new(self.population.variances(&self.strata, &|_| true)?);
        if !self.contrasts.is_empty() {
            let strata = self.compared(&|at| at >= self.estimates.len())?;
            self.compared = Rc::new(strata.into_iter().map(|stratum| stratum.0).collect());
        }
        Ok(self)
    }

    pub(super) fn with_components(&self, components: Components) -> Self {
        let survey = Self {
            population: Population::Components(components),
            ..self.clone()
        };
        survey.with_models().expect("only a frame can be malformed")
    }

    /// Of the estimates and contrasts that are `wanted`.
    pub(super) fn wanted_variances(&self, wanted: &dyn Fn(usize) -> bool) -> Result<Variances> {
        if self.contrasts.is_empty() {
            return self.population.variances(&self.strata, wanted);
        }
        let boxed = |(stratum, numbers)| (Box::new(stratum) as Box<dyn Model>, numbers);
        Ok(self.compared(wanted)?.into_iter().map(boxed).collect())
    }

    fn compared(&self, wanted: &dyn Fn(usize) -> bool) -> Result<Vec<(Compared, Vec<usize>)>> {
        let first = self.estimates.len();
        let mut is_needed: Vec<bool> = (0..first).map(wanted).collect();
        for contrast in self.contrasts {
            (contrast.comparison.estimates()).for_each(|at| is_needed[at] = true);
        }
        let models = |strata: &[Conditions]| self.population.variances(strata, &|at| is_needed[at]);
        let mut responding = self.strata.clone();
        (responding.iter_mut()).for_each(|stratum| stratum.response = Response::FULL);
        let has_nonresponse = (self.strata.iter()).any(|stratum| stratum.response.rate() < 1.0);
        let responding = has_nonresponse.then(|| models(&responding)).transpose()?;
        let mut responding = responding.into_iter().flatten().map(|stratum| stratum.0);
        let compared = |(model, stratum): (_, &Conditions)| {
            let rate = stratum.response.psu;
            Compared::new(
                model,
                responding.next(),
                rate,
                self.contrasts,
                first,
                wanted,
            )
        };
        Ok((models(&self.strata)?.into_iter().zip(&self.strata))
            .map(compared)
            .collect())
    }

    /// An estimate's number, and those of the contrasts that it has a part in.
    pub(super) fn with_contrasts(&self, estimate: usize) -> impl Iterator<Item = usize> + '_ {
        let contrasts = (self.estimates.len()..).zip(self.contrasts);
        let has_part = move |(at, contrast): (usize, &Contrast)| {
            (contrast
                .comparison
                .estimates()
                .any(|group| group == estimate))
            .then_some(at)
        };
        [estimate].into_iter().chain(contrasts.filter_map(has_part))
    }

    /// Of an estimate, or of a contrast, whose groups' cases then count together.
    pub(super) fn presence(&self, stratum: usize, estimate: usize) -> Presence {
        if let Some(contrast) = estimate.checked_sub(self.estimates.len()) {
            let comparison = &self.contrasts[contrast].comparison;
            let groups = comparison.estimates().map(|at| self.presence(stratum, at));
            let together = |mut a: Presence, b: Presence| {
                a.cases.share += b.cases.share;
                a.cases.weight_effect = 1.0;
                a.coverage = (a.coverage + b.coverage).min(1.0);
                a
            };
            let present = groups
                .filter(|group| group.cases.share > 0.0)
                .reduce(together);
            return Presence {
                causal: comparison.is_causal(),
                multiple: comparison.psus_per_round(),
                ..present.unwrap_or_else(|| self.presence(stratum, comparison.estimate))
            };
        }
        let pair = (stratum, estimate);
        let coverage = self.coverage.get(&pair).copied().unwrap_or(1.0);
        Presence {
            cases: self.cases.get(&pair).copied().unwrap_or_default(),
            coverage: coverage.max(f64::MIN_POSITIVE),
            delta: working_correlation(self.estimates[estimate].delta),
            response: self.strata[stratum].response,
            paired: self.confidence.paired,
            effective: self.confidence.effective,
            causal: false,
            multiple: 1.0,
        }
    }

    pub(super) fn cost(&self, sizes: &[Sizes]) -> f64 {
        let of_stratum = |(at, &[psus, n, q]): (usize, &Sizes)| {
            let units = self.variances[at].0.curve([n, q], false).at(psus, &mut []);
            units.cost(psus, self.strata[at].cost)
        };
        sizes.iter().enumerate().map(of_stratum).sum()
    }

    pub fn price(&self, sizes: &[Sizes]) -> Priced {
        let mut priced = Priced {
            sizes: sizes.to_vec(),
            variances: vec![0.0; self.estimates.len()],
            ..Priced::default()
        };
        let mut working = vec![Vec::new(); self.estimates.len()];
        for (at, (model, estimates)) in self.variances.iter().enumerate() {
            let (units, variances) = evaluate(model.as_ref(), estimates.len(), sizes[at]);
            for (&estimate, variance) in estimates.iter().zip(variances) {
                priced.variances[estimate] += variance;
                working[estimate].push(self.presence(at, estimate).working(sizes[at], units));
            }
            (priced.costs).push(units.cost(sizes[at][0], self.strata[at].cost));
            priced.units.push(units);
        }
        for strata in working {
            priced.df.push(effective_df(&strata));
            priced.summed_df.push(strata.iter().map(Working::df).sum());
        }
        self.price_contrasts(&mut priced);
        priced
    }

    fn price_contrasts(&self, priced: &mut Priced) {
        let (first, count) = (self.estimates.len(), self.contrasts.len());
        let mut moments = vec![[RoundMoments::default(); 2]; count];
        let (mut working, mut summed) = (vec![[Vec::new(), Vec::new()]; count], vec![0.0; count]);
        for (at, stratum) in self.compared.iter().enumerate() {
            let (sizes, units) = (priced.sizes[at], priced.units[at]);
            stratum.each_contrast(sizes, |number, groups| {
                let comparison = &self.contrasts[number].comparison;
                summed[number] += self.presence(at, first + number).df(sizes, units);
                for (group, estimate) in comparison.estimates().enumerate() {
                    let Some(in_stratum) = groups[group] else {
                        continue;
                    };
                    moments[number][group].variance += in_stratum.variance;
                    moments[number][group].covariance += in_stratum.covariance;
                    let presence = Presence {
                        causal: comparison.is_causal(),
                        ..self.presence(at, estimate)
                    };
                    working[number][group].push(presence.working(sizes, units));
                }
            });
        }
        for (number, contrast) in self.contrasts.iter().enumerate() {
            let df = working[number]
                .each_ref()
                .map(|strata| effective_df(strata));
            priced.variances.push(contrast.variance(moments[number]));
            (priced.df).push(lowered(
                summed[number],
                contrast.welch_df(moments[number], df),
            ));
        }
        priced.summed_df.extend(summed);
        priced.moments = moments;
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
            for (&(at, estimate), cases) in self.cases.iter() {
                let respondents = units[at].elements * self.strata[at].response.rate();
                visit(at, estimate, respondents * cases.share);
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
            Self::Frame(frame) => frame.variances(strata, wanted),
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

/// An estimate's share is the chance that a sample of one element is a case.
fn frame_cases(models: &Variances, strata: &[Conditions]) -> BTreeMap<(usize, usize), Cases> {
    let mut all = BTreeMap::new();
    for (at, (model, estimates)) in models.iter().enumerate() {
        let figures = model
            .sample_sums(1.0, [1.0; 2])
            .into_iter()
            .zip(model.totals());
        for (&estimate, (count, [weight, weight_effect])) in estimates.iter().zip(figures) {
            let cases = Cases {
                share: count / strata[at].response.rate(),
                weight,
                weight_effect,
            };
            all.insert((at, estimate), cases);
        }
    }
    all
}
