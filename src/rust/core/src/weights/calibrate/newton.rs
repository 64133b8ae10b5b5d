//! Deville and Särndal's (1992) equations Σ d F(x'λ) x = t, solved for λ by Newton's method.
//!
//! They are the gradient of a convex function of λ, so a step is halved until that function's slope
//! along it is no longer upward, or until the gaps from the totals are half the smallest so far.

use crate::sample::calibration::equations::{diagonal, Equations};
use crate::sample::calibration::Terms;
use crate::{Error, Result};

/// The share by which a total may be missed.
const TOLERANCE: f64 = 1e-10;
/// The search ends after so many steps that closed the gaps by less than a tenth.
const PATIENCE: usize = 15;
/// Factors at their bounds have no slope, and the equations may then be singular.
const RIDGE: f64 = 1e-13;
/// The most that one step adds to an exponent.
const LONGEST_STEP: f64 = 20.0;
const HALVINGS: usize = 60;

/// How a factor F(u) follows from u = x'λ. Each has F(0) = F'(0) = 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distance {
    Linear,
    /// With `lower` < 1 < `upper`, which may be infinite.
    Logit {
        lower: f64,
        upper: f64,
    },
}

impl Distance {
    /// F(u) = exp(u)
    pub const RAKING: Self = Self::Logit {
        lower: 0.0,
        upper: f64::INFINITY,
    };

    pub fn bounds(self) -> (f64, f64) {
        match self {
            Self::Linear => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Logit { lower, upper } => (lower, upper),
        }
    }

    /// With each bound raised to its power.
    pub fn widened(self, lower_power: f64, upper_power: f64) -> Self {
        match self {
            Self::Linear => self,
            Self::Logit { lower, upper } => Self::Logit {
                lower: lower.powf(lower_power),
                upper: upper.powf(upper_power),
            },
        }
    }

    /// What multiplies u in the exponent.
    fn rate(self) -> f64 {
        match self {
            Self::Linear => 0.0,
            Self::Logit { lower, upper } => 1.0 / (1.0 - lower) + 1.0 / (upper - 1.0),
        }
    }

    /// F(u) and F'(u).
    #[inline]
    fn at(self, u: f64) -> (f64, f64) {
        let Self::Logit { lower, upper } = self else {
            return (1.0 + u, 1.0);
        };
        let (rate, odds) = (self.rate(), (1.0 - lower) / (upper - 1.0));
        let growth = libm::exp((rate * u).min(300.0));
        let damping = 1.0 / (1.0 + odds * growth);
        let above = (1.0 - lower) * (1.0 + odds) * growth * damping;
        ((lower + above).min(upper), rate * above * damping)
    }
}

/// The most that each row's factor may be: this `scale` over the row's weight in the full sample.
#[derive(Clone, Copy)]
pub struct Cap<'a> {
    pub scale: f64,
    pub weights: &'a [f64],
}

impl Cap<'_> {
    #[inline]
    fn of(&self, row: usize) -> f64 {
        self.scale / self.weights[row]
    }
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub terms: &'a Terms,
    pub totals: &'a [f64],
    pub independent: &'a [usize],
    /// For each row, and their sum in each pattern.
    pub weights: &'a [f64],
    pub pattern_weights: &'a [f64],
    pub distance: Distance,
    pub cap: Option<Cap<'a>>,
    /// `false` stops the search.
    pub keep_going: &'a dyn Fn() -> bool,
}

