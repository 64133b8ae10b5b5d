//! The sequential draw from a sorted list: ordered pivotal sampling (Deville and Tillé 1998).
//!
//! It goes down the units that are not certain with one candidate in hand, which meets each unit in
//! turn. [`Walk::meet`] is the one rule for that meeting; [`draw`] plays it out, and [`Candidate`]
//! averages over it, which gives the draw's exact variance.

use fastrand::Rng;

/// The candidate's meeting with the next unit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step {
    /// The chance that the candidate stays one. Otherwise the new unit takes its place.
    pub stays: f64,
    /// Is the other of the two chosen? If not, it is out.
    pub chooses: bool,
    /// The step adds this times the expected squared gap between the two to the variance.
    pub weight: f64,
}

/// The way down a list. It is the same in every draw, whoever the candidate is.
#[derive(Debug, Default, Clone, Copy)]
pub struct Walk {
    /// The candidate's remaining probability; zero before the first unit.
    held: f64,
}

impl Walk {
    /// Meets a unit whose probability is above zero and below one.
    #[inline]
    pub fn meet(&mut self, probability: f64) -> Step {
        let (p, q) = (self.held, probability);
        let chooses = p + q >= 1.0;
        self.held = if chooses { p + q - 1.0 } else { p + q };
        let (old, new) = if chooses { (1.0 - p, 1.0 - q) } else { (p, q) };
        Step {
            stays: old / (old + new),
            chooses,
            weight: old * new,
        }
    }

    /// The probability that can still be met before the next unit is chosen.
    pub fn remaining(&self) -> f64 {
        1.0 - self.held
    }
}

/// Draws from `units`, each given with its probability, in the order of the list. The probabilities
/// are below one and sum to a whole number. The chosen units are added to `chosen`, not quite in order.
pub fn draw<T: Copy>(
    units: impl IntoIterator<Item = (T, f64)>,
    rng: &mut Rng,
    chosen: &mut Vec<T>,
) {
    let (mut walk, mut candidate) = (Walk::default(), None);
    for (unit, probability) in units {
        let step = walk.meet(probability);
        let other = match rng.f64() < step.stays {
            true => Some(unit),
            false => candidate.replace(unit),
        };
        chosen.extend(other.filter(|_| step.chooses));
    }
    // What is left is zero, or one where rounding kept the last sum just below it.
    chosen.extend(candidate.filter(|_| walk.held > 0.5));
}

/// The mean and variance, over all draws, of a candidate's value: its total over its probability.
///
/// Neighbours that together stay below the walk's [`remaining`](Walk::remaining) probability may
/// meet the candidate as one. Their variance is then that of one of them, picked in proportion to its probability.
#[derive(Debug, Default, Clone, Copy)]
pub struct Candidate {
    pub mean: f64,
    pub variance: f64,
}

impl Candidate {
    /// Returns what the meeting adds to the variance of the estimated total.
    #[inline]
    pub fn meet(&mut self, step: &Step, new: Self) -> f64 {
        let (gap, leaves) = (self.mean - new.mean, 1.0 - step.stays);
        let added = step.weight * (self.variance + new.variance + gap * gap);
        self.variance = step.stays * (self.variance + leaves * gap * gap) + leaves * new.variance;
        self.mean = new.mean + step.stays * gap;
        added
    }
}

