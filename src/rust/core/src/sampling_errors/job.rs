//! One outcome in the groups of some breakdowns.

use super::cells::{Cells, Sums};
use super::compare::Joint;
use super::range::Range;
use super::replicated::Totals;
use super::scores::{Centre, Scores, UnitScores};
use super::{Estimate, Survey};
use crate::runtime::Pulse;
use crate::sample::effective_df::{working_correlation, StratumSums, UnitShare};
use crate::sample::psus::{Support, SupportWorkspace};
use crate::sample::replicate_rank::Ranks;
use crate::sampling::outcome::{Outcome, Table};
use crate::sampling::variance::Workspace;
use crate::sampling::Sparse;
use std::sync::OnceLock;

/// What all the outcomes of a table share.
pub struct Layout<'a> {
    pub table: &'a Table<'a>,
    pub cells: Cells<'a>,
    /// Each group's support where no case is missing, which is the same for every outcome.
    pub full_supports: Vec<OnceLock<Support>>,
}

impl Layout<'_> {
    pub fn cells_in(&self, breakdown: usize, group: usize) -> impl Iterator<Item = usize> + '_ {
        let members = &self.cells.cells_of_group[breakdown];
        let group = Some(group).filter(|&group| group < members.parent_count());
        group.into_iter().flat_map(|group| members.of(group))
    }
}

pub struct Job<'a> {
    pub survey: &'a Survey<'a>,
    pub layout: &'a Layout<'a>,
    pub ranks: Option<&'a Ranks<'a>>,
    pub outcome: Outcome<'a>,
    pub sums: Vec<Sums>,
    pub is_total: bool,
}

/// What one thread needs for any number of estimates.
pub struct Scratch {
    pub units: Sparse<UnitScores>,
    pub totals: Vec<(u32, f64)>,
    pub variance: Workspace,
    pub support: SupportWorkspace,
    primary_units: Sparse<UnitSums>,
    pub strata: Sparse<StratumSums>,
}

/// A primary unit's Σ w, Σ w x and cases.
#[derive(Default, Clone)]
struct UnitSums {
    weight: f64,
    count: f64,
    cases: f64,
}

/// The estimates of one breakdown, and for comparisons how those of each set vary together.
#[derive(Default)]
pub struct Levels {
    pub estimates: Vec<Estimate>,
    pub sets: Vec<Joint>,
}

pub struct Group {
    pub scores: Scores,
    pub shares: Vec<UnitShare>,
    pub estimate: Estimate,
    /// The intracluster correlation is the first of these over the second.
    clustering: [f64; 2],
}

