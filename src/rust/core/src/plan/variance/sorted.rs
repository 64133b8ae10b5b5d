//! The exact variance between the PSUs of a sorted stratum under the sequential draw.
//!
//! The PSUs between two choices meet the candidate as one, from running sums. So the work grows
//! with the PSUs drawn, and not with the list.

use super::classes::Classes;
use crate::sampling::design::Selection;
use crate::sampling::population::PsuTotal;
use crate::sampling::sequential::{Candidate, Step, Walk};
use foldhash::HashMap;
use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

/// The variance wobbles as it falls with the PSUs drawn. Up to this many, every dip is looked for.
const CHECKED_PSUS: f64 = 200.0;
/// Beyond, a smooth floor is drawn through counts that grow by this factor.
const KNOT_STEP: f64 = 1.06;
/// The depth of the wobble is measured on this many counts beyond the checked ones.
const MEASURED_COUNTS: usize = 40;
/// There the floor is lowered by this many times that depth, and by at least this share.
/// The wobble fades at least as the root of the PSUs. studies/sorted-plans.R checks the bounds.
const SAFETY: f64 = 1.5;
const LEAST_DEPTH: f64 = 0.01;
/// A candidate whose squared value is below this share of the variance so far no longer matters.
const FORGOTTEN: f64 = 1e-16;

pub(super) struct Sorted {
    sizes: Vec<f64>,
    /// The total size before each PSU, and that of all.
    reached: Vec<f64>,
    largest_first: Vec<usize>,
    series: Vec<Series>,
    /// By the PSUs drawn. Neither depends on the take.
    variances: RefCell<HashMap<u64, Rc<[f64]>>>,
    dips: RefCell<HashMap<u64, f64>>,
    depths: OnceCell<Vec<f64>>,
}

/// One estimate's totals t, in PSUs of size s.
struct Series {
    /// The PSUs that have one; `None` for all.
    psus: Option<Vec<usize>>,
    /// Σ t and Σ t²/s before each of them, and over all.
    sums: Vec<[f64; 2]>,
}

/// Neighbours that meet the candidate as one.
struct Stretch {
    psus: Range<usize>,
    probability: f64,
    /// One over that.
    expansion: f64,
    step: Step,
}

impl Sorted {
    pub fn new(sizes: Vec<f64>, mut totals: Vec<PsuTotal>, estimates: &[usize]) -> Self {
        totals.sort_by_key(|total| total.estimate);
        let series = |&estimate: &usize| {
            let first = totals.partition_point(|total| total.estimate < estimate);
            let end = totals.partition_point(|total| total.estimate <= estimate);
            Series::new(&mut totals[first..end], &sizes)
        };
        let series = estimates.iter().map(series).collect();
        let mut largest_first: Vec<usize> = (0..sizes.len()).collect();
        largest_first.sort_unstable_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        let reached = running_sums(sizes.iter().map(|&size| [size]));
        Self {
            reached: reached.into_flattened(),
            sizes,
            largest_first,
            series,
            variances: RefCell::default(),
            dips: RefCell::default(),
            depths: OnceCell::new(),
        }
    }

    /// Each estimate's variance, were the PSUs' totals known. `classes` has the same PSUs.
    pub fn between(&self, classes: &Classes, count: f64) -> Rc<[f64]> {
        let compute = || {
            let selection = classes.draw(count).selection;
            let stretches = self.stretches(&selection);
            let variance = |series: &Series| series.variance(&stretches, selection.interval);
            self.series.iter().map(variance).collect()
        };
        let mut known = self.variances.borrow_mut();
        known.entry(count.to_bits()).or_insert_with(compute).clone()
    }

    /// As [`Curve::floor`](super::Curve::floor). Between two knots it is linear in one over the PSUs.
    pub fn floor(&self, classes: &Classes, count: f64) -> Option<Vec<f64>> {
        if count <= CHECKED_PSUS || count >= classes.count() {
            return None;
        }
        let knot = |steps: f64| {
            (CHECKED_PSUS * KNOT_STEP.powf(steps))
                .round()
                .min(classes.count())
        };
        let steps = (count / CHECKED_PSUS).log(KNOT_STEP).floor();
        let (low, high) = (knot(steps), knot(steps + 1.0));
        let way = (high / count * (count - low) / (high - low).max(1.0)).clamp(0.0, 1.0);
        let (low, high) = (self.between(classes, low), self.between(classes, high));
        let fading = (CHECKED_PSUS / count).sqrt();
        let depths = self.depths.get_or_init(|| self.measure_depths(classes));
        let floor = |(at, depth): (usize, &f64)| {
            (1.0 - depth * fading).max(0.0) * (low[at] + way * (high[at] - low[at]))
        };
        Some(depths.iter().enumerate().map(floor).collect())
    }

