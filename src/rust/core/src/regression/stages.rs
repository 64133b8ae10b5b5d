//! How a coefficient's variance splits into the stages of a sample.
//!
//! A coefficient's error is a sum over the sampled rows, as an estimated total's is. So its variance
//! splits in the same way, and at the fit's own sizes the stages add up to the fit's own variance.

use super::passes::cross_products;
use super::{LeastSquares, Table};
use crate::error::ensure;
use crate::linalg::Spectrum;
use crate::rows::members::count_parents;
use crate::{Error, Result, Runtime};

/// What is known of the errors.
pub enum Errors<'a> {
    /// The variances of the model, outermost first.
    Model(&'a [f64]),
    Residuals(&'a [f64]),
}

/// The rows that a fit used.
pub struct Rows<'a> {
    pub predictors: Vec<&'a [f64]>,
    pub weights: &'a [f64],
    pub errors: Errors<'a>,
}

/// The rows that a plan counts, which include those outside the fit's domain. Each has a place.
pub struct Sampled {
    /// For each of the fit's rows.
    pub place_of_row: Vec<Option<u32>>,
    pub cell_of_place: Vec<u32>,
    /// With three stages.
    pub psu_of_ssu: Option<Vec<u32>>,
}

#[derive(Debug)]
pub struct Split {
    /// What a plan divides by its PSUs, its units of the second stage and those of the third.
    pub parts: [f64; 3],
    /// The same for a simple random sample.
    pub unit_variance: f64,
}

fn squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

fn unit_sums(values: &[f64], unit_of: &[u32]) -> Vec<f64> {
    let mut sums = vec![0.0; count_parents(unit_of)];
    (values.iter().zip(unit_of)).for_each(|(value, &unit)| sums[unit as usize] += value);
    sums
}

/// The variance of a total that comes from sampling the members of each unit. A unit with one member
/// shows none, so it gets the share of its sum of squares that the others have.
fn variance_within(values: &[f64], unit_of: &[u32]) -> f64 {
    let (sums, sizes) = (
        unit_sums(values, unit_of),
        unit_sums(&vec![1.0; values.len()], unit_of),
    );
    let (mut within, mut total) = (0.0, 0.0);
    for (value, &unit) in values.iter().zip(unit_of) {
        let (sum, size) = (sums[unit as usize], sizes[unit as usize]);
        if size > 1.0 {
            within += size / (size - 1.0) * (value - sum / size).powi(2);
            total += value * value;
        }
    }
    squares(values) * if total > 0.0 { within / total } else { 1.0 }
}

impl<'a> Rows<'a> {
    /// The weighted predictors with a response of `zeros`, and the fit that makes them orthonormal.
    pub(super) fn orthonormalise(
        &self,
        zeros: &'a [f64],
        runtime: Runtime,
    ) -> Result<(Table<'a>, LeastSquares)> {
        let mut table = Table::new(
            [&self.predictors[..], &[zeros]].concat(),
            Some(self.weights),
        )?;
        if table.columns[0].iter().all(|&value| value == 1.0) {
            table.centre();
        }
        let fit = LeastSquares::fit(&table, runtime)?;
        match (0..self.predictors.len()).find(|column| !fit.kept.contains(column)) {
            Some(aliased) => Err(Error::Aliased(aliased)),
            None => Ok((table, fit)),
        }
    }
}

impl Sampled {
    /// The places and the cells.
    pub(super) fn counts(&self, rows: &Rows) -> Result<(usize, usize)> {
        let (places, cells) = (self.cell_of_place.len(), count_parents(&self.cell_of_place));
        let fits = self.place_of_row.len() == rows.weights.len()
            && (self.place_of_row.iter().flatten()).all(|&place| (place as usize) < places)
            && (self.psu_of_ssu.as_ref()).is_none_or(|psus| psus.len() == cells);
        ensure(fits, "a place per row")?;
        Ok((places, cells))
    }

    /// How many coefficients have each stage as the innermost at which their predictors vary.
    pub fn coefficients_per_stage(&self, rows: &Rows, runtime: Runtime) -> Result<[f64; 3]> {
        let (cells, zeros) = (self.counts(rows)?.1, vec![0.0; rows.weights.len()]);
        let (table, fit) = rows.orthonormalise(&zeros, runtime)?;
        let p = fit.rank();
        let rank_within = |unit_of_cell: &dyn Fn(usize) -> usize| {
            let mut first_rows = vec![None; cells];
            let mut first_of_unit = |(row, place): (usize, &Option<u32>)| match place {
                Some(place) => *first_rows
                    [unit_of_cell(self.cell_of_place[*place as usize] as usize)]
                .get_or_insert(row),
                None => row,
            };
            let firsts: Vec<usize> = self
                .place_of_row
                .iter()
                .enumerate()
                .map(&mut first_of_unit)
                .collect();
            let from_first = |column: &&[f64]| {
                column
                    .iter()
                    .zip(&firsts)
                    .map(|(value, &first)| value - column[first])
                    .collect()
            };
            let deviations: Vec<Vec<f64>> = rows.predictors.iter().map(from_first).collect();
            let deviations = Table::new(
                deviations.iter().map(Vec::as_slice).collect(),
                table.weights,
            )?;
            let products = cross_products(&deviations, Some(fit.basis.get(..p, ..p)), runtime)?;
            Ok(Spectrum::of(products.as_ref())?.rank(fit.rounding()) as f64)
        };
        let in_cells = rank_within(&|cell| cell)?;
        Ok(match &self.psu_of_ssu {
            Some(psus) => {
                let in_psus = rank_within(&|cell| psus[cell] as usize)?;
                [p as f64 - in_psus, in_psus - in_cells, in_cells]
            }
            None => [p as f64 - in_cells, in_cells, 0.0],
        })
    }

