//! The exponential and the logarithm without branches or calls, so that a loop over rows becomes
//! vector instructions. The library's functions take a row at a time, and most of a pass's time.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// ln 2 in two parts, of which the first times a whole number up to 2¹¹ is exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xfff);
/// The second term is ln 2 less its nearest double.
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
/// 1.5 · 2⁵². Adding it rounds a number, and leaves that whole number in the last bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const FRACTION_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// Even and odd powers are summed apart, which halves the chain of operations that await each other.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: &[[f64; 2]; N]) -> f64 {
    let square = x * x;
    let [mut even, mut odd] = coefficients[N - 1];
    for pair in coefficients[..N - 1].iter().rev() {
        (even, odd) = (even * square + pair[0], odd * square + pair[1]);
    }
    even + x * odd
}

/// For |x| up to 700. With x = k ln 2 + r, it is 2ᵏ times Taylor's series in r.
#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    const INVERSE_FACTORIALS: [[f64; 2]; 7] = {
        let (mut terms, mut power) = ([[1.0; 2]; 7], 2);
        while power < 14 {
            terms[power / 2][power % 2] = terms[(power - 1) / 2][(power - 1) % 2] / power as f64;
            power += 1;
        }
        terms
    };
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let power_of_two = rounded.to_bits().wrapping_add(EXPONENT_BIAS) << FRACTION_BITS;
    polynomial(r, &INVERSE_FACTORIALS) * f64::from_bits(power_of_two)
}

/// For positive x; at zero it is finite. With x = 2ᵏ f and s = (f − 1)/(f + 1), it is
/// k ln 2 + 2 (s + s³/3 + s⁵/5 + …).
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    const INVERSE_ODD_NUMBERS: [[f64; 2]; 5] = {
        let (mut terms, mut at) = ([[0.0; 2]; 5], 0);
        while at < 10 {
            terms[at / 2][at % 2] = 1.0 / (2 * at + 1) as f64;
            at += 1;
        }
        terms
    };
    // This puts f between √½ and √2, where the series is shortest.
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - lowest);
    let biased = f64::from_bits(ROUNDER.to_bits() + (shifted >> FRACTION_BITS));
    let k = biased - (ROUNDER + EXPONENT_BIAS as f64);
    let f = f64::from_bits((shifted & ((1 << FRACTION_BITS) - 1)) + lowest);
    let s = (f - 1.0) / (f + 1.0);
    k * LN_2 + 2.0 * s * polynomial(s * s, &INVERSE_ODD_NUMBERS)
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_agree_with_the_library_to_rounding() {
        let mut rng = fastrand::Rng::with_seed(1);
        for scale in [1e-6, 1.0, 30.0, 700.0] {
            for _ in 0..20_000 {
                let x = scale * (2.0 * rng.f64() - 1.0);
                let power = x.exp();
                assert!((super::exp(x) / power - 1.0).abs() < 1e-15, "{x}");
                assert!(
                    (super::ln(power) - power.ln()).abs() <= 1e-15 * x.abs(),
                    "{x}"
                );
            }
        }
        assert_eq!(0.0 * super::ln(0.0), 0.0);
    }
}