    /// For each estimate, how far its variance times the PSUs dips below that of more PSUs. A leap in
    /// the outcome along the list makes this large: it costs more or less by where the choices fall.
    fn measure_depths(&self, classes: &Classes) -> Vec<f64> {
        let mut peaks = vec![0.0f64; self.series.len()];
        let mut depths = vec![LEAST_DEPTH; self.series.len()];
        for beyond in (0..=MEASURED_COUNTS).rev() {
            let count = (CHECKED_PSUS + beyond as f64).min(classes.count());
            for (at, variance) in self.between(classes, count).iter().enumerate() {
                peaks[at] = peaks[at].max(variance * count);
                depths[at] = depths[at].max(SAFETY * (1.0 - variance * count / peaks[at]));
            }
        }
        depths
    }

    /// As [`Model::least_share`](super::Model::least_share). It vouches for nothing over a wide range
    /// of few PSUs, which makes the search split that range.
    pub fn least_share(&self, classes: &Classes, low: f64, high: f64) -> f64 {
        if low >= CHECKED_PSUS {
            return 1.0;
        }
        let nearby = ((0.8 * high).floor() - 1.0).max(1.0);
        if low < nearby || high > CHECKED_PSUS {
            return 0.0;
        }
        let compute = || {
            let (last, mut least) = (self.between(classes, high), 1.0f64);
            for count in nearby as usize..high as usize {
                let earlier = self.between(classes, count as f64);
                let varying = earlier.iter().zip(&*last).filter(|(_, &last)| last > 0.0);
                least = varying.fold(least, |least, (a, b)| least.min(a / b));
            }
            least
        };
        let mut known = self.dips.borrow_mut();
        *known.entry(high.to_bits()).or_insert_with(compute)
    }

    /// The PSUs that are not certain, with each at which one may be chosen on its own.
    fn stretches(&self, selection: &Selection) -> Vec<Stretch> {
        let mut stops = self.largest_first[..selection.certain].to_vec();
        stops.sort_unstable();
        stops.push(self.sizes.len());
        let (mut stretches, mut walk, mut at) = (Vec::new(), Walk::default(), 0);
        for stop in stops {
            while at < stop {
                // A little is kept back, so that rounding cannot bring on a choice.
                let limit = self.reached[at] + (walk.remaining() - 1e-9) * selection.interval;
                let fitting = leading(&self.reached[at + 1..=stop], |&size| size < limit);
                let (end, size) = match fitting {
                    0 | 1 => (at + 1, self.sizes[at]),
                    _ => (at + fitting, self.reached[at + fitting] - self.reached[at]),
                };
                let probability = (size / selection.interval).max(f64::MIN_POSITIVE);
                stretches.push(Stretch {
                    psus: at..end,
                    probability,
                    expansion: probability.recip(),
                    step: walk.meet(probability),
                });
                at = end;
            }
            at = stop + 1;
        }
        stretches
    }
}

impl Series {
    fn new(totals: &mut [PsuTotal], sizes: &[f64]) -> Self {
        let sums = |total: f64, size: f64| [total, total * total / size];
        if 4 * totals.len() < sizes.len() {
            totals.sort_unstable_by_key(|given| given.psu);
            return Self {
                psus: Some(totals.iter().map(|given| given.psu).collect()),
                sums: running_sums(
                    totals
                        .iter()
                        .map(|given| sums(given.total, sizes[given.psu])),
                ),
            };
        }
        let mut all = vec![0.0; sizes.len()];
        totals.iter().for_each(|given| all[given.psu] = given.total);
        // Totals in proportion to size add no variance, and would cost digits.
        let slope = all.iter().sum::<f64>() / sizes.iter().sum::<f64>();
        let rest = |(total, &size): (&f64, &f64)| sums(total - slope * size, size);
        Self {
            psus: None,
            sums: running_sums(all.iter().zip(sizes).map(rest)),
        }
    }

