//! Weighted sums along a run of values, four at a time. The lanes are fixed, so every instruction
//! set adds in the same order.

use super::column::kept_if;
use std::array::from_fn;
use std::ops::{Add, Mul};

const LANES: usize = 4;

#[derive(Clone, Copy)]
pub struct Lanes([f64; LANES]);

impl Add for Lanes {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane] + other.0[lane]))
    }
}

impl Mul for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane] * other.0[lane]))
    }
}

/// Four values. Where one is missing, all of this is zero.
#[derive(Clone, Copy)]
pub struct Cases {
    /// One for each.
    pub count: Lanes,
    pub weight: Lanes,
    /// The value less the centre.
    pub gap: Lanes,
}

impl Cases {
    #[inline(always)]
    fn new(values: [f64; LANES], weights: [f64; LANES], centre: f64) -> Self {
        let keep = |all: [f64; LANES]| Lanes(from_fn(|at| kept_if(!values[at].is_nan(), all[at])));
        Self {
            count: keep([1.0; LANES]),
            weight: keep(weights),
            gap: keep(values.map(|value| value - centre)),
        }
    }
}

/// Sums each of some `terms` over the values that are not missing. Without `weights`, each has one.
#[inline]
pub fn sum_cases<const N: usize>(
    values: &[f64],
    weights: Option<&[f64]>,
    centre: f64,
    terms: impl Fn(Cases) -> [Lanes; N],
) -> [f64; N] {
    pulp::Arch::new().dispatch(Sum {
        values,
        weights,
        centre,
        terms,
    })
}

struct Sum<'a, Terms> {
    values: &'a [f64],
    weights: Option<&'a [f64]>,
    centre: f64,
    terms: Terms,
}

impl<const N: usize, Terms: Fn(Cases) -> [Lanes; N]> pulp::WithSimd for Sum<'_, Terms> {
    type Output = [f64; N];

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> [f64; N] {
        let mut sums = [Lanes([0.0; LANES]); N];
        for first in (0..self.values.len()).step_by(LANES) {
            let values = four(self.values, first);
            let weights = (self.weights).map_or([1.0; LANES], |weights| four(weights, first));
            let terms = (self.terms)(Cases::new(values, weights, self.centre));
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum = *sum + term;
            }
        }
        // Stored whole, the sums stay vectors in the loop. Otherwise the compiler splits them for the last step.
        std::hint::black_box(sums).map(|Lanes([a, b, c, d])| (a + b) + (c + d))
    }
}

/// Those beyond the end are missing.
#[inline(always)]
fn four(values: &[f64], first: usize) -> [f64; LANES] {
    match values[first..].first_chunk() {
        Some(whole) => *whole,
        None => from_fn(|lane| values.get(first + lane).copied().unwrap_or(f64::NAN)),
    }
}

/// The sum of the first `count` of some finite values. A loop over a few would be mispredicted, so
/// eight are multiplied by ones and zeros.
#[inline(always)]
pub fn sum_first(values: &[f64], count: usize) -> f64 {
    const WINDOW: usize = 2 * LANES;
    static ONES_THEN_ZEROS: [[f64; WINDOW]; 2] = [[1.0; WINDOW], [0.0; WINDOW]];
    if count > WINDOW || values.len() < WINDOW {
        return values[..count].iter().sum();
    }
    let kept = &ONES_THEN_ZEROS.as_flattened()[WINDOW - count..];
    let half = |first: usize| Lanes(from_fn(|lane| values[first + lane] * kept[first + lane]));
    let Lanes([a, b, c, d]) = half(0) + half(LANES);
    (a + c) + (b + d)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_values_are_summed_whatever_follows_them() {
        let values: Vec<f64> = (1..=12).map(f64::from).collect();
        for length in 0..=values.len() {
            for count in 0..=length {
                let expected = (count * (count + 1) / 2) as f64;
                assert_eq!(sum_first(&values[..length], count), expected);
            }
        }
    }

    #[test]
    fn missing_values_and_the_unfilled_lanes_add_nothing() {
        let values = [3.0, f64::NAN, 5.0, 1.0, 2.0, 7.0];
        let terms = |c: Cases| [c.count, c.weight, c.weight * c.gap];
        let weights = [1.0, 9.0, 2.0, 3.0, 4.0, 5.0];
        assert_eq!(
            sum_cases(&values, Some(&weights), 1.0, terms),
            [5.0, 15.0, 44.0]
        );
        assert_eq!(sum_cases(&values, None, 1.0, terms), [5.0, 5.0, 13.0]);
    }
}
