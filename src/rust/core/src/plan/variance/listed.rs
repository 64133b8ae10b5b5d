//! A stratum whose frame has the outcomes.
//!
//! Those who do not respond are made up for by scaling the weights of the stratum's respondents.
//! Losing a unit at random then costs its distance from the stratum's mean of z, which is not zero
//! even where the unit has no part in an estimate. A series with z = 0 in every class, `blank`,
//! supplies that term, so that the other series can stay sparse.

use super::classes::{tail_sums, Classes, Draw};
use super::sorted::Sorted;
use super::stage::{Series, StageTerms};
use super::{Curve, Decomposition, Model, Response, Units};
use crate::plan::Take;
use crate::sampling::design::TakeRule;
use crate::sampling::population::{Class, PsuTotal, Term};

const BLANK: usize = usize::MAX;

pub struct Listed {
    psus: StageTerms,
    /// For three stages, where each PSU is a class of its own.
    ssus: Vec<StageTerms>,
    /// The elements in a PSU of each class.
    elements: Vec<f64>,
    /// For each series, the stratum's mean of z.
    means: Vec<f64>,
    response: Response,
    /// The takes beyond which those of certain units do not grow.
    most: Take,
    /// The list in the order of the draw, if the plan counts on that.
    sorted: Option<Sorted>,
}

/// The sample in one PSU.
struct Subsample {
    taken: f64,
    ssus: Option<Draw>,
    /// Its SSUs and elements.
    units: [f64; 2],
}

impl Listed {
    pub fn two_stages(psus: Classes, terms: Vec<Term>, response: Response) -> Self {
        let elements = psus.list().iter().map(|class| class.members).collect();
        Self::new(
            with_blank(psus, terms, response),
            Vec::new(),
            elements,
            response,
        )
    }

    /// Takes the classes and terms of each PSU from `ssus`.
    pub fn three_stages(
        psus: Classes,
        ssus: &mut impl Iterator<Item = (Classes, Vec<Term>)>,
        response: Response,
    ) -> Self {
        let ssus: Vec<StageTerms> = (ssus.take(psus.list().len()))
            .map(|(classes, terms)| with_blank(classes, terms, response))
            .collect();
        let terms = ssus.iter().enumerate().flat_map(|(class, stage)| {
            stage.series.iter().map(move |series| Term {
                class,
                estimate: series.estimate,
                total: series.terms.iter().map(|term| term.total).sum(),
                ..Term::default()
            })
        });
        let elements = |stage: &StageTerms| {
            let classes = stage.classes.list().iter();
            classes.map(|class| class.count * class.members).sum()
        };
        let (psus, elements) = (
            StageTerms::new(psus, terms.collect()),
            ssus.iter().map(elements).collect(),
        );
        Self::new(psus, ssus, elements, response)
    }

    fn new(
        psus: StageTerms,
        ssus: Vec<StageTerms>,
        elements: Vec<f64>,
        response: Response,
    ) -> Self {
        let classes = psus.classes.list().iter().zip(&elements);
        let all: f64 = classes.map(|(class, each)| class.count * each).sum();
        let mean = |series: &Series| series.terms.iter().map(|term| term.total).sum::<f64>() / all;
        Self {
            means: psus.series.iter().map(mean).collect(),
            psus,
            ssus,
            elements,
            response,
            most: [f64::INFINITY; 2],
            sorted: None,
        }
    }

    pub fn with_most(self, most: Take) -> Self {
        Self { most, ..self }
    }

    /// Draws the PSUs sequentially from a list with these `sizes`.
    pub fn with_order(self, sizes: Vec<f64>, totals: Vec<PsuTotal>) -> Self {
        let sorted = Some(Sorted::new(sizes, totals, &self.estimates()));
        Self { sorted, ..self }
    }

    fn rules(&self, take: Take) -> [TakeRule; 2] {
        [0, 1].map(|stage| TakeRule {
            usual: take[stage],
            most: self.most[stage],
        })
    }

    /// The estimates that the stratum has a part in, in the order of its variances.
    pub fn estimates(&self) -> Vec<usize> {
        let estimates = self.psus.series.iter().map(|series| series.estimate);
        estimates.filter(|&estimate| estimate != BLANK).collect()
    }

    fn subsample(&self, class: usize, taken: f64, q: TakeRule) -> Subsample {
        let Some(stage) = self.ssus.get(class) else {
            return Subsample {
                taken,
                ssus: None,
                units: [0.0, taken],
            };
        };
        let draw = stage.classes.draw(taken);
        let elements =
            |ssu: &Class| ssu.count * draw.selection.probability(ssu.size) * draw.take(ssu, q);
        Subsample {
            taken,
            ssus: Some(draw),
            units: [taken, stage.classes.list().iter().map(elements).sum()],
        }
    }

