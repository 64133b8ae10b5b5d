//! From whole numbers that nearly meet the targets to cheap ones that do.

use super::track::{total_cost, Track};
use super::Search;
use crate::optimise::budget::ROUNDING;
use crate::Result;

#[derive(Clone)]
pub(super) struct Rounding<'a> {
    search: &'a Search<'a>,
    tracks: &'a [Track<'a>],
    prices: &'a [f64],
    psus: Vec<f64>,
    ratios: Vec<f64>,
    cost: f64,
}

impl<'a> Rounding<'a> {
    pub fn new(search: &'a Search, tracks: &'a [Track], prices: &'a [f64], psus: Vec<f64>) -> Self {
        Self {
            ratios: search.sum_ratios(tracks, &psus),
            cost: total_cost(tracks, &psus),
            search,
            tracks,
            prices,
            psus,
        }
    }

    /// The PSUs and their cost, which is at least `bound`; `None` if the targets stay out of reach.
    pub fn finish(mut self, bound: f64) -> Result<Option<(Vec<f64>, f64)>> {
        if self.repair(None)?.is_none() {
            return Ok(None);
        }
        self.shed(&(0..self.psus.len()).collect::<Vec<_>>());
        let patience = self.search.spent() + self.search.allowance / 40;
        let mut unchanged = 0;
        for at in (0..self.psus.len()).cycle() {
            let optimal = self.cost <= bound * (1.0 + 100.0 * ROUNDING);
            if optimal || unchanged == self.psus.len() || self.search.spent() > patience {
                break;
            }
            unchanged = if self.exchange(at)? { 0 } else { unchanged + 1 };
        }
        // Summed afresh, without the rounding of the many steps.
        let cost = total_cost(self.tracks, &self.psus);
        Ok(Some((self.psus, cost)))
    }

    fn change(&mut self, at: usize, step: f64) {
        let (track, psus) = (&self.tracks[at], self.psus[at]);
        track.add_to(&mut self.ratios, psus, -1.0);
        track.add_to(&mut self.ratios, psus + step, 1.0);
        self.cost += track.at(psus + step).cost - track.at(psus).cost;
        self.psus[at] += step;
        self.search.spend(4 * track.width());
    }

    /// Adds PSUs where they buy most of what is missing, except in the `frozen` stratum. Returns
    /// the strata that had a part in a missed target, or `None` if one stays missed.
    fn repair(&mut self, frozen: Option<usize>) -> Result<Option<Vec<usize>>> {
        let mut involved = vec![false; self.psus.len()];
        let least_price = 1e-3 * self.cost / self.search.limit / self.prices.len() as f64;
        for round in 0.. {
            self.search.poll()?;
            let missing = |ratio: f64| ratio - self.search.allowed();
            let missed = || {
                self.ratios
                    .iter()
                    .enumerate()
                    .filter(|(_, &ratio)| missing(ratio) > 0.0)
            };
            if missed().next().is_none() {
                break;
            }
            // Steps grow if many are needed, as they are where a stratum has millions of PSUs.
            let stride = 2f64.powi((round / (4 * self.psus.len() + 16)) as i32);
            let step = |at: usize| stride.min(self.tracks[at].range[1] - self.psus[at]);
            let mut gains = vec![0.0; self.psus.len()];
            let mut points = vec![None; self.psus.len()];
            for (target, &ratio) in missed() {
                for &(at, place) in &self.search.parts[target] {
                    let (now, next) = points[at].get_or_insert_with(|| {
                        let (track, psus) = (&self.tracks[at], self.psus[at]);
                        (track.at(psus), track.at(psus + step(at)))
                    });
                    let gain = (now.ratios[place] - next.ratios[place]).min(missing(ratio));
                    gains[at] += gain * (self.prices[target] + least_price);
                    involved[at] = true;
                }
                self.search.spend(20 * self.search.parts[target].len());
            }
            self.search.spend(self.ratios.len() + 2 * self.psus.len());
            let value = |at: usize| {
                let (now, next) = points[at]
                    .as_ref()
                    .filter(|_| step(at) > 0.0 && Some(at) != frozen)?;
                Some((
                    at,
                    gains[at] / (next.cost - now.cost).max(f64::MIN_POSITIVE),
                ))
            };
            let best = (0..self.psus.len())
                .filter_map(value)
                .max_by(|a, b| a.1.total_cmp(&b.1));
            match best {
                Some((at, _)) if frozen.is_none() || round < 8 => self.change(at, step(at)),
                _ => return Ok(None),
            }
        }
        Ok(Some(
            (0..involved.len()).filter(|&at| involved[at]).collect(),
        ))
    }

    /// Takes away PSUs that no target needs, the dearest for their use first.
    fn shed(&mut self, strata: &[usize]) {
        let mut strata = strata.to_vec();
        loop {
            let savings: Vec<_> = strata
                .iter()
                .filter_map(|&at| Some((at, self.saving(at)?)))
                .collect();
            let Some(&(best, _)) = savings.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
                return;
            };
            self.change(best, -1.0);
            strata = savings.into_iter().map(|(at, _)| at).collect();
        }
    }

    /// What one PSU less saves beyond the price of its variance, if every target is still met.
    fn saving(&self, at: usize) -> Option<f64> {
        let (track, psus) = (&self.tracks[at], self.psus[at]);
        if psus <= track.range[0] {
            return None;
        }
        self.search.spend(2 * track.width());
        let (now, next) = (track.at(psus), track.at(psus - 1.0));
        let mut saving = now.cost - next.cost;
        for (&target, (now, next)) in track
            .stratum
            .targets
            .iter()
            .zip(now.ratios.iter().zip(&next.ratios))
        {
            if self.ratios[target] + (next - now) > self.search.allowed() {
                return None;
            }
            saving -= self.prices[target] * (next - now);
        }
        Some(saving)
    }

    /// Takes a PSU from one stratum and makes up for it in others, if that is cheaper.
    fn exchange(&mut self, at: usize) -> Result<bool> {
        if self.psus[at] <= self.tracks[at].range[0] {
            return Ok(false);
        }
        let mut other = self.clone();
        other.change(at, -1.0);
        let Some(involved) = other.repair(Some(at))? else {
            return Ok(false);
        };
        other.shed(&involved);
        let better = other.cost < self.cost * (1.0 - 100.0 * ROUNDING);
        if better {
            *self = other;
        }
        Ok(better)
    }
}
