//! What users are told of each estimate.

use super::cells::{Cell, Estimates, Group};
use super::pieces::Pieces;
use super::{Borrowed, Coverage, Report};

impl Estimates<'_> {
    pub fn report(&self, pieces: &Pieces) -> Vec<Report> {
        let all: f64 = pieces.list.iter().map(|piece| piece.weight).sum();
        let report = |(at, group): (usize, &Group)| {
            let weight = self.sum(at, |cell| cell.shares.weight);
            let telling = if group.borrowed {
                &self.groups[0]
            } else {
                group
            };
            let (per_person, people) = match self.is_plain {
                true => (1.0, 1.0),
                false => (
                    telling.person_variance() / telling.direct_variance,
                    telling.sums.people_weight / telling.weight,
                ),
            };
            Report {
                mean: group.mean.value,
                scale: match self.is_total {
                    true => pieces.unit * if group.borrowed { weight } else { group.weight },
                    false => 1.0,
                },
                share: people * weight / all,
                sd: (per_person * group.variance).sqrt(),
                delta: group.delta.value,
                borrowed: group.borrowed.then_some(if group.cases == 0.0 {
                    Borrowed::NoValues
                } else if group.direct_variance == 0.0 {
                    Borrowed::AllAlike
                } else {
                    Borrowed::BarelyCovered
                }),
            }
        };
        self.groups.iter().enumerate().map(report).collect()
    }

    pub fn coverage(&self, pieces: &Pieces) -> Vec<Coverage> {
        let weights = pieces
            .by_stratum()
            .map(|own| own.iter().map(|piece| piece.weight).sum());
        let weights: Vec<f64> = weights.collect();
        let key = |cell: &Cell| (cell.group, pieces.list[cell.piece()].stratum);
        let coverage = self.cells.chunk_by(|a, b| key(a) == key(b)).map(|cells| {
            let (estimate, stratum) = key(&cells[0]);
            Coverage {
                share: cells.iter().map(|cell| cell.base.weight).sum::<f64>() / weights[stratum],
                stratum,
                estimate,
            }
        });
        coverage.filter(|own| own.share < 1.0 - 1e-9).collect()
    }
}
