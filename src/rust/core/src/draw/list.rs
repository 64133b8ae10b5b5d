//! Choosing PSUs from a list, with their replacements, panels or reserves, and the record of that.

use super::dealing::Dealer;
use super::large::{whole_intervals, Clusters};
use super::replacements::find_replacements;
use super::{Design, Drawn, Takes, Units};
use crate::error::ensure;
use crate::memory::ensure_fits;
use crate::records::parts::{Parts, Tally, RESERVE};
use crate::records::{record_totals, Fields};
use crate::sample::stages::pick;
use crate::sampling::design::Selection;
use crate::Result;

/// The take that means every element. Infinity and R's largest integer would be missing in a Stata file.
const WHOLE_TAKE: f64 = 999_999_999.0;

pub struct List<'a> {
    pub units: Units<'a>,
    /// The PSUs to choose in each stratum.
    pub counts: &'a [f64],
    pub takes: Takes<'a>,
    /// For three stages, each stratum's take in an SSU.
    pub ssu_takes: Option<&'a [f64]>,
    /// Each PSU's count of elements, where the list has it.
    pub elements: Option<&'a [f64]>,
}

#[derive(Clone, Copy)]
pub struct Options {
    pub replacements: usize,
    /// Zero for none. A draw has panels or reserves, but not both.
    pub panels: usize,
    pub reserves: usize,
    /// Is a large PSU drawn several times, in place of once for certain?
    pub repeats: bool,
    pub whole_list: bool,
}

/// A row of the table of chosen PSUs.
#[derive(Debug, Default, Clone, Copy)]
pub struct ListedPsu {
    pub unit: u32,
    pub stratum: u32,
    /// Among the chosen PSUs, and after those their replacements.
    pub number: Option<u32>,
    pub replaces: Option<u32>,
    /// As a PSU of the sample, which reserves are not part of.
    pub probability: f64,
    pub certain: bool,
    pub take: f64,
    pub part: usize,
    pub place: u32,
    pub cumulative: f64,
}

/// What an auditor needs of one stratum's draw.
#[derive(Debug, Clone, Copy)]
pub struct StratumDraw {
    pub listed: u32,
    pub chosen: u32,
    pub certain: u32,
    pub interval: f64,
    pub start: Option<f64>,
}

pub struct ChosenList {
    /// Each chosen PSU followed by its replacements, or the whole list.
    pub rows: Vec<ListedPsu>,
    /// The rest have a value for each stratum.
    pub strata: Vec<StratumDraw>,
    pub designs: Vec<Fields>,
    pub parts: Vec<Parts>,
    /// The elements that the draw is expected to give.
    pub expected: Vec<f64>,
    /// The chosen PSUs that got fewer replacements than were wanted.
    pub short_of_replacements: usize,
}

