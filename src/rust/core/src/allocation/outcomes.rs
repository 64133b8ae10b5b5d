//! From an outcome's textbook components to those that a plan uses, and to a design's precision.
//! NaN stands for a limit that is not known, and is handed on.

use super::{Group, Sizes};

/// One outcome in one group. Arrays have a value per stage, and zero for a third that is not there.
pub struct OutcomeComponents {
    pub three_stages: bool,
    pub textbook: [f64; 3],
    /// What missing values and unequal takes add.
    pub extra: [f64; 3],
    /// The share of the sampled rows that have a value.
    pub valid_share: f64,
    /// The sums that the measures of homogeneity divide: B + W, and W2 + W3.
    pub sums: [f64; 2],
    /// Does the earlier sample say how uncertain its own CV is?
    pub has_cv_interval: bool,
}

fn at_least(value: f64, floor: f64) -> f64 {
    if value < floor {
        floor
    } else {
        value
    }
}

impl OutcomeComponents {
    /// For a plan, which counts every sampled row.
    fn over_all_rows(&self, mut parts: [f64; 3]) -> [f64; 3] {
        parts[1 + usize::from(self.three_stages)] /= self.valid_share;
        std::array::from_fn(|stage| parts[stage] + self.extra[stage])
    }

    /// They may be negative by chance.
    pub fn estimated(&self) -> [f64; 3] {
        self.over_all_rows(self.textbook)
    }

    pub fn planned(&self) -> [f64; 3] {
        self.estimated().map(|part| at_least(part, 0.0))
    }

    /// The planned components at each pair of limits for the measures of homogeneity.
    pub fn at_limits(&self, limits: &[[f64; 2]]) -> Vec<[f64; 3]> {
        let at = |deltas: &[f64; 2]| {
            let ([first, second], [all, later]) =
                (deltas.map(|delta| at_least(delta, -1.0)), self.sums);
            let parts = match self.three_stages {
                true => [all * first, later * second, later * (1.0 - second)],
                false => [all * first, all * (1.0 - first), 0.0],
            };
            self.over_all_rows(parts).map(|part| at_least(part, 0.0))
        };
        let mut at_limits: Vec<_> = limits.iter().map(at).collect();
        // Limits that are both negative are both taken as 0, and alone they say nothing about the CV.
        if !self.has_cv_interval && at_limits.iter().all(|parts| parts[0] == 0.0) {
            at_limits.fill([f64::NAN; 3]);
        }
        at_limits
    }
}

/// What a group's precision is compared with. Each slice has a value per outcome.
pub struct PrecisionReference<'a> {
    pub unit_variances: &'a [f64],
    /// The components at each limit of the homogeneity.
    pub limits: Vec<&'a [[f64; 3]]>,
    /// How uncertain the earlier sample's own CV is.
    pub cv_factors: &'a [f64],
}

#[derive(Debug, Clone, Copy)]
pub struct Precision {
    /// The CV, or the standard error.
    pub value: f64,
    pub deff: f64,
    pub low: f64,
    pub high: f64,
}

impl Group {
    /// The interval spans the CVs at the limits of the homogeneity, which matter at other takes than
    /// the earlier sample's, and the uncertainty of that sample's own CV, which matters for a rare outcome.
    pub fn precision(&self, sizes: Sizes, reference: &PrecisionReference) -> Vec<Precision> {
        let spreads = |parts: &[[f64; 3]]| -> Vec<f64> {
            self.variances_with(parts, sizes)
                .map(|variance| at_least(variance, 0.0).sqrt())
                .collect()
        };
        let at_limits: Vec<_> = reference
            .limits
            .iter()
            .map(|parts| spreads(parts))
            .collect();
        let respondents: f64 = sizes.iter().chain(&self.response).product();
        let describe = |(outcome, value): (usize, f64)| {
            let (factor, limits) = (reference.cv_factors[outcome], || {
                at_limits.iter().map(|all| all[outcome])
            });
            let low = limits().fold(value / factor, f64::min);
            let high = limits().fold(if value > 0.0 { value * factor } else { 0.0 }, f64::max);
            // Where the limits say nothing about the CV, a point would pass for certainty.
            let unknown = limits().any(f64::is_nan) || (value > 0.0 && high - low < 1e-9 * value);
            let [low, high] = if unknown { [f64::NAN; 2] } else { [low, high] };
            Precision {
                value,
                deff: value * value * respondents / reference.unit_variances[outcome],
                low,
                high,
            }
        };
        spreads(&self.outcomes)
            .into_iter()
            .enumerate()
            .map(describe)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const COMPONENTS: OutcomeComponents = OutcomeComponents {
        three_stages: false,
        textbook: [0.1, 0.9, 0.0],
        extra: [0.0; 3],
        valid_share: 0.5,
        sums: [1.0, 0.0],
        has_cv_interval: false,
    };

    #[test]
    fn half_the_rows_give_the_design_effect_of_half_the_take() {
        let group = Group {
            outcomes: vec![COMPONENTS.planned()],
            gains: vec![0.0],
            cost: [1.0; 3],
            response: [1.0; 3],
            population: [f64::INFINITY; 3],
            smallest: [1.0; 3],
            largest: [f64::INFINITY; 3],
            regression: None,
        };
        let limits = COMPONENTS.at_limits(&[[-0.1, 0.0], [0.2, 0.0]]);
        let reference = PrecisionReference {
            unit_variances: &[2.0],
            limits: limits.chunks(1).collect(),
            cv_factors: &[1.0],
        };
        let got = group.precision([30.0, 20.0, 1.0], &reference)[0];
        assert!((got.deff - (1.0 + 0.1 * 9.0)).abs() < 1e-12);
        assert!((got.low.powi(2) * 300.0 - 1.1).abs() < 1e-12);
        assert!((got.high.powi(2) * 300.0 - (1.0 + 0.2 * 9.0)).abs() < 1e-12);
    }

    #[test]
    fn two_negative_limits_give_no_interval() {
        assert!(COMPONENTS.at_limits(&[[-0.2, 0.0], [-0.1, 0.0]])[0][1].is_nan());
    }
}
