//! Pooling noisy figures, and shrinking each toward its pool.

/// A figure with the error variance `noise`. It truly differs from its `parent` by `scale` times a spread.
#[derive(Debug, Clone, Copy)]
pub struct Figure {
    pub value: f64,
    pub noise: f64,
    pub parent: f64,
    pub scale: f64,
    /// Figures of one parent stand together.
    pub parent_id: usize,
    /// The weight that the parent gave to its own figures.
    pub parent_weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Shrunk {
    pub value: f64,
    pub variance: f64,
    /// Of the figure's own value.
    pub weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Pooled {
    pub value: f64,
    pub noise: f64,
}

impl Figure {
    /// Its precision and its distance from the parent, both on its scale; zero if it tells nothing.
    fn evidence(&self) -> (f64, f64) {
        match self.noise.is_finite() && self.value.is_finite() && self.scale > 0.0 {
            true => (
                (self.noise / self.scale.powi(2)).max(1e-12).recip(),
                (self.value - self.parent) / self.scale,
            ),
            false => (0.0, 0.0),
        }
    }
}

/// Empirical Bayes, for figures that share one spread, which is at least `least`.
pub fn shrink(figures: &[Figure], least: f64) -> Vec<Shrunk> {
    let (mut excess, mut information) = (0.0, 0.0);
    for siblings in figures.chunk_by(|a, b| a.parent_id == b.parent_id) {
        let all: f64 = siblings.iter().map(|figure| figure.evidence().0).sum();
        for figure in siblings {
            let (precision, distance) = figure.evidence();
            // A parent is estimated from its figures, which draws it toward each of them.
            let free = 1.0 - figure.parent_weight * ratio_or(precision, all, 1.0);
            if precision > 0.0 {
                excess += precision * distance * distance - free;
                information += precision * free;
            }
        }
    }
    let spread = ratio_or(excess, information, 0.0).max(least * least);
    let posterior = |figure: &Figure| {
        let (precision, distance) = figure.evidence();
        let weight = spread * precision / (spread * precision + 1.0);
        Shrunk {
            value: figure.parent + weight * distance * figure.scale,
            variance: (1.0 - weight) * spread * figure.scale.powi(2),
            weight,
        }
    };
    figures.iter().map(posterior).collect()
}

/// The mean of some values with their noise and emphasis, weighted by precision times emphasis.
pub fn pool(figures: impl Iterator<Item = [f64; 3]> + Clone) -> Pooled {
    let usable = figures.filter(|[value, noise, _]| value.is_finite() && noise.is_finite());
    let weight = |[_, noise, emphasis]: [f64; 3]| emphasis / noise.max(1e-200);
    let total: f64 = usable.clone().map(weight).sum();
    let noise = usable
        .clone()
        .map(|figure| (weight(figure) / total).powi(2) * figure[1]);
    Pooled {
        value: usable
            .map(|figure| weight(figure) / total * figure[0])
            .sum(),
        noise: if total > 0.0 {
            noise.sum()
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
        let figure = |truth: &f64| Figure {
            value: truth + 2.0 * normal(),
            noise: 4.0,
            parent: 0.0,
            scale: 1.0,
            parent_id: 0,
            parent_weight: 1.0,
        };
        let shrunk = shrink(&truths.iter().map(figure).collect::<Vec<_>>(), 0.1);
        let errors = shrunk
            .iter()
            .zip(&truths)
            .map(|(own, truth)| (own.value - truth).powi(2));
        assert!((errors.sum::<f64>() / 4000.0 - 0.8).abs() < 0.05);
        assert!((shrunk[0].variance - 0.8).abs() < 0.15);
    }
}
