//! The degrees of freedom of CR2's tests.
//!
//! With g a PSU's loadings and h = Y'g, two PSUs' adjusted scores have covariance −h'J h, to which
//! g'g is added for a PSU with itself. Sums over pairs of PSUs follow from the products Σ h h'.

use crate::linalg::{add_lower, mirror, Spectrum};
use crate::memory::ensure_fits;
use crate::regression::psu_rows::{append, as_columns};
use crate::regression::small::{add_scaled, column, dot, with_known_length};
use crate::runtime::Pulse;
use crate::{Result, Runtime};
use faer::{Mat, MatRef};
use std::ops::Range;

/// The columns of Y, and how many of them come first and have plus one in J.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub width: usize,
    pub positive: usize,
}

/// The rows of some PSUs.
#[derive(Default)]
pub(super) struct Part {
    /// Y, one row after another.
    pub y: Vec<f64>,
    /// For each contrast in turn, the weight that it gives each row's residual, once adjusted.
    pub loadings: Vec<f64>,
    /// Each row's PSU, counted from the first of the part.
    pub psu_of_row: Vec<u32>,
    pub psus: u32,
}

impl Part {
    pub fn loadings_of(&self, contrasts: &Range<usize>) -> MatRef<'_, f64> {
        let rows = self.psu_of_row.len();
        let chosen = &self.loadings[contrasts.start * rows..contrasts.end * rows];
        MatRef::from_column_major_slice(chosen, rows, contrasts.len())
    }
}

/// Sums over PSUs for the contrasts of one hypothesis.
pub(super) struct Sums {
    shape: Shape,
    /// The mean of their estimated covariance.
    mean: Mat<f64>,
    /// What each PSU by itself adds to the variances of that matrix's entries, beyond its `products`.
    diagonal_variance: f64,
    products: Mat<f64>,
}

impl Sums {
    pub fn new(shape: Shape, contrasts: usize) -> Self {
        let size = contrasts * shape.width;
        Self {
            shape,
            mean: Mat::zeros(contrasts, contrasts),
            diagonal_variance: 0.0,
            products: Mat::zeros(size, size),
        }
    }

    /// `stacked` is workspace.
    pub fn add(&mut self, part: &Part, loadings: MatRef<f64>, stacked: &mut Vec<f64>) {
        let (q, width) = (loadings.ncols(), self.shape.width);
        stacked.clear();
        stacked.resize(q * width * part.psus as usize, 0.0);
        for s in 0..q {
            let loadings = column(loadings, s);
            with_known_length!(width, {
                let rows = part.y.chunks_exact(width).zip(&part.psu_of_row);
                for ((y, &psu), &g) in rows.zip(loadings) {
                    add_scaled(
                        &mut stacked[(psu as usize * q + s) * width..][..width],
                        y,
                        g,
                    );
                }
            });
        }
        self.add_diagonal_terms(part, loadings, stacked);
        add_lower(&mut self.products, as_columns(stacked, q * width));
    }

    pub fn merge(&mut self, other: Self) {
        self.mean += other.mean;
        self.diagonal_variance += other.diagonal_variance;
        self.products += other.products;
    }

    /// Adds each PSU's terms with itself, less those that the products will count for it.
    fn add_diagonal_terms(&mut self, part: &Part, loadings: MatRef<f64>, stacked: &[f64]) {
        let (q, psus, Shape { width, positive }) =
            (loadings.ncols(), part.psus as usize, self.shape);
        let (mut squares, mut traces) = (vec![0.0; psus], vec![(0.0, 0.0); psus]);
        let mut counts = vec![0.0; psus];
        for (s, t) in (0..q * q).map(|pair| (pair / q, pair % q)) {
            squares.fill(0.0);
            let (left, right) = (column(loadings, s), column(loadings, t));
            for ((&psu, left), right) in part.psu_of_row.iter().zip(left).zip(right) {
                squares[psu as usize] += left * right;
            }
            let (mut mean, mut variance) = (0.0, 0.0);
            let blocks = || {
                stacked
                    .chunks_exact(q * width)
                    .map(|h| (&h[s * width..], &h[t * width..]))
            };
            with_known_length!(positive, {
                for (counted, (left, right)) in counts.iter_mut().zip(blocks()) {
                    *counted = dot(&left[..positive], right);
                }
            });
            for (counted, (left, right)) in counts
                .iter_mut()
                .zip(blocks())
                .take_while(|_| width > positive)
            {
                *counted -= dot(&left[positive..width], &right[positive..]);
            }
            for (psu, &counted) in counts.iter().enumerate() {
                let diagonal = squares[psu] - counted;
                mean += diagonal;
                variance += diagonal * diagonal - counted * counted;
                if s == t {
                    traces[psu].0 += diagonal;
                    traces[psu].1 += counted;
                }
            }
            self.mean[(s, t)] += mean;
            self.diagonal_variance += variance;
        }
        let squared = |(diagonal, counted): &(f64, f64)| diagonal * diagonal - counted * counted;
        self.diagonal_variance += traces.iter().map(squared).sum::<f64>();
    }

