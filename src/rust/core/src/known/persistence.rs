//! What two earlier rounds show of an outcome's persistence.
//!
//! An element's score is e = w (y − mean · x). In the PSUs that both rounds visited, the totals of e covary
//! through the PSUs' true levels, and through the elements that were visited twice. The latter part shows
//! in those elements' departures from their PSU's mean, and is taken off, as is the sampling noise in each
//! round's variance.

use super::correlation::{bounded_ratio, PsuScore, Psus};
use crate::error::ensure;
use crate::sampling::outcome::{Measured, Value};
use crate::Result;

pub struct Round<'a> {
    pub measured: &'a Measured<'a>,
    pub weights: &'a [f64],
    /// For each element; a number past the last for a PSU that the other round lacks.
    pub psu_of_element: &'a [u32],
}

pub struct Panel<'a> {
    pub rounds: [Round<'a>; 2],
    /// For the PSUs that both rounds have.
    pub stratum_of_psu: &'a [u32],
    /// The elements that both have, by their places in each.
    pub revisited: &'a [[u32; 2]],
}

/// Not a number where the rounds do not show it.
#[derive(Debug, Clone, Copy)]
pub struct Persistence {
    pub psus: f64,
    pub elements: f64,
}

/// The count, the means and the centred sums of a², a b and b² of some pairs.
#[derive(Default, Clone, Copy)]
struct Pairs {
    count: f64,
    means: [f64; 2],
    products: [f64; 3],
}

impl Pairs {
    fn add(&mut self, [a, b]: [f64; 2]) {
        self.count += 1.0;
        let [da, db] = [a - self.means[0], b - self.means[1]];
        self.means = [
            self.means[0] + da / self.count,
            self.means[1] + db / self.count,
        ];
        let share = 1.0 - self.count.recip();
        for (sum, product) in self.products.iter_mut().zip([da * da, da * db, db * db]) {
            *sum += share * product;
        }
    }

    /// The variances and the covariance of their two totals.
    fn of_totals(&self) -> [f64; 3] {
        (self.products).map(|sum| sum * self.count / (self.count - 1.0).max(1.0))
    }
}

impl Round<'_> {
    fn scores(&self, outcome: usize, totals: bool) -> Vec<f64> {
        let outcome = &self.measured.outcomes[outcome];
        let (y, x) = (
            outcome.total.to_doubles(),
            outcome.count.map(|x| x.to_doubles()),
        );
        let of_element = |element: usize| {
            let mut value = Value::default();
            self.measured.tables[outcome.table].each_row(element, |row| {
                value += Value::new(y[row], x.as_ref().map_or(1.0, |x| x[row]));
            });
            value
        };
        let values: Vec<Value> = (0..self.weights.len()).map(of_element).collect();
        let weighted = || values.iter().zip(self.weights);
        let mean = match totals && outcome.count.is_none() {
            true => 0.0,
            false => {
                weighted().map(|(value, w)| w * value.total).sum::<f64>()
                    / weighted().map(|(value, w)| w * value.count).sum::<f64>()
            }
        };
        weighted()
            .map(|(value, w)| w * value.residual(mean))
            .collect()
    }
}

impl Panel<'_> {
    /// Of the outcome that has these places in the two rounds.
    pub fn persistence(&self, outcome: [usize; 2], totals: bool) -> Result<Persistence> {
        let fits = |at: usize| {
            let round = &self.rounds[at];
            let elements = round.measured.elements;
            [round.weights.len(), round.psu_of_element.len()] == [elements; 2]
                && outcome[at] < round.measured.outcomes.len()
                && (self.revisited.iter()).all(|pair| (pair[at] as usize) < elements)
        };
        ensure(fits(0) && fits(1), "a weight and a PSU per element")?;
        let count = self
            .stratum_of_psu
            .iter()
            .max()
            .map_or(0, |&last| last as usize + 1);
        let mut strata = vec![(0, 0.0); count];
        for &stratum in self.stratum_of_psu {
            let (psus, size) = &mut strata[stratum as usize];
            (*psus, *size) = (*psus + 1, *size + 1.0);
        }
        let scores = [0, 1].map(|at| self.rounds[at].scores(outcome[at], totals));
        let by_psu = [0, 1].map(|at| self.psu_scores(&self.rounds[at], &scores[at]));
        let (within, revisited) = self.among_revisited(&scores, &strata);
        let psus = Psus {
            stratum_of_psu: self.stratum_of_psu,
            sizes: None,
            strata: &strata,
        };
        let correlation = |covariance: f64, [a, b]: [f64; 2]| match a > 0.0 && b > 0.0 {
            true => bounded_ratio(covariance, a.sqrt() * b.sqrt()).max(0.0),
            false => f64::NAN,
        };
        let between = psus.covariances(&by_psu).pop();
        Ok(Persistence {
            psus: between.map_or(f64::NAN, |pair| {
                psus.capped(correlation(pair.covariance - within, pair.variances))
            }),
            elements: correlation(revisited[1], [revisited[0], revisited[2]]),
        })
    }

    fn psu_scores(&self, round: &Round, scores: &[f64]) -> Vec<PsuScore> {
        let mut psus = vec![Pairs::default(); self.stratum_of_psu.len()];
        for ((&psu, &score), &weight) in round.psu_of_element.iter().zip(scores).zip(round.weights)
        {
            if let Some(psu) = psus.get_mut(psu as usize).filter(|_| weight > 0.0) {
                psu.add([score; 2]);
            }
        }
        let score = |(psu, sums): (usize, &Pairs)| PsuScore {
            psu,
            total: sums.count * sums.means[0],
            within: sums.of_totals()[0],
            exclusion: 0.0,
        };
        psus.iter().enumerate().map(score).collect()
    }

    /// What the revisited elements add to the covariance between PSUs, and their moments within PSUs.
    fn among_revisited(&self, scores: &[Vec<f64>; 2], strata: &[(usize, f64)]) -> (f64, [f64; 3]) {
        let mut psus = vec![Pairs::default(); self.stratum_of_psu.len()];
        for pair in self.revisited {
            if let Some(psu) =
                psus.get_mut(self.rounds[0].psu_of_element[pair[0] as usize] as usize)
            {
                psu.add([0, 1].map(|at| scores[at][pair[at] as usize]));
            }
        }
        let (mut covariance, mut all) = (0.0, [0.0; 3]);
        for (psu, &stratum) in psus.iter().zip(self.stratum_of_psu) {
            let moments = psu.of_totals();
            covariance += f64::from(strata[stratum as usize].0 > 1) * moments[1];
            all = [0, 1, 2].map(|at| all[at] + moments[at]);
        }
        (covariance, all)
    }
}
