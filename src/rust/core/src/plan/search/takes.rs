//! Every choice of takes, from the one with the lowest bound on.

use super::track::Track;
use super::Search;
use crate::optimise::takes::{Ranked, Takes};
use crate::plan::Take;
use crate::Result;
use std::collections::BinaryHeap;

/// One group's takes in order of their least cost and priced variance, found as they are needed.
struct Ranking {
    group: usize,
    ranked: Vec<(Take, f64)>,
    boxes: BinaryHeap<Ranked<Takes>>,
}

impl Ranking {
    fn new(search: &Search, group: usize) -> Self {
        let [low, high] = search.take_limits[group];
        let mut ranking = Self {
            group,
            ranked: Vec::new(),
            boxes: BinaryHeap::new(),
        };
        ranking.push(search, Takes::new(low, high), 0.0);
        ranking
    }

    fn push(&mut self, search: &Search, takes: Takes, at_least: f64) {
        let least = |&at: &usize| {
            let stratum = &search.strata[at];
            let track = Track::new(stratum, takes.low(), takes.high());
            let (best, points) = track.near_best(&search.prices, search.psus[at], 0.0);
            search.spend(stratum.model.work() + 4 * (points + 4) * track.width());
            best[0].1
        };
        let value: f64 = search.groups[self.group].iter().map(least).sum();
        self.boxes.push(Ranked(value.max(at_least), takes));
    }

    /// The value of the take at `rank` if that is found, and otherwise a bound on it.
    fn value(&self, rank: usize) -> f64 {
        let next_bound = || self.boxes.peek().map_or(f64::INFINITY, |next| next.0);
        self.ranked
            .get(rank)
            .map_or_else(next_bound, |ranked| ranked.1)
    }

    /// Looks for the take at `rank`, as long as its value may be below `ceiling` and effort is left.
    fn find(&mut self, search: &Search, rank: usize, ceiling: f64) -> Result<bool> {
        while self.ranked.len() <= rank {
            if self.value(rank) >= ceiling || search.spent() > search.allowance {
                return Ok(false);
            }
            search.poll()?;
            let Ranked(value, takes) = self.boxes.pop().expect("a finite value");
            match takes.halves() {
                Some(halves) => halves
                    .into_iter()
                    .for_each(|half| self.push(search, half, value)),
                None => self.ranked.push((takes.low(), value)),
            }
        }
        Ok(true)
    }
}

/// A take for each group, by rank. Each choice comes from one other by raising a single rank, at or
/// after the last one raised, so that none is listed twice.
pub(super) struct Combinations {
    rankings: Vec<Ranking>,
    /// The groups whose rank is raised, once for each step, in order.
    waiting: BinaryHeap<Ranked<Vec<usize>>>,
    /// The targets at their prices.
    worth: f64,
}

impl Combinations {
    pub fn new(search: &Search) -> Result<Self> {
        let mut rankings = Vec::new();
        for group in 0..search.groups.len() {
            rankings.push(Ranking::new(search, group));
            rankings[group].find(search, 0, f64::INFINITY)?;
        }
        let worth = search.allowed() * search.prices.iter().sum::<f64>();
        let bound = rankings.iter().map(|ranking| ranking.value(0)).sum::<f64>() - worth;
        Ok(Self {
            rankings,
            waiting: BinaryHeap::from([Ranked(bound, Vec::new())]),
            worth,
        })
    }

    /// No design with takes that are still to come costs less.
    pub fn bound(&self) -> f64 {
        self.waiting.peek().map_or(f64::INFINITY, |next| next.0)
    }

    /// The next takes, unless their bound reaches `ceiling` or the effort is spent.
    pub fn next(&mut self, search: &Search, ceiling: f64) -> Result<Option<Vec<Take>>> {
        while self.bound() < ceiling && search.spent() <= search.allowance {
            let Ranked(bound, raised) = self.waiting.pop().expect("a finite bound");
            let mut ranks = vec![0; self.rankings.len()];
            raised.iter().for_each(|&group| ranks[group] += 1);
            let last = raised.last().copied().unwrap_or(0);
            let without_last = self.value(&ranks, Some(last));
            self.rankings[last].find(search, ranks[last], ceiling - without_last)?;
            let take = |(ranking, &rank): (&Ranking, &usize)| Some(ranking.ranked.get(rank)?.0);
            let takes: Option<Vec<Take>> = self.rankings.iter().zip(&ranks).map(take).collect();
            let value = self.value(&ranks, None);
            search.spend(16 * ranks.len());
            if takes.is_none() || value > bound + 1e-12 * bound.abs() {
                // It waited under a bound, which has risen.
                self.waiting.push(Ranked(value.max(bound), raised));
                if takes.is_none() && value < ceiling {
                    return Ok(None);
                }
                continue;
            }
            for (group, ranking) in self.rankings.iter().enumerate().skip(last) {
                let step = ranking.value(ranks[group] + 1) - ranking.value(ranks[group]);
                if value + step < f64::INFINITY {
                    self.waiting
                        .push(Ranked(value + step, [&raised[..], &[group]].concat()));
                }
            }
            return Ok(takes);
        }
        Ok(None)
    }

    fn value(&self, ranks: &[usize], without: Option<usize>) -> f64 {
        let rankings = self
            .rankings
            .iter()
            .filter(|ranking| Some(ranking.group) != without);
        rankings
            .map(|ranking| ranking.value(ranks[ranking.group]))
            .sum::<f64>()
            - self.worth
    }
}
