//! From the cells' direct estimates to smooth ones, by `shrinkage`.
//!
//! A cell's variance is built from four things: the share of elements that are cases, their mean, their
//! dispersion φ (σ² over the variance function at the mean) and their homogeneity δ. The last two are
//! shrunk in two steps, a group toward the whole population and a cell toward its group.
//!
//! With F = V / σ² as in `cells`, n cases and the kurtosis κ, the sampling variances are taken as
//!
//! ```text
//! mean   σ² F / (Σ c)²
//! φ      (κ − 1) φ² / (n − 1)
//! δ      2 F² / (df Σ c c' Σ C²)      with equal weights, Fisher's for an intraclass correlation near 0
//! ```

use super::cells::{Cell, Estimates, Group, Smoothed};
use super::kind::Kind;
use super::shrinkage::{pool, ratio_or, shrink, Direct, Pooled, Shrunk};

// The floors on τ, since a few cells cannot show that there are no real differences. Tuned.
const LEAST_IN_MEANS: f64 = 0.25;
const LEAST_IN_DISPERSIONS: f64 = 0.15;
const LEAST_IN_DELTAS: f64 = 0.2;
/// Added to the parent's δ to give the scale s, so that cells may differ where that δ is zero. Tuned.
const LEAST_DELTA_SCALE: f64 = 0.002;
/// The whole population's δ is at least half its standard error, up to this, which is also taken where
/// nothing estimates it. Near or below zero, it would promise that any take is as good as more PSUs. Tuned.
const DEFAULT_DELTA: f64 = 0.1;
/// A shrunk φ or δ keeps this share of its parent's, so that it stays positive.
const LEAST_SHARE_OF_PARENT: f64 = 0.25;
/// A cap on the relative error variance of a pooled φ or δ, which is infinite where no cell estimates it.
const LARGEST_RELVARIANCE: f64 = 100.0;
/// A cap on the first δ, which only sets the cells' sampling variances.
const LARGEST_FIRST_DELTA: f64 = 0.95;
/// A kurtosis of one, as of a proportion of a half, would make every φ seem exact.
const LEAST_KURTOSIS: f64 = 1.5;
/// For the sampling variance of a sorted δ, sorting is taken to leave at least this share of the variance.
const LEAST_LEFT_BY_SORTING: f64 = 0.01;

// A group with fewer cases or PSUs than these borrows from the whole population. So does one with fewer
// of a proportion's rarer value: observed, or expected at the whole population's rate, where five is
// the usual rule for a count to be near normal.
const FEWEST_CASES: f64 = 20.0;
const FEWEST_PSUS: f64 = 3.0;
const FEWEST_OBSERVED: f64 = 2.5;
const FEWEST_EXPECTED: f64 = 5.0;

/// The n − 1 successive differences of independent normal totals have 2 (n − 1)² / (3n − 4) degrees of
/// freedom, which tends to this share of n − 1.
pub const NEIGHBOURS_DF: f64 = 2.0 / 3.0;

/// How a figure of the cells is shrunk in two steps.
struct TwoSteps<'a> {
    /// A cell's value, sampling variance and importance.
    direct: &'a dyn Fn(&Cell) -> [f64; 3],
    scale: fn(f64) -> f64,
    least: f64,
    /// Amends the whole population's pooled figure.
    amend: &'a dyn Fn(Pooled) -> f64,
}

