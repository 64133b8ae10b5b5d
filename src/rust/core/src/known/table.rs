//! From assumptions for each outcome in each stratum to the estimates and their variance components.

use crate::sampling::population::{Parts, Row};

/// What is assumed of one estimate's outcome in one of its strata.
#[derive(Debug, Clone, Copy)]
pub struct Assumption {
    pub stratum: usize,
    pub estimate: usize,
    pub mean: f64,
    pub variance: f64,
    /// The people who have the outcome, per element.
    pub eligible: f64,
    /// Not a number where a design effect is to hold at the plan's take.
    pub delta: f64,
    /// The CV of weights that vary for reasons unrelated to the outcome.
    pub weight_cv: f64,
    /// The share of the variance between PSUs that sorting the list removes.
    pub explained: f64,
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Combined {
    pub mean: f64,
    /// The cases per element of the whole population.
    pub share: f64,
    pub sd: f64,
    pub delta: f64,
}

/// The homogeneity that gives a design effect where a PSU has `take` cases.
///
/// Without a list, two cases of a PSU are two people. With one they are drawn from elements, of which
/// only some may have a case.
pub fn homogeneity(deff: f64, take: f64, eligible: f64, listed: bool) -> f64 {
    (deff - 1.0) / (take - if listed { eligible.min(1.0) } else { 1.0 })
}

/// The components of a stratum whose cases have this `variance` and correlation `delta`.
pub fn parts(variance: f64, eligible: f64, delta: f64, listed: bool) -> Parts {
    let shared = if listed { eligible.min(1.0) } else { 1.0 };
    Parts {
        between: variance * delta,
        within: variance * (1.0 - delta * shared) / eligible,
        unclustered: variance / eligible,
        explained: 0.0,
    }
}

/// The components that have the design effect `deff` where `respondents` elements answer in a PSU.
/// What no homogeneity could give, as with under one case in a PSU, multiplies the whole variance.
pub fn parts_with_deff(row: &Row, deff: f64, respondents: f64, listed: bool) -> Parts {
    let (eligible, cases) = (row.share, respondents * row.share);
    let delta = match homogeneity(2.0, cases, eligible, listed) {
        step if step > 0.0 && step.is_finite() => ((deff - 1.0) * step).clamp(0.0, 1.0),
        _ => 0.0,
    };
    let reached = match delta > 0.0 {
        true => 1.0 + delta / homogeneity(2.0, cases, eligible, listed),
        false => 1.0,
    };
    let variance = row.parts.unclustered * eligible * deff / reached;
    Parts {
        explained: row.parts.explained,
        ..parts(variance, eligible, delta, listed)
    }
}

/// Strata count in an estimate by their `elements` times the eligible people in each.
pub fn combine(
    assumptions: &[Assumption],
    elements: &[f64],
    estimates: usize,
    listed: bool,
) -> (Vec<Combined>, Vec<Row>) {
    let add_up = |value: &dyn Fn(&Assumption) -> f64| {
        let mut sums = vec![0.0; estimates];
        (assumptions.iter()).for_each(|row| sums[row.estimate] += value(row));
        sums
    };
    let cases = add_up(&|row| elements[row.stratum] * row.eligible);
    let weight = |row: &Assumption| elements[row.stratum] * row.eligible / cases[row.estimate];
    let means = add_up(&|row| weight(row) * row.mean);
    let within = add_up(&|row| weight(row) * row.variance);
    let among = add_up(&|row| weight(row) * (row.mean - means[row.estimate]).powi(2));
    let shared = add_up(&|row| weight(row) * row.variance * row.delta);
    let all_elements: f64 = elements.iter().sum();
    let combined = |at: usize| Combined {
        mean: means[at],
        share: cases[at] / all_elements,
        sd: (within[at] + among[at]).sqrt(),
        delta: shared[at] / within[at],
    };
    let row = |row: &Assumption| {
        let variance = weight(row).powi(2) * row.variance * (1.0 + row.weight_cv.powi(2));
        Row {
            stratum: row.stratum,
            estimate: row.estimate,
            share: row.eligible,
            weight: weight(row),
            weight_effect: 1.0 + row.weight_cv.powi(2),
            parts: Parts {
                explained: row.explained,
                ..parts(variance, row.eligible, row.delta.max(0.0), listed)
            },
        }
    };
    (
        (0..estimates).map(combined).collect(),
        assumptions.iter().map(row).collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assume(stratum: usize, mean: f64, eligible: f64) -> Assumption {
        Assumption {
            stratum,
            estimate: 0,
            mean,
            variance: mean * (1.0 - mean),
            eligible,
            delta: 0.1,
            weight_cv: 0.0,
            explained: 0.0,
        }
    }

    #[test]
    fn strata_of_proportions_combine_to_a_proportion() {
        let rows = [assume(0, 0.2, 1.0), assume(1, 0.6, 0.5)];
        let whole = combine(&rows, &[300.0, 200.0], 1, false).0[0];
        assert!((whole.mean - 0.3).abs() < 1e-12 && (whole.share - 0.8).abs() < 1e-12);
        assert!((whole.sd.powi(2) - 0.21).abs() < 1e-12);
    }

    #[test]
    fn a_design_effect_holds_at_its_own_take() {
        for (eligible, take, listed) in [
            (1.0, 7.0, false),
            (0.4, 20.0, true),
            (0.04, 20.0, false),
            (0.1, 12.0, true),
        ] {
            let row = combine(&[assume(0, 0.5, eligible)], &[1.0], 1, listed).1[0];
            let parts = parts_with_deff(&row, 2.0, take, listed);
            let deff = (parts.between + parts.within / take) * take * eligible / 0.25;
            assert!((deff - 2.0).abs() < 1e-12, "{eligible} {take}");
        }
    }
}
