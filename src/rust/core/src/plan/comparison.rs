//! Effects that a test is to detect: a change between two rounds, a difference between two groups, or
//! the difference between their changes.
//!
//! A group's two rounds have the variances k₁ V and k₂ V, where k is one, or for a proportion its
//! p(1 − p) at that round's level over the known one. Their change has the variance
//! (k₁ + k₂) V − 2 √(k₁ k₂) C. `variance/compared.rs` has V and the covariance C.

use super::targets::{Confidence, Effect, Measure};

/// What a level may pass 0 or 1 by, through rounding.
const ROUNDING: f64 = 1e-9;

/// What two rounds have in common.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Revisits {
    /// The shares of the PSUs that are visited again, and of the elements within them.
    pub overlap: f64,
    pub overlap_elements: f64,
    /// The correlations between rounds of PSUs' true levels, and of elements' departures from them.
    pub persistence: f64,
    pub persistence_elements: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rounds {
    One,
    Independent,
    /// The correlation of the two estimates is given.
    Correlated(f64),
    Revisited(Revisits),
}

#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub estimate: usize,
    /// The other group's estimate; none for a change.
    pub other: Option<usize>,
    /// Its sign tells which way a proportion moves.
    pub effect: f64,
    pub power: f64,
    pub rounds: Rounds,
    /// Of the two groups' estimates, between PSUs and within them.
    pub correlations: [f64; 2],
    /// The two groups' known levels, if they are proportions.
    pub proportions: Option<[f64; 2]>,
}

/// A comparison, with the effect in one of its groups. The search treats it as one more estimate.
#[derive(Debug, Clone, Copy)]
pub struct Contrast {
    pub comparison: Comparison,
    /// The comparison's place among all.
    pub number: usize,
    in_first_group: bool,
}

/// One group's variance in a round, and its covariance between rounds, at the known level.
#[derive(Debug, Default, Clone, Copy)]
pub struct RoundMoments {
    pub variance: f64,
    pub covariance: f64,
}

/// A number for each group and round.
type ByCell = [[f64; 2]; 2];

impl Comparison {
    pub fn measure(&self) -> Measure {
        match (self.other, self.rounds) {
            (None, _) => Measure::Change,
            (_, Rounds::One) => Measure::Difference,
            _ => Measure::Impact,
        }
    }

    /// A question of cause is not about the PSUs on the list alone, so drawing many of them gains nothing.
    pub fn is_causal(&self) -> bool {
        self.other.is_some()
    }

    pub fn estimates(&self) -> impl Iterator<Item = usize> {
        [self.estimate].into_iter().chain(self.other)
    }

    /// The PSUs of all rounds, over those of one.
    pub fn psus_per_round(&self) -> f64 {
        match self.rounds {
            Rounds::One | Rounds::Correlated(_) => 1.0,
            Rounds::Independent => 2.0,
            Rounds::Revisited(revisits) => 2.0 - revisits.overlap,
        }
    }

    /// A proportion's effect may fall in either group, unless their known levels already show which.
    fn has_two_sides(&self) -> bool {
        self.proportions.is_some_and(|[a, b]| match self.measure() {
            Measure::Difference => (a - b).abs() < self.effect.abs() / 2.0,
            measure => measure == Measure::Impact,
        })
    }
}

pub fn contrasts(comparisons: &[Comparison]) -> Vec<Contrast> {
    let sides = |(number, &comparison): (usize, &Comparison)| {
        (0..1 + usize::from(comparison.has_two_sides())).map(move |side| Contrast {
            comparison,
            number,
            in_first_group: side == 1,
        })
    };
    comparisons.iter().enumerate().flat_map(sides).collect()
}

impl Contrast {
    pub fn effect(&self) -> Effect {
        Effect {
            measure: self.comparison.measure(),
            size: self.comparison.effect.abs(),
            power: self.comparison.power,
        }
    }

    /// A proportion's level without an effect of this `size`, and with it. It moves toward a half, or down
    /// if the effect is negative. Groups that are known to differ by more lie either side of their middle.
    pub fn movement(&self, size: f64) -> Option<[f64; 2]> {
        let [a, b] = self.comparison.proportions?;
        let (known, gap) = match self.comparison.measure() {
            Measure::Difference => ((a + b) / 2.0, (a - b).abs().min(size)),
            Measure::Impact if !self.in_first_group => (b, 0.0),
            _ => (a, 0.0),
        };
        let falls = self.comparison.effect < 0.0 || known > 0.5;
        let direction = if falls { -1.0 } else { 1.0 };
        let from = known - direction * gap / 2.0;
        Some([from, from + direction * size])
    }

    fn levels(&self, size: f64) -> Option<ByCell> {
        let ([a, b], [from, to]) = (self.comparison.proportions?, self.movement(size)?);
        Some(match self.comparison.measure() {
            Measure::Difference => {
                let [low, high] = [from.min(to), from.max(to)];
                match (a <= b) != self.in_first_group {
                    true => [[low; 2], [high; 2]],
                    false => [[high; 2], [low; 2]],
                }
            }
            Measure::Impact if !self.in_first_group => [[a; 2], [from, to]],
            _ => [[from, to], [b; 2]],
        })
    }