impl List<'_> {
    pub fn choose(&self, options: Options, seed: u64) -> Result<ChosenList> {
        let sizes = self.units.sizes.unwrap_or_default();
        ensure(sizes.len() == self.units.parents.len(), "a size per PSU")?;
        let mut in_strata = vec![Vec::new(); self.counts.len()];
        (self.units.parents.iter().zip(sizes))
            .for_each(|(&stratum, &size)| in_strata[stratum as usize].push(size));
        let with_reserves = |(sizes, &count): (&Vec<f64>, &f64)| {
            count + possible_reserves(sizes, count as usize, options) as f64
        };
        let counts: Vec<f64> = in_strata
            .iter()
            .zip(self.counts)
            .map(with_reserves)
            .collect();
        ensure_fits(200.0 * counts.iter().sum::<f64>())?;
        let interval = |(sizes, count): (&Vec<f64>, &f64)| sizes.iter().sum::<f64>() / count;
        let intervals: Vec<f64> = in_strata.iter().zip(&counts).map(interval).collect();
        let clusters = Clusters::new(
            &self.units,
            sizes,
            options.repeats.then_some(&intervals[..]),
        );
        let units = [Units {
            parents: clusters.strata.clone(),
            listed: None,
            sizes: Some(&clusters.sizes),
            ..self.units
        }];
        let design = Design::new(&units, &counts, std::slice::from_ref(&self.takes))?;
        let (mut sample, entries) = design.draw_with_list(seed);
        let mut drawn = sample.swap_remove(0);
        if options.repeats {
            drawn.intervals = intervals;
        }

        let (mut list, mut places) = (
            vec![ListedPsu::default(); entries.len()],
            vec![0; counts.len()],
        );
        for entry in &entries {
            let (unit, stratum) = (
                clusters.psus[entry.unit as usize],
                clusters.strata[entry.unit as usize],
            );
            let hits = sizes[unit as usize] / drawn.intervals[stratum as usize];
            places[stratum as usize] += 1;
            list[entry.unit as usize] = ListedPsu {
                unit,
                stratum,
                probability: if options.repeats {
                    hits.max(entry.probability.floor())
                } else {
                    entry.probability
                },
                certain: entry.probability == 1.0,
                take: entry.take.min(self.largest_take(unit, stratum)),
                place: places[stratum as usize],
                cumulative: entry.cumulative,
                ..ListedPsu::default()
            };
        }
        let (chosen, parts) = self.deal(&mut list, &drawn, &counts, options, seed);
        let mut expected = vec![0.0; counts.len()];
        for entry in &entries {
            let psu = &mut list[entry.unit as usize];
            let share = if psu.certain {
                1.0
            } else {
                parts[psu.stratum as usize].share()
            };
            psu.probability *= share;
            expected[psu.stratum as usize] += entry.probability * share * self.elements_given(psu);
        }
        let (mut rows, short_of_replacements) =
            with_replacements(&mut list, &chosen, &design, sizes, options)?;
        if options.whole_list {
            rows = entries.iter().map(|entry| entry.unit).collect();
        }
        let stratum_draw = |(stratum, parts): (usize, &Parts)| StratumDraw {
            listed: in_strata[stratum].len() as u32,
            chosen: parts.psus() as u32,
            certain: parts.certain as u32,
            interval: drawn.intervals[stratum],
            start: drawn.starts[stratum],
        };
        let strata: Vec<StratumDraw> = parts.iter().enumerate().map(stratum_draw).collect();
        Ok(ChosenList {
            rows: pick(&list, &rows),
            designs: self.designs(&strata, &parts, options),
            strata,
            parts,
            expected,
            short_of_replacements,
        })
    }

    /// A listing may find more elements than the list has, so only what goes beyond the usual take is cut to it.
    fn largest_take(&self, unit: u32, stratum: u32) -> f64 {
        let listed = self
            .elements
            .map_or(WHOLE_TAKE, |elements| elements[unit as usize].ceil());
        listed
            .max(self.takes.usual[stratum as usize])
            .min(WHOLE_TAKE)
    }

    fn elements_given(&self, psu: &ListedPsu) -> f64 {
        let take = psu.take
            * self
                .ssu_takes
                .map_or(1.0, |takes| takes[psu.stratum as usize]);
        self.elements
            .map_or(take, |elements| take.min(elements[psu.unit as usize]))
    }

    /// Gives each chosen PSU its part. Returns those PSUs, with any reserves last, and each stratum's parts.
    fn deal(
        &self,
        list: &mut [ListedPsu],
        drawn: &Drawn,
        counts: &[f64],
        options: Options,
        seed: u64,
    ) -> (Vec<u32>, Vec<Parts>) {
        let mut dealer = Dealer::new(seed, options.panels);
        let (mut main, mut reserves, mut strata) = (Vec::new(), Vec::new(), Vec::new());
        let (has_reserves, mut done) = (options.reserves > 0, 0);
        let dealt_parts = if has_reserves {
            RESERVE
        } else {
            options.panels
        };
        for (stratum, run) in drawn.parents.chunk_by(|a, b| a == b).enumerate() {
            let psus = &drawn.units[done..done + run.len()];
            done += run.len();
            let mut by_chance: Vec<usize> = psus
                .iter()
                .map(|&at| at as usize)
                .filter(|&at| !list[at].certain)
                .collect();
            by_chance.sort_by_key(|&at| list[at].place);
            let dealt = match (has_reserves, options.panels) {
                (true, _) => dealer.reserves(
                    by_chance.len(),
                    (counts[stratum] - self.counts[stratum]) as usize,
                ),
                (false, 0) => Vec::new(),
                (false, _) => dealer.panels(by_chance.len()),
            };
            by_chance
                .iter()
                .zip(dealt)
                .for_each(|(&at, part)| list[at].part = part);
            let (mut tallies, first_reserve) =
                (vec![Tally::default(); dealt_parts + 1], reserves.len());
            for &at in psus {
                let psu = &list[at as usize];
                let size = self
                    .elements
                    .or(self.units.sizes)
                    .map_or(1.0, |sizes| sizes[psu.unit as usize]);
                tallies[psu.part].add(1.0, size / psu.probability);
                if has_reserves && psu.part == RESERVE {
                    reserves.push(at)
                } else {
                    main.push(at)
                }
            }
            dealer.shuffle(&mut reserves[first_reserve..]);
            strata.push(Parts {
                kept: (0..=dealt_parts)
                    .map(|part| !(has_reserves && part == RESERVE))
                    .collect(),
                drawn: tallies,
                certain: (psus.len() - by_chance.len()) as f64,
                has_reserves,
            });
        }
        main.extend(reserves);
        (main, strata)
    }

    fn designs(&self, strata: &[StratumDraw], parts: &[Parts], options: Options) -> Vec<Fields> {
        let mut elements = vec![self.elements.map_or(f64::NAN, |_| 0.0); strata.len()];
        for (&stratum, count) in self
            .units
            .parents
            .iter()
            .zip(self.elements.unwrap_or_default())
        {
            elements[stratum as usize] += count;
        }
        let mut designs = vec![Fields::default(); strata.len()];
        for (stratum, design) in designs.iter_mut().enumerate() {
            design.set("stratum", stratum as f64 + 1.0);
            parts[stratum].write(design);
            design.set("listed", strata[stratum].listed.into());
            design.set("elements", elements[stratum]);
            design.set_text("large", if options.repeats { "repeat" } else { "" });
        }
        record_totals(&mut designs);
        designs
    }
}