    fn variance(&self, mut stretches: &[Stretch], interval: f64) -> f64 {
        let (mut candidate, mut variance) = (Candidate::default(), 0.0);
        let Some(psus) = &self.psus else {
            let meet = |stretch: &Stretch| {
                self.meet(&mut candidate, stretch, stretch.psus.clone(), interval)
            };
            return stretches.iter().map(meet).sum();
        };
        let mut passed = 0;
        loop {
            if candidate.mean.powi(2) + candidate.variance <= FORGOTTEN * variance {
                let next = psus.get(passed).copied().unwrap_or(usize::MAX);
                stretches = &stretches[leading(stretches, |stretch| stretch.psus.end <= next)..];
            }
            let Some((stretch, rest)) = stretches.split_first() else {
                return variance;
            };
            let first = passed + leading(&psus[passed..], |&psu| psu < stretch.psus.start);
            passed = first + leading(&psus[first..], |&psu| psu < stretch.psus.end);
            variance += self.meet(&mut candidate, stretch, first..passed, interval);
            stretches = rest;
        }
    }

    /// What a stretch adds to the variance, within itself and with the candidate. Its totals are `totals`.
    #[inline]
    fn meet(
        &self,
        candidate: &mut Candidate,
        stretch: &Stretch,
        totals: Range<usize>,
        interval: f64,
    ) -> f64 {
        let (before, after) = (self.sums[totals.start], self.sums[totals.end]);
        let (total, squares) = (after[0] - before[0], after[1] - before[1]);
        let mean = total * stretch.expansion;
        let spread = (squares * interval - total * mean).max(0.0);
        let variance = spread * stretch.expansion;
        spread * stretch.probability + candidate.meet(&stretch.step, Candidate { mean, variance })
    }
}

/// As `partition_point`, for a point that is probably near the start.
fn leading<T>(items: &[T], test: impl Fn(&T) -> bool) -> usize {
    let mut end = 1;
    while end <= items.len() && test(&items[end - 1]) {
        end *= 2;
    }
    end / 2 + items[end / 2..(end - 1).min(items.len())].partition_point(test)
}

/// The sums before each term, and that of all.
fn running_sums<const N: usize>(terms: impl Iterator<Item = [f64; N]>) -> Vec<[f64; N]> {
    let mut sum = [0.0; N];
    let add = |term: [f64; N]| {
        sum = std::array::from_fn(|at| sum[at] + term[at]);
        sum
    };
    std::iter::once([0.0; N]).chain(terms.map(add)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::known::frame::Level;
    use crate::sampling::sequential::one_pass;

    #[test]
    fn stretches_give_the_variance_of_the_walk_and_no_dip_is_missed() {
        let mut rng = fastrand::Rng::with_seed(5);
        for round in 0..60 {
            let units = rng.usize(2..90);
            let size = |_| f64::from(rng.u32(1..6)).powi(round % 4);
            let sizes: Vec<f64> = (0..units).map(size).collect();
            let totals = [1.0, 0.5, 0.1].map(|share| {
                let total = |at| f64::from(rng.f64() < share) * (at as f64 + 9.0 * rng.f64());
                (0..units).map(total).collect::<Vec<f64>>()
            });
            let given = (0..3).flat_map(|estimate| (0..units).map(move |psu| (estimate, psu)));
            let given = given.map(|(estimate, psu)| PsuTotal {
                estimate,
                psu,
                total: totals[estimate][psu],
            });
            let given = given.filter(|given| given.total != 0.0).collect();
            let sorted = Sorted::new(sizes.clone(), given, &[0, 1, 2]);
            let classes = Classes::new(Level::new(&vec![0; units], &sizes, &sizes, true).classes);
            for count in 1..=units {
                let selection = Selection::of_unsorted(&sizes, count);
                let noncertain = (0..units).filter(|&at| !selection.is_certain(sizes[at]));
                let got = sorted.between(&classes, count as f64);
                for (got, totals) in got.iter().zip(&totals) {
                    let (chances, totals): (Vec<f64>, Vec<f64>) = (noncertain
                        .clone()
                        .map(|at| (selection.probability(sizes[at]), totals[at])))
                    .unzip();
                    let want = one_pass(&chances, &totals);
                    assert!((got - want).abs() <= 1e-8 * want.max(1.0));
                }
                let low = rng.usize(1..=count);
                let share = sorted.least_share(&classes, low as f64, count as f64);
                for fewer in low..count {
                    let earlier = sorted.between(&classes, fewer as f64);
                    assert!((0..3).all(|at| earlier[at] >= share * got[at] * (1.0 - 1e-12)));
                }
            }
        }
    }
}