    /// `influence` is the coefficient's column of (X'WX)⁻¹, and `variance` the fit's own.
    pub fn split(&self, rows: &Rows, influence: &[f64], variance: f64) -> Result<Split> {
        let (places, cells) = self.counts(rows)?;
        // The coefficient is the sum of these times the outcome.
        let mut terms = vec![0.0; rows.weights.len()];
        for (column, factor) in rows.predictors.iter().zip(influence) {
            for ((term, value), weight) in terms.iter_mut().zip(*column).zip(rows.weights) {
                *term += weight * value * factor;
            }
        }
        let (later, unit_variance) = match rows.errors {
            Errors::Model(variances) => (
                self.expected(&self.placed(&terms), variances),
                variances.iter().sum::<f64>() * squares(&terms),
            ),
            Errors::Residuals(residuals) => {
                (terms.iter_mut().zip(residuals)).for_each(|(term, residual)| *term *= residual);
                let weighted = || terms.iter().zip(rows.weights).filter(|row| *row.1 > 0.0);
                let mean_weight = rows.weights.iter().sum::<f64>() / weighted().count() as f64;
                let unweighted: f64 = weighted().map(|(term, weight)| term * term / weight).sum();
                (
                    self.observed(&self.placed(&terms)),
                    mean_weight * unweighted,
                )
            }
        };
        // A stage together with all later ones cannot add more than the stage before does.
        let second = later[0].min(variance);
        let third = later[1].min(second);
        let counts = match &self.psu_of_ssu {
            Some(psu_of_ssu) => [count_parents(psu_of_ssu), cells, places],
            None => [cells, places, 0],
        };
        let by_stage = [variance - second, second - third, third];
        Ok(Split {
            parts: std::array::from_fn(|stage| by_stage[stage] * counts[stage] as f64),
            unit_variance: unit_variance * places as f64,
        })
    }

    fn placed(&self, terms: &[f64]) -> Vec<f64> {
        let mut placed = vec![0.0; self.cell_of_place.len()];
        for (term, place) in terms.iter().zip(&self.place_of_row) {
            place
                .iter()
                .for_each(|&place| placed[place as usize] += term);
        }
        placed
    }

    /// The variance that the second stage adds together with the third, and that of the third.
    fn observed(&self, scores: &[f64]) -> [f64; 2] {
        let elements = variance_within(scores, &self.cell_of_place);
        match &self.psu_of_ssu {
            Some(psus) => [
                variance_within(&unit_sums(scores, &self.cell_of_place), psus),
                elements,
            ],
            None => [elements, 0.0],
        }
    }

    /// The mean of [`Self::observed`] under the model. A cluster's effect counts as variance within
    /// the cluster as far as the predictor varies there, since another take would bring other values.
    fn expected(&self, loadings: &[f64], variances: &[f64]) -> [f64; 2] {
        let (psu, ssu, error) = match *variances {
            [psu, ssu, error] => (psu, ssu, error),
            [psu, error] => (psu, 0.0, error),
            _ => return [f64::NAN; 2],
        };
        let errors = error * squares(loadings);
        let elements = errors + (psu + ssu) * variance_within(loadings, &self.cell_of_place);
        let Some(psus) = &self.psu_of_ssu else {
            return [elements, 0.0];
        };
        let sums = unit_sums(loadings, &self.cell_of_place);
        [
            errors + ssu * squares(&sums) + psu * variance_within(&sums, psus),
            elements,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_balanced_mean_gets_back_the_variances_of_its_model() {
        let sampled = Sampled {
            place_of_row: (0..24).map(Some).collect(),
            cell_of_place: (0..24).map(|row| row / 4).collect(),
            psu_of_ssu: Some(vec![0, 0, 1, 1, 2, 2]),
        };
        let rows = Rows {
            predictors: vec![&[1.0; 24]],
            weights: &[1.0; 24],
            errors: Errors::Model(&[2.0, 3.0, 5.0]),
        };
        let variance = 2.0 / 3.0 + 3.0 / 6.0 + 5.0 / 24.0;
        let split = sampled.split(&rows, &[1.0 / 24.0], variance).unwrap();
        for (got, expected) in split.parts.iter().zip([2.0, 3.0, 5.0]) {
            assert!((got - expected).abs() < 1e-12);
        }
        assert!((split.unit_variance - 10.0).abs() < 1e-12);
    }

    #[test]
    fn a_unit_with_one_member_gets_the_share_that_the_others_show() {
        // The pair shows 4 of its squares of 10.
        assert!((variance_within(&[1.0, 3.0, 5.0], &[0, 0, 1]) - 0.4 * 35.0).abs() < 1e-12);
    }
}