/// As many as were wanted, if the larger draw leaves more than those to chance.
fn possible_reserves(sizes: &[f64], count: usize, options: Options) -> usize {
    if options.reserves == 0 {
        return 0;
    }
    let mut descending = sizes.to_vec();
    descending.sort_unstable_by(|a, b| b.total_cmp(a));
    let total: f64 = sizes.iter().sum();
    let certain = |drawn: usize| match options.repeats {
        true => sizes
            .iter()
            .map(|&size| whole_intervals(size, total / drawn as f64) as usize)
            .sum(),
        false => Selection::new(&descending, drawn).certain,
    };
    let fits = |&reserves: &usize| {
        (options.repeats || count + reserves < sizes.len()) && certain(count + reserves) < count
    };
    (1..=options.reserves.min(sizes.len()))
        .rev()
        .find(fits)
        .unwrap_or(0)
}

/// Numbers the `chosen` and their replacements. Returns them in the order of the table, and how many
/// of the chosen got too few.
fn with_replacements(
    list: &mut [ListedPsu],
    chosen: &[u32],
    design: &Design,
    sizes: &[f64],
    options: Options,
) -> Result<(Vec<u32>, usize)> {
    let stage = &design.stages[0];
    let in_order: Vec<u32> = (0..design.strata())
        .flat_map(|stratum| stage.members(stratum))
        .copied()
        .collect();
    let mut position = vec![0; list.len()];
    (0..)
        .zip(&in_order)
        .for_each(|(place, &at)| position[at as usize] = place);
    let strata: Vec<u32> = in_order
        .iter()
        .map(|&at| list[at as usize].stratum)
        .collect();
    let spares = find_replacements(&strata, &pick(&position, chosen), options.replacements)?;
    let mut roles: Vec<Vec<u32>> = chosen.iter().map(|&at| vec![at]).collect();
    (0..)
        .zip(chosen)
        .for_each(|(number, &at)| list[at as usize].number = Some(number));
    for (number, spare) in (chosen.len() as u32..).zip(spares) {
        let (main, at) = (
            list[chosen[spare.replaces as usize] as usize],
            in_order[spare.place as usize],
        );
        let psu = &mut list[at as usize];
        // It stands for as many elements as the PSU that it replaces.
        psu.probability = main.probability * (sizes[psu.unit as usize] / sizes[main.unit as usize]);
        (psu.number, psu.replaces, psu.take, psu.part) =
            (Some(number), main.number, main.take, main.part);
        roles[spare.replaces as usize].push(at);
    }
    let short = roles
        .iter()
        .filter(|role| role.len() <= options.replacements)
        .count();
    Ok((roles.concat(), short))
}
