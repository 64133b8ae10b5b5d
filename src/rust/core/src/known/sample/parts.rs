//! From smooth cells to the components of the next survey's strata, and the doubt about them.
//!
//! One rule holds them together: at the earlier survey's own sizes they give that survey's own variance.

use super::cells::{Cell, Estimates, Group};
use super::kind::Kind;
use super::pieces::{Piece, Pieces};
use super::shrinkage::ratio_or;
use super::smoothing::NEIGHBOURS_DF;
use super::tails::proportion_noise;
use crate::sampling::doubt::{CellDoubt, Doubt, GroupDoubt};

/// One estimate in one stratum. With m PSUs of n elements its variance is (between + within / n) / m.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Part {
    pub stratum: usize,
    pub estimate: usize,
    /// The cases per element.
    pub share: f64,
    pub between: f64,
    pub within: f64,
}

#[derive(Debug, Default)]
pub struct Components {
    pub parts: Vec<Part>,
    pub doubt: Doubt,
}

impl Components {
    /// Adds another outcome's.
    pub(super) fn append(&mut self, other: Self) {
        let (estimates, pairs) = (self.doubt.groups.len(), self.parts.len());
        self.parts.extend(other.parts.into_iter().map(|part| Part {
            estimate: estimates + part.estimate,
            ..part
        }));
        let renumbered = other.doubt.cells.into_iter().map(|cell| CellDoubt {
            estimate: estimates + cell.estimate,
            pair: pairs + cell.pair,
            ..cell
        });
        self.doubt.cells.extend(renumbered);
        self.doubt.groups.extend(other.doubt.groups);
        self.doubt.df = other.doubt.df;
    }
}

/// What a cell added to its estimate's variance at the earlier survey's sizes.
struct Added<'a> {
    cell: &'a Cell,
    piece: &'a Piece,
    between: f64,
    within: f64,
    between_slope: f64,
    within_slope: f64,
    /// Its total of the linearised value, and that total's doubt.
    total: f64,
    total_doubt: f64,
}

impl<'a> Added<'a> {
    /// The linearised value is `unit` times the distance from `centre`.
    fn new(cell: &'a Cell, piece: &'a Piece, unit: f64, centre: f64, sorted: bool) -> Self {
        let (shares, level) = (&cell.shares, unit * (cell.mean.value - centre));
        let variance = unit * unit * cell.smooth_variance.value;
        let between_slope = variance * shares.doubles;
        let within_slope = -variance * (shares.singles - shares.within).max(0.0);
        let delta = if sorted {
            cell.sorted_delta
        } else {
            cell.delta
        };
        Self {
            between: delta.value * between_slope + level * level * shares.between,
            within: variance * shares.singles
                + cell.delta.value * within_slope
                + level * level * shares.within,
            total: level * shares.weight,
            total_doubt: (unit * shares.weight).powi(2) * cell.mean.doubt,
            cell,
            piece,
            between_slope,
            within_slope,
        }
    }
}

/// The weight of the pieces in each stratum, which `stratum` numbers; `None` leaves a piece out.
fn weights_by(pieces: &Pieces, stratum: impl Fn(&Piece) -> Option<usize>) -> Vec<f64> {
    let mut weights = vec![0.0; pieces.list.len()];
    for piece in &pieces.list {
        if let Some(stratum) = stratum(piece) {
            weights[stratum] += piece.weight;
        }
    }
    weights
}

