//! What calibration leaves of a total's scores. The variance of the calibrated total is that of
//! the total of these residuals.

pub mod equations;
mod terms;

pub use terms::{Measure, Terms, Variable};

use crate::error::ensure;
use crate::rows::members::count_parents;
use crate::Result;
use equations::{ensure_equations_fit, independent_totals, unweighted_products, Equations};

/// One step that made the weights agree with known totals.
pub enum Calibration<'a> {
    Regression(Regression<'a>),
    PostStrata(Classes<'a>),
    Raking(Vec<Classes<'a>>),
    Totals(Box<Totals<'a>>),
}

/// The sample's own calibration. A row's residual is w (y − x'B), where B is the regression of y on x
/// with the weights from before the calibration (Deville and Särndal 1992).
pub struct Totals<'a> {
    /// These three describe the rows as they were calibrated.
    terms: Terms,
    weights: &'a [f64],
    earlier: &'a [f64],
    /// Each row's place among those. A join may since have given one of them several rows.
    origin_of_row: Vec<u32>,
    copies: Vec<f64>,
    equations: Equations,
}

impl<'a> Totals<'a> {
    pub fn new(
        terms: Terms,
        weights: &'a [f64],
        earlier: &'a [f64],
        origin_of_row: Vec<u32>,
    ) -> Result<Self> {
        let fits =
            [weights.len(), earlier.len(), count_parents(&origin_of_row)] == [terms.rows(); 3];
        ensure(fits, "a calibration of other rows")?;
        ensure_equations_fit(terms.total_count, 1)?;
        let mut copies = vec![0.0; terms.rows()];
        origin_of_row
            .iter()
            .for_each(|&origin| copies[origin as usize] += 1.0);
        let pattern_weights = terms.sum_by_pattern(earlier.iter().copied());
        let independent = independent_totals(
            &unweighted_products(&terms, &pattern_weights),
            0..terms.total_count,
        )?;
        Ok(Self {
            equations: Equations::exact(&terms.products(&pattern_weights), &independent)?,
            terms,
            weights,
            earlier,
            origin_of_row,
            copies,
        })
    }

    fn remove_fit(&self, scores: &mut [f64]) {
        let pattern = |origin: usize| self.terms.pattern_of_row[origin] as usize;
        let mut sums = vec![0.0; self.terms.patterns()];
        for (&score, &origin) in scores.iter().zip(&self.origin_of_row) {
            let origin = origin as usize;
            sums[pattern(origin)] += self.earlier[origin] * unweight(score, self.weights[origin]);
        }
        let coefficients = self.equations.solve(&self.terms.weighted_totals(&sums));
        let fitted = self.terms.fitted(&coefficients);
        for (score, &origin) in scores.iter_mut().zip(&self.origin_of_row) {
            let origin = origin as usize;
            *score -= self.weights[origin] * fitted[pattern(origin)] / self.copies[origin];
        }
    }
}

/// The weighted predictors' QR decomposition, in LINPACK's compact form.
pub struct Regression<'a> {
    /// By column. Below the diagonal stand the Householder vectors.
    pub qr: &'a [f64],
    /// Those vectors' first elements, for as many columns as the rank.
    pub leading: &'a [f64],
    pub weights: &'a [f64],
}

pub struct Classes<'a> {
    pub class_of_row: Vec<u32>,
    /// The weights after this step.
    pub weights: &'a [f64],
    /// Those that the classes' means are taken with; `None` for equal ones.
    pub earlier: Option<&'a [f64]>,
}

/// With unweighted means, so many sweeps over the margins give the survey package's results.
const SWEEPS: usize = 10;

fn unweight(score: f64, weight: f64) -> f64 {
    if weight == 0.0 {
        0.0
    } else {
        score / weight
    }
}

impl Calibration<'_> {
    pub fn fits(&self, rows: usize) -> bool {
        match self {
            Self::Regression(fit) => {
                fit.weights.len() == rows && fit.qr.len() >= rows * fit.leading.len()
            }
            Self::PostStrata(classes) => classes.fits(rows),
            Self::Raking(margins) => margins.iter().all(|margin| margin.fits(rows)),
            Self::Totals(totals) => totals.origin_of_row.len() == rows,
        }
    }

    /// Rows outside a domain get residuals too.
    pub fn apply(&self, scores: &mut [f64]) {
        match self {
            Self::Regression(fit) => fit.remove_fit(scores),
            Self::Totals(totals) => totals.remove_fit(scores),
            Self::PostStrata(classes) => classes.remove_means(scores),
            Self::Raking(margins) => (margins.iter().cycle().take(SWEEPS * margins.len()))
                .for_each(|margin| margin.remove_means(scores)),
        }
    }
}

impl Regression<'_> {
    fn reflect(&self, column: usize, values: &mut [f64]) {
        let (rows, first) = (values.len(), self.leading[column]);
        if first == 0.0 || column + 1 >= rows {
            return;
        }
        let vector = &self.qr[column * rows + column + 1..(column + 1) * rows];
        let (head, tail) = values[column..].split_at_mut(1);
        let product: f64 = vector.iter().zip(&*tail).map(|(u, y)| u * y).sum();
        let step = head[0] + product / first;
        head[0] -= step * first;
        (tail.iter_mut().zip(vector)).for_each(|(y, u)| *y -= step * u);
    }

    fn remove_fit(&self, scores: &mut [f64]) {
        let rank = self.leading.len();
        (scores.iter_mut().zip(self.weights)).for_each(|(y, &w)| *y = unweight(*y, w));
        (0..rank).for_each(|column| self.reflect(column, scores));
        scores[..rank].fill(0.0);
        (0..rank)
            .rev()
            .for_each(|column| self.reflect(column, scores));
        (scores.iter_mut().zip(self.weights)).for_each(|(y, w)| *y *= w);
    }
}

impl Classes<'_> {
    fn fits(&self, rows: usize) -> bool {
        self.class_of_row.len() == rows
            && self.weights.len() == rows
            && self.earlier.is_none_or(|weights| weights.len() == rows)
    }

    fn remove_means(&self, scores: &mut [f64]) {
        let mut sums = vec![(0.0, 0.0); count_parents(&self.class_of_row)];
        for (row, &class) in self.class_of_row.iter().enumerate() {
            let earlier = self.earlier.map_or(1.0, |weights| weights[row]);
            sums[class as usize].0 += earlier * unweight(scores[row], self.weights[row]);
            sums[class as usize].1 += earlier;
        }
        for (row, &class) in self.class_of_row.iter().enumerate() {
            let (total, weight) = sums[class as usize];
            scores[row] -= self.weights[row] * unweight(total, weight);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_intercept_and_a_single_class_both_remove_the_mean() {
        let ones = [1.0; 4];
        let steps = [
            Calibration::Regression(Regression {
                qr: &[-2.0, 0.5, 0.5, 0.5],
                leading: &[1.5],
                weights: &ones,
            }),
            Calibration::PostStrata(Classes {
                class_of_row: vec![0; 4],
                weights: &ones,
                earlier: None,
            }),
        ];
        for step in steps {
            let mut scores = [1.0, 2.0, 3.0, 10.0];
            step.apply(&mut scores);
            let distances = scores.iter().zip([-3.0, -2.0, -1.0, 6.0]);
            assert!(distances.into_iter().all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}
