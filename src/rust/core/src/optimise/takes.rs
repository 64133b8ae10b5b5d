//! Boxes of takes, for branch and bound.

use std::cmp::Ordering;

/// The takes from `low` to `high`, as n and q.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Takes {
    low: [u64; 2],
    high: [u64; 2],
}

impl Takes {
    pub fn new(low: [f64; 2], high: [f64; 2]) -> Self {
        Self {
            low: low.map(|take| take as u64),
            high: high.map(|take| take as u64),
        }
    }

    pub fn low(self) -> [f64; 2] {
        self.low.map(|take| take as f64)
    }

    pub fn high(self) -> [f64; 2] {
        self.high.map(|take| take as f64)
    }

    /// Cuts the relatively longer side at its geometric mean; `None` for a single design.
    pub fn halves(self) -> Option<[Self; 2]> {
        let ratio = |side: usize| self.high[side] as f64 / self.low[side] as f64;
        let side = usize::from(ratio(1) > ratio(0));
        let (low, high) = (self.low[side], self.high[side]);
        (low < high).then(|| {
            let middle = ((low as f64 * high as f64).sqrt() as u64).clamp(low, high - 1);
            let (mut lower, mut upper) = (self, self);
            (lower.high[side], upper.low[side]) = (middle, middle + 1);
            [lower, upper]
        })
    }
}

/// Something with a bound on its cost. The lowest bound comes first out of a `BinaryHeap`.
pub(crate) struct Ranked<T>(pub f64, pub T);

impl<T: Ord> Ord for Ranked<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other
            .0
            .total_cmp(&self.0)
            .then_with(|| other.1.cmp(&self.1))
    }
}

impl<T: Ord> PartialOrd for Ranked<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Ord> PartialEq for Ranked<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T: Ord> Eq for Ranked<T> {}
