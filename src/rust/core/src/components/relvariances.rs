//! From variances to the textbook's relvariances and measures of homogeneity, and what a plan needs
//! beside them.

use super::Components;

/// The three-stage textbook has two such pairs: PSUs and their elements, and SSUs and theirs.
#[derive(Debug, Clone, Copy)]
pub struct Relvariances {
    pub between: f64,
    pub within: f64,
    /// Their sum over the unit relvariance.
    pub k: f64,
    /// The share of that sum that lies between the clusters.
    pub delta: f64,
}

/// What a plan needs of one stage beside the textbook's relvariance.
#[derive(Debug, Clone, Copy)]
pub struct Extra {
    pub added: f64,
    /// The textbook neglects the correction for sampling within a cluster. The rarer a subgroup, the more that is.
    pub gain: f64,
}

impl Components {
    pub fn relative(&self, variance: f64) -> f64 {
        variance / (self.mean * self.mean)
    }

    /// The variances between and within PSUs, or with `pair` one, SSUs.
    fn pair(&self, pair: usize) -> (f64, f64) {
        [
            (self.between, self.within),
            (self.among_ssus, self.within_ssus),
        ][pair]
    }

    pub fn relvariances(&self, pair: usize) -> Relvariances {
        let (between, within) = self.pair(pair);
        Relvariances {
            between: self.relative(between),
            within: self.relative(within),
            k: (between + within) / self.unit_variance,
            delta: between / (between + within),
        }
    }

    /// The share of the rows that have a value.
    pub fn valid_share(&self) -> f64 {
        self.elements / self.rows
    }

    pub fn extra(&self, stage: usize, stages: usize) -> Extra {
        let textbook = match (stage, stages) {
            (0, _) => self.between,
            (1, 2) => self.within / self.valid_share(),
            (1, _) => self.among_ssus,
            _ => self.within_ssus / self.valid_share(),
        };
        let added = self.planned[stage] - textbook;
        // Rounding is not shown as a difference.
        let is_rounding =
            added.abs() < 1e-11 * self.planned.iter().map(|part| part.abs()).sum::<f64>();
        Extra {
            added: if is_rounding && self.mean != 0.0 {
                0.0
            } else {
                self.relative(added)
            },
            gain: self.relative(self.gains.get(stage).copied().unwrap_or(0.0)),
        }
    }

    /// A limit for a pair's delta, which lies `distance` from it on the scale of log(r + `floor`), where
    /// r is the ratio of the two variances.
    pub fn delta_limit(&self, pair: usize, floor: f64, distance: f64) -> f64 {
        let (between, within) = self.pair(pair);
        if !(between / within).is_finite() {
            return self.relvariances(pair).delta;
        }
        let ratio = (between / within + floor).max(f64::MIN_POSITIVE) * distance.exp() - floor;
        1.0 - 1.0 / (1.0 + ratio.clamp(-1.0, f64::INFINITY))
    }
}