/// The variance of the estimated total, unit by unit.
#[cfg(test)]
pub(crate) fn one_pass(chances: &[f64], totals: &[f64]) -> f64 {
    let (mut walk, mut candidate) = (Walk::default(), Candidate::default());
    let meet = |(&chance, total): (&f64, &f64)| {
        let (mean, variance) = (total / chance, 0.0);
        candidate.meet(&walk.meet(chance), Candidate { mean, variance })
    };
    chances.iter().zip(totals).map(meet).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sampling::design::Selection;

    const SIZES: [f64; 8] = [20.0, 35.0, 15.0, 60.0, 25.0, 45.0, 30.0, 10.0];
    const TOTALS: [f64; 8] = [4.0, 9.0, 6.0, 30.0, 15.0, 27.0, 24.0, 9.0];

    /// Every sample with its chance, by the textbook's duels on the vector of probabilities.
    fn enumerate(state: &[f64], chance: f64, samples: &mut Vec<(f64, Vec<f64>)>) {
        let mut undecided =
            (0..state.len()).filter(|&at| state[at] > 1e-9 && state[at] < 1.0 - 1e-9);
        let (Some(i), Some(j)) = (undecided.next(), undecided.next()) else {
            return samples.push((chance, state.iter().map(|x| x.round()).collect()));
        };
        let sum = state[i] + state[j];
        let (high, low) = (sum.min(1.0), (sum - 1.0).max(0.0));
        let first_rises = (state[i] - low) / (high - low);
        for (up, down, odds) in [(i, j, first_rises), (j, i, 1.0 - first_rises)] {
            let mut next = state.to_vec();
            (next[up], next[down]) = (high, low);
            enumerate(&next, chance * odds, samples);
        }
    }

    fn enumerated(chances: &[f64], totals: &[f64]) -> f64 {
        let mut samples = Vec::new();
        enumerate(chances, 1.0, &mut samples);
        let error = |taken: &[f64]| -> f64 {
            let error = |at: usize| totals[at] * (taken[at] / chances[at] - 1.0);
            (0..taken.len()).map(error).sum()
        };
        (samples
            .iter()
            .map(|(odds, taken)| odds * error(taken).powi(2)))
        .sum()
    }

    fn noncertain_chances(sizes: &[f64], count: usize) -> Vec<f64> {
        let selection = Selection::of_unsorted(sizes, count);
        let chances = sizes.iter().map(|&size| selection.probability(size));
        chances.filter(|&chance| chance < 1.0).collect()
    }

    #[test]
    fn the_variance_is_that_of_enumeration() {
        assert!((one_pass(&noncertain_chances(&SIZES, 3), &TOTALS) - 200.571_428_6).abs() < 1e-7);
        let mut rng = Rng::with_seed(2);
        for _ in 0..300 {
            let sizes: Vec<f64> = (0..rng.usize(2..11))
                .map(|_| f64::from(rng.u32(1..5)).powi(2))
                .collect();
            let chances = noncertain_chances(&sizes, rng.usize(1..sizes.len()));
            let totals: Vec<f64> = chances.iter().map(|_| rng.f64() * 10.0 - 3.0).collect();
            let (got, want) = (one_pass(&chances, &totals), enumerated(&chances, &totals));
            assert!((got - want).abs() < 1e-8 * want.max(1.0));
        }
    }

    #[test]
    fn draws_have_the_stated_probabilities_and_variance() {
        let (chances, draws) = (noncertain_chances(&SIZES, 3), 100_000.0);
        let (mut rng, mut hits, mut squares) = (Rng::with_seed(3), [0.0; 8], 0.0);
        for _ in 0..draws as usize {
            let mut chosen = Vec::new();
            draw(chances.iter().copied().enumerate(), &mut rng, &mut chosen);
            chosen.iter().for_each(|&at| hits[at] += 1.0);
            let estimate: f64 = chosen.iter().map(|&at| TOTALS[at] / chances[at]).sum();
            squares += (estimate - TOTALS.iter().sum::<f64>()).powi(2);
        }
        assert!((0..8).all(|at| (hits[at] / draws - chances[at]).abs() < 0.006));
        assert!((squares / draws / one_pass(&chances, &TOTALS) - 1.0).abs() < 0.02);
    }

    #[test]
    fn rounding_never_changes_the_count() {
        let mut rng = Rng::with_seed(4);
        for units in 2..120 {
            let unequal: Vec<f64> = (0..units).map(|_| 0.1 + rng.f64()).collect();
            for (sizes, count) in
                (1..units).flat_map(|m| [(vec![1.0; units], m), (unequal.clone(), m)])
            {
                let (chances, mut chosen) = (noncertain_chances(&sizes, count), Vec::new());
                draw(chances.iter().copied().enumerate(), &mut rng, &mut chosen);
                chosen.sort_unstable();
                chosen.dedup();
                assert_eq!(chosen.len() + units - chances.len(), count);
            }
        }
    }
}
