//! One outcome's estimates, each with a cell for every piece in which the next survey could find cases.

use super::kind::Kind;
use super::pieces::Pieces;
use super::places::Places;
use super::sums::{self, is_total, Sums};
use super::EarlierSample;
use std::ops::Range;

/// A figure after smoothing, and the variance of its error.
#[derive(Debug, Default, Clone, Copy)]
pub struct Smooth {
    pub value: f64,
    pub doubt: f64,
}

/// A cell's sums of weights, blended with what its elements would give at its group's rates.
#[derive(Debug, Default, Clone, Copy)]
pub struct Shares {
    pub weight: f64,
    /// What a case's own variance, and the covariance of two in a PSU, are multiplied by.
    pub singles: f64,
    pub doubles: f64,
    /// The variance of `weight`.
    pub between: f64,
    pub within: f64,
}

#[derive(Debug, Default, Clone)]
pub struct Cell {
    pub group: usize,
    pub own: Sums,
    /// The sums of the elements that could be cases.
    pub base: Sums,
    pub sampled: f64,
    /// Σ c c' over the pairs of cases in a PSU.
    pub pairs: f64,
    pub df: f64,
    /// Its own variance of its total and of one case, and covariance of two; NaN where it cannot tell.
    pub of_total: f64,
    pub variance: f64,
    pub covariance: f64,
    /// The variance of its total over that of one case.
    pub exposure: f64,
    pub mean: Smooth,
    /// The doubt is relative.
    pub smooth_variance: Smooth,
    pub delta: Smooth,
    /// What sorting leaves of `delta`.
    pub sorted_delta: Smooth,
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
    pub per_variance: f64,
    pub borrowed: bool,
    pub mean: Smooth,
    pub variance: f64,
    pub dispersion_doubt: f64,
    pub delta: Smooth,
    pub sorted_delta: Smooth,
}

pub struct Estimates<'a> {
    pub kind: Kind,
    pub is_plain: bool,
    pub is_total: bool,
    /// The whole population first.
    pub groups: Vec<Group<'a>>,
    /// The groups of each breakdown.
    pub families: Vec<Range<usize>>,
    pub cells: Vec<Cell>,
}

impl Cell {
    pub fn piece(&self) -> usize {
        self.base.piece
    }

    fn new(group: usize, own: Sums, base: Sums, sampled: f64) -> Self {
        let pairs = if own.cases > own.psus {
            own.squared_psu_weights - own.squared_weights
        } else {
            0.0
        };
        let df = if own.psus > 1.0 {
            own.weight.powi(2) / own.squared_psu_weights - 1.0
        } else {
            0.0
        };
        let of_total = if df > 1e-9 {
            own.psu_squares * (1.0 + df.recip())
        } else {
            f64::NAN
        };
        let alone = own.squared_weights / own.weight.powi(2);
        let squares = if of_total.is_nan() {
            own.squares / (1.0 - alone)
        } else {
            own.squares + of_total * alone
        };
        let variance = if own.cases > 1.0 {
            squares / own.squared_weights
        } else {
            f64::NAN
        };
        Self {
            covariance: if pairs > 0.0 {
                (of_total - variance * own.squared_weights) / pairs
            } else {
                f64::NAN
            },
            group,
            own,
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
        let (cases, weight) = (sum(&|own| own.cases), sum(&|own| own.weight));
        let variance = match is_plain {
            true => sums.people_squares / weight,
            false => {
                sum(&|own| own.squares + own.squared_weights * (own.mean - sums.mean).powi(2))
                    / sum(&|own| own.squared_weights)
            }
        };
        Self {
            direct_variance: if cases > 1.0 {
                variance * cases / (cases - 1.0)
            } else {
                0.0
            },
            psus: sum(&|own| own.psus),
            sums,
            cells,
            is_members_domain,
            coverage,
            cases,
            weight,
            per_variance: 0.0,
            borrowed: false,
            mean: Smooth::default(),
            variance: 0.0,
            dispersion_doubt: 0.0,
            delta: Smooth::default(),
            sorted_delta: Smooth::default(),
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
        places: &Places,
        pieces: &Pieces,
    ) -> Self {
        let outcome = &sample.measured.outcomes[outcome];
        let table = &sample.measured.tables[outcome.table];
        let is_plain = sample.measured.is_plain(outcome);
        let families: Vec<_> = (0..table.breakdowns.len())
            .map(|by| table.groups_of(by))
            .collect();
        let (mut groups, mut cells) = (Vec::new(), Vec::new());
        for (by, family) in families.iter().enumerate() {
            for group in family.clone() {
                let (bases, coverage) = places.of(table, by, group - family.start);
                let (first, mut found) = (cells.len(), sums[group].cells.iter().peekable());
                for base in bases {
                    let empty = Sums {
                        piece: base.piece,
                        ..Sums::default()
                    };
                    let own = found
                        .next_if(|own| own.piece == base.piece)
                        .unwrap_or(&empty);
                    cells.push(Cell::new(
                        group,
                        *own,
                        *base,
                        pieces.list[base.piece].sampled,
                    ));
                }
                let of_members = places.is_of_members(by);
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
            families,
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
