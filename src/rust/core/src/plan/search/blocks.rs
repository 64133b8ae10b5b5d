//! Exact whole numbers for a few strata at a time.
//!
//! A design's cost is the bound that the prices give, plus each stratum's excess over its own best
//! choice, plus the price of every target's slack. The least that a block of strata must add,
//! given the targets that lie wholly in it, raises the bound. If the block is the whole problem,
//! the design that adds least is the optimum.

use super::track::Track;
use super::Search;

/// Joins the strata of each target that `binds`, narrow targets first, into blocks of at most `largest`.
pub(super) fn find_blocks(
    search: &Search,
    binds: impl Fn(usize) -> bool,
    largest: usize,
) -> Vec<Vec<usize>> {
    let mut blocks: Vec<Vec<usize>> = (0..search.strata.len()).map(|at| vec![at]).collect();
    let mut block_of: Vec<usize> = (0..blocks.len()).collect();
    let parts = search.parts.iter().enumerate();
    let mut narrow: Vec<_> = parts
        .filter(|(target, parts)| (2..=largest).contains(&parts.len()) && binds(*target))
        .collect();
    narrow.sort_by_key(|(_, parts)| parts.len());
    for (_, parts) in narrow {
        let mut joined: Vec<usize> = parts.iter().map(|part| block_of[part.0]).collect();
        joined.sort_unstable();
        joined.dedup();
        if joined
            .iter()
            .map(|&block| blocks[block].len())
            .sum::<usize>()
            <= largest
        {
            for &block in &joined[1..] {
                let strata = std::mem::take(&mut blocks[block]);
                strata.iter().for_each(|&at| block_of[at] = joined[0]);
                blocks[joined[0]].extend(strata);
            }
        }
    }
    blocks.retain(|strata| !strata.is_empty());
    blocks
}

pub(super) struct Block<'a> {
    search: &'a Search<'a>,
    tracks: &'a [Track<'a>],
    prices: &'a [f64],
    strata: Vec<usize>,
    /// The targets that no other stratum has a part in, in order.
    targets: Vec<usize>,
}

/// A number of PSUs for one stratum.
struct Choice {
    psus: f64,
    excess: f64,
    /// For each of the block's targets.
    ratios: Vec<f64>,
}

/// A depth-first search over the strata's choices, each list in order of excess.
struct Walk {
    choices: Vec<Vec<Choice>>,
    /// From each stratum on, the least that each ratio can still grow by.
    least_left: Vec<Vec<f64>>,
    prices: Vec<f64>,
    allowed: f64,
    /// The ratios so far, at each depth.
    sums: Vec<Vec<f64>>,
    path: Vec<f64>,
    best: Option<Vec<f64>>,
    /// Only designs that add less are of interest.
    ceiling: f64,
    tie: f64,
    steps_left: usize,
}

impl<'a> Block<'a> {
    pub fn new(
        search: &'a Search,
        tracks: &'a [Track],
        prices: &'a [f64],
        strata: Vec<usize>,
    ) -> Self {
        let inside = |&&target: &&usize| {
            let parts = &search.parts[target];
            parts.len() <= strata.len() && parts.iter().all(|part| strata.contains(&part.0))
        };
        let all = strata.iter().flat_map(|&at| &search.strata[at].targets);
        let mut targets: Vec<usize> = all.filter(inside).copied().collect();
        targets.sort_unstable();
        targets.dedup();
        Self {
            search,
            tracks,
            prices,
            strata,
            targets,
        }
    }