/// Where a stratum has several pieces, its PSUs also differ by piece. This is each cell's part in that variance.
fn among_pieces(
    cells: &[Added],
    stratum: impl Fn(&Piece) -> Option<usize>,
    weights: &[f64],
) -> Vec<f64> {
    let mut order: Vec<_> = (0..cells.len())
        .filter_map(|at| Some((stratum(cells[at].piece)?, at)))
        .collect();
    order.sort_unstable();
    let mut among = vec![0.0; cells.len()];
    for own in order.chunk_by(|a, b| a.0 == b.0) {
        let share = |at: usize| cells[at].piece.weight / weights[own[0].0];
        let squares: f64 = own
            .iter()
            .map(|&(_, at)| cells[at].total.powi(2) / share(at))
            .sum();
        let total: f64 = own.iter().map(|&(_, at)| cells[at].total).sum();
        let spread = (squares - total * total).max(0.0) / own.len() as f64;
        for &(_, at) in own {
            among[at] = spread + cells[at].total_doubt * (1.0 - share(at)) / share(at);
        }
    }
    among
}

struct Builder<'a> {
    estimates: &'a Estimates<'a>,
    pieces: &'a Pieces,
    sorted: bool,
    /// The weight of each old stratum, of each new one, and of its pieces that were left to chance.
    in_old: Vec<f64>,
    in_new: Vec<f64>,
    in_open: Vec<f64>,
}

