//! How far a frame is from the textbook's assumptions at a plan's sizes.

use super::{Group, Sizes};
use crate::components::sizes::SizeClass;

/// What a plan keeps of one group of a frame.
pub struct Profile<'a> {
    /// Those of the PSUs, and with three stages those of the SSUs.
    pub classes: Vec<Vec<SizeClass>>,
    /// The chance that one draw falls in each stratum, and the PSUs that the stratum would get.
    pub stratum_chances: &'a [f64],
    pub stratum_psus: &'a [f64],
    /// Each outcome's components without any finite-population correction.
    pub parts: &'a [[f64; 3]],
    /// The relvariance components of the sum of the weights behind each mean.
    pub weights: &'a [[f64; 3]],
}

#[derive(Debug)]
pub struct Departures {
    /// The share of the planned elements that a sample will have.
    pub elements: f64,
    /// The share of the frame in PSUs that would be in every sample.
    pub certain_share: f64,
    /// A CV as drawn over the one promised, for the outcome where they differ most.
    pub cv_ratio: f64,
    /// The largest CV of a sum of weights.
    pub weight_cv: f64,
}

/// The mean over the units, as far as each counts in the variance.
fn typical(classes: &[SizeClass], value: impl Fn(&SizeClass) -> f64) -> f64 {
    let total: f64 = classes.iter().map(|class| class.influence).sum();
    classes
        .iter()
        .map(|class| class.influence * value(class))
        .sum::<f64>()
        / total
}

impl Profile<'_> {
    pub fn departures(&self, group: &Group, sizes: Sizes) -> Departures {
        let filled = |(classes, take): (&Vec<SizeClass>, &f64)| -> f64 {
            classes
                .iter()
                .map(|class| class.chance * (class.members / take).min(1.0))
                .sum()
        };
        let certain = self.classes[0]
            .iter()
            .filter(|class| sizes[0] * class.largest_chance > 1.0);
        let factors = self.drawn_factors(group, sizes);
        let ratio = |(parts, promised): (&[f64; 3], f64)| {
            let drawn: f64 = parts
                .iter()
                .zip(factors)
                .map(|(part, factor)| part * factor)
                .sum();
            (drawn / promised.max(0.0)).sqrt()
        };
        let further = |most: f64, ratio: f64| {
            if (ratio - 1.0).abs() > (most - 1.0).abs() {
                ratio
            } else {
                most
            }
        };
        let [m, n, q] = std::array::from_fn(|stage| sizes[stage] * group.response[stage]);
        let relvariance = |parts: &[f64; 3]| (parts[0] + (parts[1] + parts[2] / q) / n) / m;
        Departures {
            elements: self.classes.iter().zip(&sizes[1..]).map(filled).product(),
            certain_share: certain.map(|class| class.chance).sum(),
            cv_ratio: self
                .parts
                .iter()
                .zip(group.variances(sizes))
                .map(ratio)
                .fold(1.0, further),
            weight_cv: self
                .weights
                .iter()
                .map(relvariance)
                .fold(0.0, f64::max)
                .sqrt(),
        }
    }

    /// Roughly what multiplies each component in a sample that is drawn without replacement, takes a
    /// small unit whole, and has whole numbers of PSUs in its strata. Each unit is taken to have the
    /// same variance within it.
    fn drawn_factors(&self, group: &Group, sizes: Sizes) -> [f64; 3] {
        let per_take = |stage: usize| {
            typical(&self.classes[stage - 1], |class| {
                (group.response[stage] * sizes[stage].min(class.members)).recip()
            })
        };
        let unsampled = |stage: usize| {
            per_take(stage) - typical(&self.classes[stage - 1], |class| class.members.recip())
        };
        let drawn = typical(&self.classes[0], |class| {
            (sizes[0] * class.chance / class.units).min(1.0)
        });
        let third = if self.classes.len() == 2 {
            per_take(1) * unsampled(2)
        } else {
            0.0
        };
        let strata = self.stratum_chances.iter().zip(self.stratum_psus);
        let per_psu: f64 = strata.map(|(chance, psus)| chance * chance / psus).sum();
        [1.0 - drawn, unsampled(1), third].map(|factor| factor * per_psu)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_psus_depart_by_the_finite_population_corrections() {
        let class = SizeClass {
            units: 100.0,
            members: 20.0,
            chance: 1.0,
            largest_chance: 0.01,
            influence: 1.0,
            ..SizeClass::default()
        };
        let group = |population| Group {
            outcomes: vec![[0.1, 0.9, 0.0]],
            gains: vec![0.0],
            cost: [1.0; 3],
            response: [1.0; 3],
            population,
            smallest: [1.0; 3],
            largest: population,
            regression: None,
        };
        let profile = Profile {
            classes: vec![vec![class]],
            stratum_chances: &[1.0],
            stratum_psus: &[50.0],
            parts: &[[0.1, 0.9, 0.0]],
            weights: &[[0.5, 0.0, 0.0]],
        };
        let (endless, sizes) = (group([f64::INFINITY; 3]), [50.0, 10.0, 1.0]);
        let got = profile.departures(&endless, sizes);
        assert!(
            (got.cv_ratio - 0.5f64.sqrt()).abs() < 1e-12 && (got.weight_cv - 0.1).abs() < 1e-12
        );
        assert!(
            (profile
                .departures(&group([100.0, 20.0, 1.0]), sizes)
                .cv_ratio
                - 1.0)
                .abs()
                < 1e-12
        );
        assert_eq!(
            profile.departures(&endless, [50.0, 40.0, 1.0]).elements,
            0.5
        );
    }
}