    /// Does an effect of this size leave every level between 0 and 1?
    pub fn is_possible(&self, size: f64) -> bool {
        (self.movement(size)).is_none_or(|[_, to]| (-ROUNDING..=1.0 + ROUNDING).contains(&to))
    }

    /// k, at an effect of this size.
    fn factors_at(&self, size: f64) -> ByCell {
        let (Some(levels), Some(known)) = (self.levels(size), self.comparison.proportions) else {
            return [[1.0; 2]; 2];
        };
        let variance = |level: f64| (level * (1.0 - level)).max(0.0);
        [0, 1].map(|group| levels[group].map(|level| variance(level) / variance(known[group])))
    }

    pub fn factors(&self) -> ByCell {
        self.factors_at(self.comparison.effect.abs())
    }

    /// The shares of the groups' variances between and within PSUs that cancel in their difference.
    pub fn cancelled(&self) -> [f64; 2] {
        let [a, b] = self.factors().map(|[first, second]| first + second);
        (self.comparison.correlations)
            .map(|correlation| correlation * 2.0 * (a * b).sqrt() / (a + b))
    }

    /// What a group with these factors k adds to the variance.
    pub fn term(&self, [first, second]: [f64; 2], moments: RoundMoments) -> f64 {
        let covariance = match self.comparison.rounds {
            Rounds::One => return first * moments.variance,
            Rounds::Correlated(correlation) => correlation * moments.variance,
            _ => moments.covariance,
        };
        ((first + second) * moments.variance - 2.0 * (first * second).sqrt() * covariance).max(0.0)
    }

    fn variance_at(&self, size: f64, groups: [RoundMoments; 2]) -> f64 {
        let factors = self.factors_at(size);
        self.term(factors[0], groups[0]) + self.term(factors[1], groups[1])
    }

    pub fn variance(&self, groups: [RoundMoments; 2]) -> f64 {
        self.variance_at(self.comparison.effect.abs(), groups)
    }

    /// The variance from one case in each group and round, each with its variance in `units`.
    pub fn unit_variance(&self, units: [f64; 2]) -> f64 {
        let rounds = 1 + usize::from(self.comparison.rounds != Rounds::One);
        let groups = self.factors().into_iter().zip(units);
        let of_group =
            |(factors, unit): ([f64; 2], f64)| unit * factors[..rounds].iter().sum::<f64>();
        groups.map(of_group).sum()
    }

    /// Welch's rule, from each group's degrees of freedom in one round.
    pub fn welch_df(&self, groups: [RoundMoments; 2], df: [f64; 2]) -> f64 {
        let factors = self.factors();
        let square = |group: usize| {
            let [first, second] = factors[group];
            let rounds = match self.comparison.rounds {
                Rounds::Independent => (first + second).powi(2) / (first * first + second * second),
                _ => self.comparison.psus_per_round(),
            };
            self.term(factors[group], groups[group]).powi(2) / (rounds * df[group].max(1.0))
        };
        match square(0) + square(1) {
            squares if squares > 0.0 => self.variance(groups).powi(2) / squares,
            _ => f64::INFINITY,
        }
    }

    /// The smallest effect that has the power asked for. Not a number if a proportion has no room for it.
    pub fn detectable(&self, groups: [RoundMoments; 2], confidence: &Confidence, df: f64) -> f64 {
        let errors = confidence.detectable(self.comparison.power, df);
        let needed = |size: f64| errors * self.variance_at(size, groups).sqrt();
        if self.comparison.proportions.is_none() {
            return needed(0.0);
        }
        let [mut low, mut high] = [0.0, 2.0];
        for _ in 0..60 {
            let middle = (low + high) / 2.0;
            *(if middle < needed(middle) {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        match self.is_possible(high) {
            true => high,
            false => f64::NAN,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn levels(proportions: [f64; 2], effect: f64) -> Vec<[f64; 2]> {
        let comparison = Comparison {
            estimate: 0,
            other: Some(1),
            effect,
            power: 0.8,
            rounds: Rounds::One,
            correlations: [0.0; 2],
            proportions: Some(proportions),
        };
        let in_percent = |contrast: &Contrast| {
            (contrast.levels(effect.abs()).unwrap()).map(|group| (100.0 * group[0]).round())
        };
        contrasts(&[comparison]).iter().map(in_percent).collect()
    }

    #[test]
    fn either_group_may_move_unless_their_levels_tell_which() {
        assert_eq!(levels([0.05; 2], 0.1), [[5.0, 15.0], [15.0, 5.0]]);
        assert_eq!(levels([0.9; 2], 0.1), [[80.0, 90.0], [90.0, 80.0]]);
        assert_eq!(levels([0.3; 2], -0.1), [[20.0, 30.0], [30.0, 20.0]]);
        assert_eq!(levels([0.15, 0.05], 0.1), [[15.0, 5.0]]);
        assert_eq!(levels([0.1, 0.5], 0.1), [[25.0, 35.0]]);
    }
}
