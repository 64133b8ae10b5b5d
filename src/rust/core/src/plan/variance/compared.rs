//! What one stratum adds to the variances of comparisons.
//!
//! Let a round have the variance B between PSUs, and W within those that are not certain and W' within
//! the others. B₀ is what the former would give were they drawn with replacement, B / (1 − f) for equal
//! chances f. With the overlaps o and oₑ and the persistences ρ and ρₑ, two rounds have the covariance
//!
//! ```text
//! C = ρ (B − (1 − o) B₀) + oₑ ρₑ (o W + W')
//! ```
//!
//! whose first term is ρ B (o − f) / (1 − f). Nonresponse strikes anew in each round, so it
//! adds to a round's variance and not to C. Sorting the list removes the part of B that lasts and that
//! the groups share, as far as there is one, so those gains do not add up.

use super::{Curve, Decomposition, Model, Units};
use crate::plan::comparison::{Contrast, RoundMoments, Rounds};
use crate::plan::{Sizes, Take};
use foldhash::HashMap;

pub struct Compared {
    model: Box<dyn Model>,
    /// The same with full response, unless `model` has that.
    responding: Option<Box<dyn Model>>,
    psu_response: f64,
    /// How many variances these have, and the places of those that are passed on.
    width: usize,
    kept: Vec<usize>,
    terms: Vec<Terms>,
}

/// A contrast that has a group in the stratum.
struct Terms {
    contrast: Contrast,
    /// Its place among all contrasts, and its groups' among the model's variances.
    number: usize,
    places: [Option<usize>; 2],
    factors: [[f64; 2]; 2],
    cancelled: [f64; 2],
}

impl Compared {
    /// Its variances are those of the `estimates` that are `wanted`, and then the contrasts'. Also returns
    /// their numbers, where the contrasts' start at `first_contrast`.
    pub fn new(
        (model, estimates): (Box<dyn Model>, Vec<usize>),
        responding: Option<Box<dyn Model>>,
        psu_response: f64,
        contrasts: &[Contrast],
        first_contrast: usize,
        wanted: &dyn Fn(usize) -> bool,
    ) -> (Self, Vec<usize>) {
        let places: HashMap<usize, usize> = estimates.iter().copied().zip(0..).collect();
        let place = |estimate: usize| places.get(&estimate).copied();
        let terms = |(number, contrast): (usize, &Contrast)| {
            let comparison = &contrast.comparison;
            let places = [place(comparison.estimate), comparison.other.and_then(place)];
            (places != [None; 2] && wanted(first_contrast + number)).then(|| Terms {
                contrast: *contrast,
                factors: contrast.factors(),
                cancelled: match places.contains(&None) {
                    true => [0.0; 2],
                    false => contrast.cancelled(),
                },
                number,
                places,
            })
        };
        let stratum = Self {
            width: estimates.len(),
            kept: (0..estimates.len())
                .filter(|&at| wanted(estimates[at]))
                .collect(),
            terms: contrasts.iter().enumerate().filter_map(terms).collect(),
            model,
            responding,
            psu_response,
        };
        let numbers = (stratum.kept.iter().map(|&at| estimates[at]))
            .chain((stratum.terms.iter()).map(|terms| first_contrast + terms.number))
            .collect();
        (stratum, numbers)
    }

    /// Visits each contrast's number, with the moments of those of its groups that are in the stratum.
    pub fn each_contrast(
        &self,
        [psus, n, q]: Sizes,
        mut visit: impl FnMut(usize, [Option<RoundMoments>; 2]),
    ) {
        let round = self.curves([n, q]).round(psus, false);
        (self.terms.iter()).for_each(|terms| visit(terms.number, self.moments(terms, &round)));
    }