/// The weights at some λ.
struct Trial {
    coefficients: Vec<f64>,
    /// Each total less its weighted sum; zero for one that is implied.
    gaps: Vec<f64>,
    /// For each pattern, the sum of d F'(u).
    slopes: Vec<f64>,
    meets_totals: bool,
    /// Farkas's lemma: no weights within the bounds meet the totals if none can reach λ't.
    is_hopeless: bool,
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

impl Problem<'_> {
    fn try_at(&self, coefficients: Vec<f64>) -> Trial {
        let (terms, (lower, upper)) = (self.terms, self.distance.bounds());
        let fitted = terms.fitted(&coefficients);
        let factors: Vec<(f64, f64)> = fitted.iter().map(|&u| self.distance.at(u)).collect();
        let (mut weights, mut slopes) = (vec![0.0; fitted.len()], vec![0.0; fitted.len()]);
        let mut reach = 0.0;
        let mut add = |pattern: usize, weight: f64, cap: f64| {
            if weight > 0.0 {
                let ((factor, slope), u) = (factors[pattern], fitted[pattern]);
                weights[pattern] += weight * factor.min(cap);
                slopes[pattern] += if factor < cap { weight * slope } else { 0.0 };
                if u != 0.0 {
                    reach += weight * u * if u > 0.0 { upper.min(cap) } else { lower };
                }
            }
        };
        match self.cap {
            None => (self.pattern_weights.iter().enumerate())
                .for_each(|(pattern, &weight)| add(pattern, weight, f64::INFINITY)),
            Some(cap) => (terms.pattern_of_row.iter().zip(self.weights).enumerate())
                .for_each(|(row, (&pattern, &weight))| add(pattern as usize, weight, cap.of(row))),
        }
        // A sum of values of both signs is only as exact as the sum of their sizes.
        let mut sums = vec![(0.0, 0.0); terms.total_count];
        for (pattern, weight) in weights.iter().enumerate() {
            for (total, value) in terms.of(pattern) {
                sums[total].0 += weight * value;
                sums[total].1 += (weight * value).abs();
            }
        }
        let (mut gaps, mut meets_totals) = (vec![0.0; sums.len()], true);
        for &total in self.independent {
            gaps[total] = self.totals[total] - sums[total].0;
            meets_totals &= gaps[total].abs() <= TOLERANCE * sums[total].1;
        }
        let needed = dot(&coefficients, self.totals);
        Trial {
            is_hopeless: needed - reach > 1e-9 * (needed.abs() + reach.abs()),
            meets_totals: meets_totals && gaps.iter().all(|gap| gap.is_finite()),
            coefficients,
            gaps,
            slopes,
        }
    }

    /// λ, or `None` where no weights of this kind meet the totals. The search may have a `start`.
    pub fn solve(&self, start: Option<&[f64]>) -> Result<Option<Vec<f64>>> {
        let lower = self.distance.bounds().0;
        let is_below_bound = |cap: Cap| (0..self.weights.len()).any(|row| cap.of(row) < lower);
        if self.cap.is_some_and(is_below_bound) {
            return Ok(None);
        }
        let sizes = diagonal(&self.terms.products(self.pattern_weights));
        let weight: f64 = self.pattern_weights.iter().sum();
        let size_of_gaps = |trial: &Trial| {
            let square = |&total: &usize| trial.gaps[total].powi(2) / sizes[total];
            self.independent.iter().map(square).sum::<f64>().sqrt()
        };
        let mut trial = self.try_at(start.map_or(vec![0.0; sizes.len()], <[f64]>::to_vec));
        let (mut least, mut idle_steps) = (size_of_gaps(&trial), 0);
        while !trial.meets_totals {
            if !(self.keep_going)() {
                return Err(Error::Interrupted);
            }
            if trial.is_hopeless || idle_steps == PATIENCE {
                return Ok(None);
            }
            let products = self.terms.products(&trial.slopes);
            let mean_slope = trial.slopes.iter().sum::<f64>() / weight;
            let ridge = RIDGE * mean_slope.min(1.0);
            let Ok(equations) = Equations::new(&products, &sizes, self.independent, ridge) else {
                return Ok(None);
            };
            let step = equations.solve(&trial.gaps);
            let is_better =
                |next: &Trial| dot(&step, &next.gaps) >= 0.0 || size_of_gaps(next) <= least / 2.0;
            let Some(next) = self.along(&trial.coefficients, &step).find(is_better) else {
                return Ok(None);
            };
            trial = next;
            (least, idle_steps) = match size_of_gaps(&trial) {
                size if size < 0.9 * least => (size, 0),
                _ => (least, idle_steps + 1),
            };
        }
        Ok(Some(trial.coefficients))
    }

    /// Trials at ever shorter parts of a step.
    fn along<'s>(&'s self, from: &'s [f64], step: &'s [f64]) -> impl Iterator<Item = Trial> + 's {
        let moves = self
            .terms
            .fitted(step)
            .into_iter()
            .zip(self.pattern_weights);
        let longest =
            (moves.filter(|one| *one.1 > 0.0)).fold(0.0, |most, one| one.0.abs().max(most));
        let first = (LONGEST_STEP / (longest * self.distance.rate())).min(1.0);
        let shares = std::iter::successors(Some(first), |share| Some(share / 2.0));
        shares.take(HALVINGS).map(move |share| {
            self.try_at((from.iter().zip(step).map(|(at, by)| at + share * by)).collect())
        })
    }

    /// Each row's factor.
    pub fn factors(&self, coefficients: &[f64]) -> impl Iterator<Item = f64> + '_ {
        let mut of_pattern = self.terms.fitted(coefficients);
        (of_pattern.iter_mut()).for_each(|u| *u = self.distance.at(*u).0);
        let patterns = self.terms.pattern_of_row.iter().enumerate();
        patterns.map(move |(row, &pattern)| {
            let factor = of_pattern[pattern as usize];
            self.cap.map_or(factor, |cap| factor.min(cap.of(row)))
        })
    }
}
