//! One PSU's own generalised least squares.

use super::Correlations;
use crate::linalg::{add_outer, inverse, scale_columns, Spectrum};
use crate::regression::products::Products;
use crate::rows::summary::not_negative;
use crate::Result;
use faer::{Col, ColRef, Mat};

/// A direction with less than this share of a PSU's largest sum of squares has no spread there.
const NO_SPREAD: f64 = 1e-12;

/// A PSU in coordinates of its own, which cover only the directions in which its predictors vary.
pub(super) struct Psu {
    /// Takes effects to those coordinates.
    pub loading: Mat<f64>,
    /// Takes them back, as far as they go.
    pub unloading: Mat<f64>,
    /// Its sums of the orthonormal columns.
    pub sums: Col<f64>,
    products: Products,
}

/// Sums of the products of residuals, and how many products each has.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Residuals {
    pub squares: f64,
    pub count: f64,
    pub same_ssu: f64,
    pub same_ssu_pairs: f64,
    pub other_ssu: f64,
    pub other_ssu_pairs: f64,
}

/// Cross-products of a column of ones and the response, once the predictors are projected out.
pub(super) struct Projected {
    /// Of the errors' covariance and of the predictors' cross-products together.
    pub log_determinant: f64,
    pub ones: f64,
    pub sum: f64,
    pub squares: f64,
}

pub(super) struct Direct {
    pub estimate: Col<f64>,
    /// Per unit of the PSU's error variance.
    pub covariance: Mat<f64>,
    pub residuals: Residuals,
    /// The residuals' sum of squares, weighted by the inverse of their correlation matrix.
    pub weighted_squares: f64,
}

impl Psu {
    pub fn new(products: Products) -> Result<Self> {
        let p = products.within.nrows() - 1;
        let spectrum = Spectrum::of(products.gram().get(..p, ..p))?;
        let floor = NO_SPREAD * spectrum.largest();
        let unloading = spectrum.scaled_vectors(-0.5, floor);
        let rank = unloading.ncols();
        let mut change = Mat::<f64>::zeros(p + 1, rank + 1);
        change.get_mut(..p, ..rank).copy_from(&unloading);
        change[(p, rank)] = 1.0;
        Ok(Self {
            loading: spectrum.scaled_vectors(0.5, floor).transpose().to_owned(),
            unloading,
            sums: products.means.subrows(0, p) * ColRef::from_slice(&products.counts),
            products: Products {
                means: change.transpose() * &products.means,
                within: change.transpose() * &products.within * &change,
                ..products
            },
        })
    }

    pub fn rank(&self) -> usize {
        self.loading.nrows()
    }

    pub fn count(&self) -> f64 {
        self.products.count()
    }

    pub fn df(&self) -> f64 {
        self.count() - self.rank() as f64
    }

    pub fn direct(
        &self,
        Correlations {
            psu: rho1,
            ssu: rho2,
        }: Correlations,
    ) -> Result<Direct> {
        let Products {
            counts,
            means,
            within,
            ..
        } = &self.products;
        let weights: Vec<f64> = counts
            .iter()
            .map(|count| count / (1.0 - rho2 + count * (rho2 - rho1)))
            .collect();
        let sums = means * ColRef::from_slice(&weights);
        let mut q = within.clone();
        add_outer(
            &mut q,
            scale_columns(means.as_ref(), |ssu| weights[ssu].sqrt()).as_ref(),
            1.0 - rho2,
        );
        add_outer(
            &mut q,
            sums.as_mat(),
            -(1.0 - rho2) * rho1 / (1.0 + rho1 * weights.iter().sum::<f64>()),
        );

        let rank = self.rank();
        let inverse = inverse(q.get(..rank, ..rank))?;
        let estimate = &inverse * q.get(..rank, rank);
        Ok(Direct {
            residuals: self.residuals(&estimate),
            covariance: inverse * (1.0 - rho2),
            weighted_squares: not_negative(q[(rank, rank)] - q.get(rank, ..rank) * &estimate)
                / (1.0 - rho2),
            estimate,
        })
    }

    /// Where each SSU adds `ssu_ratio` times the variance of an element's error, and the PSU nothing.
    pub fn projected(&self, ssu_ratio: f64) -> Projected {
        let Products {
            counts,
            means,
            within,
            ..
        } = &self.products;
        // The lower half of the cross-products of the predictors, the response and the ones.
        let (rank, size) = (self.rank(), self.rank() + 2);
        let mut lower = vec![0.0; size * size];
        for i in 0..=rank {
            (0..=i).for_each(|j| lower[i * size + j] = within[(i, j)]);
        }
        let mut log_determinant = 0.0;
        for (ssu, count) in counts.iter().enumerate() {
            let stretch = 1.0 + ssu_ratio * count;
            log_determinant += stretch.ln();
            let mean = |i: usize| means.col_as_slice(ssu).get(i).copied().unwrap_or(1.0);
            for i in 0..size {
                let weighted = mean(i) * count / stretch;
                (0..=i).for_each(|j| lower[i * size + j] += weighted * mean(j));
            }
        }
        for pivot in 0..rank {
            let diagonal = lower[pivot * size + pivot];
            log_determinant += diagonal.ln();
            for i in pivot + 1..size {
                let factor = lower[i * size + pivot] / diagonal;
                (pivot + 1..=i)
                    .for_each(|j| lower[i * size + j] -= factor * lower[j * size + pivot]);
            }
        }
        Projected {
            log_determinant,
            ones: not_negative(lower[size * size - 1]),
            sum: lower[size * size - 2],
            squares: not_negative(lower[rank * size + rank]),
        }
    }

    fn residuals(&self, estimate: &Col<f64>) -> Residuals {
        let Products {
            counts,
            means,
            within,
            ..
        } = &self.products;
        let contrast = Col::from_fn(self.rank() + 1, |j| {
            if j < self.rank() {
                -estimate[j]
            } else {
                1.0
            }
        });
        let mean_residuals = means.transpose() * &contrast;
        let sum = |term: fn(f64, f64) -> f64| -> f64 {
            counts
                .iter()
                .zip(mean_residuals.iter())
                .map(|(&count, &mean)| term(count, mean))
                .sum()
        };
        let squares = not_negative(contrast.transpose() * (within * &contrast))
            + sum(|count, mean| count * mean * mean);
        let (squared_sums, squared_counts) = (
            sum(|count, mean| (count * mean).powi(2)),
            sum(|count, _| count * count),
        );
        Residuals {
            squares,
            count: self.count(),
            same_ssu: squared_sums - squares,
            same_ssu_pairs: squared_counts - self.count(),
            other_ssu: sum(|count, mean| count * mean).powi(2) - squared_sums,
            other_ssu_pairs: self.count().powi(2) - squared_counts,
        }
    }
}
