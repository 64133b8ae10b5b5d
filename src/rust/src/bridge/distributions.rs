//! Distributions, from R's own C functions.

use extendr_api::prelude::*;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::c_int;
use svystage_core::distributions::{Distributions, Student};

extern "C" {
    fn Rf_qt(probability: f64, df: f64, lower_tail: c_int, log: c_int) -> f64;
    fn Rf_pf(quantile: f64, df: f64, den_df: f64, lower_tail: c_int, log: c_int) -> f64;
    fn Rf_pt(quantile: f64, df: f64, lower_tail: c_int, log: c_int) -> f64;
}

/// A search asks for the same few quantiles again and again. Not `Sync`, so it stays on R's thread.
#[derive(Default)]
pub struct FromR {
    quantiles: RefCell<HashMap<[u64; 2], f64>>,
}

// Outside their domains these functions raise a warning, which R may turn into a jump over our frames.
impl Student for FromR {
    fn quantile(&self, probability: f64, df: f64) -> f64 {
        if !((0.0..=1.0).contains(&probability) && df >= 1.0) {
            return f64::NAN;
        }
        let mut known = self.quantiles.borrow_mut();
        // SAFETY: a pure function of numbers within its domain.
        let compute = || unsafe { Rf_qt(probability, df, 1, 0) };
        *known
            .entry([probability, df].map(f64::to_bits))
            .or_insert_with(compute)
    }

    fn probability(&self, quantile: f64, df: f64) -> f64 {
        match df >= 1.0 {
            // SAFETY: as above.
            true => unsafe { Rf_pt(quantile, df, 1, 0) },
            false => f64::NAN,
        }
    }
}

impl Distributions for FromR {
    fn beta_quantile(&self, probability: f64, a: f64, b: f64) -> f64 {
        // This one also warns within its domain, where it loses accuracy, so it runs guarded.
        let call = Language::from_values([
            lang!("::", sym!(stats), sym!(qbeta)),
            r!(probability),
            r!(a),
            r!(b),
        ]);
        super::guard::evaluate(&lang!("suppressWarnings", call))
            .ok()
            .and_then(|value| value.as_real())
            .unwrap_or(f64::NAN)
    }

    fn f_tail(&self, quantile: f64, df: f64, den_df: f64) -> f64 {
        match df > 0.0 && den_df > 0.0 {
            // SAFETY: a pure function of numbers within its domain.
            true => unsafe { Rf_pf(quantile, df, den_df, 0, 0) },
            false => f64::NAN,
        }
    }
}