impl Job<'_> {
    pub fn scratch(&self) -> Scratch {
        let sample = self.survey.sample;
        Scratch {
            units: Sparse::new(sample.variance.units()),
            totals: Vec::new(),
            variance: sample.variance.workspace(),
            support: sample.psus.workspace(),
            primary_units: Sparse::new(sample.psus.primary_units.len()),
            strata: Sparse::new(sample.psus.variance_strata()),
        }
    }

    pub fn levels(
        &self,
        breakdown: usize,
        range: Range,
        replicated: Option<&Totals>,
        scratch: &mut Scratch,
        pulse: Pulse,
    ) -> Levels {
        let count = self.layout.table.breakdowns[breakdown].groups;
        let case_rows = OnceLock::new();
        let mut groups = Vec::new();
        for group in (0..count).take_while(|_| pulse(0.0)) {
            let (mut estimate, scores) = self.scores(breakdown, group, replicated);
            estimate.range = range;
            estimate.support = self.support(&[&scores], &case_rows, scratch);
            groups.push(self.group(estimate, scores, scratch));
        }
        // One correlation for the breakdown, since a small group's own is too noisy to use.
        let known = || (groups.iter().map(|group| group.clustering)).filter(|c| c[0].is_finite());
        let pooled = |at: usize| known().map(|clustering| clustering[at]).sum::<f64>();
        let correlation = working_correlation(pooled(0) / pooled(1));
        let psus = &self.survey.sample.psus;
        for group in &mut groups {
            let effective = psus.effective_df(
                &group.shares,
                correlation,
                self.is_total,
                &mut scratch.strata,
            );
            group.estimate.effective_df = group.estimate.support.df.min(effective).max(1.0);
        }
        let sets = (self.survey.contrasts.iter()).flat_map(|contrasts| {
            let sets = groups.chunks_exact(contrasts.groups());
            sets.map(move |set| (contrasts, set))
        });
        let joint = |(contrasts, set)| self.joint(contrasts, set, &case_rows, scratch, pulse);
        Levels {
            sets: sets.map(joint).collect(),
            estimates: groups.iter().map(|group| group.estimate).collect(),
        }
    }

    fn scores(
        &self,
        breakdown: usize,
        group: usize,
        replicated: Option<&Totals>,
    ) -> (Estimate, Scores) {
        let cells = self.layout.cells_in(breakdown, group);
        let cells: Vec<usize> = cells.filter(|&cell| self.sums[cell].cases > 0.0).collect();
        let sums = || cells.iter().map(|&cell| &self.sums[cell]);
        let origin = sums().next().map_or(f64::NAN, |cell| cell.origin);
        let (mut estimate, mut total) = (Estimate::default(), 0.0);
        for cell in sums() {
            estimate.cases += cell.cases;
            estimate.weighted_cases += cell.weight;
            estimate.count += cell.count;
            total += cell.residual(origin - cell.origin);
        }
        let ratio = Centre {
            origin,
            distance: total / estimate.count,
        };
        let squares = sums().map(|cell| cell.squared_residuals(ratio.beyond(cell.origin)));
        let (centre, multiple, divisor) = match self.is_total {
            true => (Centre::default(), estimate.count, 1.0),
            false => (ratio, 1.0, estimate.count),
        };
        estimate.is_total = self.is_total;
        estimate.estimate = multiple * ratio.beyond(0.0);
        estimate.simple_variance =
            estimate.weighted_cases * squares.sum::<f64>() / estimate.cases / divisor.powi(2);
        let deviations = replicated.map(|totals| {
            let deviations = totals.deviations(group, ratio, estimate.count, self.is_total);
            let empty = |all: &Vec<f64>| all.iter().filter(|value| value.is_nan()).count() as f64;
            estimate.empty_replicates = deviations.as_ref().map_or(f64::NAN, empty);
            deviations.unwrap_or_default()
        });
        let scores = Scores {
            deviations: deviations.unwrap_or_default(),
            breakdown,
            group,
            cells,
            centre,
            divisor,
        };
        (estimate, scores)
    }

    /// Of some groups together. `case_rows` keeps the design's rows of each group's cases.
    pub fn support(
        &self,
        groups: &[&Scores],
        case_rows: &OnceLock<Vec<Vec<u32>>>,
        scratch: &mut Scratch,
    ) -> Support {
        let (layout, breakdown) = (self.layout, groups[0].breakdown);
        let mut find = || {
            let cells = groups.iter().flat_map(|scores| &scores.cells);
            let units = cells.map(|&cell| layout.cells.unit_of_cell[cell]);
            let support = self.survey.sample.psus.support(units, &mut scratch.support);
            let Some(ranks) = self.ranks else {
                let replicates = self.survey.sample.replicates.as_ref();
                let most = replicates.map_or(f64::INFINITY, |all| all.weights.len() as f64 - 1.0);
                return Support {
                    df: support.df.min(most),
                    ..support
                };
            };
            let case_rows = case_rows.get_or_init(|| self.case_rows(breakdown));
            let rows = groups.iter().flat_map(|scores| &case_rows[scores.group]);
            let df = ranks.degrees_of_freedom(&rows.copied().collect::<Vec<_>>());
            match self.survey.knows_psus {
                true => Support {
                    df: df.min(support.df),
                    ..support
                },
                false => Support {
                    df,
                    is_census: false,
                    shows_no_variance: df < 1.0,
                },
            }
        };
        let has_all = |cell: usize| match self.ranks {
            Some(_) => self.sums[cell].cases == layout.cells.rows_in(cell),
            None => self.sums[cell].cases > 0.0,
        };
        match groups {
            [only] if layout.cells_in(breakdown, only.group).all(has_all) => {
                let first = layout.table.groups_of(breakdown).start;
                *layout.full_supports[first + only.group].get_or_init(find)
            }
            _ => find(),
        }
    }

    fn case_rows(&self, breakdown: usize) -> Vec<Vec<u32>> {
        let (cells, by) = (&self.layout.cells, &self.layout.table.breakdowns[breakdown]);
        let mut rows = vec![Vec::new(); by.groups];
        cells.each_case(&self.outcome, |row, _, _, _| {
            if let Some(group) = by.group(row) {
                rows[group].push(cells.design_row(row) as u32);
            }
        });
        rows
    }

    /// Fills in the estimate's variance and what follows from it.
    ///
    /// Its `icc` is the δ that gives its variance in a plan for as many PSUs and cases, where that is
    /// σ² (δ (1 − f₁)/m + (1 − δ)(1 − f)/n). The m PSUs that are not certain count by their share.
    fn group(&self, mut estimate: Estimate, scores: Scores, scratch: &mut Scratch) -> Group {
        let psus = &self.survey.sample.psus;
        let variance = self.variance(&[(1.0, &scores)], scratch);
        let mut drawn = 0.0;
        for &cell in &scores.cells {
            let (unit, sums) = (
                self.layout.cells.unit_of_cell[cell] as usize,
                &self.sums[cell],
            );
            drawn += sums.cases * psus.fraction_of_unit[unit];
            let unit = scratch
                .primary_units
                .at(psus.primary_of_unit[unit] as usize);
            unit.weight += sums.weight;
            unit.count += sums.count;
            unit.cases += sums.cases;
        }
        let (mut shares, mut weighted_count) = (Vec::new(), 0.0);
        let (mut by_chance, mut their_share, mut their_fractions) = (0.0, 0.0, 0.0);
        for (at, sums) in scratch.primary_units.drain() {
            let (unit, share) = (&psus.primary_units[at], sums.count / estimate.count);
            weighted_count += (sums.weight / sums.cases * sums.count).abs();
            if !psus.drawn.certain[unit.psu as usize] {
                by_chance += 1.0;
                their_share += share;
                their_fractions += unit.fraction;
            }
            shares.push(UnitShare {
                unit: at as u32,
                share,
                cases: sums.cases,
            });
        }
        let undrawn = 1.0 - drawn / estimate.cases;
        let between = their_share.powi(2) * (1.0 - their_fractions / by_chance) / by_chance;
        let within = undrawn / estimate.cases;
        estimate.se = variance.sqrt();
        estimate.deff = variance / estimate.simple_variance;
        estimate.simple_size = estimate.count.powi(2) / weighted_count / undrawn;
        let is_clustered = self.survey.knows_psus && !estimate.support.shows_no_variance;
        let clustering = match is_clustered && between > (1.0 + 1e-9) * within {
            true => [estimate.deff / estimate.cases - within, between - within],
            false => [f64::NAN; 2],
        };
        estimate.icc = match self.is_total {
            true => f64::NAN,
            false => (clustering[0] / clustering[1]).clamp(0.0, 1.0),
        };
        Group {
            clustering: clustering.map(|part| part * estimate.cases.powi(2)),
            scores,
            shares,
            estimate,
        }
    }
}
