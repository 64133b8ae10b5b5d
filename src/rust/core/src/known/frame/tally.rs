//! Adds one estimate's cells up into units, classes, PSUs and strata.

use super::Frame;
use crate::known::correlation::{Correlation, PsuScore, Psus};
use crate::rows::summary::Moments;
use crate::sampling::population::{PsuTotal, Term};

/// Where a unit of the last stage above the elements belongs.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub class: usize,
    pub psu: usize,
    pub stratum: usize,
}

/// A cell's part in an estimate.
#[derive(Default)]
pub(super) struct Contribution {
    /// Of y − R x, up to a constant, in the rows that have a value.
    pub rows: Moments,
    /// Of the elements' y − R x (for a total, y), their cases and their x. Elements left out have zeros.
    pub elements: [Moments; 3],
}

/// An estimate in the population.
pub struct Described {
    pub cases: f64,
    /// Y / X, and what that is multiplied by to give the estimate.
    pub mean: f64,
    pub scale: f64,
    /// That of the mean of a simple random sample of cases, times its size.
    pub variance: f64,
    /// One less the variance within PSUs over that within strata.
    pub homogeneity: f64,
}

/// What prices the estimated total of one variable.
#[derive(Default)]
pub struct Series {
    pub terms: Vec<Term>,
    /// For a sorted list only.
    pub totals: Vec<PsuTotal>,
}

#[derive(Default)]
pub struct Summary {
    pub estimates: Vec<Described>,
    /// Of z, of the cases, and with ratios also of x.
    pub series: [Series; 3],
    /// A stratum, an estimate, and the share by size of the PSUs that have a case, where some have none.
    pub coverage: Vec<(usize, usize, f64)>,
    /// Of the groups that share PSUs.
    pub correlations: Vec<Correlation>,
}

/// The sums of one class's units.
#[derive(Default)]
struct Sums {
    totals: Moments,
    variances: f64,
}

impl Sums {
    /// Adds a unit in which some of the `members` have these values, and the rest zero. Returns its total
    /// and its variance.
    fn add(&mut self, members: f64, values: &Moments, scale: f64) -> [f64; 2] {
        let (mean, squares) = (values.mean() * scale, values.squares * scale * scale);
        let total = values.count * mean;
        self.totals.merge(&Moments::of(total));
        let mixing = total * mean * (1.0 - values.count / members);
        let variance = (squares + mixing) / (members - 1.0).max(1.0);
        self.variances += variance;
        [total, variance]
    }

    fn term(mut self, class: usize, units: f64) -> Term {
        let total = self.totals.count * self.totals.mean();
        self.totals.merge(&Moments {
            count: units - self.totals.count,
            ..Moments::default()
        });
        Term {
            class,
            estimate: 0,
            total,
            squares: self.totals.squares,
            variances: self.variances,
        }
    }
}

pub(super) struct Tally<'a> {
    frame: &'a Frame<'a>,
    /// Y / X, and X.
    mean: f64,
    count: f64,
    is_total: bool,
    /// The place of the unit that is being added up, and what it has so far.
    place: Option<usize>,
    unit: Contribution,
    class: [Sums; 3],
    psu_totals: [f64; 3],
    /// The rows of the present PSU, of the present stratum, and of all before it.
    rows: [Moments; 3],
    /// The squares within PSUs and within strata, each with its degrees of freedom.
    pooled: [[f64; 2]; 2],
    /// The present stratum's PSUs that have a case, and their size.
    covered: (usize, f64),
    series: [Series; 3],
    coverage: Vec<(usize, f64)>,
    /// The groups of its breakdown, and if there are several its total of z in each PSU.
    groups: usize,
    scores: Vec<PsuScore>,
}

impl<'a> Tally<'a> {
    pub fn new(frame: &'a Frame<'a>, mean: f64, count: f64, is_total: bool, groups: usize) -> Self {
        Self {
            frame,
            mean,
            count,
            is_total,
            place: None,
            unit: Contribution::default(),
            class: Default::default(),
            psu_totals: [0.0; 3],
            rows: Default::default(),
            pooled: [[0.0; 2]; 2],
            covered: (0, 0.0),
            series: Default::default(),
            coverage: Vec::new(),
            groups,
            scores: Vec::new(),
        }
    }

    fn kinds(&self) -> usize {
        2 + usize::from(self.frame.purpose.ratios)
    }

    /// Cells must come in the order of their places.
    pub fn add(&mut self, place: usize, contribution: &Contribution) {
        if self.place != Some(place) {
            self.move_to(Some(place));
        }
        self.unit.rows.merge(&contribution.rows);
        for kind in 0..self.kinds() {
            self.unit.elements[kind].merge(&contribution.elements[kind]);
        }
    }

