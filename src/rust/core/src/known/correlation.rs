//! How the levels of two groups, or of two rounds, go together from one PSU to the next.
//!
//! With t a PSU's total of the linearised value and s its size, a stratum of m PSUs gives two groups the
//! covariance m / (m − 1) (Σ t t' / s − Σ t Σ t' / Σ s). A sample's totals are weighted, so its s is one, and
//! what sampling within PSUs adds to a variance is taken off.

/// Beyond the first of these counts of groups, pairs are compared only where the groups times the scores
/// stay within the work allowed. Beyond the second they never are, and count as uncorrelated.
const FEW_GROUPS: usize = 12;
const MOST_GROUPS: usize = 100;
const MOST_WORK: usize = 10_000_000;

/// A group's total in a PSU, and the variance that sampling within the PSU gave it.
#[derive(Debug, Clone, Copy)]
pub struct PsuScore {
    pub psu: usize,
    pub total: f64,
    pub within: f64,
}

pub struct Psus<'a> {
    pub stratum_of_psu: &'a [u32],
    /// `None` where all are one.
    pub sizes: Option<&'a [f64]>,
    /// Each stratum's PSUs, and their total size. One with fewer than two is left out.
    pub strata: &'a [(usize, f64)],
}

/// Of two groups, over the strata that have both.
#[derive(Debug, Clone, Copy)]
pub struct Covariance {
    pub groups: [usize; 2],
    pub covariance: f64,
    pub variances: [f64; 2],
}

/// Of two estimates' levels in one PSU.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Correlation {
    pub estimates: [usize; 2],
    pub value: f64,
}

impl Correlation {
    pub fn numbered_from(self, first: usize) -> Self {
        Self {
            estimates: self.estimates.map(|at| first + at),
            ..self
        }
    }
}

impl Psus<'_> {
    /// For the pairs of groups that share a PSU, the share of their variances that cancels in a difference.
    pub fn correlations(&self, groups: &[Vec<PsuScore>]) -> Vec<Correlation> {
        let (count, scores) = (groups.len(), groups.iter().map(Vec::len).sum::<usize>());
        let mut seen = vec![false; self.stratum_of_psu.len()];
        let repeats = |score: &PsuScore| std::mem::replace(&mut seen[score.psu], true);
        let is_too_large = count > MOST_GROUPS || count > FEW_GROUPS && count * scores > MOST_WORK;
        if is_too_large || !groups.iter().flatten().any(repeats) {
            return Vec::new();
        }
        let correlation = |pair: Covariance| Correlation {
            estimates: pair.groups,
            value: bounded_ratio(2.0 * pair.covariance, pair.variances.iter().sum()),
        };
        self.covariances(groups)
            .into_iter()
            .map(correlation)
            .collect()
    }

    pub fn covariances(&self, groups: &[Vec<PsuScore>]) -> Vec<Covariance> {
        let correction = |&(psus, _): &(usize, f64)| match psus {
            0 | 1 => 0.0,
            _ => psus as f64 / (psus - 1) as f64,
        };
        let corrections: Vec<f64> = self.strata.iter().map(correction).collect();
        let stratum = |score: &PsuScore| self.stratum_of_psu[score.psu] as usize;
        let expanded = |score: &PsuScore| {
            corrections[stratum(score)] * score.total
                / self.sizes.map_or(1.0, |sizes| sizes[score.psu])
        };
        // In each stratum that has the group: its total, and its variance without the centring.
        let sums = |scores: &Vec<PsuScore>| {
            let mut sums = vec![None; self.strata.len()];
            for score in scores
                .iter()
                .filter(|score| corrections[stratum(score)] > 0.0)
            {
                let [total, squares] = sums[stratum(score)].get_or_insert([0.0; 2]);
                *total += score.total;
                *squares += expanded(score) * score.total - score.within;
            }
            sums
        };
        let sums: Vec<Vec<Option<[f64; 2]>>> = groups.iter().map(sums).collect();
        let (mut pairs, mut of_first) = (Vec::new(), vec![None; self.stratum_of_psu.len()]);
        for (first, scores) in groups.iter().enumerate() {
            (scores.iter()).for_each(|score| of_first[score.psu] = Some(expanded(score)));
            for second in first + 1..groups.len() {
                let product = |score: &PsuScore| Some(of_first[score.psu]? * score.total);
                let Some(products) = groups[second]
                    .iter()
                    .filter_map(product)
                    .reduce(|a, b| a + b)
                else {
                    continue;
                };
                let mut pair = Covariance {
                    groups: [first, second],
                    covariance: products,
                    variances: [0.0; 2],
                };
                for (at, both) in sums[first].iter().zip(&sums[second]).enumerate() {
                    if let (Some(a), Some(b)) = both {
                        let centring = corrections[at] / self.strata[at].1;
                        pair.covariance -= centring * a[0] * b[0];
                        pair.variances[0] += a[1] - centring * a[0] * a[0];
                        pair.variances[1] += b[1] - centring * b[0] * b[0];
                    }
                }
                pairs.push(pair);
            }
            scores.iter().for_each(|score| of_first[score.psu] = None);
        }
        pairs
    }
}

/// A correlation from estimates, which noise can take past its limits. Without a variance it is zero.
pub fn bounded_ratio(covariance: f64, variance: f64) -> f64 {
    match variance > 0.0 {
        true => (covariance / variance).clamp(-1.0, 1.0),
        false => 0.0,
    }
}
