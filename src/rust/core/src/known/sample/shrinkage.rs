//! Empirical Bayes shrinkage, as in the model of Fay and Herriot (1979).
//!
//! A direct estimate x has the sampling variance v. Its true value differs from its parent's x₀, such as
//! a stratum's mean from the whole population's, with the standard deviation τ s, where s is a known
//! scale. The shrunk estimate is x₀ + γ (x − x₀), with γ = τ²s² / (τ²s² + v), and has the error variance
//! (1 − γ) τ²s². τ² is estimated by moments, as DerSimonian and Laird (1986) do, and has a floor.

/// A direct estimate: x, v, x₀ and s.
#[derive(Debug, Clone, Copy)]
pub struct Direct {
    pub value: f64,
    pub sampling_variance: f64,
    pub parent: f64,
    pub scale: f64,
    /// Estimates of one parent stand together.
    pub parent_id: usize,
    /// The parent's γ, or one if it was not shrunk.
    pub parent_weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Shrunk {
    pub value: f64,
    pub variance: f64,
    /// γ
    pub weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Pooled {
    pub value: f64,
    pub sampling_variance: f64,
}

impl Direct {
    /// Its precision and its distance from the parent, both on its scale; zero if it tells nothing.
    /// The floor on the variance, here and in [`pool`], only keeps an exact value from dividing by zero.
    fn standardised(&self) -> (f64, f64) {
        match self.sampling_variance.is_finite() && self.value.is_finite() && self.scale > 0.0 {
            true => (
                (self.sampling_variance / self.scale.powi(2))
                    .max(1e-12)
                    .recip(),
                (self.value - self.parent) / self.scale,
            ),
            false => (0.0, 0.0),
        }
    }
}

/// For estimates that share one τ, which is at least `least`.
pub fn shrink(directs: &[Direct], least: f64) -> Vec<Shrunk> {
    let (mut excess, mut information) = (0.0, 0.0);
    for siblings in directs.chunk_by(|a, b| a.parent_id == b.parent_id) {
        let all: f64 = siblings.iter().map(|direct| direct.standardised().0).sum();
        for direct in siblings {
            let (precision, distance) = direct.standardised();
            // A parent is estimated from its children, which draws it toward each of them.
            let free = 1.0 - direct.parent_weight * ratio_or(precision, all, 1.0);
            if precision > 0.0 {
                excess += precision * distance * distance - free;
                information += precision * free;
            }
        }
    }
    let prior_variance = ratio_or(excess, information, 0.0).max(least * least);
    let posterior = |direct: &Direct| {
        let (precision, distance) = direct.standardised();
        let weight = prior_variance * precision / (prior_variance * precision + 1.0);
        Shrunk {
            value: direct.parent + weight * distance * direct.scale,
            variance: (1.0 - weight) * prior_variance * direct.scale.powi(2),
            weight,
        }
    };
    directs.iter().map(posterior).collect()
}

/// The mean of some values with their sampling variance and importance, weighted by precision times importance.
pub fn pool(directs: impl Iterator<Item = [f64; 3]> + Clone) -> Pooled {
    let usable = directs
        .filter(|[value, sampling_variance, _]| value.is_finite() && sampling_variance.is_finite());
    let weight =
        |[_, sampling_variance, importance]: [f64; 3]| importance / sampling_variance.max(1e-200);
    let total: f64 = usable.clone().map(weight).sum();
    let sampling_variance = usable
        .clone()
        .map(|direct| (weight(direct) / total).powi(2) * direct[1]);
    Pooled {
        value: usable
            .map(|direct| weight(direct) / total * direct[0])
            .sum(),
        sampling_variance: if total > 0.0 {
            sampling_variance.sum()
        } else {
            f64::INFINITY
        },
    }
}

pub fn ratio_or(numerator: f64, denominator: f64, otherwise: f64) -> f64 {
    match denominator > 1e-12 * numerator.abs() {
        true => numerator / denominator,
        false => otherwise,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shrinking_comes_nearer_the_truth_by_what_theory_says() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut normal = || (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
        let truths: Vec<f64> = (0..4000).map(|_| normal()).collect();
        let direct = |truth: &f64| Direct {
            value: truth + 2.0 * normal(),
            sampling_variance: 4.0,
            parent: 0.0,
            scale: 1.0,
            parent_id: 0,
            parent_weight: 1.0,
        };
        let shrunk = shrink(&truths.iter().map(direct).collect::<Vec<_>>(), 0.1);
        let errors = shrunk
            .iter()
            .zip(&truths)
            .map(|(shrunk, truth)| (shrunk.value - truth).powi(2));
        assert!((errors.sum::<f64>() / 4000.0 - 0.8).abs() < 0.05);
        assert!((shrunk[0].variance - 0.8).abs() < 0.15);
    }
}