    /// Closes the present unit, and whatever ends with it.
    fn move_to(&mut self, place: Option<usize>) {
        let frame = self.frame;
        let Some(old) = std::mem::replace(&mut self.place, place) else {
            return;
        };
        let (old, new) = (frame.places[old], place.map(|place| frame.places[place]));
        let class = &frame.clustering.level.classes[old.class];
        let unit = std::mem::take(&mut self.unit);
        self.rows[0].merge(&unit.rows);
        let mut variances = [0.0; 3];
        for (kind, variance) in variances.iter_mut().enumerate().take(self.kinds()) {
            let scale = if kind > 0 || self.is_total {
                1.0
            } else {
                self.count.recip()
            };
            let total;
            [total, *variance] = self.class[kind].add(class.members, &unit.elements[kind], scale);
            self.psu_totals[kind] += total;
            if new.is_none_or(|new| new.class != old.class) {
                let sums = std::mem::take(&mut self.class[kind]);
                (self.series[kind].terms).push(sums.term(old.class, class.count));
            }
        }
        if new.is_none_or(|new| new.psu != old.psu) {
            self.close_psu(old.psu, class.members, variances[0]);
        }
        if new.is_none_or(|new| new.stratum != old.stratum) {
            self.close_stratum(old.stratum);
        }
    }

    /// Its last unit has this many `members`, and this `variance` of z.
    fn close_psu(&mut self, psu: usize, members: f64, variance: f64) {
        self.pool(0);
        self.covered.0 += 1;
        self.covered.1 += self.frame.clustering.psu_sizes[psu];
        let totals = std::mem::take(&mut self.psu_totals);
        if self.groups > 1 {
            // With three stages, the SSUs hold both groups, and no covariance within PSUs is counted.
            let has_ssus = self.frame.places.len() > self.frame.clustering.psu_sizes.len();
            let members = if has_ssus { 0.0 } else { members };
            self.scores.push(PsuScore {
                psu,
                total: totals[0],
                within: members * members * variance,
                exclusion: f64::from(members > 1.0) * members / (members - 1.0).max(1.0),
            });
        }
        if self.frame.purpose.sorted {
            let kinds = self.kinds();
            for (series, total) in self.series[..kinds].iter_mut().zip(totals) {
                series.totals.push(PsuTotal {
                    estimate: 0,
                    psu,
                    total,
                });
            }
        }
    }

    fn close_stratum(&mut self, stratum: usize) {
        self.pool(1);
        let (covered, all) = (
            std::mem::take(&mut self.covered),
            self.frame.strata[stratum],
        );
        if covered.0 < all.0 {
            self.coverage.push((stratum, covered.1 / all.1));
        }
    }

    fn pool(&mut self, level: usize) {
        let rows = std::mem::take(&mut self.rows[level]);
        self.pooled[level][0] += rows.squares;
        self.pooled[level][1] += rows.count - 1.0;
        self.rows[level + 1].merge(&rows);
    }

    fn describe(&self) -> Described {
        let ([psus, strata], rows) = (self.pooled, self.rows[2]);
        Described {
            cases: rows.count,
            mean: self.mean,
            scale: if self.is_total { self.count } else { 1.0 },
            variance: (rows.variance())
                .map_or(0.0, |variance| variance * (rows.count / self.count).powi(2)),
            homogeneity: 1.0 - (psus[0] / psus[1]) / (strata[0] / strata[1]),
        }
    }
}

impl Summary {
    /// Numbers the estimates of some whole breakdowns after those that are there.
    pub(super) fn extend(&mut self, tallies: Vec<Tally>) {
        let mut scores = Vec::new();
        for mut tally in tallies {
            tally.move_to(None);
            let estimate = self.estimates.len();
            scores.push(std::mem::take(&mut tally.scores));
            if scores.len() == tally.groups {
                let psus = Psus {
                    stratum_of_psu: tally.frame.clustering.stratum_of_psu,
                    sizes: Some(tally.frame.clustering.psu_sizes),
                    strata: &tally.frame.strata,
                };
                let pairs = psus.correlations(&std::mem::take(&mut scores)).into_iter();
                (self.correlations)
                    .extend(pairs.map(|pair| pair.numbered_from(estimate + 1 - tally.groups)));
            }
            self.estimates.push(tally.describe());
            for (all, series) in self.series.iter_mut().zip(tally.series) {
                (all.terms).extend(
                    series
                        .terms
                        .into_iter()
                        .map(|term| Term { estimate, ..term }),
                );
                (all.totals).extend(
                    series
                        .totals
                        .into_iter()
                        .map(|total| PsuTotal { estimate, ..total }),
                );
            }
            let shares = tally.coverage.into_iter();
            (self.coverage).extend(shares.map(|(stratum, share)| (stratum, estimate, share)));
        }
    }
}