    /// The sum of the variances of the estimated covariance's entries.
    fn variance(self) -> f64 {
        let (q, Shape { width, positive }) = (self.mean.nrows(), self.shape);
        let (products, mut variance) = (mirror(self.products), self.diagonal_variance);
        let sign = |a: usize| if a < positive { 1.0 } else { -1.0 };
        for pair in 0..q * q {
            let block = products.submatrix(pair / q * width, pair % q * width, width, width);
            for b in 0..width {
                let term = |a: usize| sign(a) * block[(a, b)] * (block[(a, b)] + block[(b, a)]);
                variance += sign(b) * (0..width).map(term).sum::<f64>();
            }
        }
        variance
    }

    /// The degrees of freedom of one contrast.
    pub fn satterthwaite(self) -> f64 {
        2.0 * self.mean[(0, 0)].powi(2) / self.variance()
    }
}

/// The rows of all PSUs, for tests that need more than one pass over them.
pub(super) struct Kept {
    pub shape: Shape,
    pub parts: Vec<Part>,
}

impl Kept {
    /// For each hypothesis, which takes the next `sizes` contrasts, the degrees of freedom of the
    /// Wishart distribution that has the mean and total variance of its estimated covariance
    /// (Pustejovsky and Tipton's HTZ). For one contrast they are Satterthwaite's.
    pub fn df(&self, sizes: &[usize], runtime: Runtime) -> Result<Vec<f64>> {
        let mut end = 0;
        let next = |size: &usize| {
            end += size;
            end - size..end
        };
        let hypotheses: Vec<_> = sizes.iter().map(next).collect();
        let largest = sizes.iter().max().map_or(0, |size| size * self.shape.width) as f64;
        ensure_fits(8.0 * runtime.threads as f64 * largest * (largest + 4096.0))?;
        let solve = |contrasts: Range<usize>, pulse: Pulse| {
            let q = contrasts.len();
            let sums = self.sums(&contrasts, None, pulse);
            if q == 1 {
                return Ok(sums.satterthwaite());
            }
            let standardise = Spectrum::of(sums.mean.as_ref())?.power(-0.5, 0.0);
            let variance = self.sums(&contrasts, Some(&standardise), pulse).variance();
            Ok((q * (q + 1)) as f64 / variance)
        };
        runtime.map(hypotheses, solve)?.into_iter().collect()
    }

    fn sums(&self, contrasts: &Range<usize>, mix: Option<&Mat<f64>>, pulse: Pulse) -> Sums {
        let (mut sums, mut stacked) = (Sums::new(self.shape, contrasts.len()), Vec::new());
        for part in self.parts.iter().take_while(|_| pulse(0.0)) {
            let chosen = part.loadings_of(contrasts);
            let mixed = mix.map(|mix| chosen * mix);
            sums.add(
                part,
                mixed.as_ref().map_or(chosen, Mat::as_ref),
                &mut stacked,
            );
        }
        sums
    }

    /// The adjustment removes the directions that lie in one PSU, such as its diagonal dummy.
    /// Leaving them out of Y changes no degrees of freedom, and may leave few columns.
    pub fn keep_directions(&mut self, directions: Mat<f64>) {
        let kept = directions.ncols();
        if kept == 0 || kept == self.shape.width {
            return;
        }
        for part in &mut self.parts {
            let narrow = directions.transpose() * as_columns(&part.y, self.shape.width);
            part.y = Vec::new();
            append(&mut part.y, narrow.as_ref());
        }
        self.shape = Shape {
            width: kept,
            positive: kept,
        };
    }
}
