//! Surveys of other sizes, made of a fit's own PSUs and rows.
//!
//! Under Kalton's model a row brings its predictors, and gets new errors. Without the model it brings
//! its score, weight × predictors × residual, and each PSU's scores get a random sign.
//!
//! A cluster's mean in the fit already has the error of its few rows, and drawing rows again would add
//! that error a second time. So the clusters' means are first shrunk until the variance between them
//! is the true one, as in Rao and Wu's (1988) rescaled bootstrap.

use super::repeated::{normal, repeat, Repeated, Survey};
use super::stages::{Errors, Rows, Sampled};
use crate::allocation::Sizes;
use crate::clusters::hierarchy::Members;
use crate::linalg::{outer, scale_columns, Spectrum};
use crate::memory::ensure_fits;
use crate::runtime::Pulse;
use crate::{Result, Runtime};
use faer::{Col, Mat, MatRef};
use fastrand::Rng;

/// An eigenvalue below this share of the largest is rounding.
const NEGLIGIBLE: f64 = 1e-10;

/// The survey to make.
pub struct Fieldwork {
    pub sizes: Sizes,
    pub cost: [f64; 3],
    /// The share of the elements that respond.
    pub response: f64,
}

/// Matrices have a column for each unit, in the fit's orthonormal basis. A row's value is the sum of
/// its PSU's part, its cell's and its own.
pub struct Pilot<'a> {
    /// The variances of the model, if the errors come from it.
    variances: Option<&'a [f64]>,
    three_stages: bool,
    /// Times the root of the weight.
    predictors: Mat<f64>,
    psu_parts: Mat<f64>,
    cell_parts: Mat<f64>,
    row_parts: Mat<f64>,
    cells_of_psu: Vec<Vec<usize>>,
    rows_of_cell: Vec<Vec<usize>>,
    /// Sorted by their influence on the first target.
    psus: Vec<usize>,
    /// Takes effects to the targets.
    targets: Mat<f64>,
}

fn members(parent_of: &[u32]) -> Vec<Vec<usize>> {
    let members = Members::new(parent_of);
    (0..members.parent_count())
        .map(|parent| members.of(parent).collect())
        .collect()
}

/// Each parent's mean and size. The `values` become deviations from that mean, enlarged so that
/// their mean square is an unbiased variance.
fn take_out_means(
    values: &mut Mat<f64>,
    sizes: &[f64],
    families: &[Vec<usize>],
) -> (Mat<f64>, Vec<f64>) {
    let mut means = Mat::<f64>::zeros(values.nrows(), families.len());
    let totals: Vec<f64> = families
        .iter()
        .map(|family| family.iter().map(|&at| sizes[at]).sum())
        .collect();
    for (parent, family) in families.iter().enumerate() {
        let enlarge = (family.len() as f64 / (family.len() - 1).max(1) as f64).sqrt();
        for i in 0..values.nrows() {
            let mean = family
                .iter()
                .map(|&at| sizes[at] * values[(i, at)])
                .sum::<f64>()
                / totals[parent];
            family
                .iter()
                .for_each(|&at| values[(i, at)] = (values[(i, at)] - mean) * enlarge);
            means[(i, parent)] = mean;
        }
    }
    (means, totals)
}

/// Σ t t' for the units' totals t.
fn total_products(means: &Mat<f64>, sizes: &[f64]) -> Mat<f64> {
    outer(scale_columns(means.as_ref(), |unit| sizes[unit]).as_ref())
}

/// The matrix T for which T · observed · T' is `wanted`, as nearly as a covariance matrix can be.
fn rescaling(observed: &Mat<f64>, wanted: &Mat<f64>) -> Result<Mat<f64>> {
    let spectrum = Spectrum::of(observed.as_ref())?;
    let [root, inverse_root] =
        [0.5, -0.5].map(|power| spectrum.power(power, NEGLIGIBLE * spectrum.largest()));
    let shares = Spectrum::of((&inverse_root * wanted * &inverse_root).as_ref())?;
    Ok(root * shares.power(0.5, 0.0) * inverse_root)
}

