//! The earlier sample's PSUs, in substrata. Those of one substratum share an old and a new stratum,
//! and were all certain or all left to chance.

use super::EarlierSample;
use crate::rows::members::Members;
use crate::sampling::design::Selection;
use crate::sampling::population::Class;
use crate::sampling::variance::{Stage, Variance};
use crate::{Error, Result, Runtime};
use std::ops::Range;

/// A PSU that stands for this many times the others' share cannot be mistaken for one of them.
const PLAINLY_CERTAIN: f64 = 1.5;
/// Its weights must also sum to its size on the list, within what changes between two censuses.
const SIZE_MATCHES: Range<f64> = 0.5..2.0;
// Without a list, a message points to PSUs that look certain. That takes so many PSUs, whose weights
// have quartiles within this ratio, and a weight of so many times the upper quartile.
const PSUS_FOR_QUARTILES: usize = 8;
const EVEN_QUARTILES: f64 = 1.2;
const OUTSIZED: f64 = 4.0;
/// Stands for a stratum's PSUs where nothing counts them.
const COUNTLESS: f64 = 1e9;

#[derive(Debug, Default, Clone, Copy)]
pub struct Psu {
    /// Its stratum in the next survey, and in the earlier one.
    pub stratum: usize,
    pub old: usize,
    /// Is it known to have been certain?
    pub certain: bool,
    /// Its chance where the design gives that, and otherwise zero.
    pub fraction: f64,
    /// The PSUs drawn in its old stratum, where those that a subset has emptied still count.
    pub sampled: Option<f64>,
    /// Its place in the sorted list.
    pub place: u32,
}

#[derive(Debug, Default)]
pub struct Substratum {
    pub stratum: usize,
    /// The certain PSUs of an old stratum count as another one.
    pub old: usize,
    pub certain: bool,
    pub places: Range<usize>,
    /// Its PSUs, with those without rows that count.
    pub sampled: f64,
    pub elements: f64,
    pub weight: f64,
    /// The sampling fraction that the plan will keep.
    pub fraction: f64,
    /// What PSUs smaller than the take added to the variance within PSUs, as a factor.
    pub small_psus: f64,
}

#[derive(Default, Clone, Copy)]
struct Totals {
    elements: f64,
    weight: f64,
    squared_weights: f64,
}

pub struct Substrata {
    /// By new stratum.
    pub list: Vec<Substratum>,
    /// The PSUs, substratum by substratum. A PSU's position here is its place.
    pub order: Vec<usize>,
    pub substratum_of_place: Vec<usize>,
    pub elements_of_psu: Members,
    /// Each element's weight, with the list's shares, in units of `unit`: far from one, fourth powers overflow.
    pub weights: Vec<f64>,
    pub unit: f64,
    pub reweighting: Vec<f64>,
    /// The PSUs drawn in each old stratum.
    pub sampled: Vec<f64>,
    /// Of totals by place, were the PSUs that were not certain drawn with replacement.
    pub variance: Variance,
    /// Does the plan keep the design's sampling fractions?
    pub corrected: bool,
    /// Is the plan for a draw from a list, without calibration? Its variance within PSUs is then a floor.
    pub has_floor: bool,
    /// By place.
    totals: Vec<Totals>,
}

