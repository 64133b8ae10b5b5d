//! From smooth cells to the components of the next survey's strata, and their uncertainty.
//!
//! Let a cell's mean lie z above its estimate's. In the letters of `cells` and `shares`, it adds
//!
//! ```text
//! between PSUs   δ σ² P + z² ρ P
//! within PSUs    σ² Σ c² − δ σ² (Σ c² − W) + z² W
//! ```
//!
//! to the variance of Σ e at the earlier survey's sizes. These are then benchmarked: one factor makes
//! them sum to that survey's design variance. With a₀ a cell's share of it, the benchmark has
//! the relvariance Σ 2 a₀² / df (Satterthwaite 1946), and its log is biased down by half of that.

use super::cells::{Cell, Estimates, Group};
use super::kind::Kind;
use super::kurtosis::proportion_factor;
use super::shrinkage::ratio_or;
use super::smoothing::NEIGHBOURS_DF;
use super::substrata::{Substrata, Substratum};
use crate::sampling::uncertainty::{CellUncertainty, EstimateUncertainty, Uncertainty};

/// A members' group is benchmarked if it lies in half of the PSUs, or in this many.
const PSUS_FOR_BENCHMARK: f64 = 30.0;
/// That of a mean square with one degree of freedom.
const LARGEST_RELVARIANCE: f64 = 2.0;
/// At one degree of freedom, Student's t has no mean.
const FEWEST_DF: f64 = 2.0;

/// One estimate in one stratum. With m PSUs of n elements its variance is (between + within / n) / m.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Part {
    pub stratum: usize,
    pub estimate: usize,
    /// The cases per element.
    pub share: f64,
    /// As a [`Row`](crate::sampling::population::Row) has them.
    pub weight: f64,
    pub weight_effect: f64,
    pub between: f64,
    pub within: f64,
}

#[derive(Debug, Default)]
pub struct Components {
    pub parts: Vec<Part>,
    pub uncertainty: Uncertainty,
}

impl Components {
    /// Adds another outcome's.
    pub(super) fn append(&mut self, other: Self) {
        let (estimates, rows) = (self.uncertainty.estimates.len(), self.parts.len());
        self.parts.extend(other.parts.into_iter().map(|part| Part {
            estimate: estimates + part.estimate,
            ..part
        }));
        let renumbered = other
            .uncertainty
            .cells
            .into_iter()
            .map(|cell| CellUncertainty {
                estimate: estimates + cell.estimate,
                row: rows + cell.row,
                ..cell
            });
        self.uncertainty.cells.extend(renumbered);
        self.uncertainty
            .estimates
            .extend(other.uncertainty.estimates);
        self.uncertainty.df = other.uncertainty.df;
    }
}

/// What a cell added to its estimate's variance at the earlier survey's sizes.
struct Contribution<'a> {
    cell: &'a Cell,
    substratum: &'a Substratum,
    between: f64,
    within: f64,
    between_slope: f64,
    within_slope: f64,
    /// Its total of the linearised value, and that total's error variance.
    total: f64,
    total_variance: f64,
}

impl<'a> Contribution<'a> {
    /// The linearised value is `unit` times the distance from `centre`.
    fn new(
        cell: &'a Cell,
        substratum: &'a Substratum,
        unit: f64,
        centre: f64,
        sorted: bool,
    ) -> Self {
        let (shares, level) = (&cell.shares, unit * (cell.mean.value - centre));
        let variance = unit * unit * cell.smooth_variance.value;
        let between_slope = variance * shares.cross_products;
        let within_slope = -variance * (shares.squares - shares.within).max(0.0);
        let delta = if sorted {
            cell.sorted_delta
        } else {
            cell.delta
        };
        Self {
            between: delta.value * between_slope + level * level * shares.between,
            within: variance * shares.squares
                + cell.delta.value * within_slope
                + level * level * shares.within,
            total: level * shares.weight,
            total_variance: (unit * shares.weight).powi(2) * cell.mean.error_variance,
            cell,
            substratum,
            between_slope,
            within_slope,
        }
    }
}

/// The weight of the substrata in each stratum, which `stratum` numbers; `None` leaves a substratum out.
fn weights_by(substrata: &Substrata, stratum: impl Fn(&Substratum) -> Option<usize>) -> Vec<f64> {
    let mut weights = vec![0.0; substrata.list.len()];
    for substratum in &substrata.list {
        if let Some(stratum) = stratum(substratum) {
            weights[stratum] += substratum.weight;
        }
    }
    weights
}

/// Where a stratum has several substrata, its PSUs also differ by substratum. This is each cell's part in that variance.
fn among_substrata(
    cells: &[Contribution],
    stratum: impl Fn(&Substratum) -> Option<usize>,
    weights: &[f64],
) -> Vec<f64> {
    let mut order: Vec<_> = (0..cells.len())
        .filter_map(|at| Some((stratum(cells[at].substratum)?, at)))
        .collect();
    order.sort_unstable();
    let mut among = vec![0.0; cells.len()];
    for in_stratum in order.chunk_by(|a, b| a.0 == b.0) {
        let share = |at: usize| cells[at].substratum.weight / weights[in_stratum[0].0];
        let squares: f64 = in_stratum
            .iter()
            .map(|&(_, at)| cells[at].total.powi(2) / share(at))
            .sum();
        let total: f64 = in_stratum.iter().map(|&(_, at)| cells[at].total).sum();
        let spread = (squares - total * total).max(0.0) / in_stratum.len() as f64;
        for &(_, at) in in_stratum {
            among[at] = spread + cells[at].total_variance * (1.0 - share(at)) / share(at);
        }
    }
    among
}

