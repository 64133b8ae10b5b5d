//! One outcome's estimates, each with a cell for every substratum in which the next survey could find cases.
//!
//! A cell's direct estimates follow from the model of equal correlation within PSUs (Kish 1965), in
//! which its total has the variance V = σ² Σ c² + δ σ² Σ c c', over the pairs of cases in a PSU:
//!
//! ```text
//! df   = (Σ c)² / Σ C² − 1                      Kish's effective number of PSUs, less one
//! V    = Σ E² (1 + 1 / df)
//! σ²   = Σ e² / Σ c² + V / (Σ c)²               the second term restores what the mean took
//! δ σ² = (V − σ² Σ c²) / Σ c c'
//! ```

use super::kind::Kind;
use super::subclasses::Subclasses;
use super::substrata::Substrata;
use super::sums::{self, is_total, Sums};
use super::EarlierSample;
use std::ops::Range;

/// A figure after smoothing, and the variance of its error.
#[derive(Debug, Default, Clone, Copy)]
pub struct Smoothed {
    pub value: f64,
    pub error_variance: f64,
}

/// A cell's sums of weights, blended with what its elements would give at its group's rates.
#[derive(Debug, Default, Clone, Copy)]
pub struct Shares {
    pub weight: f64,
    /// What a case's variance, and the covariance of two in a PSU, are multiplied by.
    pub squares: f64,
    pub cross_products: f64,
    /// The variance of `weight`.
    pub between: f64,
    pub within: f64,
}

#[derive(Debug, Default, Clone)]
pub struct Cell {
    pub group: usize,
    /// The sums of its cases.
    pub observed: Sums,
    /// The sums of the elements that could be cases.
    pub base: Sums,
    /// The PSUs drawn in its substratum.
    pub sampled: f64,
    /// Σ c c' over the pairs of cases in a PSU.
    pub pairs: f64,
    pub df: f64,
    /// V, σ² and δ σ²; NaN where the cell has too few cases or PSUs.
    pub of_total: f64,
    pub variance: f64,
    pub covariance: f64,
    /// V / σ² at a first estimate of δ.
    pub variance_factor: f64,
    pub mean: Smoothed,
    /// Its error variance is relative.
    pub smooth_variance: Smoothed,
    pub delta: Smoothed,
    /// What sorting leaves of `delta`.
    pub sorted_delta: Smoothed,
    pub shares: Shares,
}

pub struct Group<'a> {
    pub sums: &'a sums::Group,
    pub cells: Range<usize>,
    pub is_members_domain: bool,
    /// The share of its cells' elements that is in the group.
    pub coverage: f64,
    pub cases: f64,
    pub psus: f64,
    pub weight: f64,
    /// Of one case.
    pub direct_variance: f64,
    /// The variance of its mean over that.
    pub mean_variance_factor: f64,
    pub borrowed: bool,
    pub mean: Smoothed,
    pub variance: f64,
    pub dispersion_variance: f64,
    pub delta: Smoothed,
    pub sorted_delta: Smoothed,
}

pub struct Estimates<'a> {
    pub kind: Kind,
    pub is_plain: bool,
    pub is_total: bool,
    /// The whole population first.
    pub groups: Vec<Group<'a>>,
    /// The groups of each breakdown.
    pub breakdowns: Vec<Range<usize>>,
    pub cells: Vec<Cell>,
}

impl Cell {
    pub fn substratum(&self) -> usize {
        self.base.substratum
    }

    fn new(group: usize, observed: Sums, base: Sums, sampled: f64) -> Self {
        let pairs = if observed.cases > observed.psus {
            observed.squared_psu_weights - observed.squared_weights
        } else {
            0.0
        };
        let df = if observed.psus > 1.0 {
            observed.weight.powi(2) / observed.squared_psu_weights - 1.0
        } else {
            0.0
        };
        let of_total = if df > 1e-9 {
            observed.psu_squares * (1.0 + df.recip())
        } else {
            f64::NAN
        };
        let inverse_effective_size = observed.squared_weights / observed.weight.powi(2);
        let squares = if of_total.is_nan() {
            observed.squares / (1.0 - inverse_effective_size)
        } else {
            observed.squares + of_total * inverse_effective_size
        };
        let variance = if observed.cases > 1.0 {
            squares / observed.squared_weights
        } else {
            f64::NAN
        };
        Self {
            covariance: if pairs > 0.0 {
                (of_total - variance * observed.squared_weights) / pairs
            } else {
                f64::NAN
            },
            group,
            observed,
            base,
            sampled,
            pairs,
            df,
            of_total,
            variance,
            ..Self::default()
        }
    }
}