impl Substrata {
    pub fn new(sample: &EarlierSample, runtime: Runtime) -> Result<Self> {
        let psus = sample.psus;
        let unit = sample
            .weights
            .iter()
            .copied()
            .fold(0.0, f64::max)
            .log2()
            .round()
            .exp2();
        let mut weights: Vec<f64> = sample.weights.iter().map(|weight| weight / unit).collect();
        let mut totals = sum_psus(sample, &weights);
        let strata = Members::new(
            &psus
                .iter()
                .map(|psu| psu.stratum as u32)
                .collect::<Vec<_>>(),
        );
        let mut certain: Vec<bool> = psus.iter().map(|psu| psu.certain).collect();
        let mut reweighting = Vec::new();
        if let Some(list) = sample.list {
            reweighting = match_shares(list, &strata, &totals);
            for (weight, &psu) in weights.iter_mut().zip(sample.psu_of_element) {
                *weight *= psus
                    .get(psu as usize)
                    .map_or(0.0, |psu| reweighting[psu.stratum]);
            }
            totals = sum_psus(sample, &weights);
            for (stratum, classes) in list.iter().enumerate() {
                for psu in find_certain(classes, strata.of(stratum).collect(), &totals) {
                    certain[psu] = true;
                }
            }
        }

        let key = |psu: usize| (psus[psu].stratum, certain[psu], psus[psu].old);
        let mut order: Vec<usize> = (0..psus.len()).collect();
        order.sort_by_key(|&psu| (key(psu), psus[psu].place));
        let mut olds: Vec<_> = (0..psus.len())
            .map(|psu| (psus[psu].old, certain[psu]))
            .collect();
        olds.sort_unstable();
        olds.dedup();
        let mut in_old = vec![0; olds[olds.len() - 1].0 + 1];
        psus.iter().for_each(|psu| in_old[psu.old] += 1);
        let (mut list, mut substratum_of_place) = (Vec::new(), Vec::new());
        let mut sampled = vec![0.0; olds.len()];
        for members in order.chunk_by(|&a, &b| key(a) == key(b)) {
            let (first, count) = (&psus[members[0]], members.len() as f64);
            let sum = |read: fn(&Totals) -> f64| {
                members.iter().map(|&psu| read(&totals[psu])).sum::<f64>()
            };
            let (elements, weight) = (sum(|psu| psu.elements), sum(|psu| psu.weight));
            let unequal = elements * sum(|psu| psu.squared_weights) / (weight * weight);
            let substratum = Substratum {
                stratum: first.stratum,
                old: olds.partition_point(|&old| old < (first.old, certain[members[0]])),
                certain: certain[members[0]],
                places: substratum_of_place.len()..substratum_of_place.len() + members.len(),
                // They count only where it is known which substratum they belong to.
                sampled: (first.sampled.filter(|_| in_old[first.old] == members.len()))
                    .unwrap_or(count),
                fraction: members.iter().map(|&psu| psus[psu].fraction).sum::<f64>() / count,
                small_psus: sample.list.map_or(1.0, |list| {
                    let drawn = strata.span(first.stratum).len();
                    small_psu_factor(&list[first.stratum], drawn, elements / count)
                        .min(unequal)
                        .max(1.0)
                }),
                elements,
                weight,
            };
            sampled[substratum.old] += substratum.sampled;
            substratum_of_place.resize(substratum.places.end, list.len());
            list.push(substratum);
        }
        let corrected = sample.list.is_none() && keep_fractions(&list, olds.len());
        for substratum in list.iter_mut().filter(|_| !corrected) {
            substratum.fraction = f64::from(substratum.certain);
        }
        check(&list, &sampled, &order, sample.refuse_lonely)?;
        Ok(Self {
            variance: with_replacement(&list, &substratum_of_place, &sampled, sample)?,
            elements_of_psu: Members::sort(sample.psu_of_element, runtime)?,
            totals: order.iter().map(|&psu| totals[psu]).collect(),
            list,
            order,
            substratum_of_place,
            weights,
            unit,
            reweighting,
            sampled,
            corrected,
            has_floor: sample.list.is_some()
                && (sample.design.as_ref()).is_none_or(|design| design.calibrated.is_none()),
        })
    }

    pub fn elements_at(&self, place: usize) -> f64 {
        self.totals[place].elements
    }

    pub fn certain_psus(&self) -> usize {
        let certain = self.list.iter().filter(|substratum| substratum.certain);
        certain.map(|substratum| substratum.places.len()).sum()
    }

    pub fn by_stratum(&self) -> impl Iterator<Item = &[Substratum]> {
        self.list.chunk_by(|a, b| a.stratum == b.stratum)
    }

