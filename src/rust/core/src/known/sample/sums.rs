//! From the summaries of PSUs to the sums of each estimate in each substratum.
//!
//! Here a case's residual e is from its cell's mean. C and E are a PSU's sums of c and e.

use super::design_variance::{neighbour_squares, DesignVariance};
use super::pass::Pass;
use super::substrata::Substrata;
use super::summary::Summary;
use super::EarlierSample;
use crate::components::Estimator;
use crate::known::correlation::{Correlation, PsuScore, Psus};
use crate::rows::order::Spare;
use crate::sampling::outcome::{Breakdown, Outcome};

/// The cases of one estimate in one substratum.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Sums {
    pub substratum: usize,
    pub cases: f64,
    /// Those with cases.
    pub psus: f64,
    pub mean: f64,
    /// Σ c, Σ c², Σ C² and Σ C⁴
    pub weight: f64,
    pub squared_weights: f64,
    pub squared_psu_weights: f64,
    pub fourth_psu_weights: f64,
    /// What sampling within PSUs adds to the variance of Σ c.
    pub weight_within: f64,
    /// Σ e², Σ e⁴ and Σ E²
    pub squares: f64,
    pub fourth_powers: f64,
    pub psu_squares: f64,
    /// Half the sum of the squared differences in E between neighbours in the sorted list.
    pub neighbour_squares: f64,
}

/// One estimate.
#[derive(Debug, Default, Clone)]
pub struct Group {
    /// By substratum.
    pub cells: Vec<Sums>,
    pub mean: f64,
    /// The rows that have a value, and their weight.
    pub people: f64,
    pub people_weight: f64,
    /// Σ w (y − mean · x)² over those rows.
    pub people_squares: f64,
    /// For a group whose variance the plan may be benchmarked to.
    pub design_variance: Option<DesignVariance>,
    /// With the later groups of its breakdown, numbered from itself on.
    pub correlations: Vec<Correlation>,
}

/// How one breakdown's summaries are found.
enum Source {
    Rows(Pass),
    /// Each PSU is in one group or none, so the whole population's summaries serve. Each
    /// group's places among those.
    WholePsus(Vec<Vec<usize>>),
}

/// One table, ready to be summed.
pub struct Summariser<'a> {
    sample: &'a EarlierSample<'a>,
    substrata: &'a Substrata,
    table: usize,
    sources: Vec<Source>,
    spare: Spare,
}

pub fn is_total(sample: &EarlierSample, outcome: &Outcome) -> bool {
    sample.estimator == Estimator::Total && outcome.count.is_none()
}

type GroupOfPsu = Vec<Option<usize>>;

/// Each PSU's group, if none of them is split.
pub fn groups_of_psus(sample: &EarlierSample, by: &Breakdown) -> Option<GroupOfPsu> {
    let mut groups = vec![None; sample.psus.len()];
    for (element, &psu) in sample.psu_of_element.iter().enumerate() {
        let group = by.group(element);
        if groups
            .get_mut(psu as usize)
            .is_some_and(|known| *known.get_or_insert(group) != group)
        {
            return None;
        }
    }
    groups.into_iter().collect()
}

/// The mean of some PSUs, or zero where they count nothing. Measured from one of them, equal means stay equal.
fn mean_of(psus: &[Summary]) -> f64 {
    let weight: f64 = psus.iter().map(|psu| psu.weight).sum();
    let counted = psus.iter().find(|psu| psu.weight > 0.0);
    counted.map_or(0.0, |first| {
        first.mean
            + psus
                .iter()
                .map(|psu| psu.residual_about(first.mean))
                .sum::<f64>()
                / weight
    })
}

impl<'a> Summariser<'a> {
    /// `whole_psus` has [`groups_of_psus`] for each of the elements' domains.
    pub fn new(
        sample: &'a EarlierSample,
        substrata: &'a Substrata,
        table: usize,
        whole_psus: &[Option<GroupOfPsu>],
    ) -> Self {
        let tables = &sample.measured.tables;
        let whole = Pass::new(substrata, &tables[table], 0);
        let source = |by: usize| {
            let Some(Some(groups)) = whole_psus.get(by - 1) else {
                return Source::Rows(Pass::new(substrata, &tables[table], by));
            };
            let mut places = vec![Vec::new(); tables[0].breakdowns[by].groups];
            for (at, run) in whole.runs().iter().enumerate() {
                if let Some(group) = groups[substrata.order[run.place]] {
                    places[group].push(at);
                }
            }
            Source::WholePsus(places)
        };
        let domains: Vec<Source> = (1..tables[table].breakdowns.len()).map(source).collect();
        Self {
            sources: [Source::Rows(whole)].into_iter().chain(domains).collect(),
            spare: Spare::default(),
            sample,
            substrata,
            table,
        }
    }

