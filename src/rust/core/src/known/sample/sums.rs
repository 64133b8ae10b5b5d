//! The pass over the earlier sample's rows.
//!
//! A case is an element that has a value in a group. With w its weight, y its total and x its count,
//! c = w x is what it adds to the denominator, and e = w (y − mean · x) is its residual from its cell's
//! mean. C and E are a PSU's sums of those.

use super::pieces::Pieces;
use super::{Design, Sample};
use crate::components::Estimator;
use crate::sampling::arrangement::{Arrangement, Run, Values};
use crate::sampling::outcome::{Outcome, Table, Value};
use crate::{Result, Runtime};

/// The cases of one estimate in one piece.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Sums {
    pub piece: usize,
    pub cases: f64,
    /// Those with cases.
    pub psus: f64,
    pub mean: f64,
    /// Σ c, Σ c² and Σ C²
    pub weight: f64,
    pub squared_weights: f64,
    pub squared_psu_weights: f64,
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

/// The earlier survey's own variance of Σ w (y − mean · x), or for a total of Σ w y.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub unsorted: f64,
    /// From neighbours in the sorted list, and with replacement.
    pub sorted: f64,
}

/// A PSU's E and C.
#[derive(Clone, Copy)]
struct PsuSums {
    place: usize,
    residual: f64,
    weight: f64,
}

/// Σ w r², Σ w r x and Σ w x² over a cell's rows, where r is y − mean · x.
#[derive(Default, Clone, Copy)]
struct RowSquares([f64; 3]);

struct Pass<'a> {
    sample: &'a Sample<'a>,
    pieces: &'a Pieces,
    arrangement: Arrangement,
    /// Each entry's.
    weights: Vec<f64>,
    groups: usize,
    tied: bool,
}

/// For each of the elements' breakdowns and its groups, the sums of an outcome that every element has.
pub fn of_elements(sample: &Sample, pieces: &Pieces) -> Vec<Vec<Group>> {
    let table = &sample.measured.tables[0];
    let sums = |by| Pass::new(sample, pieces, table, by).groups(None);
    (0..table.breakdowns.len()).map(sums).collect()
}

/// For each outcome, its estimates.
pub fn of_outcomes(sample: &Sample, pieces: &Pieces, runtime: Runtime) -> Result<Vec<Vec<Group>>> {
    let outcomes = &sample.measured.outcomes;
    let mut sums = vec![Vec::new(); outcomes.len()];
    for (number, table) in sample.measured.tables.iter().enumerate() {
        let own: Vec<usize> = (0..outcomes.len())
            .filter(|&at| outcomes[at].table == number)
            .collect();
        for by in (0..table.breakdowns.len()).filter(|_| !own.is_empty()) {
            let pass = Pass::new(sample, pieces, table, by);
            let groups = runtime.map(&own, |&at, _| pass.groups(Some(&outcomes[at])))?;
            own.iter()
                .zip(groups)
                .for_each(|(&at, groups)| sums[at].extend(groups));
        }
    }
    Ok(sums)
}

pub fn is_total(sample: &Sample, outcome: &Outcome) -> bool {
    sample.estimator == Estimator::Total && outcome.count.is_none()
}

impl<'a> Pass<'a> {
    fn new(sample: &'a Sample, pieces: &'a Pieces, table: &Table, by: usize) -> Self {
        let order = pieces.order.iter().copied();
        let breakdown = &table.breakdowns[by];
        let arrangement =
            Arrangement::new(table, breakdown, &pieces.elements_of_psu, order, |_| true);
        let weight = |&element: &u32| pieces.weights[element as usize];
        Self {
            weights: arrangement.elements.iter().map(weight).collect(),
            groups: breakdown.groups,
            tied: by == 0 || by >= sample.measured.tables[0].breakdowns.len(),
            sample,
            pieces,
            arrangement,
        }
    }

