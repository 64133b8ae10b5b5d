//! How the levels of two groups, or of two rounds, go together from one PSU to the next.
//!
//! With t a PSU's total of the linearised value and s its size, a stratum of m PSUs gives two groups the
//! covariance m / (m − 1) (Σ t t' / s − Σ t Σ t' / Σ s). A sample's totals are weighted, so its s is one, and
//! what sampling within PSUs adds is taken off. Within a PSU, an element of one group is not in the other, so
//! the two totals covary by a negative multiple of t t'.

/// Beyond the first of these counts of groups, pairs are compared only where the groups times the scores
/// stay within the work allowed. Beyond the second they never are, and count as uncorrelated.
const FEW_GROUPS: usize = 12;
const MOST_GROUPS: usize = 100;
const MOST_WORK: usize = 10_000_000;

/// A group's total in a PSU.
#[derive(Debug, Clone, Copy)]
pub struct PsuScore {
    pub psu: usize,
    pub total: f64,
    /// Its variance within the PSU: in a sample at the take that it had, and in a frame at a take of one.
    pub within: f64,
    /// That multiple, on the same scale.
    pub exclusion: f64,
}

pub struct Psus<'a> {
    pub stratum_of_psu: &'a [u32],
    /// `None` for a sample.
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
    /// The covariance within PSUs, and the sum of the two variances there.
    pub within: [f64; 2],
}

/// The shares of two estimates' variances that cancel in their difference.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Correlation {
    pub estimates: [usize; 2],
    pub between: f64,
    pub within: f64,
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
    /// For the pairs of groups that share a PSU.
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
            between: self.capped(bounded_ratio(
                2.0 * pair.covariance,
                pair.variances.iter().sum(),
            )),
            within: bounded_ratio(2.0 * pair.within[0], pair.within[1]),
        };
        self.covariances(groups)
            .into_iter()
            .map(correlation)
            .collect()
    }

    /// Noise often takes a sample's correlation to one, and a plan would then put all its elements in a few
    /// PSUs. So it stops at 0.95 for 100 PSUs, and nearer to one for more. A judgement.
    pub fn capped(&self, correlation: f64) -> f64 {
        let most = 1.0 - 0.5 / (self.stratum_of_psu.len() as f64).sqrt();
        match self.sizes.is_none() && correlation > most {
            true => most,
            false => correlation,
        }
    }

    pub fn covariances(&self, groups: &[Vec<PsuScore>]) -> Vec<Covariance> {
        let correction = |&(psus, _): &(usize, f64)| match psus {
            0 | 1 => 0.0,
            _ => psus as f64 / (psus - 1) as f64,
        };
        let corrections: Vec<f64> = self.strata.iter().map(correction).collect();
        let stratum = |score: &PsuScore| self.stratum_of_psu[score.psu] as usize;
        let size = |score: &PsuScore| self.sizes.map_or(1.0, |sizes| sizes[score.psu]);
        let is_counted = |score: &&PsuScore| corrections[stratum(score)] > 0.0;
        let noise = f64::from(self.sizes.is_none());
        // In each stratum that has the group: Σ t, Σ t² / s, and the variance within PSUs.
        let sums = |scores: &Vec<PsuScore>| {
            let mut sums = vec![None; self.strata.len()];
            for score in scores.iter().filter(is_counted) {
                let [total, squares, within] = sums[stratum(score)].get_or_insert([0.0; 3]);
                *total += score.total;
                *squares += score.total.powi(2) / size(score);
                *within += score.within / size(score);
            }
            sums
        };
        let sums: Vec<Vec<Option<[f64; 3]>>> = groups.iter().map(sums).collect();
        let (mut pairs, mut of_first) = (Vec::new(), vec![None; self.stratum_of_psu.len()]);
        for (first, scores) in groups.iter().enumerate() {
            for score in scores.iter().filter(is_counted) {
                let factors = [corrections[stratum(score)], -score.exclusion];
                of_first[score.psu] =
                    Some(factors.map(|factor| factor * score.total / size(score)));
            }
            for second in first + 1..groups.len() {
                let products =
                    |score: &PsuScore| Some(of_first[score.psu]?.map(|t| t * score.total));
                let products = groups[second].iter().filter_map(products);
                let Some([products, within]) = products.reduce(|a, b| [a[0] + b[0], a[1] + b[1]])
                else {
                    continue;
                };
                let mut pair = Covariance {
                    groups: [first, second],
                    covariance: products - noise * within,
                    variances: [0.0; 2],
                    within: [within, 0.0],
                };
                for (at, both) in sums[first].iter().zip(&sums[second]).enumerate() {
                    let (Some(a), Some(b)) = both else {
                        continue;
                    };
                    let (correction, size) = (corrections[at], self.strata[at].1);
                    pair.covariance -= correction * a[0] * b[0] / size;
                    for (variance, [total, squares, within]) in
                        pair.variances.iter_mut().zip([a, b])
                    {
                        *variance += correction * (squares - total * total / size) - noise * within;
                        pair.within[1] += within;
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