    /// The groups of each breakdown. Without an outcome, they hold the sums of all their elements.
    pub fn sum(&self, outcome: Option<&Outcome>) -> Vec<Vec<Group>> {
        let tables = &self.sample.measured.tables;
        let (mut breakdowns, mut whole) = (Vec::new(), Vec::new());
        for (by, source) in self.sources.iter().enumerate() {
            let mut groups = vec![Group::default(); tables[self.table].breakdowns[by].groups];
            let may_be_benchmarked = by == 0 || by >= tables[0].breakdowns.len();
            match source {
                Source::Rows(pass) => {
                    let mut scores = vec![Vec::new(); groups.len()];
                    let last = pass.each_group(outcome, &self.spare, |psus| {
                        let mut group = self.group(psus);
                        if let Some(outcome) = outcome.filter(|_| by > 0 && !group.cells.is_empty())
                        {
                            scores[psus[0].group] = self.scores(psus, group.mean, outcome);
                        }
                        let benchmarked =
                            outcome.filter(|_| may_be_benchmarked && !group.cells.is_empty());
                        group.design_variance = benchmarked
                            .map(|outcome| self.design_variance(psus, group.mean, pass, outcome));
                        groups[psus[0].group] = group;
                    });
                    if by == 0 {
                        whole = last;
                    }
                    for mut pair in self.correlations(&scores) {
                        let [first, second] = pair.estimates;
                        pair.estimates = [0, second - first];
                        groups[first].correlations.push(pair);
                    }
                }
                Source::WholePsus(places) => {
                    for (group, positions) in groups.iter_mut().zip(places) {
                        *group =
                            self.group(&positions.iter().map(|&at| whole[at]).collect::<Vec<_>>());
                    }
                }
            }
            breakdowns.push(groups);
        }
        breakdowns
    }

    fn scores(&self, psus: &[Summary], mean: f64, outcome: &Outcome) -> Vec<PsuScore> {
        let (centre, weight) = match is_total(self.sample, outcome) {
            true => (0.0, 1.0),
            false => (mean, psus.iter().map(|psu| psu.weight).sum()),
        };
        let score = |psu: &Summary| {
            let (sampled, total) = (
                self.substrata.elements_at(psu.place),
                psu.residual_about(centre),
            );
            let within =
                (sampled * psu.squares_about(centre) - total * total) / (sampled - 1.0).max(1.0);
            PsuScore {
                psu: psu.place,
                total: total / weight,
                within: within / (weight * weight),
                exclusion: f64::from(sampled > 1.0) / (sampled - 1.0).max(1.0),
            }
        };
        psus.iter().map(score).collect()
    }

    fn correlations(&self, scores: &[Vec<PsuScore>]) -> Vec<Correlation> {
        if scores.iter().all(Vec::is_empty) {
            return Vec::new();
        }
        let substrata = self.substrata;
        let of_place = substrata.substratum_of_place.iter().map(|&at| at as u32);
        let strata = substrata
            .list
            .iter()
            .map(|substratum| match substratum.certain {
                true => (0, 0.0),
                false => (substratum.sampled as usize, substratum.sampled),
            });
        let psus = Psus {
            stratum_of_psu: &of_place.collect::<Vec<_>>(),
            sizes: None,
            strata: &strata.collect::<Vec<_>>(),
        };
        psus.correlations(scores)
    }

    fn group(&self, psus: &[Summary]) -> Group {
        let substratum = |psu: &Summary| self.substrata.substratum_of_place[psu.place];
        let cells = psus
            .chunk_by(|a, b| substratum(a) == substratum(b))
            .map(|psus| self.cell(psus));
        let mean = mean_of(psus);
        Group {
            cells: cells.filter(|cell| cell.weight > 0.0).collect(),
            people: psus.iter().map(|psu| psu.people).sum(),
            people_weight: psus.iter().map(|psu| psu.people_weight).sum(),
            people_squares: psus.iter().map(|psu| psu.people_squares_about(mean)).sum(),
            design_variance: None,
            correlations: Vec::new(),
            mean,
        }
    }

    fn cell(&self, psus: &[Summary]) -> Sums {
        let (substratum, mean) = (
            self.substrata.substratum_of_place[psus[0].place],
            mean_of(psus),
        );
        let mut sums = Sums {
            substratum,
            mean,
            ..Sums::default()
        };
        for psu in psus {
            let (sampled, squared_weights) =
                (self.substrata.elements_at(psu.place), psu.squares[2]);
            sums.cases += psu.cases;
            sums.psus += f64::from(psu.cases > 0.0);
            sums.weight += psu.weight;
            sums.squared_weights += squared_weights;
            sums.squared_psu_weights += psu.weight.powi(2);
            sums.fourth_psu_weights += psu.weight.powi(4);
            sums.squares += psu.squares_about(mean);
            sums.fourth_powers += psu.fourths_about(mean);
            sums.psu_squares += psu.residual_about(mean).powi(2);
            if sampled > 1.0 {
                sums.weight_within +=
                    (sampled * squared_weights - psu.weight.powi(2)).max(0.0) / (sampled - 1.0);
            }
        }
        if self.sample.sorted {
            let residuals = psus.iter().map(|psu| (psu.place, psu.residual_about(mean)));
            sums.neighbour_squares =
                neighbour_squares(residuals, &self.substrata.list[substratum].places);
        }
        sums
    }

    fn design_variance(
        &self,
        psus: &[Summary],
        mean: f64,
        pass: &Pass,
        outcome: &Outcome,
    ) -> DesignVariance {
        let centre = if is_total(self.sample, outcome) {
            0.0
        } else {
            mean
        };
        let totals: Vec<_> = psus
            .iter()
            .map(|psu| (psu.place as u32, psu.residual_about(centre)))
            .collect();
        let row_of = self
            .sample
            .design
            .as_ref()
            .and_then(|design| design.rows.as_ref());
        DesignVariance::new(self.sample, self.substrata, &totals, |rows| {
            let mut scores = vec![0.0; rows];
            pass.each_score(outcome, psus[0].group, centre, |element, score| {
                scores[row_of.map_or(element, |rows| rows[element] as usize)] = score;
            });
            scores
        })
    }
}