    /// Without an outcome, every entry has the value zero.
    fn groups(&self, outcome: Option<&Outcome>) -> Vec<Group> {
        let mut groups = vec![Group::default(); self.groups];
        let (mut values, mut psus) = (Values::default(), Vec::new());
        let piece_of = |run: &Run| self.pieces.piece_of_place[run.place];
        for runs in self.arrangement.runs.chunk_by(|a, b| a.group == b.group) {
            let group = &mut groups[runs[0].group];
            let mut cells = Vec::new();
            psus.clear();
            for runs in runs.chunk_by(|a, b| piece_of(a) == piece_of(b)) {
                let entries = runs[0].entries.start..runs[runs.len() - 1].entries.end;
                match outcome {
                    Some(outcome) => self.arrangement.read(outcome, entries, &mut values),
                    None => values.entries = vec![Value::new(0.0, 1.0); entries.len()],
                }
                let before = psus.len();
                let sums = self.cell(runs, &values, &mut psus);
                cells.push((
                    sums,
                    self.rows(runs, &values, sums.mean, group),
                    before..psus.len(),
                ));
            }
            let own = cells
                .iter()
                .map(|cell| cell.0)
                .filter(|sums| sums.weight > 0.0);
            group.cells = own.collect();
            // Measured from one cell's mean, equal means stay exactly equal.
            let origin = group.cells.first().map_or(f64::NAN, |sums| sums.mean);
            let above = |(sums, _, own): &(Sums, RowSquares, std::ops::Range<usize>)| match sums
                .weight
                > 0.0
            {
                true => sums.weight * (sums.mean - origin),
                false => psus[own.clone()]
                    .iter()
                    .map(|psu: &PsuSums| psu.residual)
                    .sum(),
            };
            let weight: f64 = group.cells.iter().map(|sums| sums.weight).sum();
            group.mean = origin + cells.iter().map(above).sum::<f64>() / weight;
            for (sums, RowSquares([squares, cross, counts]), _) in &cells {
                let level = sums.mean - group.mean;
                group.people_squares += squares + level * (2.0 * cross + level * counts);
            }
            if let Some(outcome) = outcome.filter(|_| self.tied && weight > 0.0) {
                let centre = if is_total(self.sample, outcome) {
                    0.0
                } else {
                    group.mean
                };
                let totals = cells.iter().flat_map(|(sums, _, own)| {
                    let total =
                        move |psu: &PsuSums| psu.residual + (sums.mean - centre) * psu.weight;
                    psus[own.clone()]
                        .iter()
                        .map(move |psu| (psu.place as u32, total(psu)))
                });
                group.found = Some(self.found(&totals.collect::<Vec<_>>(), outcome, runs, centre));
            }
        }
        groups
    }

    /// The sums of the `runs` of one piece, whose `values` have been read. Adds their PSUs to `psus`.
    fn cell(&self, runs: &[Run], values: &Values, psus: &mut Vec<PsuSums>) -> Sums {
        let (first, values) = (runs[0].entries.start, &values.entries[..]);
        let weights = &self.weights[first..first + values.len()];
        let mut sums = Sums {
            piece: self.pieces.piece_of_place[runs[0].place],
            ..Sums::default()
        };
        // The mean is kept apart from one of the values, which is exact where all are equal.
        let counted = values.iter().find(|value| value.count > 0.0);
        let origin = counted.map_or(0.0, |value| value.total / value.count);
        let mut above = 0.0;
        for (value, weight) in values.iter().zip(weights) {
            sums.weight += weight * value.count;
            above += weight * value.residual(origin);
        }
        let above = if counted.is_some() {
            above / sums.weight
        } else {
            0.0
        };
        sums.mean = origin + above;

        let before = psus.len();
        for run in runs {
            let own = run.entries.start - first..run.entries.end - first;
            let [mut cases, mut weight, mut squared_weights] = [0.0; 3];
            let [mut residual, mut squares, mut fourth_powers] = [0.0; 3];
            for (value, w) in values[own.clone()].iter().zip(&weights[own]) {
                let (c, e) = (
                    w * value.count,
                    w * (value.residual(origin) - above * value.count),
                );
                cases += f64::from(value.count > 0.0);
                weight += c;
                squared_weights += c * c;
                residual += e;
                squares += e * e;
                fourth_powers += (e * e) * (e * e);
            }
            sums.cases += cases;
            sums.psus += f64::from(cases > 0.0);
            sums.squared_weights += squared_weights;
            sums.squared_psu_weights += weight * weight;
            sums.squares += squares;
            sums.fourth_powers += fourth_powers;
            sums.psu_squares += residual * residual;
            let sampled = self.pieces.elements_at(run.place);
            if sampled > 1.0 {
                sums.weight_within +=
                    (sampled * squared_weights - weight * weight).max(0.0) / (sampled - 1.0);
            }
            psus.push(PsuSums {
                place: run.place,
                residual,
                weight,
            });
        }
        if self.sample.sorted {
            let residuals = psus[before..].iter().map(|psu| (psu.place, psu.residual));
            sums.neighbour_squares =
                neighbour_squares(residuals, &self.pieces.list[sums.piece].places);
        }
        sums
    }

    /// The sums over a cell's rows, which are its people, about the cell's `mean`.
    fn rows(&self, runs: &[Run], values: &Values, mean: f64, group: &mut Group) -> RowSquares {
        let first = runs[0].entries.start;
        let [mut people, mut weight, mut squares, mut cross, mut counts] = [0.0; 5];
        for entry in first..first + values.entries.len() {
            let w = self.weights[entry];
            for row in self.arrangement.rows(values, first, entry) {
                let residual = row.residual(mean);
                people += row.cases;
                weight += w * row.cases;
                squares += w * residual * residual;
                cross += w * residual * row.count;
                counts += w * row.count * row.count;
            }
        }
        group.people += people;
        group.people_weight += weight;
        RowSquares([squares, cross, counts])
    }

