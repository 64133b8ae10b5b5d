//! One stage of a frame: the PSUs of a stratum, or the SSUs of a PSU, with their totals of each
//! estimate's linearised value z.

use super::classes::{tail_sums, Classes, Draw};
use crate::sampling::population::Term;

/// An estimate's terms, by class.
pub(super) struct Series {
    pub estimate: usize,
    pub terms: Vec<Term>,
    /// From each term on, with t a unit's total and s its size: Σ t²/s, Σ t², Σ t and Σ t s.
    tails: Vec<[f64; 4]>,
}

pub(super) struct StageTerms {
    pub classes: Classes,
    /// By estimate.
    pub series: Vec<Series>,
}

impl StageTerms {
    pub fn new(classes: Classes, mut terms: Vec<Term>) -> Self {
        terms.sort_unstable_by_key(|term| (term.estimate, term.class));
        let series = terms.chunk_by(|a, b| a.estimate == b.estimate);
        Self {
            series: series.map(|terms| Series::new(terms, &classes)).collect(),
            classes,
        }
    }

    pub fn find(&self, estimate: usize) -> Option<&Series> {
        let position = (self.series).binary_search_by_key(&estimate, |series| series.estimate);
        position.ok().map(|at| &self.series[at])
    }
}

impl Series {
    fn new(terms: &[Term], classes: &Classes) -> Self {
        // Totals in proportion to size add no variance, and would cost digits.
        let slope = match terms.len() == classes.list().len() {
            true => terms.iter().map(|term| term.total).sum::<f64>() / classes.total_size(),
            false => 0.0,
        };
        let sums = |term: &Term| {
            let class = &classes.list()[term.class];
            let total = term.total - slope * class.size * class.count;
            let squares = term.squares + total * total / class.count;
            [squares / class.size, squares, total, total * class.size]
        };
        Self {
            estimate: terms[0].estimate,
            terms: terms.to_vec(),
            tails: tail_sums(terms.iter().map(sums)),
        }
    }

    /// The terms before this one are of certain units.
    pub fn first_noncertain(&self, draw: &Draw) -> usize {
        match draw.first_noncertain {
            0 => 0,
            class => self.terms.partition_point(|term| term.class < class),
        }
    }

    /// Hájek's variance of the estimated total, were the units' totals known.
    pub fn between(&self, draw: &Draw) -> f64 {
        if draw.spread <= 0.0 {
            return 0.0;
        }
        let [expanded, squares, total, sized] = self.tails[self.first_noncertain(draw)];
        let interval = draw.selection.interval;
        let level = total - sized / interval;
        draw.correction * (interval * expanded - squares - level * level / draw.spread).max(0.0)
    }

    /// The same were the units that are not certain drawn with replacement.
    pub fn with_replacement(&self, draw: &Draw, classes: &Classes) -> f64 {
        let [expanded, _, total, _] = self.tails[self.first_noncertain(draw)];
        let sizes = classes.sums_from(draw.first_noncertain)[1];
        match sizes > 0.0 {
            true => {
                draw.correction
                    * draw.selection.interval
                    * (expanded - total * total / sizes).max(0.0)
            }
            false => 0.0,
        }
    }

    /// Σ d² / π over the units that are certain and over the others, where d is a total's departure from
    /// its share by size. Their sum is the variance where the units stand for endlessly many.
    pub fn departures(&self, draw: &Draw, classes: &Classes) -> [f64; 2] {
        let (all, noncertain) = (self.tails[0], self.tails[self.first_noncertain(draw)]);
        let [units, all_sizes, all_squares] = classes.sums_from(0);
        let [_, sizes, squares] = classes.sums_from(draw.first_noncertain);
        let slope = all[2] / all_sizes;
        let of_certain = all[1] - noncertain[1] - 2.0 * slope * (all[3] - noncertain[3])
            + slope * slope * (all_squares - squares);
        let of_others = noncertain[0] - 2.0 * slope * noncertain[2] + slope * slope * sizes;
        [of_certain, draw.selection.interval * of_others]
            .map(|sum| sum.max(0.0) * units / (units - 1.0).max(1.0))
    }
}