pub fn components(estimates: &Estimates, pieces: &Pieces, sorted: bool) -> Components {
    let builder = Builder {
        in_old: weights_by(pieces, |piece| Some(piece.old)),
        in_new: weights_by(pieces, |piece| Some(piece.stratum)),
        in_open: weights_by(pieces, |piece| (!piece.certain).then_some(piece.stratum)),
        estimates,
        pieces,
        sorted,
    };
    let df = pieces.sampled.iter().map(|psus| psus - 1.0).sum::<f64>();
    let mut components = Components::default();
    components.doubt.df = (df * builder.df_share()).max(2.0);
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

    fn noise_beside_normal(&self, cell: &Cell, piece: &Piece) -> f64 {
        let is_bounded = self.estimates.kind == Kind::Proportion && !self.estimates.is_total;
        match is_bounded && !self.sorted && !piece.certain {
            true => proportion_noise(cell),
            false => 1.0,
        }
    }

    /// Is the group's variance known well enough to be kept as the earlier survey found it?
    fn is_tied(&self, at: usize, group: &Group) -> bool {
        let widespread = group.psus >= (self.estimates.groups[0].psus / 2.0).min(30.0);
        at == 0 || (group.is_members_domain && !group.borrowed && widespread)
    }

    /// A piece's stratum, if it shows how that stratum's PSUs differ. Certain PSUs do so only where there are no others.
    fn telling(&self, piece: &Piece) -> Option<usize> {
        (!piece.certain || self.in_open[piece.stratum] == 0.0).then_some(piece.stratum)
    }

    fn add(&self, at: usize, out: &mut Components) {
        let (estimates, pieces) = (self.estimates, self.pieces);
        let group = &estimates.groups[at];
        let weight = estimates.sum(at, |cell| cell.shares.weight);
        let (unit, found_unit, centre) = match estimates.is_total {
            true => (pieces.unit, pieces.unit, 0.0),
            false => (weight.recip(), group.weight.recip(), group.mean.value),
        };
        let added = |cell| {
            Added::new(
                cell,
                &pieces.list[Cell::piece(cell)],
                unit,
                centre,
                self.sorted,
            )
        };
        let cells: Vec<Added> = estimates.cells_of(at).iter().map(added).collect();

        // What the earlier survey's variance takes in: with its fractions all, and otherwise the PSUs left to chance.
        let corrected = pieces.corrected && !self.sorted;
        let by_design = |own: &Added| match corrected {
            true => (1.0 - own.piece.fraction) * own.between + own.within,
            false => f64::from(!own.piece.certain) * (own.between + own.within),
        };
        let among = among_pieces(
            &cells,
            |piece| (!piece.certain).then_some(piece.old),
            &self.in_old,
        );
        let in_old = cells.iter().zip(among);
        let modelled: f64 = in_old
            .map(|(own, among)| by_design(own) + among / pieces.sampled[own.piece.old])
            .sum();
        let found = group
            .sums
            .found
            .filter(|_| self.is_tied(at, group) && modelled > 0.0);
        let found = found.map(|found| {
            found_unit.powi(2)
                * if self.sorted {
                    found.sorted
                } else {
                    found.unsorted
                }
        });
        // Less than the variance within PSUs, which is well measured, is the luck of a few PSUs and will not recur.
        let open = cells
            .iter()
            .filter(|own| pieces.has_floor && !own.piece.certain);
        let least: f64 = open.map(|own| own.within).sum();
        let factor = found
            .filter(|&found| found > 1e-9 * modelled)
            .map_or(1.0, |found| found.max(least) / modelled);
        let of_old = |value: f64| {
            if found.is_some() {
                value / modelled
            } else {
                0.0
            }
        };

        let telling_weight = |stratum: usize| match self.in_open[stratum] {
            0.0 => self.in_new[stratum],
            open => open,
        };
        let weights: Vec<f64> = (0..self.in_new.len()).map(telling_weight).collect();
        let among = among_pieces(&cells, |piece| self.telling(piece), &weights);
        let (first_part, mut of_psus, mut if_normal) = (out.parts.len(), 0.0, 0.0);
        for (own, among) in cells.iter().zip(among) {
            let (cell, piece, stratum) = (own.cell, own.piece, own.piece.stratum);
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
            // A stratum's pieces get PSUs in proportion to their weight.
            let share = piece.weight / self.in_new[stratum];
            let widening = self.in_new[stratum] / weights[stratum];
            let per_psu = self
                .telling(piece)
                .map_or(0.0, |_| factor * widening * piece.sampled / share);
            let per_element = factor * piece.elements / share / piece.small_psus;
            let counted = corrected || !piece.certain;
            let doubt = CellDoubt {
                stratum,
                estimate: at,
                pair: out.parts.len() - 1,
                between: per_psu * own.between + factor * widening * widening * among,
                within: per_element * own.within,
                between_slope: per_psu * own.between_slope,
                within_slope: per_element * own.within_slope,
                part: cell.shares.weight / weight,
                slope: estimates.kind.slope(cell.mean.value),
                mean: cell.mean.doubt,
                dispersion: cell.smooth_variance.doubt,
                delta: if self.sorted {
                    cell.sorted_delta.doubt
                } else {
                    cell.delta.doubt
                },
                old_share: of_old(by_design(own)),
                old_slope: of_old(f64::from(counted) * (own.between_slope + own.within_slope)),
            };
            let units = if piece.certain {
                piece.elements
            } else {
                piece.sampled
            };
            let noise = 2.0 * doubt.old_share.powi(2) / ((units - 1.0) * self.df_share()).max(1.0);
            if_normal += noise;
            of_psus += noise * self.noise_beside_normal(cell, piece);
            let part = &mut out.parts[doubt.pair];
            part.share += share * cell.shares.weight / piece.weight;
            part.between += doubt.between;
            part.within += doubt.within;
            out.doubt.cells.push(doubt);
        }
        let people = self.people_per_count(at);
        out.parts[first_part..]
            .iter_mut()
            .for_each(|part| part.share *= people);
        let relative =
            |read: fn(&Cell) -> f64| (estimates.sum(at, read) / (weight * weight)).min(1.0);
        out.doubt.groups.push(GroupDoubt {
            value: group.mean.value,
            mean: group.mean.doubt,
            delta: if self.sorted {
                group.sorted_delta.doubt
            } else {
                group.delta.doubt * ratio_or(of_psus, if_normal, 1.0)
            },
            level: of_psus.min(2.0) + group.dispersion_doubt,
            shortfall: of_psus.min(2.0) / 2.0,
            share_within: relative(|cell| cell.shares.within),
            share_between: if found.is_some() {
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
            let piece = &self.pieces.list[cell.piece()];
            piece.elements * cell.shares.weight / piece.weight
        });
        if estimates.is_plain {
            1.0
        } else {
            estimates.groups[at].sums.people / expected
        }
    }
}