impl<'a> Pilot<'a> {
    /// `covariance` is the fit's, and `targets` are positions of coefficients.
    pub fn new(
        rows: &Rows<'a>,
        sampled: &Sampled,
        covariance: MatRef<f64>,
        targets: &[usize],
        runtime: Runtime,
    ) -> Result<Self> {
        let ((places, cells), p) = (sampled.counts(rows)?, rows.predictors.len());
        ensure_fits(32.0 * (places * p) as f64)?;
        let zeros = vec![0.0; rows.weights.len()];
        let (table, fit) = rows.orthonormalise(&zeros, runtime)?;
        let (mut centred, mut factors) = (Mat::<f64>::zeros(p, places), vec![1.0; places]);
        for (row, place) in sampled.place_of_row.iter().enumerate() {
            let (Some(place), root) = (place.map(|place| place as usize), rows.weights[row].sqrt())
            else {
                continue;
            };
            (0..p).for_each(|j| {
                centred[(j, place)] = (table.columns[j][row] - table.origins[j]) * root
            });
            if let Errors::Residuals(residuals) = rows.errors {
                factors[place] = root * residuals[row];
            }
        }
        let predictors = fit.basis.get(..p, ..p).transpose() * centred;
        let mut row_parts = scale_columns(predictors.as_ref(), |place| factors[place]);

        let rows_of_cell = members(&sampled.cell_of_place);
        let cells_of_psu = match &sampled.psu_of_ssu {
            Some(psus) => members(psus),
            None => (0..cells).map(|cell| vec![cell]).collect(),
        };
        let (mut cell_parts, cell_sizes) =
            take_out_means(&mut row_parts, &vec![1.0; places], &rows_of_cell);
        let (psu_parts, psu_sizes) = take_out_means(&mut cell_parts, &cell_sizes, &cells_of_psu);
        let (from_rows, among_cells) = (
            outer(row_parts.as_ref()),
            total_products(&cell_parts, &cell_sizes),
        );
        let cell_parts = rescaling(&among_cells, &(&among_cells - &from_rows))? * cell_parts;
        let among_psus = total_products(&psu_parts, &psu_sizes);
        let (variances, whole) = match rows.errors {
            Errors::Model(variances) => (Some(variances), among_psus.clone()),
            Errors::Residuals(_) => (None, &fit.r * covariance * fit.r.transpose()),
        };
        let within_psus = total_products(&cell_parts, &cell_sizes) + from_rows;
        let psu_parts = rescaling(&among_psus, &(&whole - &within_psus))? * psu_parts;
        // By chance a fit's variance can be less than its rows alone give. The plan takes it as it is.
        let to_fit = match variances {
            Some(_) => Mat::identity(p, p),
            None => rescaling(
                &(total_products(&psu_parts, &psu_sizes) + within_psus),
                &whole,
            )?,
        };

        let targets = Mat::from_fn(targets.len(), p, |target, j| {
            fit.r_inverse[(targets[target], j)]
        });
        let loadings = targets.row(0) * &predictors;
        let influence_of = |cells: &Vec<usize>| {
            cells
                .iter()
                .flat_map(|&cell| &rows_of_cell[cell])
                .map(|&row| loadings[row])
                .sum()
        };
        let influence: Vec<f64> = cells_of_psu.iter().map(influence_of).collect();
        let mut psus: Vec<usize> = (0..influence.len()).collect();
        psus.sort_by(|&a, &b| influence[a].total_cmp(&influence[b]));
        Ok(Self {
            three_stages: sampled.psu_of_ssu.is_some(),
            psu_parts: &to_fit * psu_parts,
            cell_parts: &to_fit * cell_parts,
            row_parts: &to_fit * row_parts,
            variances,
            predictors,
            cells_of_psu,
            rows_of_cell,
            psus,
            targets,
        })
    }

    pub fn simulate(
        &self,
        fieldwork: &Fieldwork,
        count: usize,
        seed: u64,
        runtime: Runtime,
    ) -> Result<Repeated> {
        repeat(count, self.targets.nrows(), seed, runtime, |rng, pulse| {
            self.survey(fieldwork, rng, pulse)
        })
    }

    /// The plan keeps the spread of the predictors. So every PSU comes as often as all can, and then
    /// one comes from each equal part of the sorted list.
    fn draw_psu(&self, draw: usize, draws: usize, rng: &mut Rng) -> usize {
        let (available, rest) = (self.psus.len(), draws % self.psus.len());
        let place = match draw < rest {
            true => ((draw as f64 + rng.f64()) * available as f64 / rest as f64) as usize,
            false => draw,
        };
        self.psus[place % available]
    }

