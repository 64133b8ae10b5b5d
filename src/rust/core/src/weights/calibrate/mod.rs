//! Calibration: the weights nearest to the given ones that meet known totals.
//!
//! [`newton`] solves for them. This file trims them, says why there are none where that is so, and
//! calibrates each replicate in turn.

mod newton;

pub use newton::Distance;

use crate::error::ensure;
use crate::sample::calibration::equations::{
    diagonal, ensure_equations_fit, independent_totals, unweighted_products, Equations,
};
use crate::sample::calibration::Terms;
use crate::{Error, Mat, Result, Runtime};
use newton::{Cap, Problem};

/// Totals agree if they differ by less than this share, since Stata's floats keep seven digits.
const AGREEMENT: f64 = 1e-7;
/// Bounds are widened by raising them to a power, of at most this.
const WIDEST: f64 = 1e4;
/// A replicate multiplies that power, and its cap, by this until it can meet the totals.
const WIDENING: f64 = 1.15;

pub struct Request<'a> {
    pub terms: &'a Terms,
    pub totals: &'a [f64],
    pub table_of_total: &'a [u32],
    pub weights: &'a [f64],
    pub distance: Distance,
    /// The greatest weight, as a multiple of the median of the calibrated weights.
    pub trim: Option<f64>,
}

/// Why no weights meet the totals.
#[derive(Debug, PartialEq)]
pub enum Obstacle {
    /// In every row, this total's term is that combination of the others', but the totals are not.
    Contradiction { total: usize, combination: Vec<f64> },
    /// Some weights would have to be negative.
    Negative,
    /// The nearest bounds that can be met: by widening one, or the other, or else both.
    Bounds(Vec<[f64; 2]>),
    /// The least `trim` that can be met.
    Trim(f64),
}

pub struct Calibrated {
    pub factors: Vec<f64>,
    /// The greatest weight that trimming allows, where it bites.
    pub cap: Option<f64>,
    coefficients: Vec<f64>,
    independent: Vec<usize>,
    pattern_weights: Vec<f64>,
}

/// What a replicate had to give up.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Concessions {
    pub widened: bool,
    pub lacks_category: bool,
}

impl Request<'_> {
    pub fn calibrate(&self, runtime: Runtime) -> Result<std::result::Result<Calibrated, Obstacle>> {
        let count = self.terms.total_count;
        let fits = self.weights.len() == self.terms.rows()
            && [self.totals.len(), self.table_of_total.len()] == [count; 2];
        ensure(fits, "a weight per row, and a table per total")?;
        ensure_equations_fit(count, runtime.threads)?;
        let pattern_weights = self.terms.sum_by_pattern(self.weights.iter().copied());
        let products = unweighted_products(self.terms, &pattern_weights);
        let independent = self.independent(&products)?;
        if let Some(contradiction) = self.contradiction(&products, &independent)? {
            return Ok(Err(contradiction));
        }
        let mut problem = Problem {
            terms: self.terms,
            totals: self.totals,
            independent: &independent,
            weights: self.weights,
            pattern_weights: &pattern_weights,
            distance: self.distance,
            cap: None,
            keep_going: &|| (runtime.keep_going)(0.0),
        };
        let Some(mut coefficients) = problem.solve(None)? else {
            return nearest_bounds(problem).map(Err);
        };
        if let Some(multiple) = self.trim {
            if let Some(least) = trim(&mut problem, &mut coefficients, multiple)? {
                return Ok(Err(Obstacle::Trim(least)));
            }
        }
        let factors = problem.factors(&coefficients).collect();
        Ok(Ok(Calibrated {
            factors,
            cap: problem.cap.map(|cap| cap.scale),
            coefficients,
            independent,
            pattern_weights,
        }))
    }

    /// What is implied is a table's largest total, and if possible that of a table with an empty
    /// category. That total then takes up the empty one's, and the complete tables hold.
    fn independent(&self, products: &Mat<f64>) -> Result<Vec<usize>> {
        let (sizes, table) = (diagonal(products), self.table_of_total);
        let empty = (0..sizes.len()).filter(|&total| sizes[total] == 0.0);
        let incomplete: Vec<u32> = empty.map(|total| table[total]).collect();
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        order.sort_by_cached_key(|&total| {
            let size = self.totals[total].abs().to_bits();
            (incomplete.contains(&table[total]), table[total], size)
        });
        independent_totals(products, order.into_iter())
    }

    fn contradiction(
        &self,
        products: &Mat<f64>,
        independent: &[usize],
    ) -> Result<Option<Obstacle>> {
        let equations = Equations::exact(products, independent)?;
        let mut implied = (0..self.totals.len()).filter(|total| !independent.contains(total));
        Ok(implied.find_map(|total| {
            let combination = equations.solve(products.col_as_slice(total));
            let parts = || combination.iter().zip(self.totals).map(|(c, t)| c * t);
            let gap = self.totals[total] - parts().sum::<f64>();
            (gap.abs() > AGREEMENT * parts().map(f64::abs).sum::<f64>())
                .then_some(Obstacle::Contradiction { total, combination })
        }))
    }

    /// Writes each of the `replicates`, calibrated as the `full` sample was, into its `output`.
    pub fn calibrate_replicates(
        &self,
        full: &Calibrated,
        replicates: &[&[f64]],
        output: Vec<&mut [f64]>,
        runtime: Runtime,
    ) -> Result<Vec<Concessions>> {
        let fits = |weights: &&[f64]| weights.len() == self.weights.len();
        ensure(replicates.iter().all(fits), "a weight per replicate")?;
        let results = runtime.map(replicates.iter().zip(output), |(weights, output), pulse| {
            self.calibrate_replicate(full, weights, output, &|| pulse(0.0))
        })?;
        results.into_iter().collect()
    }

    fn calibrate_replicate(
        &self,
        full: &Calibrated,
        weights: &[f64],
        output: &mut [f64],
        keep_going: &dyn Fn() -> bool,
    ) -> Result<Concessions> {
        let pattern_weights = self.terms.sum_by_pattern(weights.iter().copied());
        let mut patterns = pattern_weights.iter().zip(&full.pattern_weights);
        let independent = match patterns.all(|(own, full)| (*own > 0.0) == (*full > 0.0)) {
            true => full.independent.clone(),
            false => self.independent(&unweighted_products(self.terms, &pattern_weights))?,
        };
        let strict = Problem {
            terms: self.terms,
            totals: self.totals,
            independent: &independent,
            weights,
            pattern_weights: &pattern_weights,
            distance: self.distance,
            cap: full.cap.map(|scale| Cap {
                scale,
                weights: self.weights,
            }),
            keep_going,
        };
        for (attempt, problem) in ever_wider(strict).enumerate() {
            let is_like_full = attempt == 0 && independent == full.independent;
            if let Some(coefficients) = problem.solve(is_like_full.then_some(&full.coefficients))? {
                let calibrated = problem.factors(&coefficients).zip(weights);
                for (slot, (factor, &weight)) in output.iter_mut().zip(calibrated) {
                    *slot = if weight > 0.0 { factor * weight } else { 0.0 };
                }
                return Ok(Concessions {
                    widened: attempt > 0,
                    lacks_category: independent.len() < full.independent.len(),
                });
            }
        }
        Err(Error::NotFinite)
    }
}

