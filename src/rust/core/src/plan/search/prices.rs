//! Prices on the targets, for PSUs that need not be whole (Bethel 1989; Chromy 1987).
//!
//! A target that is missed gets dearer, and one with slack cheaper. Any prices give a
//! valid bound, so nothing here needs to be exact.

use super::track::{Track, Unrounded};
use super::Search;
use crate::plan::Take;
use crate::Result;

const ROUNDS_OF_TAKES: usize = 60;
/// No price changes by more than e to this power in one step.
const LONGEST_STEP: f64 = 2.0;

pub(super) struct Pricing {
    pub prices: Vec<f64>,
    pub psus: Vec<f64>,
    /// Each price's last step, and the factor that lengthens steps while they agree in sign.
    steps: Vec<f64>,
    gains: Vec<f64>,
}

/// What some prices lead to.
pub(super) struct Response {
    /// About the bound that they give.
    pub bound: f64,
    /// The share of the cost that better prices might add to it.
    pub unsettled: f64,
    ratios: Vec<f64>,
    /// The part of each ratio that falls as one over the PSUs.
    elastic: Vec<f64>,
}

impl Pricing {
    pub fn new(prices: Vec<f64>, psus: Vec<f64>) -> Self {
        Self {
            steps: vec![0.0; prices.len()],
            gains: vec![1.0; prices.len()],
            prices,
            psus,
        }
    }

    /// Lets each stratum choose its PSUs at these prices.
    pub fn respond(&mut self, search: &Search, tracks: &[Track]) -> Response {
        let mut ratios = vec![0.0; self.prices.len()];
        let mut elastic = ratios.clone();
        let mut value = 0.0;
        for (track, guess) in tracks.iter().zip(&mut self.psus) {
            let Unrounded {
                psus,
                below,
                value: in_stratum,
            } = track.unrounded(&self.prices, *guess);
            (*guess, value) = (psus, value + in_stratum);
            let [low, high] = [below, (below + 1.0).min(track.range[1])].map(|at| track.floor(at));
            let at_most = psus == track.range[1];
            let ends = low.ratios.iter().zip(&high.ratios);
            for (&target, (low, high)) in track.stratum.targets.iter().zip(ends) {
                let slope = (low - high) * below * (below + 1.0);
                ratios[target] += low - slope * (below.recip() - psus.recip());
                elastic[target] += if at_most {
                    *high
                } else {
                    slope.max(0.0) / psus
                };
            }
            search.spend(6 * track.width());
        }
        let worth = search.limit * self.prices.iter().sum::<f64>();
        let pairs = self.prices.iter().zip(&ratios);
        let idle: f64 = pairs
            .map(|(price, ratio)| price * (ratio - search.limit).abs())
            .sum();
        let worst = ratios.iter().fold(0.0, |worst, ratio| ratio.max(worst)) / search.limit;
        Response {
            bound: value - worth,
            unsettled: (idle / (value - worth).abs()).max(worst - 1.0),
            ratios,
            elastic,
        }
    }

    pub fn adjust(&mut self, response: &Response, limit: f64) {
        let scale = response.bound.abs().max(f64::MIN_POSITIVE) / limit;
        for (target, price) in self.prices.iter_mut().enumerate() {
            // Chromy's step: were a price alone, the PSUs would grow as its root.
            let elastic = response.elastic[target];
            let allowed = (elastic + limit - response.ratios[target]).max(0.1 * elastic);
            let step = if elastic > 0.0 {
                2.0 * (elastic / allowed).ln()
            } else {
                -LONGEST_STEP
            };
            let gain = &mut self.gains[target];
            *gain = match step * self.steps[target] < 0.0 {
                true => (*gain * 0.4).max(0.02),
                false => (*gain * 1.25).min(100.0),
            };
            self.steps[target] = step;
            *price *= (step * *gain).clamp(-LONGEST_STEP, LONGEST_STEP).exp();
            // Off zero, so that a price can come back.
            *price = price.clamp(1e-9 * scale, 1e9 * scale);
        }
    }

    /// Adjusts the prices until they settle or their bound passes `enough`, and keeps the best.
    pub fn settle(&mut self, search: &Search, tracks: &[Track], enough: f64) -> Result<()> {
        let mut best = (f64::NEG_INFINITY, self.prices.clone(), self.psus.clone());
        let mut idle_rounds = 0;
        for _ in 0..300 {
            search.poll()?;
            let response = self.respond(search, tracks);
            let gain = (response.bound - best.0) / response.bound.abs();
            idle_rounds = if gain > 2e-6 { 0 } else { idle_rounds + 1 };
            if response.bound > best.0 {
                best = (response.bound, self.prices.clone(), self.psus.clone());
            }
            if response.unsettled < 1e-4 || idle_rounds > 12 || response.bound > enough {
                break;
            }
            self.adjust(&response, search.limit);
        }
        (_, self.prices, self.psus) = best;
        Ok(())
    }
}