    fn curves(&self, take: Take) -> ComparedCurve<'_> {
        ComparedCurve {
            stratum: self,
            curve: self.model.curve(take, true),
            responding: (self.responding.as_ref()).map(|model| model.curve(take, true)),
        }
    }

    fn moments(&self, terms: &Terms, round: &Round) -> [Option<RoundMoments>; 2] {
        let (comparison, [cancelled, cancelled_within]) =
            (&terms.contrast.comparison, terms.cancelled);
        let of_group = |at: usize| {
            let parts = match comparison.is_causal() {
                true => &round.causal[at],
                false => &round.finite[at],
            };
            let nonresponse = round.variances[at] - round.responding[at];
            let lost_psus =
                nonresponse.min((self.psu_response.recip() - 1.0) * parts.with_replacement);
            let within = parts.within + parts.within_certain + nonresponse - lost_psus;
            let sorting = round.finite[at].total() - round.responding[at];
            let sorting = (sorting - cancelled.max(0.0) * parts.between).max(sorting.min(0.0));
            let covariance = match comparison.rounds {
                Rounds::Revisited(revisits) => {
                    let lasting = match parts.between > 0.0 {
                        true => {
                            (1.0 - cancelled) * revisits.persistence
                                - sorting.max(0.0) / parts.between
                        }
                        false => 0.0,
                    };
                    let replaced = (1.0 - revisits.overlap) * parts.with_replacement;
                    lasting.max(0.0) * (parts.between - replaced)
                        + (1.0 - cancelled_within)
                            * revisits.overlap_elements
                            * revisits.persistence_elements
                            * (revisits.overlap * parts.within + parts.within_certain)
                }
                _ => 0.0,
            };
            RoundMoments {
                variance: (1.0 - cancelled) * (parts.between + lost_psus) - sorting
                    + (1.0 - cancelled_within) * within,
                covariance,
            }
        };
        terms.places.map(|place| place.map(of_group))
    }
}

impl Model for Compared {
    fn curve(&self, take: Take, variances: bool) -> Box<dyn Curve + '_> {
        match variances {
            true => Box::new(self.curves(take)),
            false => self.model.curve(take, false),
        }
    }

    fn most_psus(&self) -> f64 {
        self.model.most_psus()
    }

    fn largest_take(&self) -> Take {
        self.model.largest_take()
    }

    fn least_share(&self, low: f64, high: f64) -> f64 {
        self.model.least_share(low, high)
    }

    fn work(&self) -> usize {
        self.model.work() * (1 + usize::from(self.responding.is_some()))
    }
}

struct ComparedCurve<'a> {
    stratum: &'a Compared,
    curve: Box<dyn Curve + 'a>,
    responding: Option<Box<dyn Curve + 'a>>,
}

/// One round's figures for each estimate. All but `variances` are at full response.
struct Round {
    units: Units,
    variances: Vec<f64>,
    responding: Vec<f64>,
    finite: Vec<Decomposition>,
    causal: Vec<Decomposition>,
}

impl ComparedCurve<'_> {
    /// With `floor`, from the floors of the variances, where they have any.
    fn round(&self, psus: f64, floor: bool) -> Round {
        let evaluate = |curve: &dyn Curve| {
            let mut variances = vec![0.0; self.stratum.width];
            let units = floor.then(|| curve.floor(psus, &mut variances)).flatten();
            let units = units.unwrap_or_else(|| curve.at(psus, &mut variances));
            (units, variances)
        };
        let (units, variances) = evaluate(self.curve.as_ref());
        let responding = self.responding.as_deref();
        let curve = responding.unwrap_or(self.curve.as_ref());
        Round {
            responding: responding.map_or_else(|| variances.clone(), |curve| evaluate(curve).1),
            finite: curve.decompose(psus, true),
            causal: curve.decompose(psus, false),
            units,
            variances,
        }
    }

    fn write(&self, round: Round, values: &mut [f64]) -> Units {
        let stratum = self.stratum;
        let of_contrast = |terms: &Terms| {
            let groups = terms
                .factors
                .into_iter()
                .zip(stratum.moments(terms, &round));
            let term =
                |(factors, moments): (_, Option<_>)| Some(terms.contrast.term(factors, moments?));
            groups.filter_map(term).sum()
        };
        let kept = stratum.kept.iter().map(|&at| round.variances[at]);
        let all = kept.chain(stratum.terms.iter().map(of_contrast));
        (values.iter_mut().zip(all)).for_each(|(slot, value)| *slot = value);
        round.units
    }
}

impl Curve for ComparedCurve<'_> {
    fn at(&self, psus: f64, variances: &mut [f64]) -> Units {
        self.write(self.round(psus, false), variances)
    }

    fn floor(&self, psus: f64, variances: &mut [f64]) -> Option<Units> {
        Some(self.write(self.round(psus, true), variances))
    }
}