    fn survey(&self, fieldwork: &Fieldwork, rng: &mut Rng, pulse: Pulse) -> Survey {
        let ([m, n, q], p) = (fieldwork.sizes, self.predictors.nrows());
        let (cells, rows) = (
            self.rows_of_cell.len() as f64,
            self.predictors.ncols() as f64,
        );
        // Takes are as unequal as in the fit.
        let cells_per_cell = n * self.psus.len() as f64 / cells;
        let rows_per_row = if self.three_stages { q } else { n } * cells / rows;
        let take = |members: &[usize], factor: f64, rng: &mut Rng| {
            (members.len() as f64 * factor + rng.f64()) as usize
        };
        let [psu_deviation, ssu_deviation, row_deviation] = match self.variances {
            Some(&[psu, ssu, error]) => [psu, ssu, error],
            Some(&[psu, error]) => [psu, 0.0, error],
            _ => [0.0; 3],
        }
        .map(f64::sqrt);

        let (mut information, mut score) = (Mat::<f64>::zeros(p, p), Col::<f64>::zeros(p));
        let (mut value, mut ssus, mut elements) = (vec![0.0; p], 0.0, 0.0);
        for draw in 0..m as usize {
            let psu = self.draw_psu(draw, m as usize, rng);
            let (psu_error, sign) = (
                psu_deviation * normal(rng),
                if rng.bool() { 1.0 } else { -1.0 },
            );
            let cells = &self.cells_of_psu[psu];
            for _ in 0..if self.three_stages {
                take(cells, cells_per_cell, rng)
            } else {
                1
            } {
                if !pulse(0.0) {
                    return Survey::default();
                }
                let cell = cells[rng.usize(..cells.len())];
                let (cell_error, rows) = (
                    psu_error + ssu_deviation * normal(rng),
                    &self.rows_of_cell[cell],
                );
                let issued = take(rows, rows_per_row, rng);
                (ssus, elements) = (ssus + 1.0, elements + issued as f64);
                for _ in 0..issued {
                    if rng.f64() >= fieldwork.response {
                        continue;
                    }
                    let row = rows[rng.usize(..rows.len())];
                    for (j, value) in value.iter_mut().enumerate() {
                        *value = self.psu_parts[(j, psu)]
                            + self.cell_parts[(j, cell)]
                            + self.row_parts[(j, row)];
                    }
                    let (x, factor) = match self.variances {
                        Some(_) => (&value[..], cell_error + row_deviation * normal(rng)),
                        None => (self.predictors.col_as_slice(row), sign),
                    };
                    for j in 0..p {
                        score[j] += value[j] * factor;
                        (j..p).for_each(|i| information[(i, j)] += x[i] * x[j]);
                    }
                }
            }
        }
        let solve = |spectrum: Spectrum| {
            let is_estimable = spectrum.rank(NEGLIGIBLE * spectrum.largest()) == p;
            is_estimable.then(|| {
                (&self.targets * spectrum.power(-1.0, 0.0) * &score)
                    .iter()
                    .copied()
                    .collect()
            })
        };
        let units = if self.three_stages {
            [m, ssus, elements]
        } else {
            [m, elements, 0.0]
        };
        Survey {
            errors: Spectrum::of(information.as_ref())
                .ok()
                .and_then(solve)
                .unwrap_or_default(),
            elements,
            cost: units
                .iter()
                .zip(fieldwork.cost)
                .map(|(count, price)| count * price)
                .sum(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rescaling_gives_the_wanted_covariance_and_keeps_what_has_no_error() {
        let (observed, error) = (
            faer::mat![[4.0, 1.0], [1.0, 3.0]],
            faer::mat![[0.0, 0.0], [0.0, 1.0]],
        );
        let matrix = rescaling(&observed, &(&observed - &error)).unwrap();
        assert!((&matrix * &observed * matrix.transpose() + error - observed).norm_max() < 1e-12);
        assert!((matrix[(0, 0)] - 1.0).abs() + matrix[(0, 1)].abs() < 1e-12);
    }
}
