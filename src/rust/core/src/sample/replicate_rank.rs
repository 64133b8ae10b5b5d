//! The rank of replicate weights in some rows, which is one more than their degrees of freedom there.

use super::replicates::Replicates;
use crate::linalg::add_outer;
use crate::Mat;
use std::collections::HashSet;
use std::sync::OnceLock;

/// A smaller pivot, beside the largest, is rounding.
const ROUNDING: f64 = 1e-10;

/// Rows of one PSU have the same factors, so one row of each pattern is enough.
pub struct Ranks<'a> {
    replicates: &'a Replicates<'a>,
    weights: &'a [f64],
    pattern_of_row: OnceLock<Vec<i64>>,
}

impl<'a> Ranks<'a> {
    /// `weights` are the full sample's.
    pub fn new(replicates: &'a Replicates<'a>, weights: &'a [f64]) -> Self {
        Self {
            replicates,
            weights,
            pattern_of_row: OnceLock::new(),
        }
    }

    pub fn degrees_of_freedom(&self, rows: &[u32]) -> f64 {
        let count = self.replicates.weights.len();
        let step = rows.len().div_ceil(3 * count).max(1);
        let some: Vec<u32> = rows.iter().copied().step_by(step).collect();
        let df = self.replicates.degrees_of_freedom(self.rank(&some));
        if step == 1 || df >= self.replicates.degrees_of_freedom(count) {
            return df;
        }
        let patterns = self.pattern_of_row.get_or_init(|| self.patterns());
        let mut seen = HashSet::new();
        let is_new = |&row: &u32| seen.insert(patterns[row as usize]);
        let distinct: Vec<u32> = rows.iter().copied().filter(is_new).collect();
        self.replicates.degrees_of_freedom(self.rank(&distinct))
    }

    /// Each row's factors, projected on one direction in which no two patterns are likely to meet.
    fn patterns(&self) -> Vec<i64> {
        let (mut sums, mut whole) = (vec![0.0; self.weights.len()], 0.0);
        for (at, column) in self.replicates.weights.iter().enumerate() {
            let direction = (at as f64 + 2.0).sqrt().ln();
            whole += direction;
            (sums.iter_mut().zip(*column)).for_each(|(sum, weight)| *sum += direction * weight);
        }
        let pattern = |(sum, weight): (&f64, &f64)| (1e7 * (sum / weight - whole)).round() as i64;
        sums.iter().zip(self.weights).map(pattern).collect()
    }

    fn rank(&self, rows: &[u32]) -> usize {
        let columns = &self.replicates.weights;
        let mut products = Mat::zeros(columns.len(), columns.len());
        for rows in rows.chunks(512) {
            let factor = |at: usize, replicate: usize| {
                columns[replicate][rows[at] as usize] / self.weights[rows[at] as usize]
            };
            let factors = Mat::from_fn(rows.len(), columns.len(), factor);
            add_outer(&mut products, factors.transpose(), 1.0);
        }
        rank_by_pivoting(products)
    }
}

/// Cholesky's elimination, which takes the largest pivot first. It is far quicker than eigenvalues.
fn rank_by_pivoting(mut products: Mat<f64>) -> usize {
    let size = products.nrows();
    let largest = |products: &Mat<f64>| {
        let pivots = (0..size).map(|at| (at, products[(at, at)]));
        pivots.max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let floor = ROUNDING * largest(&products).map_or(0.0, |(_, pivot)| pivot);
    for rank in 0..size {
        let Some((at, pivot)) = largest(&products).filter(|&(_, pivot)| pivot > floor) else {
            return rank;
        };
        let column = products.col_as_slice(at).to_vec();
        for (j, &entry) in column.iter().enumerate() {
            let values = products.col_as_slice_mut(j).iter_mut().zip(&column);
            values.for_each(|(value, other)| *value -= other * (entry / pivot));
        }
    }
    size
}