    /// What a class's PSUs add to the variance when drawn, apart from the spread of their totals.
    fn within(&self, series: usize, term: &Term, sample: &Subsample, q: TakeRule) -> f64 {
        let class = &self.psus.classes.list()[term.class];
        let mean = (term.estimate != BLANK).then(|| self.means[series]);
        let later = match &sample.ssus {
            None => self.among_elements(class, term, sample.taken, mean),
            Some(draw) => {
                let stage = &self.ssus[term.class];
                stage.find(term.estimate).map_or(0.0, |series| {
                    let in_ssus = series.terms.iter().map(|term| {
                        let ssu = &stage.classes.list()[term.class];
                        self.among_elements(ssu, term, draw.take(ssu, q), mean)
                            / draw.selection.probability(ssu.size)
                    });
                    series.between(draw) + in_ssus.sum::<f64>()
                })
            }
        };
        if self.response.psu == 1.0 {
            return later;
        }
        let distances = squared_distances(class, term, self.elements[term.class], mean);
        (later + (1.0 - self.response.psu) * distances) / self.response.psu
    }

    fn among_elements(&self, class: &Class, term: &Term, taken: f64, mean: Option<f64>) -> f64 {
        let members = class.members;
        let sampling = term.variances * members * (members - taken);
        if self.response.element == 1.0 {
            return sampling / taken;
        }
        let distances = members * (members - 1.0) * term.variances
            + squared_distances(class, term, members, mean);
        (sampling + (self.response.element.recip() - 1.0) * distances) / taken
    }
}

/// Σ (t − elements · mean)² over a class's units, less what it would be with t = 0. The blank
/// series, which has no mean, gets that rest for a mean of one.
fn squared_distances(class: &Class, term: &Term, elements: f64, mean: Option<f64>) -> f64 {
    match mean {
        Some(mean) => {
            term.squares + term.total * (term.total / class.count - 2.0 * elements * mean)
        }
        None => class.count * elements * elements,
    }
}

fn with_blank(classes: Classes, mut terms: Vec<Term>, response: Response) -> StageTerms {
    if response.psu < 1.0 || response.element < 1.0 {
        terms.extend((0..classes.list().len()).map(|class| Term {
            class,
            estimate: BLANK,
            ..Term::default()
        }));
    }
    StageTerms::new(classes, terms)
}

impl Model for Listed {
    fn curve(&self, take: Take, variances: bool) -> Box<dyn Curve + '_> {
        let classes = self.psus.classes.list();
        let [n, q] = self.rules(take);
        let usual: Vec<Subsample> = (classes.iter().enumerate())
            .map(|(at, class)| self.subsample(at, n.usual.min(class.members), q))
            .collect();
        let units = |(class, sample): (&Class, &Subsample)| {
            sample.units.map(|units| units * class.count * class.size)
        };
        let within = |(at, series): (usize, &Series)| {
            tail_sums(series.terms.iter().map(|term| {
                [self.within(at, term, &usual[term.class], q) / classes[term.class].size]
            }))
        };
        let series = self.psus.series.iter().enumerate();
        Box::new(ListedCurve {
            stratum: self,
            take,
            units: tail_sums(classes.iter().zip(&usual).map(units)),
            within: series.filter(|_| variances).map(within).collect(),
        })
    }

    fn most_psus(&self) -> f64 {
        self.psus.classes.count()
    }

    fn largest_take(&self) -> Take {
        let elements = self.ssus.iter().map(|stage| stage.classes.most_members());
        [
            self.psus.classes.most_members(),
            elements.fold(1.0, f64::max),
        ]
    }

    /// In random order, all falls but the correction M / (M − 1), which rises as PSUs become certain.
    fn least_share(&self, low: f64, high: f64) -> f64 {
        if let Some(sorted) = &self.sorted {
            return sorted.least_share(&self.psus.classes, low, high);
        }
        let correction = |psus| self.psus.classes.draw(psus).correction;
        (correction(low) / correction(high)).min(1.0)
    }

    fn sample_sums(&self, psus: f64, take: Take) -> Vec<f64> {
        let [n, q] = self.rules(take);
        let draw = self.psus.classes.draw(psus);
        let in_sample = |draw: &Draw, class: &Class, rule: TakeRule, term: &Term| {
            draw.selection.probability(class.size) * term.total * draw.take(class, rule)
                / class.members
        };
        let in_class = |term: &Term| {
            let class = &self.psus.classes.list()[term.class];
            let Some(stage) = self.ssus.get(term.class) else {
                return in_sample(&draw, class, n, term);
            };
            let ssus = stage.classes.draw(draw.take(class, n));
            let terms = stage
                .find(term.estimate)
                .iter()
                .flat_map(|series| &series.terms)
                .map(|term| in_sample(&ssus, &stage.classes.list()[term.class], q, term))
                .sum::<f64>();
            draw.selection.probability(class.size) * terms
        };
        let rate = self.response.psu * self.response.element;
        (self.psus.series.iter())
            .filter(|series| series.estimate != BLANK)
            .map(|series| rate * series.terms.iter().map(in_class).sum::<f64>())
            .collect()
    }

    fn totals(&self) -> Vec<[f64; 2]> {
        let classes = &self.psus.classes;
        let of_series = |series: &Series| {
            let (mut total, mut expanded) = (0.0, 0.0);
            for term in &series.terms {
                let class = &classes.list()[term.class];
                total += term.total;
                expanded += (term.squares + term.total.powi(2) / class.count) / class.size;
            }
            [total, expanded * classes.total_size() / (total * total)]
        };
        let series = self.psus.series.iter();
        (series
            .filter(|series| series.estimate != BLANK)
            .map(of_series))
        .collect()
    }

    fn work(&self) -> usize {
        let series = self.ssus.iter().chain([&self.psus]);
        let terms = series.flat_map(|stage| &stage.series);
        8 * terms.map(|series| series.terms.len()).sum::<usize>()
    }
}