impl<'a> Group<'a> {
    fn new(
        sums: &'a sums::Group,
        cells: Range<usize>,
        coverage: f64,
        is_plain: bool,
        is_members_domain: bool,
    ) -> Self {
        let sum = |read: &dyn Fn(&Sums) -> f64| sums.cells.iter().map(read).sum::<f64>();
        let (cases, weight) = (sum(&|cell| cell.cases), sum(&|cell| cell.weight));
        let variance = match is_plain {
            true => sums.people_squares / weight,
            false => {
                sum(&|cell| cell.squares + cell.squared_weights * (cell.mean - sums.mean).powi(2))
                    / sum(&|cell| cell.squared_weights)
            }
        };
        Self {
            direct_variance: if cases > 1.0 {
                variance * cases / (cases - 1.0)
            } else {
                0.0
            },
            psus: sum(&|cell| cell.psus),
            sums,
            cells,
            is_members_domain,
            coverage,
            cases,
            weight,
            mean_variance_factor: 0.0,
            borrowed: false,
            mean: Smoothed::default(),
            variance: 0.0,
            dispersion_variance: 0.0,
            delta: Smoothed::default(),
            sorted_delta: Smoothed::default(),
        }
    }

    /// The variance of a simple random sample of one of its people.
    pub fn person_variance(&self) -> f64 {
        let sums = self.sums;
        sums.people_squares * sums.people_weight / self.weight.powi(2) * sums.people
            / (sums.people - 1.0)
    }
}

impl<'a> Estimates<'a> {
    pub fn new(
        sample: &EarlierSample,
        outcome: usize,
        kind: Kind,
        sums: &'a [sums::Group],
        subclasses: &Subclasses,
        substrata: &Substrata,
    ) -> Self {
        let outcome = &sample.measured.outcomes[outcome];
        let table = &sample.measured.tables[outcome.table];
        let is_plain = sample.measured.is_plain(outcome);
        let breakdowns: Vec<_> = (0..table.breakdowns.len())
            .map(|by| table.groups_of(by))
            .collect();
        let (mut groups, mut cells) = (Vec::new(), Vec::new());
        for (by, breakdown) in breakdowns.iter().enumerate() {
            for group in breakdown.clone() {
                let (bases, coverage) = subclasses.of(table, by, group - breakdown.start);
                let (first, mut with_cases) = (cells.len(), sums[group].cells.iter().peekable());
                for base in bases {
                    let empty = Sums {
                        substratum: base.substratum,
                        ..Sums::default()
                    };
                    let observed = with_cases
                        .next_if(|sums| sums.substratum == base.substratum)
                        .unwrap_or(&empty);
                    cells.push(Cell::new(
                        group,
                        *observed,
                        *base,
                        substrata.list[base.substratum].sampled,
                    ));
                }
                let of_members = subclasses.is_of_members(by);
                groups.push(Group::new(
                    &sums[group],
                    first..cells.len(),
                    coverage,
                    is_plain,
                    of_members,
                ));
            }
        }
        Self {
            kind,
            is_total: is_total(sample, outcome),
            is_plain,
            groups,
            breakdowns,
            cells,
        }
    }

    pub fn cells_of(&self, group: usize) -> &[Cell] {
        &self.cells[self.groups[group].cells.clone()]
    }

    pub fn sum(&self, group: usize, read: impl Fn(&Cell) -> f64) -> f64 {
        self.cells_of(group).iter().map(read).sum()
    }
}