    /// Certain PSUs have their weight as their size. The others are alike, and as many as their fraction implies.
    pub fn implied_list(&self, sample: &EarlierSample) -> Option<Vec<Vec<Class>>> {
        let class = |size, count| Class {
            size,
            count,
            members: f64::INFINITY,
        };
        let classes = |substrata: &[Substratum]| {
            let (certain, noncertain): (Vec<_>, Vec<_>) =
                substrata.iter().partition(|substratum| substratum.certain);
            let alike = if noncertain.is_empty() {
                &certain
            } else {
                &noncertain
            };
            let count = alike
                .iter()
                .map(|substratum| (substratum.sampled / substratum.fraction).round());
            let count = count.sum::<f64>().min(COUNTLESS);
            let usual = noncertain
                .iter()
                .map(|substratum| substratum.weight)
                .sum::<f64>()
                / count;
            let apart = certain
                .iter()
                .filter(|_| !noncertain.is_empty())
                .flat_map(|substratum| substratum.places.clone());
            let size = |place: usize| self.totals[place].weight / usual;
            let mut classes: Vec<Class> = apart.map(|place| class(size(place), 1.0)).collect();
            classes.push(class(1.0, count));
            classes.sort_by(|a, b| b.size.total_cmp(&a.size));
            classes
        };
        let is_implied =
            sample.list.is_none() && self.list.iter().any(|substratum| substratum.fraction > 0.0);
        is_implied.then(|| self.by_stratum().map(classes).collect())
    }

    /// A draw by size gives its PSUs about the same weight, but for those that were certain.
    pub fn outsized(&self, sample: &EarlierSample) -> Vec<u32> {
        let mut outsized = Vec::new();
        for substratum in self
            .list
            .iter()
            .filter(|substratum| sample.list.is_none() && !substratum.certain)
        {
            let weight = |place: usize| self.totals[place].weight;
            let mut weights: Vec<f64> = substratum.places.clone().map(weight).collect();
            weights.sort_unstable_by(f64::total_cmp);
            let (low, high) = (weights[weights.len() / 4], weights[3 * weights.len() / 4]);
            if weights.len() >= PSUS_FOR_QUARTILES && high < EVEN_QUARTILES * low {
                let large = substratum
                    .places
                    .clone()
                    .filter(|&place| weight(place) > OUTSIZED * high);
                outsized.extend(large.map(|place| self.order[place] as u32));
            }
        }
        outsized
    }
}

fn sum_psus(sample: &EarlierSample, weights: &[f64]) -> Vec<Totals> {
    let mut totals = vec![Totals::default(); sample.psus.len() + 1];
    for (&psu, &weight) in sample.psu_of_element.iter().zip(weights) {
        let totals = &mut totals[psu as usize];
        totals.elements += 1.0;
        totals.weight += weight;
        totals.squared_weights += weight * weight;
    }
    totals.truncate(sample.psus.len());
    totals
}

fn total_size(classes: &[Class]) -> f64 {
    classes.iter().map(|class| class.count * class.size).sum()
}

/// The factors that give each stratum the list's share of the weight.
fn match_shares(list: &[Vec<Class>], strata: &Members, totals: &[Totals]) -> Vec<f64> {
    let listed: f64 = list.iter().map(|classes| total_size(classes)).sum();
    let all: f64 = totals.iter().map(|psu| psu.weight).sum();
    let factor = |(stratum, classes): (usize, &Vec<Class>)| {
        let weight: f64 = strata.of(stratum).map(|psu| totals[psu].weight).sum();
        (total_size(classes) / listed) / (weight / all)
    };
    list.iter().enumerate().map(factor).collect()
}

fn sizes(classes: &[Class]) -> Vec<f64> {
    let units = classes
        .iter()
        .flat_map(|class| std::iter::repeat_n(class.size, class.count as usize));
    units.collect()
}

