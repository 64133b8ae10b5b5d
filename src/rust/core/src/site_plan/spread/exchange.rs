//! A good whole-number design near a fractional one: round down, spend what is left, and then
//! exchange single sites while that helps.

use super::fixed_takes::FixedTakes;
use super::relaxation::SiteRange;
use super::IMPROVEMENT;
use crate::Result;

/// A design, with how far it is from one that can be analysed, and its largest variance.
#[derive(Clone)]
struct Candidate {
    sites: Vec<f64>,
    shortfall: f64,
    variance: f64,
}

impl Candidate {
    fn beats(&self, other: &Self) -> bool {
        self.shortfall < other.shortfall * (1.0 - IMPROVEMENT)
            || (self.shortfall <= other.shortfall
                && self.variance < other.variance * (1.0 - IMPROVEMENT))
    }
}

impl FixedTakes<'_> {
    fn candidate(&self, sites: Vec<f64>) -> Result<Candidate> {
        let variance = self.largest_variance(&sites);
        Ok(Candidate {
            shortfall: self.shortfall(&sites, variance)?,
            sites,
            variance,
        })
    }

    fn changed(&self, from: &Candidate, kind: usize, by: f64) -> Result<Candidate> {
        let mut sites = from.sites.clone();
        sites[kind] += by;
        self.candidate(sites)
    }

    /// Adds the site that does most for its price, but none of the kind `except`, while the money lasts.
    fn fill(
        &self,
        mut current: Candidate,
        range: &SiteRange,
        budget: f64,
        except: Option<usize>,
    ) -> Result<Candidate> {
        loop {
            self.search.runtime.check(0.0)?;
            let spare = budget - self.cost_of(&current.sites);
            let mut best: Option<([f64; 2], Candidate)> = None;
            for (kind, &price) in self.prices.iter().enumerate() {
                if price > spare || current.sites[kind] >= range.high[kind] || Some(kind) == except
                {
                    continue;
                }
                let next = self.changed(&current, kind, 1.0)?;
                let gain = [
                    (current.shortfall - next.shortfall) / price,
                    (next.variance.recip() - current.variance.recip()) / price,
                ];
                if next.beats(&current) && best.as_ref().is_none_or(|best| gain > best.0) {
                    best = Some((gain, next));
                }
            }
            match best {
                Some((_, next)) => current = next,
                None => return Ok(current),
            }
        }
    }

    pub fn exchange(&self, range: &SiteRange, fractional: &[f64], budget: f64) -> Result<Vec<f64>> {
        let rounded = fractional
            .iter()
            .zip(&range.low)
            .map(|(count, &low)| count.floor().max(low));
        let mut current = self.fill(self.candidate(rounded.collect())?, range, budget, None)?;
        let (kinds, mut unchanged) = (self.prices.len(), 0);
        for kind in (0..kinds).cycle() {
            if unchanged == kinds || (current.shortfall == 0.0 && !self.search.has_work_left()?) {
                break;
            }
            unchanged += 1;
            if current.sites[kind] > range.low[kind] {
                let next = self.fill(
                    self.changed(&current, kind, -1.0)?,
                    range,
                    budget,
                    Some(kind),
                )?;
                if next.beats(&current) {
                    (current, unchanged) = (next, 0);
                }
            }
        }
        Ok(current.sites)
    }

    /// Removes the sites that lower no variance, as where the useful kinds are at their limits.
    pub fn drop_useless(&self, sites: &mut [f64], least: &[f64]) -> Result<()> {
        let allowed = self.largest_variance(sites) * (1.0 + 1e-13);
        for kind in 0..sites.len() {
            let mut step = sites[kind] - least[kind];
            while step >= 1.0 {
                let mut fewer = sites.to_vec();
                fewer[kind] -= step;
                let variance = self.largest_variance(&fewer);
                if fewer[kind] >= least[kind]
                    && variance <= allowed
                    && self.shortfall(&fewer, variance)? == 0.0
                {
                    sites[kind] = fewer[kind];
                } else {
                    step = (step / 2.0).floor();
                }
            }
        }
        Ok(())
    }
}
