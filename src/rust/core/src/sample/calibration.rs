//! What calibration leaves of a total's scores. The variance of the calibrated total is that of
//! the total of these residuals.

use crate::rows::members::count_parents;

/// One step that made the weights agree with known totals.
pub enum Calibration<'a> {
    Regression(Regression<'a>),
    PostStrata(Classes<'a>),
    Raking(Vec<Classes<'a>>),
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
        }
    }

    /// Rows outside a domain get residuals too.
    pub fn apply(&self, scores: &mut [f64]) {
        match self {
            Self::Regression(fit) => fit.remove_fit(scores),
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