    /// From each PSU's total, by place.
    fn found(&self, totals: &[(u32, f64)], outcome: &Outcome, runs: &[Run], centre: f64) -> Found {
        let pieces = self.pieces;
        let plain = pieces
            .variance
            .of_sparse(totals, &mut pieces.variance.workspace());
        let sorted = if self.sample.sorted {
            plain * self.left_by_sorting(totals)
        } else {
            plain
        };
        let Some(design) = &self.sample.design else {
            return Found {
                unsorted: plain,
                sorted,
            };
        };
        let scores = self.scores(design, outcome, runs, centre);
        let variance = |design: &crate::sampling::scores::SampleDesign, calibrated: bool| {
            let mut scores = scores.clone();
            let done = if calibrated {
                design.residuals(&mut scores)
            } else {
                Ok(())
            };
            done.and_then(|()| design.variance_of(&scores))
                .unwrap_or(f64::NAN)
        };
        let calibrated = (design.calibrated.as_ref()).map_or(plain, |design| {
            plain * variance(design, true) / variance(design, false)
        });
        Found {
            unsorted: match design.whole.as_ref().filter(|_| pieces.corrected) {
                Some(design) => variance(design, true),
                None => calibrated,
            },
            // Calibration and sorting may remove the same variance, so only the larger gain counts.
            sorted: if design.calibrated.is_some() {
                sorted.min(calibrated)
            } else {
                sorted
            },
        }
    }

    /// The share of the variance that remains where each PSU is compared with its neighbours alone.
    fn left_by_sorting(&self, totals: &[(u32, f64)]) -> f64 {
        let pieces = self.pieces;
        let piece_of = |total: &(u32, f64)| pieces.piece_of_place[total.0 as usize];
        let (mut gain, mut squares) = (0.0, 0.0);
        let mut in_old = vec![0.0; pieces.sampled.len()];
        let spread = |psus: f64| if psus > 1.0 { psus / (psus - 1.0) } else { 0.0 };
        for own in totals.chunk_by(|a, b| piece_of(a) == piece_of(b)) {
            let piece = &pieces.list[piece_of(&own[0])];
            if !piece.certain {
                let (sum, psus) = (
                    own.iter().map(|own| own.1).sum::<f64>(),
                    piece.places.len() as f64,
                );
                let raw: f64 = own.iter().map(|own| own.1 * own.1).sum();
                let sorted =
                    neighbour_squares(own.iter().map(|own| (own.0 as usize, own.1)), &piece.places);
                gain += spread(pieces.sampled[piece.old]) * (raw - sum * sum / psus - sorted);
                squares += spread(pieces.sampled[piece.old]) * raw;
                in_old[piece.old] += sum;
            }
        }
        let levels = in_old
            .iter()
            .zip(&pieces.sampled)
            .map(|(sum, &psus)| spread(psus) * sum * sum / psus);
        let whole = squares - levels.sum::<f64>();
        if whole > 0.0 {
            1.0 - gain / whole
        } else {
            1.0
        }
    }

    /// w (y − centre · x) in each row of the design.
    fn scores(&self, design: &Design, outcome: &Outcome, runs: &[Run], centre: f64) -> Vec<f64> {
        let rows = design.whole.iter().chain(&design.calibrated).next();
        let mut scores = vec![0.0; rows.map_or(0, |design| design.rows())];
        let (entries, mut values) = (
            runs[0].entries.start..runs[runs.len() - 1].entries.end,
            Values::default(),
        );
        self.arrangement.read(outcome, entries.clone(), &mut values);
        for (entry, value) in entries.zip(&values.entries) {
            let element = self.arrangement.elements[entry] as usize;
            let row = design
                .rows
                .as_ref()
                .map_or(element, |rows| rows[element] as usize);
            scores[row] = self.weights[entry] * value.residual(centre);
        }
        scores
    }
}

/// Half the sum of squared differences between the PSUs at neighbouring `places`. Those not given have zero.
pub fn neighbour_squares(
    values: impl Iterator<Item = (usize, f64)>,
    places: &std::ops::Range<usize>,
) -> f64 {
    let (mut sum, mut last) = (0.0, None);
    for (place, value) in values {
        sum += match last {
            Some((before, other)) if before + 1 == place => f64::powi(value - other, 2),
            Some((_, other)) => other * other + value * value,
            None if place > places.start => value * value,
            None => 0.0,
        };
        last = Some((place, value));
    }
    let at_end = last.filter(|last| last.0 + 1 < places.end);
    (sum + at_end.map_or(0.0, |last| last.1 * last.1)) / 2.0
}