impl<'a> Search<'a> {
    /// Moves prices and takes in turns, each take by a factor that shrinks when it does not help.
    pub(super) fn find_prices(&mut self) -> Result<()> {
        let mut tracks = self.tracks(&self.takes);
        let first_time = self.prices.is_empty();
        if first_time {
            let cost: f64 = tracks
                .iter()
                .map(|track| track.at(track.range[0]).cost)
                .sum();
            self.prices = vec![cost / self.limit / self.parts.len() as f64; self.parts.len()];
        }
        let mut pricing = Pricing::new(self.prices.clone(), self.psus.clone());
        let mut strides = vec![[if first_time { 0.5 } else { 0.05 }; 2]; self.groups.len()];
        let mut still = 0;
        for _ in 0..ROUNDS_OF_TAKES {
            let mut unsettled = 0.0;
            for _ in 0..5 {
                let response = pricing.respond(self, &tracks);
                pricing.adjust(&response, self.limit);
                unsettled = response.unsettled;
            }
            let before = self.takes.clone();
            for (group, strides) in strides.iter_mut().enumerate() {
                self.poll()?;
                for (stage, stride) in strides.iter_mut().enumerate() {
                    self.move_take(group, stage, stride, &pricing, &mut tracks);
                }
            }
            let fine = strides.iter().zip(&self.takes).all(|(strides, take)| {
                (0..2).all(|stage| strides[stage].abs() < f64::max(0.01, 1.0 / take[stage]))
            });
            still = if before == self.takes && fine {
                still + 1
            } else {
                0
            };
            if still > 0 && unsettled < 0.01 || still > 4 {
                break;
            }
        }
        // Where two targets pull a take both ways, only prices that balance them bound all takes.
        let balanced = (pricing.prices.clone(), self.near_bound(&pricing, &tracks));
        pricing.settle(self, &tracks, f64::INFINITY)?;
        self.prices = match self.near_bound(&pricing, &tracks) >= balanced.1 {
            true => pricing.prices,
            false => balanced.0,
        };
        self.psus = pricing.psus;
        Ok(())
    }

    /// A group's cost and priced variances at another take, and its strata's tracks.
    fn try_take(&self, group: usize, take: Take, pricing: &Pricing) -> (f64, Vec<Track<'a>>) {
        let strata = self.groups[group].iter();
        let tracks: Vec<_> = strata
            .map(|&at| self.track(&self.strata[at], take))
            .collect();
        (self.group_value(group, tracks.iter(), pricing), tracks)
    }

    fn group_value<'t>(
        &self,
        group: usize,
        tracks: impl Iterator<Item = &'t Track<'t>>,
        pricing: &Pricing,
    ) -> f64 {
        let value = |(&at, track): (&usize, &Track)| {
            self.spend(8 * track.width());
            track.unrounded(&pricing.prices, pricing.psus[at]).value
        };
        self.groups[group].iter().zip(tracks).map(value).sum()
    }

    fn present_value(&self, group: usize, pricing: &Pricing, tracks: &[Track]) -> f64 {
        self.group_value(
            group,
            self.groups[group].iter().map(|&at| &tracks[at]),
            pricing,
        )
    }

    /// The group's take with one stage moved by a factor of e to the `stride`, or by one at least.
    fn moved(&self, group: usize, stage: usize, stride: f64) -> Option<Take> {
        let ([low, high], mut take) = (self.take_limits[group], self.takes[group]);
        let change = (take[stage] * stride.exp_m1()).abs().round().max(1.0);
        take[stage] = (take[stage] + change.copysign(stride)).clamp(low[stage], high[stage]);
        (take != self.takes[group]).then_some(take)
    }

    fn move_take(
        &mut self,
        group: usize,
        stage: usize,
        stride: &mut f64,
        pricing: &Pricing,
        tracks: &mut [Track<'a>],
    ) {
        let present = self.present_value(group, pricing, tracks);
        for (direction, growth) in [(1.0, 1.3), (-1.0, 0.5)] {
            let Some(take) = self.moved(group, stage, direction * *stride) else {
                continue;
            };
            let (value, moved) = self.try_take(group, take, pricing);
            if value < present {
                for (&at, track) in self.groups[group].iter().zip(moved) {
                    tracks[at] = track;
                }
                self.takes[group] = take;
                *stride = (direction * growth * *stride).clamp(-1.0, 1.0);
                return;
            }
        }
        *stride *= 0.4;
    }

    /// About the bound that the prices give when each group may also move its take.
    fn near_bound(&self, pricing: &Pricing, tracks: &[Track]) -> f64 {
        let least = |group: usize| {
            let moves = [(0, 0.3), (0, -0.3), (1, 0.3), (1, -0.3)].into_iter();
            let takes = moves.filter_map(|(stage, stride)| self.moved(group, stage, stride));
            let values = takes.map(|take| self.try_take(group, take, pricing).0);
            values.fold(self.present_value(group, pricing, tracks), f64::min)
        };
        (0..self.groups.len()).map(least).sum::<f64>()
            - self.limit * pricing.prices.iter().sum::<f64>()
    }
}