/// A certain PSU stands for itself alone, so its weights have the share that it has of the list. That
/// finds it whatever its id, and whichever census the list is of.
fn find_certain(classes: &[Class], mut psus: Vec<usize>, totals: &[Totals]) -> Vec<usize> {
    let sizes = sizes(classes);
    if sizes.len() == 1 && psus.len() == 1 {
        return psus;
    }
    psus.sort_by(|&a, &b| totals[b].weight.total_cmp(&totals[a].weight));
    let per_weight = total_size(classes) / psus.iter().map(|&psu| totals[psu].weight).sum::<f64>();
    let interval = Selection::new(&sizes, psus.len()).interval;
    let stands_alone = |&(&psu, &size): &(&usize, &f64)| {
        let stands_for = totals[psu].weight * per_weight;
        stands_for.min(size) > PLAINLY_CERTAIN * interval
            && SIZE_MATCHES.contains(&(stands_for / size))
    };
    let certain = psus.iter().zip(&sizes).take_while(stands_alone).count();
    psus.truncate(certain);
    psus
}

/// The mean take times the mean of its inverse, in a draw of `drawn` PSUs whose mean take is `take`.
/// The plan prices small PSUs from the list, so what they did to the earlier weights must not count again.
fn small_psu_factor(classes: &[Class], drawn: usize, take: f64) -> f64 {
    let selection = Selection::new(&sizes(classes), drawn);
    let chance = |class: &Class| class.count * selection.probability(class.size);
    let chances: Vec<f64> = classes.iter().map(chance).collect();
    let total: f64 = chances.iter().sum();
    let mean = |usual: f64, of: fn(f64) -> f64| {
        let terms = classes.iter().zip(&chances);
        let terms = terms.map(|(class, chance)| chance * of(usual.min(class.members)));
        terms.sum::<f64>() / total
    };
    // Bisection finds the usual take that has this mean, among the takes up to 20 times as large.
    let (mut low, mut high) = (take, 20.0 * take);
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        *(if mean(middle, |n| n) < take {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    mean(low, |n| n) * mean(low, f64::recip)
}

/// Sampling fractions carry over where the strata stay as they were.
fn keep_fractions(substrata: &[Substratum], olds: usize) -> bool {
    let noncertain: Vec<_> = substrata
        .iter()
        .filter(|substratum| !substratum.certain)
        .collect();
    let same_strata = olds == substrata.len()
        && noncertain
            .windows(2)
            .all(|pair| pair[0].stratum != pair[1].stratum);
    same_strata && substrata.iter().any(|substratum| substratum.fraction > 0.0)
}

fn check(
    substrata: &[Substratum],
    sampled: &[f64],
    order: &[usize],
    refuse_lonely: bool,
) -> Result<()> {
    let lonely = substrata
        .iter()
        .filter(|substratum| !substratum.certain && sampled[substratum.old] == 1.0);
    let lonely: Vec<u32> = lonely
        .map(|substratum| order[substratum.places.start] as u32)
        .collect();
    if sampled.iter().all(|&psus| psus == 1.0) {
        Err(Error::Fault("all_lonely", lonely))
    } else if refuse_lonely && !lonely.is_empty() {
        Err(Error::Fault("lonely", lonely))
    } else if substrata
        .iter()
        .all(|substratum| substratum.elements == substratum.places.len() as f64)
    {
        Err(Error::Fault("one_element", Vec::new()))
    } else {
        Ok(())
    }
}

fn with_replacement(
    substrata: &[Substratum],
    substratum_of_place: &[usize],
    sampled: &[f64],
    sample: &EarlierSample,
) -> Result<Variance> {
    let of_places = || {
        substratum_of_place
            .iter()
            .map(|&substratum| &substrata[substratum])
    };
    let stage = Stage {
        stratum_of_unit: of_places()
            .map(|substratum| substratum.old as u32)
            .collect(),
        fraction: of_places()
            .map(|substratum| f64::from(substratum.certain))
            .collect(),
        sampled: sampled.to_vec(),
        parent_of_unit: Vec::new(),
    };
    Variance::new(vec![stage], sample.lonely)
}