impl Estimates<'_> {
    pub fn smooth(&mut self, sorted: bool) {
        self.set_variance_factors();
        self.smooth_group_means();
        self.smooth_cell_means();
        self.smooth_dispersions();
        let (groups, cells) = self.homogeneities(&|cell| cell.covariance, 1.0);
        self.groups
            .iter_mut()
            .zip(groups)
            .for_each(|(group, delta)| group.delta = delta);
        self.cells
            .iter_mut()
            .zip(cells)
            .for_each(|(cell, delta)| cell.delta = delta);
        if sorted {
            self.smooth_sorted_homogeneities();
        }
        self.smooth_shares();
    }

    /// Shrinks a figure of each group, breakdown by breakdown.
    fn shrink_groups(&self, least: f64, direct: impl Fn(usize) -> Direct) -> Vec<Shrunk> {
        let breakdowns = self.breakdowns.iter().cloned();
        breakdowns
            .flat_map(|breakdown| shrink(&breakdown.map(&direct).collect::<Vec<_>>(), least))
            .collect()
    }

    /// The same for each cell.
    pub fn shrink_cells(&self, least: f64, direct: impl Fn(&Cell) -> Direct) -> Vec<Shrunk> {
        let in_breakdown = |breakdown: &std::ops::Range<usize>| {
            let cells =
                self.groups[breakdown.start].cells.start..self.groups[breakdown.end - 1].cells.end;
            shrink(
                &self.cells[cells].iter().map(&direct).collect::<Vec<_>>(),
                least,
            )
        };
        self.breakdowns.iter().flat_map(in_breakdown).collect()
    }

    /// F, from a first estimate of δ.
    fn set_variance_factors(&mut self) {
        let pooled = |read: fn(&Cell) -> f64| {
            let usable = self
                .cells_of(0)
                .iter()
                .filter(|cell| cell.covariance.is_finite());
            usable
                .map(|cell| {
                    read(cell) * cell.pairs / cell.observed.squared_weights * cell.observed.cases
                })
                .sum()
        };
        let rough = ratio_or(
            pooled(|cell| cell.covariance),
            pooled(|cell| cell.variance),
            0.0,
        )
        .clamp(0.0, LARGEST_FIRST_DELTA);
        for cell in &mut self.cells {
            cell.variance_factor = cell.observed.squared_weights + rough * cell.pairs;
        }
        for at in 0..self.groups.len() {
            self.groups[at].mean_variance_factor =
                self.sum(at, |cell| cell.variance_factor) / self.groups[at].weight.powi(2);
        }
    }

    fn scale_of_means(&self, mean: f64, variance: f64) -> f64 {
        match self.kind {
            Kind::Proportion => mean * (1.0 - mean),
            Kind::Signed => variance.sqrt(),
            _ => variance.sqrt().min(mean),
        }
    }

    /// A group keeps its own mean, which is the published one, unless the sample says too little of it.
    fn smooth_group_means(&mut self) {
        let (kind, whole) = (self.kind, &self.groups[0]);
        let (mean, variance) = (whole.sums.mean, whole.direct_variance);
        let (scale, whole_error_variance) = (
            self.scale_of_means(mean, variance),
            variance * whole.mean_variance_factor,
        );
        let shrunk = self.shrink_groups(LEAST_IN_MEANS, |at| Direct {
            value: self.groups[at].sums.mean,
            sampling_variance: variance * self.groups[at].mean_variance_factor,
            parent: mean,
            scale,
            parent_id: 0,
            parent_weight: 1.0,
        });
        for (at, (group, shrunk)) in self.groups.iter_mut().zip(shrunk).enumerate() {
            let rarer = |mean: f64| group.sums.people * mean.min(1.0 - mean);
            let few_events = kind == Kind::Proportion
                && (rarer(group.sums.mean) < FEWEST_OBSERVED || rarer(mean) < FEWEST_EXPECTED);
            let barely_covered = group.cases < FEWEST_CASES || group.psus < FEWEST_PSUS;
            group.borrowed =
                at > 0 && (barely_covered || few_events || group.direct_variance == 0.0);
            let alike = kind.variance_at(shrunk.value) / kind.variance_at(mean);
            (group.variance, group.mean.value, group.mean.error_variance) = match group.borrowed {
                true => (
                    alike * variance,
                    shrunk.value,
                    alike.min(1.0) * shrunk.variance
                        + (1.0 - shrunk.weight).powi(2) * whole_error_variance,
                ),
                false => (
                    group.direct_variance,
                    group.sums.mean,
                    group.direct_variance * group.mean_variance_factor,
                ),
            };
        }
    }

    fn smooth_cell_means(&mut self) {
        let shrunk = self.shrink_cells(LEAST_IN_MEANS, |cell| {
            let group = &self.groups[cell.group];
            // Cells move with a group whose mean was moved.
            let moved = cell.observed.mean + (group.mean.value - group.sums.mean);
            Direct {
                value: match self.kind {
                    Kind::Proportion => moved.clamp(0.0, 1.0),
                    Kind::Signed => moved,
                    _ => moved.max(0.0),
                },
                sampling_variance: group.variance * cell.variance_factor
                    / cell.observed.weight.powi(2),
                parent: group.mean.value,
                scale: self.scale_of_means(group.mean.value, group.variance),
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        for (cell, shrunk) in self.cells.iter_mut().zip(shrunk) {
            (cell.mean.value, cell.mean.error_variance) = (shrunk.value, shrunk.variance);
        }
    }

    /// Returns the groups' figures and the cells'.
    fn shrink_twice(&self, steps: &TwoSteps) -> (Vec<Smoothed>, Vec<Smoothed>) {
        let pool_of = |group| pool(self.cells_of(group).iter().map(steps.direct));
        let pooled: Vec<Pooled> = (0..self.groups.len()).map(pool_of).collect();
        let whole = (steps.amend)(pooled[0]);
        let whole_error_variance = pooled[0]
            .sampling_variance
            .min(LARGEST_RELVARIANCE * (steps.scale)(whole).powi(2));
        let mut groups = self.shrink_groups(steps.least, |at| Direct {
            value: pooled[at].value,
            sampling_variance: pooled[at].sampling_variance,
            parent: whole,
            scale: (steps.scale)(whole),
            parent_id: 0,
            parent_weight: 1.0,
        });
        for group in &mut groups {
            group.value = group.value.max(LEAST_SHARE_OF_PARENT * whole);
            group.variance += (1.0 - group.weight).powi(2) * whole_error_variance;
        }
        (groups[0].value, groups[0].variance, groups[0].weight) =
            (whole, whole_error_variance, 1.0);
        let cells = self.shrink_cells(steps.least, |cell| {
            let ([value, sampling_variance, _], group) = ((steps.direct)(cell), groups[cell.group]);
            Direct {
                value,
                sampling_variance,
                parent: group.value,
                scale: (steps.scale)(group.value),
                parent_id: cell.group,
                parent_weight: group.weight,
            }
        });
        let smooth = |shrunk: &Shrunk, least: f64| Smoothed {
            value: shrunk.value.max(least),
            error_variance: shrunk.variance,
        };
        let cells = cells.iter().zip(&self.cells);
        (
            groups.iter().map(|group| smooth(group, f64::MIN)).collect(),
            cells
                .map(|(shrunk, cell)| {
                    smooth(shrunk, LEAST_SHARE_OF_PARENT * groups[cell.group].value)
                })
                .collect(),
        )
    }

    fn smooth_dispersions(&mut self) {
        let kind = self.kind;
        // A proportion's variance follows from its mean, but for the weights and members that its cases have.
        let dispersion = |cell: &Cell| match kind {
            Kind::Proportion => {
                cell.observed.squares
                    / cell.observed.squared_weights
                    / kind.variance_at(cell.observed.mean)
            }
            _ => cell.variance / kind.variance_at(cell.mean.value),
        };
        let pooled = |read: &dyn Fn(&Cell) -> f64| {
            self.sum(0, |cell| {
                if dispersion(cell).is_finite() {
                    read(cell)
                } else {
                    0.0
                }
            })
        };
        let df = |cell: &Cell| cell.observed.cases - 1.0;
        let typical = ratio_or(
            pooled(&|cell| df(cell) * dispersion(cell)),
            pooled(&df),
            0.0,
        );
        let lacking = typical == 0.0;
        let whole: &Group = &self.groups[0];
        let fallback = whole.variance / kind.variance_at(whole.mean.value);
        let fourths = pooled(&|cell| {
            let expected =
                typical * kind.variance_at(cell.mean.value) * cell.observed.squared_weights;
            cell.observed.fourth_powers / expected.powi(2) * cell.observed.cases.powi(2)
        });
        let kurtosis =
            ratio_or(fourths, pooled(&|cell| cell.observed.cases), 3.0).max(LEAST_KURTOSIS);
        let sampling_variance = if lacking {
            f64::INFINITY
        } else {
            (kurtosis - 1.0) * typical * typical
        };
        let (groups, cells) = self.shrink_twice(&TwoSteps {
            direct: &|cell| [dispersion(cell), sampling_variance / df(cell).max(0.0), 1.0],
            scale: |dispersion| dispersion,
            least: LEAST_IN_DISPERSIONS,
            amend: &|pooled| if lacking { fallback } else { pooled.value },
        });
        let follows_mean = kind == Kind::Proportion && self.is_plain;
        let relative = |dispersion: Smoothed| {
            if follows_mean {
                0.0
            } else {
                dispersion.error_variance / dispersion.value.powi(2)
            }
        };
        for (group, dispersion) in self.groups.iter_mut().zip(groups) {
            group.dispersion_variance = relative(dispersion).min(1.0);
        }
        for (cell, dispersion) in self.cells.iter_mut().zip(cells) {
            cell.smooth_variance.value = dispersion.value * kind.variance_at(cell.mean.value);
            cell.smooth_variance.error_variance = relative(dispersion);
        }
    }

    /// From each cell's `covariance`, whose sampling variance is `inflation` times the unsorted one's.
    fn homogeneities(
        &self,
        covariance: &dyn Fn(&Cell) -> f64,
        inflation: f64,
    ) -> (Vec<Smoothed>, Vec<Smoothed>) {
        let (mut groups, mut cells) = self.shrink_twice(&TwoSteps {
            // Pooled as a ratio of sums. A mean of ratios runs low, as a skewed outcome's high PSU raises both parts.
            direct: &|cell| {
                let sampling_variance = 2.0 * cell.variance_factor.powi(2)
                    / (cell.df * cell.pairs * cell.observed.squared_psu_weights);
                let variance = cell.smooth_variance.value;
                [
                    covariance(cell) / variance,
                    inflation * sampling_variance,
                    variance / self.groups[cell.group].variance,
                ]
            },
            scale: |delta| delta + LEAST_DELTA_SCALE,
            least: LEAST_IN_DELTAS,
            amend: &|pooled| match pooled.sampling_variance.is_finite() {
                true => pooled
                    .value
                    .max((pooled.sampling_variance.sqrt() / 2.0).min(DEFAULT_DELTA)),
                false => DEFAULT_DELTA,
            },
        });
        groups
            .iter_mut()
            .chain(&mut cells)
            .for_each(|delta| delta.value = delta.value.min(1.0));
        (groups, cells)
    }

    /// Sorting takes from the covariance what the neighbours' differences lack of the PSUs' variance.
    fn smooth_sorted_homogeneities(&mut self) {
        let left = |cell: &Cell| {
            cell.of_total
                * ratio_or(
                    cell.observed.neighbour_squares,
                    cell.observed.psu_squares,
                    1.0,
                )
        };
        let pooled = |read: &dyn Fn(&Cell) -> f64| self.sum(0, |cell| read(cell).max(0.0));
        let overall = ratio_or(pooled(&left), pooled(&|cell| cell.of_total), 1.0)
            .clamp(LEAST_LEFT_BY_SORTING, 1.0);
        let (groups, cells) = self.homogeneities(
            &|cell| {
                cell.covariance - (cell.of_total - left(cell)) / cell.observed.squared_psu_weights
            },
            overall * overall / NEIGHBOURS_DF,
        );
        self.groups
            .iter_mut()
            .zip(groups)
            .for_each(|(group, delta)| group.sorted_delta = delta);
        self.cells
            .iter_mut()
            .zip(cells)
            .for_each(|(cell, delta)| cell.sorted_delta = delta);
    }
}
