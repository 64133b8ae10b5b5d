//! The chances and takes of a draw in proportion to size. Pricing a design and drawing it both
//! follow these rules, so that the two cannot drift apart.

/// A probability above this is one.
const CERTAIN_ABOVE: f64 = 1.0 - 1e-12;

/// A draw without replacement of some units in proportion to their sizes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Selection {
    /// The largest units, which would have a probability above one, are taken with certainty.
    pub certain: usize,
    /// The other units' total size over their count in the sample; the smallest size if all are certain.
    pub interval: f64,
}

/// Units of one size, in a list that has the largest first.
#[derive(Debug, Clone, Copy)]
pub struct Run {
    pub size: f64,
    pub units: f64,
    /// The units from this run to the end of the list, and their total size.
    pub units_left: f64,
    pub size_left: f64,
}

/// How many members a unit gives.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TakeRule {
    /// The take of a unit that is not certain.
    pub usual: f64,
    /// A certain unit's take grows no further than this; infinite for no limit.
    pub most: f64,
}

impl Selection {
    /// Draws `count` units. Also returns how many of the runs are certain.
    pub fn of_runs(runs: impl Iterator<Item = Run>, count: f64) -> (Self, usize) {
        let mut selection = Self {
            certain: 0,
            interval: 1.0,
        };
        let mut certain_runs = 0;
        for run in runs {
            let left = count - selection.certain as f64;
            selection.interval = match left >= run.units_left {
                true => run.size,
                false => run.size_left / left,
            };
            if !selection.is_certain(run.size) {
                break;
            }
            selection.certain += run.units as usize;
            certain_runs += 1;
            if run.units >= left {
                break;
            }
        }
        (selection, certain_runs)
    }

    /// `descending` holds the positive sizes, largest first. A `count` above their number takes all.
    pub fn new(descending: &[f64], count: usize) -> Self {
        let count = count.min(descending.len());
        // Summed from the small end, as subtracting a huge size would lose the small ones.
        let mut sizes_left = vec![descending[count..].iter().sum(); count + 1];
        for at in (0..count).rev() {
            sizes_left[at] = sizes_left[at + 1] + descending[at];
        }
        let run = |(at, (&size, size_left)): (usize, (&f64, f64))| Run {
            size,
            units: 1.0,
            units_left: (descending.len() - at) as f64,
            size_left,
        };
        let runs = descending.iter().zip(sizes_left).enumerate().map(run);
        Self::of_runs(runs, count as f64).0
    }

    /// From sizes in any order.
    pub fn of_unsorted(sizes: &[f64], count: usize) -> Self {
        let mut descending = sizes.to_vec();
        descending.sort_unstable_by(|a, b| b.total_cmp(a));
        Self::new(&descending, count)
    }

    pub fn is_certain(&self, size: f64) -> bool {
        size > CERTAIN_ABOVE * self.interval
    }

    pub fn probability(&self, size: f64) -> f64 {
        match self.is_certain(size) {
            true => 1.0,
            false => size / self.interval,
        }
    }

    /// The members to take from a unit that has enough of them. A certain unit stands for more
    /// than the others, so it gives more, up to the rule's limit.
    pub fn take(&self, size: f64, TakeRule { usual, most }: TakeRule) -> f64 {
        match self.is_certain(size) {
            true => ((usual * size / self.interval).round_ties_even().min(most)).max(usual),
            false => usual,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probabilities_sum_to_the_count_and_certain_units_give_more() {
        let mut rng = fastrand::Rng::with_seed(6);
        for _ in 0..500 {
            let sizes: Vec<f64> = (0..rng.usize(1..30))
                .map(|_| f64::from(rng.u32(1..6)).powi(3))
                .collect();
            let count = rng.usize(1..=sizes.len());
            let selection = Selection::of_unsorted(&sizes, count);
            let sum: f64 = sizes.iter().map(|&size| selection.probability(size)).sum();
            assert!((sum - count as f64).abs() < 1e-9);
            let certain = sizes.iter().filter(|&&size| selection.is_certain(size));
            assert_eq!(certain.count(), selection.certain);
        }
        let selection = Selection::new(&[100.0, 10.0, 10.0, 10.0, 10.0], 3);
        assert_eq!((selection.certain, selection.interval), (1, 20.0));
        let (usual, most) = (4.0, f64::INFINITY);
        assert_eq!(
            [100.0, 10.0].map(|size| selection.take(size, TakeRule { usual, most })),
            [20.0, 4.0]
        );
    }

    #[test]
    fn the_largest_take_holds_for_certain_units() {
        let selection = Selection::new(&[100.0, 10.0, 10.0, 10.0, 10.0], 3);
        let take = |most| selection.take(100.0, TakeRule { usual: 4.0, most });
        assert_eq!([4.0, 9.0, 50.0].map(take), [4.0, 9.0, 20.0]);
    }

    #[test]
    fn a_unit_that_dwarfs_the_rest_stays_certain() {
        let selection = Selection::new(&[1e15, 1.0, 1.0], 1);
        assert_eq!((selection.certain, selection.probability(1e15)), (1, 1.0));
    }
}
