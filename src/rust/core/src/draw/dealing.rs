//! Dealing a stratum's chosen PSUs into random parts, each of which is spread evenly along the list.
//!
//! The list is closed to a ring, and the deal starts at a random PSU. Every PSU then has the same
//! chance to be in a part, which is the part's share of the PSUs, even where the parts differ in size.

use crate::records::parts::{MAIN, RESERVE};
use fastrand::Rng;

pub(super) struct Dealer {
    rng: Rng,
    panels: usize,
    /// The deal goes on from stratum to stratum, so that the panels are of one size in all.
    next_panel: usize,
}

impl Dealer {
    /// Its numbers are not those of the draw, so a seed draws the same PSUs with and without panels.
    pub fn new(seed: u64, panels: usize) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let next_panel = rng.u32(..panels.max(1) as u32) as usize;
        Self {
            rng,
            panels,
            next_panel,
        }
    }

    fn start_at_random(&mut self, mut parts: Vec<usize>) -> Vec<usize> {
        if !parts.is_empty() {
            let start = self.rng.u32(..parts.len() as u32);
            parts.rotate_right(start as usize);
        }
        parts
    }

    pub fn panels(&mut self, psus: usize) -> Vec<usize> {
        let parts = (0..psus)
            .map(|at| (self.next_panel + at) % self.panels + 1)
            .collect();
        self.next_panel += psus;
        self.start_at_random(parts)
    }

    pub fn reserves(&mut self, psus: usize, reserves: usize) -> Vec<usize> {
        let is_reserve = |at: usize| (at + 1) * reserves / psus > at * reserves / psus;
        let parts = (0..psus).map(|at| if is_reserve(at) { RESERVE } else { MAIN });
        self.start_at_random(parts.collect())
    }

    /// Puts reserves in the order of their use, so that the first few are a random part too.
    pub fn shuffle<T>(&mut self, reserves: &mut [T]) {
        self.rng.shuffle(reserves);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_psu_counts_once_on_average_in_panels_of_unequal_size() {
        let mut weights = [0.0; 7];
        for seed in 0..20_000 {
            let panels = Dealer::new(seed, 5).panels(7);
            let kept: Vec<usize> = (0..7).filter(|&psu| panels[psu] == 1).collect();
            kept.iter()
                .for_each(|&psu| weights[psu] += 7.0 / kept.len() as f64 / 20_000.0);
        }
        assert!(weights.iter().all(|weight| (weight - 1.0).abs() < 0.06));
    }
}
