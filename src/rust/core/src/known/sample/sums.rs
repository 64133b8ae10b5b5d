//! From the summaries of PSUs to the sums of each estimate in each piece.
//!
//! Here a case's residual e is from its cell's mean. C and E are a PSU's sums of c and e.

use super::found::{neighbour_squares, Found};
use super::pass::Pass;
use super::pieces::Pieces;
use super::summary::Summary;
use super::EarlierSample;
use crate::components::Estimator;
use crate::rows::order::Spare;
use crate::sampling::outcome::{Breakdown, Outcome};

/// The cases of one estimate in one piece.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Sums {
    pub piece: usize,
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
    /// By piece.
    pub cells: Vec<Sums>,
    pub mean: f64,
    /// The rows that have a value, and their weight.
    pub people: f64,
    pub people_weight: f64,
    /// Σ w (y − mean · x)² over those rows.
    pub people_squares: f64,
    /// For a group whose variance the plan is tied to.
    pub found: Option<Found>,
}

/// How one breakdown's summaries are found.
enum Way {
    Rows(Pass),
    /// Each PSU is in one group or none, so the whole population's summaries serve. Each
    /// group's places among those.
    WholePsus(Vec<Vec<usize>>),
}

/// One table, ready to be summed.
pub struct Summer<'a> {
    sample: &'a EarlierSample<'a>,
    pieces: &'a Pieces,
    table: usize,
    ways: Vec<Way>,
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

impl<'a> Summer<'a> {
    /// `whole_psus` has [`groups_of_psus`] for each of the elements' domains.
    pub fn new(
        sample: &'a EarlierSample,
        pieces: &'a Pieces,
        table: usize,
        whole_psus: &[Option<GroupOfPsu>],
    ) -> Self {
        let tables = &sample.measured.tables;
        let whole = Pass::new(pieces, &tables[table], 0);
        let way = |by: usize| {
            let Some(Some(groups)) = whole_psus.get(by - 1) else {
                return Way::Rows(Pass::new(pieces, &tables[table], by));
            };
            let mut places = vec![Vec::new(); tables[0].breakdowns[by].groups];
            for (at, run) in whole.runs().iter().enumerate() {
                if let Some(group) = groups[pieces.order[run.place]] {
                    places[group].push(at);
                }
            }
            Way::WholePsus(places)
        };
        let domains: Vec<Way> = (1..tables[table].breakdowns.len()).map(way).collect();
        Self {
            ways: [Way::Rows(whole)].into_iter().chain(domains).collect(),
            spare: Spare::default(),
            sample,
            pieces,
            table,
        }
    }

    /// The groups of each breakdown. Without an outcome, they hold the sums of all their elements.
    pub fn sum(&self, outcome: Option<&Outcome>) -> Vec<Vec<Group>> {
        let tables = &self.sample.measured.tables;
        let (mut breakdowns, mut whole) = (Vec::new(), Vec::new());
        for (by, way) in self.ways.iter().enumerate() {
            let mut groups = vec![Group::default(); tables[self.table].breakdowns[by].groups];
            let may_be_tied = by == 0 || by >= tables[0].breakdowns.len();
            match way {
                Way::Rows(pass) => {
                    let last = pass.each_group(outcome, &self.spare, |psus| {
                        let mut group = self.group(psus);
                        let tied = outcome.filter(|_| may_be_tied && !group.cells.is_empty());
                        group.found =
                            tied.map(|outcome| self.found(psus, group.mean, pass, outcome));
                        groups[psus[0].group] = group;
                    });
                    if by == 0 {
                        whole = last;
                    }
                }
                Way::WholePsus(places) => {
                    for (group, own) in groups.iter_mut().zip(places) {
                        *group = self.group(&own.iter().map(|&at| whole[at]).collect::<Vec<_>>());
                    }
                }
            }
            breakdowns.push(groups);
        }
        breakdowns
    }

    fn group(&self, psus: &[Summary]) -> Group {
        let piece = |psu: &Summary| self.pieces.piece_of_place[psu.place];
        let cells = psus
            .chunk_by(|a, b| piece(a) == piece(b))
            .map(|psus| self.cell(psus));
        let mean = mean_of(psus);
        Group {
            cells: cells.filter(|cell| cell.weight > 0.0).collect(),
            people: psus.iter().map(|psu| psu.people).sum(),
            people_weight: psus.iter().map(|psu| psu.people_weight).sum(),
            people_squares: psus.iter().map(|psu| psu.people_squares_about(mean)).sum(),
            found: None,
            mean,
        }
    }

    fn cell(&self, psus: &[Summary]) -> Sums {
        let (piece, mean) = (self.pieces.piece_of_place[psus[0].place], mean_of(psus));
        let mut sums = Sums {
            piece,
            mean,
            ..Sums::default()
        };
        for psu in psus {
            let (sampled, squared_weights) = (self.pieces.elements_at(psu.place), psu.squares[2]);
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
            sums.neighbour_squares = neighbour_squares(residuals, &self.pieces.list[piece].places);
        }
        sums
    }

    fn found(&self, psus: &[Summary], mean: f64, pass: &Pass, outcome: &Outcome) -> Found {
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
        Found::new(self.sample, self.pieces, &totals, |rows| {
            let mut scores = vec![0.0; rows];
            pass.each_score(outcome, psus[0].group, centre, |element, score| {
                scores[row_of.map_or(element, |rows| rows[element] as usize)] = score;
            });
            scores
        })
    }
}