/// PSUs that are not certain all get the usual take, so their sums are made once, from each class
/// on, and need only be scaled by the interval.
struct ListedCurve<'a> {
    stratum: &'a Listed,
    take: Take,
    units: Vec<[f64; 2]>,
    within: Vec<Vec<[f64; 1]>>,
}

impl Curve for ListedCurve<'_> {
    fn at(&self, psus: f64, variances: &mut [f64]) -> Units {
        let Listed {
            sorted,
            psus: stage,
            ..
        } = self.stratum;
        let sorted = sorted.as_ref().filter(|_| !variances.is_empty());
        let between = sorted.map(|sorted| sorted.between(&stage.classes, psus));
        self.price(psus, between.as_deref(), variances)
    }

    fn floor(&self, psus: f64, variances: &mut [f64]) -> Option<Units> {
        let between = (self.stratum.sorted.as_ref()?).floor(&self.stratum.psus.classes, psus)?;
        Some(self.price(psus, Some(&between), variances))
    }

    /// A frame's PSUs already differ by the chance of which elements they have, so only `between` has a
    /// credit to give up.
    fn decompose(&self, psus: f64, finite: bool) -> Vec<Decomposition> {
        let classes = &self.stratum.psus.classes;
        let draw = classes.draw(psus);
        let certain = self.certain_samples(&draw);
        let decompose = |(at, series): (usize, &Series)| {
            let [between, with_replacement] = match finite {
                true => [
                    series.between(&draw),
                    series.with_replacement(&draw, classes),
                ],
                false => {
                    let [of_certain, of_others] = series.departures(&draw, classes);
                    [of_certain + of_others, of_others]
                }
            };
            let [within, within_certain] = self.within(at, &draw, &certain);
            Decomposition {
                between,
                with_replacement,
                within,
                within_certain,
            }
        };
        let series = self.stratum.psus.series.iter();
        series.enumerate().map(decompose).collect()
    }
}

impl ListedCurve<'_> {
    /// For each class of certain PSUs.
    fn certain_samples(&self, draw: &Draw) -> Vec<Subsample> {
        let (stratum, [n, q]) = (self.stratum, self.stratum.rules(self.take));
        let classes = &stratum.psus.classes.list()[..draw.first_noncertain];
        (classes.iter().enumerate())
            .map(|(at, class)| stratum.subsample(at, draw.take(class, n), q))
            .collect()
    }

    /// A series' variance within the PSUs that are not certain, and within the `certain` ones.
    fn within(&self, at: usize, draw: &Draw, certain: &[Subsample]) -> [f64; 2] {
        let (stratum, [_, q]) = (self.stratum, self.stratum.rules(self.take));
        let series = &stratum.psus.series[at];
        let noncertain = series.first_noncertain(draw);
        let in_certain = (series.terms[..noncertain].iter())
            .map(|term| stratum.within(at, term, &certain[term.class], q));
        [
            self.within[at][noncertain][0] * draw.selection.interval,
            in_certain.sum(),
        ]
    }

    /// `sorted` has a sorted list's variances between PSUs, for all series but the blank one.
    fn price(&self, psus: f64, sorted: Option<&[f64]>, variances: &mut [f64]) -> Units {
        let stratum = self.stratum;
        let draw = stratum.psus.classes.draw(psus);
        let classes = &stratum.psus.classes.list()[..draw.first_noncertain];
        let certain = self.certain_samples(&draw);
        let variance = |at: usize| {
            let between = match sorted {
                Some(between) => between.get(at).copied().unwrap_or(0.0),
                None => stratum.psus.series[at].between(&draw),
            };
            let [within, within_certain] = self.within(at, &draw, &certain);
            between + within + within_certain
        };
        let blank = (self.within.len() > variances.len()).then(|| variance(variances.len()));
        for (at, slot) in variances.iter_mut().enumerate() {
            *slot = (variance(at) + stratum.means[at].powi(2) * blank.unwrap_or(0.0)).max(0.0);
        }
        let [ssus, elements] = [0, 1].map(|stage| {
            let in_certain = classes.iter().zip(&certain);
            self.units[draw.first_noncertain][stage] / draw.selection.interval
                + in_certain
                    .map(|(class, sample)| class.count * sample.units[stage])
                    .sum::<f64>()
        });
        Units {
            ssus,
            elements,
            ..draw.units(&stratum.psus.classes)
        }
    }
}