    /// Returns what the block is proven to add, at most `gap`, and writes its best design into `psus`.
    /// The margin of excess grows in rounds, so that a search that is cut short still proves something.
    pub fn search(&self, psus: &mut [f64], gap: f64, work: usize) -> f64 {
        let per_step = self.targets.len() + 8;
        let mut steps = work / per_step;
        let per_psu = |&at: &usize| self.tracks[at].at(psus[at]).cost / psus[at];
        let mut margin = self
            .strata
            .iter()
            .map(per_psu)
            .fold(f64::INFINITY, f64::min)
            / 16.0;
        let mut proven = 0.0;
        while !self.targets.is_empty() && proven < gap && margin > 0.0 && steps > 0 {
            margin = margin.min(gap);
            let mut walk = self.prepare(psus, margin, steps);
            let finished = walk.descend(0, 0.0);
            self.search.spend((steps - walk.steps_left) * per_step);
            if let Some(best) = &walk.best {
                self.strata
                    .iter()
                    .zip(best)
                    .for_each(|(&at, &best)| psus[at] = best);
                return if finished { walk.ceiling } else { proven };
            }
            if !finished {
                break;
            }
            (proven, margin, steps) = (margin, 2.0 * margin, walk.steps_left);
        }
        proven
    }

    fn prepare(&self, guesses: &[f64], margin: f64, steps: usize) -> Walk {
        let width = self.targets.len();
        let list = |&at: &usize| {
            let track = &self.tracks[at];
            let (near, points) = track.near_best(self.prices, guesses[at], margin);
            self.search.spend((2 * points + near.len()) * track.width());
            let choice = |&(psus, value): &(f64, f64)| {
                let mut ratios = vec![0.0; width];
                for (target, ratio) in track.stratum.targets.iter().zip(&track.floor(psus).ratios) {
                    if let Ok(place) = self.targets.binary_search(target) {
                        ratios[place] = *ratio;
                    }
                }
                let excess = value - near[0].1;
                Choice {
                    psus,
                    excess,
                    ratios,
                }
            };
            near.iter().map(choice).collect()
        };
        let choices: Vec<Vec<Choice>> = self.strata.iter().map(list).collect();
        let mut least_left = vec![vec![0.0; width]; choices.len() + 1];
        for (depth, choices) in choices.iter().enumerate().rev() {
            let least = |target: usize| {
                let ratios = choices.iter().map(|choice| choice.ratios[target]);
                least_left[depth + 1][target] + ratios.fold(f64::INFINITY, f64::min)
            };
            least_left[depth] = (0..width).map(least).collect();
        }
        Walk {
            prices: self
                .targets
                .iter()
                .map(|&target| self.prices[target])
                .collect(),
            allowed: self.search.allowed(),
            sums: vec![vec![0.0; width]; choices.len() + 1],
            path: vec![0.0; choices.len()],
            best: None,
            ceiling: margin,
            tie: 1e-8 * margin,
            steps_left: steps - 1,
            choices,
            least_left,
        }
    }
}

impl Walk {
    /// `false` if the steps ran out.
    fn descend(&mut self, depth: usize, excess: f64) -> bool {
        if depth == self.choices.len() {
            let priced_sums = self.prices.iter().zip(&self.sums[depth]);
            let added = excess
                + priced_sums
                    .map(|(price, sum)| price * (self.allowed - sum))
                    .sum::<f64>();
            // Designs of one cost tie, and rounding must not choose among them.
            if added < self.ceiling - if self.best.is_some() { self.tie } else { 0.0 } {
                (self.ceiling, self.best) = (added, Some(self.path.clone()));
            }
            return true;
        }
        for at in 0..self.choices[depth].len() {
            let choice = &self.choices[depth][at];
            if excess + choice.excess >= self.ceiling {
                break;
            }
            if self.steps_left == 0 {
                return false;
            }
            self.steps_left -= 1;
            let mut possible = true;
            for (target, ratio) in choice.ratios.iter().enumerate() {
                let sum = self.sums[depth][target] + ratio;
                self.sums[depth + 1][target] = sum;
                possible &= sum + self.least_left[depth + 1][target] <= self.allowed;
            }
            self.path[depth] = choice.psus;
            if possible && !self.descend(depth + 1, excess + choice.excess) {
                return false;
            }
        }
        true
    }
}