#[derive(Clone, Copy)]
struct Benchmark {
    /// What the cells give for the design variance, and the factor that brings them to it.
    modelled: f64,
    factor: f64,
}

struct Builder<'a> {
    estimates: &'a Estimates<'a>,
    substrata: &'a Substrata,
    sorted: bool,
    /// The weight of each old stratum, of each new one, and of its substrata that were left to chance.
    in_old: Vec<f64>,
    in_new: Vec<f64>,
    in_noncertain: Vec<f64>,
}

pub fn components(estimates: &Estimates, substrata: &Substrata, sorted: bool) -> Components {
    let builder = Builder {
        in_old: weights_by(substrata, |substratum| Some(substratum.old)),
        in_new: weights_by(substrata, |substratum| Some(substratum.stratum)),
        in_noncertain: weights_by(substrata, |substratum| {
            (!substratum.certain).then_some(substratum.stratum)
        }),
        estimates,
        substrata,
        sorted,
    };
    let df = substrata.sampled.iter().map(|psus| psus - 1.0).sum::<f64>();
    let mut components = Components::default();
    components.uncertainty.df = (df * builder.df_share()).max(FEWEST_DF);
    (0..estimates.groups.len()).for_each(|group| builder.add(group, &mut components));
    components
}

impl Builder<'_> {
    fn df_share(&self) -> f64 {
        if self.sorted {
            NEIGHBOURS_DF
        } else {
            1.0
        }
    }

    fn kurtosis_factor(&self, cell: &Cell, substratum: &Substratum) -> f64 {
        let is_bounded = self.estimates.kind == Kind::Proportion && !self.estimates.is_total;
        match is_bounded && !self.sorted && !substratum.certain {
            true => proportion_factor(cell),
            false => 1.0,
        }
    }

    /// Is the group's variance known well enough to be kept as the earlier survey estimated it?
    fn is_benchmarked(&self, at: usize, group: &Group) -> bool {
        let widespread =
            group.psus >= (self.estimates.groups[0].psus / 2.0).min(PSUS_FOR_BENCHMARK);
        at == 0 || (group.is_members_domain && !group.borrowed && widespread)
    }

    /// A substratum's stratum, if it shows how that stratum's PSUs differ. Certain PSUs do so only where there are no others.
    fn informs_on(&self, substratum: &Substratum) -> Option<usize> {
        (!substratum.certain || self.in_noncertain[substratum.stratum] == 0.0)
            .then_some(substratum.stratum)
    }

    /// Does the design variance have the sampling fractions?
    fn is_corrected(&self) -> bool {
        self.substrata.corrected && !self.sorted
    }

    /// What the design variance takes in: with its fractions all, and otherwise the PSUs left to chance.
    fn in_design_variance(&self, term: &Contribution) -> f64 {
        match self.is_corrected() {
            true => (1.0 - term.substratum.fraction) * term.between + term.within,
            false => f64::from(!term.substratum.certain) * (term.between + term.within),
        }
    }

    fn benchmark(&self, at: usize, cells: &[Contribution]) -> Option<Benchmark> {
        let (group, substrata) = (&self.estimates.groups[at], self.substrata);
        let variances = (group.sums.design_variance).filter(|_| self.is_benchmarked(at, group))?;
        let unit = match self.estimates.is_total {
            true => substrata.unit,
            false => group.weight.recip(),
        };
        let variance = match self.sorted {
            true => unit.powi(2) * variances.sorted,
            false => unit.powi(2) * variances.unsorted,
        };
        let old = |substratum: &Substratum| (!substratum.certain).then_some(substratum.old);
        let among = among_substrata(cells, old, &self.in_old);
        let of_cell = |(term, among): (&Contribution, f64)| {
            self.in_design_variance(term) + among / substrata.sampled[term.substratum.old]
        };
        let modelled: f64 = cells.iter().zip(among).map(of_cell).sum();
        // Less than the variance within PSUs, which is well measured, is the luck of a few PSUs and will not recur.
        let has_floor = |term: &&Contribution| substrata.has_floor && !term.substratum.certain;
        let least: f64 = cells.iter().filter(has_floor).map(|term| term.within).sum();
        let factor = match variance > 1e-9 * modelled {
            true => variance.max(least) / modelled,
            false => 1.0,
        };
        (modelled > 0.0).then_some(Benchmark { modelled, factor })
    }

    fn add(&self, at: usize, out: &mut Components) {
        let (estimates, substrata) = (self.estimates, self.substrata);
        let group = &estimates.groups[at];
        let weight = estimates.sum(at, |cell| cell.shares.weight);
        let (unit, centre) = match estimates.is_total {
            true => (substrata.unit, 0.0),
            false => (weight.recip(), group.mean.value),
        };
        let term = |cell| {
            Contribution::new(
                cell,
                &substrata.list[Cell::substratum(cell)],
                unit,
                centre,
                self.sorted,
            )
        };
        let cells: Vec<Contribution> = estimates.cells_of(at).iter().map(term).collect();

        let benchmark = self.benchmark(at, &cells);
        let factor = benchmark.map_or(1.0, |benchmark| benchmark.factor);
        let of_old = |value: f64| benchmark.map_or(0.0, |benchmark| value / benchmark.modelled);

        let informative_weight = |stratum: usize| match self.in_noncertain[stratum] {
            0.0 => self.in_new[stratum],
            noncertain => noncertain,
        };
        let weights: Vec<f64> = (0..self.in_new.len()).map(informative_weight).collect();
        let among = among_substrata(&cells, |substratum| self.informs_on(substratum), &weights);
        let (first_part, mut of_benchmark, mut if_normal) = (out.parts.len(), 0.0, 0.0);
        for (term, among) in cells.iter().zip(among) {
            let (cell, substratum, stratum) = (term.cell, term.substratum, term.substratum.stratum);
            if out.parts[first_part..]
                .last()
                .is_none_or(|part| part.stratum != stratum)
            {
                out.parts.push(Part {
                    stratum,
                    estimate: at,
                    ..Part::default()
                });
            }
            // A stratum's substrata get PSUs in proportion to their weight.
            let share = substratum.weight / self.in_new[stratum];
            let widening = self.in_new[stratum] / weights[stratum];
            let per_psu = self
                .informs_on(substratum)
                .map_or(0.0, |_| factor * widening * substratum.sampled / share);
            let per_element = factor * substratum.elements / share / substratum.small_psus;
            let counted = self.is_corrected() || !substratum.certain;
            let uncertainty = CellUncertainty {
                stratum,
                estimate: at,
                row: out.parts.len() - 1,
                between: per_psu * term.between + factor * widening * widening * among,
                within: per_element * term.within,
                between_slope: per_psu * term.between_slope,
                within_slope: per_element * term.within_slope,
                weight_share: cell.shares.weight / weight,
                mean_slope: estimates.kind.slope(cell.mean.value),
                mean_variance: cell.mean.error_variance,
                dispersion_variance: cell.smooth_variance.error_variance,
                delta_variance: if self.sorted {
                    cell.sorted_delta.error_variance
                } else {
                    cell.delta.error_variance
                },
                old_share: of_old(self.in_design_variance(term)),
                old_slope: of_old(f64::from(counted) * (term.between_slope + term.within_slope)),
            };
            let units = if substratum.certain {
                substratum.elements
            } else {
                substratum.sampled
            };
            let relvariance =
                2.0 * uncertainty.old_share.powi(2) / ((units - 1.0) * self.df_share()).max(1.0);
            if_normal += relvariance;
            of_benchmark += relvariance * self.kurtosis_factor(cell, substratum);
            let part = &mut out.parts[uncertainty.row];
            part.share += share * cell.shares.weight / substratum.weight;
            part.weight += uncertainty.weight_share;
            let squares = cell.shares.cross_products * substratum.sampled;
            part.weight_effect += (self.informs_on(substratum)).map_or(0.0, |_| {
                share * widening * ratio_or(squares, cell.shares.weight.powi(2), 1.0)
            });
            part.between += uncertainty.between;
            part.within += uncertainty.within;
            out.uncertainty.cells.push(uncertainty);
        }
        let people = self.people_per_count(at);
        out.parts[first_part..]
            .iter_mut()
            .for_each(|part| part.share *= people);
        let relative =
            |read: fn(&Cell) -> f64| (estimates.sum(at, read) / (weight * weight)).min(1.0);
        out.uncertainty.estimates.push(EstimateUncertainty {
            mean: group.mean.value,
            mean_variance: group.mean.error_variance,
            delta_variance: if self.sorted {
                group.sorted_delta.error_variance
            } else {
                group.delta.error_variance * ratio_or(of_benchmark, if_normal, 1.0)
            },
            level_variance: of_benchmark.min(LARGEST_RELVARIANCE) + group.dispersion_variance,
            log_bias: of_benchmark.min(LARGEST_RELVARIANCE) / 2.0,
            share_within: relative(|cell| cell.shares.within),
            share_between: if benchmark.is_some() {
                0.0
            } else {
                relative(|cell| cell.shares.between)
            },
        });
    }

    /// Turns counts x into people, such that the earlier survey's sizes give its number of them.
    fn people_per_count(&self, at: usize) -> f64 {
        let estimates = self.estimates;
        let at = if estimates.groups[at].cases == 0.0 {
            0
        } else {
            at
        };
        let expected = estimates.sum(at, |cell| {
            let substratum = &self.substrata.list[cell.substratum()];
            substratum.elements * cell.shares.weight / substratum.weight
        });
        if estimates.is_plain {
            1.0
        } else {
            estimates.groups[at].sums.people / expected
        }
    }
}