/// A problem, and then with wider bounds and caps. At last even negative weights are allowed.
fn ever_wider(strict: Problem) -> impl Iterator<Item = Problem> {
    let has_limits = strict.cap.is_some() || strict.distance.widened(2.0, 2.0) != strict.distance;
    let powers = std::iter::successors(Some(1.0), move |power| {
        Some(power * WIDENING).filter(|&next| has_limits && next < 100.0)
    });
    let widened = powers.map(move |power| Problem {
        distance: strict.distance.widened(power, power),
        cap: (strict.cap).map(|Cap { scale, weights }| Cap {
            scale: scale * power,
            weights,
        }),
        ..strict
    });
    widened.chain(
        [Distance::RAKING, Distance::Linear].map(|distance| Problem {
            distance,
            cap: None,
            ..strict
        }),
    )
}

fn nearest_bounds(problem: Problem) -> Result<Obstacle> {
    let can_meet = |distance| {
        let widened = Problem {
            distance,
            ..problem
        };
        widened.solve(None).map(|found| found.is_some())
    };
    if problem.distance == Distance::Linear {
        return Err(Error::NotFinite);
    }
    if problem.distance == Distance::RAKING || !can_meet(Distance::RAKING)? {
        return Ok(Obstacle::Negative);
    }
    let mut nearest = Vec::new();
    for (of_lower, of_upper) in [(1.0, 0.0), (0.0, 1.0), (1.0, 1.0)] {
        let at =
            |power: f64| (problem.distance).widened(power.powf(of_lower), power.powf(of_upper));
        if (of_lower == of_upper && !nearest.is_empty()) || !can_meet(at(WIDEST))? {
            continue;
        }
        let (mut fails, mut meets) = (1.0, WIDEST);
        while meets > 1.001 * fails {
            let middle = f64::sqrt(fails * meets);
            *(if can_meet(at(middle))? {
                &mut meets
            } else {
                &mut fails
            }) = middle;
        }
        nearest.push(at(meets).bounds().into());
    }
    Ok(Obstacle::Bounds(nearest))
}

/// Gives a solved problem the cap that is `multiple` times the median of the capped weights. The cap
/// moves that median, so it is sought by the secant method within a bracket. Where no such cap lets
/// the totals hold, the result is the least multiple that does.
fn trim(problem: &mut Problem, coefficients: &mut Vec<f64>, multiple: f64) -> Result<Option<f64>> {
    let weights = problem.weights;
    let summary = |problem: &Problem, coefficients: &[f64]| {
        let calibrated = || {
            problem
                .factors(coefficients)
                .zip(weights)
                .map(|(g, d)| g * d)
        };
        (
            calibrated().fold(0.0, f64::max),
            crate::median::median(calibrated().filter(|&weight| weight > 0.0)),
        )
    };
    let (greatest, median) = summary(problem, coefficients);
    if greatest <= multiple * median {
        return Ok(None);
    }
    // A cap's excess is what it has above the multiple of its median.
    let (mut low, mut high, mut least) = (0.0, greatest, greatest / median);
    let (mut last, mut last_excess) = (greatest, greatest - multiple * median);
    let mut scale = multiple * median;
    for _ in 0..200 {
        problem.cap = Some(Cap { scale, weights });
        let mut next = f64::NAN;
        match problem.solve(Some(coefficients))? {
            None if high < 1.000_01 * scale => break,
            None => low = scale,
            Some(solved) => {
                let median = summary(problem, &solved).1;
                let excess = scale - multiple * median;
                if excess.abs() <= 1e-9 * scale {
                    *coefficients = solved;
                    return Ok(None);
                } else if excess > 0.0 {
                    (high, least, *coefficients) = (scale, scale / median, solved);
                } else {
                    low = scale;
                }
                next = scale - excess * (scale - last) / (excess - last_excess);
                (last, last_excess) = (scale, excess);
            }
        }
        scale = if low < next && next < high {
            next
        } else {
            (low + high) / 2.0
        };
    }
    // The very edge is beyond what the search can be sure to find again.
    Ok(Some(1.001 * least))
}
