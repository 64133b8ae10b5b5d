//! Weighted means and totals of several outcomes, with their covariances under a sample's own design.

use crate::error::ensure;
use crate::rows::column::Column;
use crate::sample::psus::Support;
use crate::sample::Sample;
use crate::{Mat, Result};

pub struct WeightedEstimates {
    pub estimates: Vec<f64>,
    pub covariances: Mat<f64>,
    /// The term of the PSUs that were left to chance.
    pub between: Mat<f64>,
    /// The variances under a simple random sample of as many cases.
    pub simple: Vec<f64>,
    pub weight: f64,
    pub support: Support,
}

/// `weights` are zero outside the domain, and within it no outcome is missing.
pub fn weighted_estimates(
    sample: &Sample,
    outcomes: &[Column],
    weights: &[f64],
    totals: bool,
) -> Result<WeightedEstimates> {
    let fits = outcomes
        .iter()
        .all(|outcome| outcome.rows() == weights.len());
    ensure(fits && weights.len() == sample.rows(), "a value per row")?;
    let cases: Vec<usize> = (0..weights.len())
        .filter(|&row| weights[row] != 0.0)
        .collect();
    ensure(!cases.is_empty(), "a case")?;
    let weight: f64 = weights.iter().sum();
    let scale = if totals { weight } else { 1.0 };
    let (mut estimates, mut simple, mut scores) = (Vec::new(), Vec::new(), Vec::new());
    for outcome in outcomes {
        let values = outcome.to_doubles();
        let mean_of = |value: &dyn Fn(f64) -> f64| {
            cases
                .iter()
                .map(|&row| weights[row] * value(values[row]))
                .sum::<f64>()
                / weight
        };
        // Measured from one of the values, those far from zero keep their digits.
        let origin = values[cases[0]];
        let distance = mean_of(&|y| y - origin);
        let mut column = vec![0.0; weights.len()];
        for &row in &cases {
            column[row] = weights[row]
                * if totals {
                    values[row]
                } else {
                    (values[row] - origin - distance) / weight
                };
        }
        estimates.push((origin + distance) * scale);
        simple.push(
            mean_of(&|y| (y - origin - distance).powi(2)) * scale * scale / cases.len() as f64,
        );
        scores.push(column);
    }
    let mut has_cases = vec![false; sample.variance.units()];
    let units = cases.iter().map(|&row| sample.unit_of_row[row]);
    units
        .clone()
        .for_each(|unit| has_cases[unit as usize] = true);
    Ok(WeightedEstimates {
        between: sample.between_psus(scores.clone(), &has_cases)?,
        covariances: sample.covariances_of(scores, &has_cases)?,
        support: sample.psus.support(units, &mut sample.psus.workspace()),
        estimates,
        simple,
        weight,
    })
}
