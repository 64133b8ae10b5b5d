//! What the earlier sample says of one group in one PSU.
//!
//! c = w x is what a case adds to the denominator, and e = w (y − mean · x) is its residual from the PSU's mean.

use crate::rows::lanes::sum_cases;
use crate::sampling::arrangement::{Run, RunValues};
use crate::sampling::outcome::Value;

/// The cases of one group in one PSU, about their own mean.
#[derive(Debug, Default, Clone, Copy)]
pub struct Summary {
    pub group: usize,
    pub place: usize,
    pub cases: f64,
    pub mean: f64,
    /// Σ c
    pub weight: f64,
    /// Σ e, which is zero unless every count is.
    pub residual_sum: f64,
    /// Σ e², Σ e c and Σ c²
    pub squares: [f64; 3],
    /// Σ e⁴, Σ e³ c, Σ e² c², Σ e c³ and Σ c⁴
    pub fourths: [f64; 5],
    /// The rows that have a value, and their weight.
    pub people: f64,
    pub people_weight: f64,
    /// Over those rows, with r = y − mean · x: Σ w r², Σ w r x and Σ w x².
    pub people_squares: [f64; 3],
}

fn shifted([squares, cross, weights]: [f64; 3], by: f64) -> f64 {
    squares + by * (2.0 * cross + by * weights)
}

impl Summary {
    pub fn new(run: &Run, values: &[Value], weights: &[f64]) -> Self {
        // The mean is kept apart from one of the values, which is exact where all are equal.
        let counted = values.iter().find(|value| value.count > 0.0);
        let origin = counted.map_or(0.0, |value| value.total / value.count);
        let (mut cases, mut weight, mut above) = (0.0, 0.0, 0.0);
        for (value, w) in values.iter().zip(weights) {
            cases += f64::from(value.count > 0.0);
            weight += w * value.count;
            above += w * value.residual(origin);
        }
        let (residual_sum, mean) = if cases > 0.0 {
            (0.0, origin + above / weight)
        } else {
            (above, 0.0)
        };
        let (mut squares, mut fourths) = ([0.0; 3], [0.0; 5]);
        for (value, w) in values.iter().zip(weights) {
            let (e, c) = (w * value.residual(mean), w * value.count);
            let [ee, ec, cc] = [e * e, e * c, c * c];
            add(&mut squares, [ee, ec, cc]);
            add(&mut fourths, [ee * ee, ee * ec, ec * ec, ec * cc, cc * cc]);
        }
        Self {
            group: run.group,
            place: run.place,
            cases,
            mean,
            weight,
            residual_sum,
            squares,
            fourths,
            ..Self::default()
        }
    }

    /// The same for a plain outcome, whose x is one where it is not NaN.
    pub fn of_plain(run: &Run, values: &[f64], weights: &[f64]) -> Self {
        let origin = values.iter().find(|value| !value.is_nan());
        let origin = origin.copied().unwrap_or(0.0);
        let [cases, weight, above] = sum_cases(values, Some(weights), origin, |case| {
            [case.count, case.weight, case.weight * case.gap]
        });
        let mean = if cases > 0.0 {
            origin + above / weight
        } else {
            0.0
        };
        let [people_squares, ee, ec, cc, fourths @ ..] =
            sum_cases(values, Some(weights), mean, |case| {
                let (e, c) = (case.weight * case.gap, case.weight);
                let [er, ee, ec, cc] = [e * case.gap, e * e, e * c, c * c];
                [er, ee, ec, cc, ee * ee, ee * ec, ec * ec, ec * cc, cc * cc]
            });
        Self {
            group: run.group,
            place: run.place,
            residual_sum: 0.0,
            squares: [ee, ec, cc],
            people: cases,
            people_weight: weight,
            people_squares: [people_squares, 0.0, weight],
            cases,
            mean,
            weight,
            fourths,
        }
    }

    /// Adds the sums over the rows, which have these weights.
    pub fn with_people(self, values: &RunValues, weights: &[f64]) -> Self {
        let sums = match values.counts {
            None => sum_cases(values.totals, Some(weights), self.mean, |case| {
                let (w, r) = (case.weight, case.gap);
                [case.count, w, w * r * r, w * r, w]
            }),
            Some(_) => values
                .rows()
                .zip(weights)
                .fold([0.0; 5], |mut sums, (row, w)| {
                    let (r, x) = (row.residual(self.mean), row.count);
                    add(
                        &mut sums,
                        [row.cases, w * row.cases, w * r * r, w * r * x, w * x * x],
                    );
                    sums
                }),
        };
        let [people, people_weight, people_squares @ ..] = sums;
        Self {
            people,
            people_weight,
            people_squares,
            ..self
        }
    }

    /// Σ e, were the residuals taken from another mean; and likewise below.
    pub fn residual_about(&self, mean: f64) -> f64 {
        self.residual_sum + (self.mean - mean) * self.weight
    }

    pub fn squares_about(&self, mean: f64) -> f64 {
        shifted(self.squares, self.mean - mean)
    }

    pub fn people_squares_about(&self, mean: f64) -> f64 {
        shifted(self.people_squares, self.mean - mean)
    }

    pub fn fourths_about(&self, mean: f64) -> f64 {
        let ([e4, e3, e2, e1, c4], by) = (self.fourths, self.mean - mean);
        e4 + by * (4.0 * e3 + by * (6.0 * e2 + by * (4.0 * e1 + by * c4)))
    }
}

#[inline]
fn add<const N: usize>(sums: &mut [f64; N], terms: [f64; N]) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += term);
}
