//! The distributions that plans, intervals and tests need. The caller supplies them, on its own
//! thread. Outside a function's domain its result is NaN.

/// Student's distribution, which is the normal one at infinite degrees of freedom.
pub trait Student {
    fn quantile(&self, probability: f64, df: f64) -> f64;
    fn probability(&self, quantile: f64, df: f64) -> f64;
}

pub trait Distributions: Student {
    fn beta_quantile(&self, probability: f64, a: f64, b: f64) -> f64;
    /// The upper tail.
    fn f_tail(&self, quantile: f64, df: f64, den_df: f64) -> f64;
}
