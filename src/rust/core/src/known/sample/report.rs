//! What users are told of each estimate.

use super::cells::{Cell, Estimates, Group};
use super::kind::Kind;
use super::substrata::Substrata;
use super::{Borrowed, Coverage, Report};

impl Estimates<'_> {
    pub fn report(&self, substrata: &Substrata) -> Vec<Report> {
        let all: f64 = substrata
            .list
            .iter()
            .map(|substratum| substratum.weight)
            .sum();
        let report = |(at, group): (usize, &Group)| {
            let weight = self.sum(at, |cell| cell.shares.weight);
            let donor = if group.borrowed {
                &self.groups[0]
            } else {
                group
            };
            let (per_person, people) = match self.is_plain {
                true => (1.0, 1.0),
                false => (
                    donor.person_variance() / donor.direct_variance,
                    donor.sums.people_weight / donor.weight,
                ),
            };
            Report {
                mean: group.mean.value,
                scale: match self.is_total {
                    true => substrata.unit * if group.borrowed { weight } else { group.weight },
                    false => 1.0,
                },
                share: people * weight / all,
                sd: (per_person * group.variance).sqrt(),
                delta: group.delta.value,
                is_proportion: self.kind == Kind::Proportion && !self.is_total,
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

    pub fn coverage(&self, substrata: &Substrata) -> Vec<Coverage> {
        let weights = substrata
            .by_stratum()
            .map(|in_stratum| in_stratum.iter().map(|substratum| substratum.weight).sum());
        let weights: Vec<f64> = weights.collect();
        let key = |cell: &Cell| (cell.group, substrata.list[cell.substratum()].stratum);
        let coverage = self.cells.chunk_by(|a, b| key(a) == key(b)).map(|cells| {
            let (estimate, stratum) = key(&cells[0]);
            Coverage {
                share: cells.iter().map(|cell| cell.base.weight).sum::<f64>() / weights[stratum],
                stratum,
                estimate,
            }
        });
        coverage
            .filter(|coverage| coverage.share < 1.0 - 1e-9)
            .collect()
    }
}
