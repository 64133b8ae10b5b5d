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

impl Selection {
    /// `descending` holds the positive sizes, largest first. A `count` above their number takes all.
    pub fn new(descending: &[f64], count: usize) -> Self {
        if count >= descending.len() {
            return Self {
                certain: descending.len(),
                interval: descending.last().copied().unwrap_or(1.0),
            };
        }
        // Summed from the small end, as subtracting a huge size would lose the small ones.
        let mut rest: f64 = descending[count..].iter().sum();
        let mut found = None;
        for certain in (0..count).rev() {
            rest += descending[certain];
            let interval = rest / (count - certain) as f64;
            if descending[certain] > CERTAIN_ABOVE * interval && found.is_some() {
                break;
            }
            found = Some(Self { certain, interval });
        }
        found.unwrap_or(Self {
            certain: 0,
            interval: f64::INFINITY,
        })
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
    /// than the others, so it gives more.
    pub fn take(&self, size: f64, usual: f64) -> f64 {
        match self.is_certain(size) {
            true => (usual * size / self.interval).round_ties_even().max(usual),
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
        assert_eq!(
            [100.0, 10.0].map(|size| selection.take(size, 4.0)),
            [20.0, 4.0]
        );
    }
}
