//! The sampling variance of the variance between a cell's PSUs, beside that of normal PSU totals.
//!
//! Given their mean, the variance of n values has the relative variance 2/(n − 1) + (γ − g²)/n, where γ is
//! their excess kurtosis and g their skewness. A proportion's PSUs lie between 0 and 1, so where they
//! differ much their tails are light. Their own γ is too noisy to use; that of a beta distribution is not.

use super::cells::Cell;

/// The formula holds for many PSUs, and must not take nearly all the variance of a few.
const LEAST_FACTOR: f64 = 0.25;

/// That relative variance over 2/(n − 1). At most one, since the beta's tails are too heavy for a rare outcome.
pub fn proportion_factor(cell: &Cell) -> f64 {
    let (observed, psus) = (&cell.observed, cell.sampled);
    let of_total =
        cell.smooth_variance.value * (observed.squared_weights + cell.delta.value * cell.pairs);
    let (kurtosis, squared_skewness) =
        beta_shape(cell.mean.value, of_total / observed.squared_psu_weights);
    let of_weights = psus * observed.fourth_psu_weights / observed.squared_psu_weights.powi(2);
    let beyond_normal = kurtosis * of_weights - 3.0 - squared_skewness;
    match beyond_normal < 0.0 {
        true => (1.0 + beyond_normal * (psus - 1.0) / (2.0 * psus)).max(LEAST_FACTOR),
        false => 1.0,
    }
}

/// The kurtosis and the squared skewness.
fn beta_shape(mean: f64, variance: f64) -> (f64, f64) {
    let most = mean * (1.0 - mean);
    let (share, asymmetry) = ((variance / most).min(1.0), 1.0 / most - 4.0);
    let excess = 6.0 * share * (asymmetry - 1.0 - share) / ((1.0 + share) * (1.0 + 2.0 * share));
    (
        3.0 + excess,
        4.0 * share * asymmetry / (1.0 + share).powi(2),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shape_is_that_of_a_flat_a_sloping_and_a_two_point_distribution() {
        let cases = [
            (0.5, 1.0 / 12.0, 1.8, 0.0),
            (1.0 / 3.0, 1.0 / 18.0, 2.4, 0.32),
            (0.2, 0.16, 3.25, 2.25),
        ];
        for (mean, variance, kurtosis, squared_skewness) in cases {
            let shape = beta_shape(mean, variance);
            assert!((shape.0 - kurtosis).abs() + (shape.1 - squared_skewness).abs() < 1e-12);
        }
    }
}
