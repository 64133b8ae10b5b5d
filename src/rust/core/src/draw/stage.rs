//! One stage of a design: the list of units in each parent, and a draw from it.

use crate::error::ensure;
use crate::sampling::design::Selection;
use crate::sampling::sequential;
use crate::Result;
use fastrand::Rng;

/// The units of one stage, as the caller lists them.
pub struct Units<'a> {
    /// Each unit's parent: a stratum for a PSU, and otherwise a unit of the stage above.
    pub parents: Vec<u32>,
    /// The units to draw from, in the order of the list. `None` is all, as they are numbered.
    pub listed: Option<Vec<u32>>,
    /// `None` for equal chances.
    pub sizes: Option<&'a [f64]>,
    /// Does the draw step through the list as it stands, rather than in a random order?
    pub sorted: bool,
    /// Is the draw sequential, rather than systematic?
    pub sequential: bool,
}

/// A stage that knows how many units to draw in each parent.
pub struct StageSampler<'a> {
    /// Parent `p` has the units `members[bounds[p]..bounds[p + 1]]`.
    members: Vec<u32>,
    bounds: Vec<usize>,
    sizes: Option<&'a [f64]>,
    sorted: bool,
    sequential: bool,
    counts: Vec<usize>,
    selections: Vec<Selection>,
}

/// Memory that draws reuse.
#[derive(Default)]
pub struct Scratch {
    /// Where the chosen units stand in their parent's list.
    positions: Vec<u32>,
    /// The same for the units that are not certain.
    others: Vec<u32>,
    /// All false between draws.
    taken: Vec<bool>,
}

impl<'a> StageSampler<'a> {
    /// `counts` has a value for each parent. A parent with fewer units gives them all.
    pub fn new(units: &Units<'a>, counts: &[f64]) -> Result<Self> {
        let total = units.parents.len();
        ensure(
            units.sizes.is_none_or(|sizes| sizes.len() == total),
            "a size for each unit",
        )?;
        ensure(
            counts.iter().all(|&count| count >= 1.0),
            "a count below one",
        )?;
        let (members, bounds) = group_by_parent(units, counts.len())?;
        let mut stage = Self {
            members,
            bounds,
            sizes: units.sizes,
            sorted: units.sorted,
            sequential: units.sequential,
            counts: Vec::with_capacity(counts.len()),
            selections: Vec::with_capacity(counts.len()),
        };
        let mut sizes = Vec::new();
        for (parent, &count) in counts.iter().enumerate() {
            sizes.clear();
            sizes.extend(stage.members(parent).iter().map(|&unit| stage.size(unit)));
            ensure(sizes.iter().all(|&size| size > 0.0), "a size of zero")?;
            let count = sizes.len().min(count as usize);
            stage.counts.push(count);
            stage.selections.push(Selection::of_unsorted(&sizes, count));
        }
        Ok(stage)
    }

    pub fn parents(&self) -> usize {
        self.counts.len()
    }

    pub fn members(&self, parent: usize) -> &[u32] {
        &self.members[self.bounds[parent]..self.bounds[parent + 1]]
    }

    pub fn count(&self, parent: usize) -> usize {
        self.counts[parent]
    }

    pub fn selection(&self, parent: usize) -> Selection {
        self.selections[parent]
    }

    pub fn size(&self, unit: u32) -> f64 {
        self.sizes.map_or(1.0, |sizes| sizes[unit as usize])
    }

    /// The chance of a unit, given that its parent is drawn.
    pub fn probability(&self, parent: usize, unit: u32) -> f64 {
        self.selections[parent].probability(self.size(unit))
    }

    /// Adds a sample of a parent's units to `chosen`, in the order of the list. Returns the random
    /// start if the draw was systematic.
    pub fn draw(
        &self,
        parent: usize,
        rng: &mut Rng,
        scratch: &mut Scratch,
        chosen: &mut Vec<u32>,
    ) -> Option<f64> {
        let (members, count) = (self.members(parent), self.counts[parent]);
        if count == members.len() {
            chosen.extend(members);
            return None;
        }
        scratch.positions.clear();
        let start = if self.sizes.is_none() && !self.sorted {
            draw_at_random(members.len(), count, rng, scratch);
            None
        } else {
            self.line_up(parent, rng, scratch);
            self.draw_along_line(parent, rng, scratch)
        };
        scratch.positions.sort_unstable();
        chosen.extend(scratch.positions.iter().map(|&at| members[at as usize]));
        start
    }

    /// A parent's units in the order that the draw just made from it went through them. In a
    /// shuffled list the certain ones come first.
    pub fn as_drawn_from(&self, parent: usize, scratch: &Scratch) -> Vec<u32> {
        let (members, selection) = (self.members(parent), self.selections[parent]);
        if self.sorted || self.sizes.is_none() || self.counts[parent] == members.len() {
            return members.to_vec();
        }
        let certain = (members.iter()).filter(|&&unit| selection.is_certain(self.size(unit)));
        let others = scratch.others.iter().map(|&at| &members[at as usize]);
        certain.chain(others).copied().collect()
    }

    /// Chooses the certain units, and puts the others in the order of the draw.
    fn line_up(&self, parent: usize, rng: &mut Rng, scratch: &mut Scratch) {
        let (members, selection) = (self.members(parent), self.selections[parent]);
        let size = |position: u32| self.size(members[position as usize]);
        let Scratch {
            positions, others, ..
        } = scratch;
        others.clear();
        for position in 0..members.len() as u32 {
            match selection.is_certain(size(position)) {
                true => positions.push(position),
                false => others.push(position),
            }
        }
        if !self.sorted {
            // fastrand's own shuffle draws a usize, and so another sample on 32 bits.
            (1..others.len()).for_each(|at| others.swap(at, rng.u64(..=at as u64) as usize));
        }
    }

    fn draw_along_line(&self, parent: usize, rng: &mut Rng, scratch: &mut Scratch) -> Option<f64> {
        let (members, selection) = (self.members(parent), self.selections[parent]);
        let size = |position: u32| self.size(members[position as usize]);
        let Scratch {
            positions, others, ..
        } = scratch;
        if self.sequential {
            let with_chance = |&position: &u32| (position, selection.probability(size(position)));
            sequential::draw(others.iter().map(with_chance), rng, positions);
            return None;
        }
        let wanted = self.counts[parent].saturating_sub(positions.len());
        let start = rng.f64() * selection.interval;
        let (mut reached, mut hits) = (0.0, 0);
        for (passed, &position) in others.iter().enumerate() {
            if hits == wanted {
                break;
            }
            reached += size(position);
            // Rounding must not push the last point off the end of the list.
            let last_chance = others.len() - passed == wanted - hits;
            if reached > start + hits as f64 * selection.interval || last_chance {
                positions.push(position);
                hits += 1;
            }
        }
        Some(start)
    }
}

/// The listed units, parent by parent and otherwise in order, and where each parent's begin.
fn group_by_parent(units: &Units, parents: usize) -> Result<(Vec<u32>, Vec<usize>)> {
    let total = units.parents.len();
    let listed = match &units.listed {
        Some(listed) => listed,
        None => &(0..total as u32).collect(),
    };
    let has_parent = |&unit: &u32| {
        let parent = units.parents.get(unit as usize);
        parent.is_some_and(|&parent| (parent as usize) < parents)
    };
    ensure(listed.iter().all(has_parent), "a unit without a parent")?;
    let parent_of = |unit: u32| units.parents[unit as usize] as usize;
    let mut bounds = vec![0; parents + 1];
    for &unit in listed {
        bounds[parent_of(unit) + 1] += 1;
    }
    for parent in 0..parents {
        bounds[parent + 1] += bounds[parent];
    }
    let mut next = bounds.clone();
    let mut members = vec![0; listed.len()];
    for &unit in listed {
        members[next[parent_of(unit)]] = unit;
        next[parent_of(unit)] += 1;
    }
    Ok((members, bounds))
}

/// A simple random sample by Floyd's method, whose work does not grow with the list.
fn draw_at_random(length: usize, count: usize, rng: &mut Rng, scratch: &mut Scratch) {
    let taken = &mut scratch.taken;
    taken.resize(taken.len().max(length), false);
    for last in (length - count) as u32..length as u32 {
        let tried = rng.u32(..=last);
        let position = if taken[tried as usize] { last } else { tried };
        taken[position as usize] = true;
        scratch.positions.push(position);
    }
    for &position in &scratch.positions {
        taken[position as usize] = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_unit_is_drawn_as_often_as_its_probability_says() {
        let unequal = [3.0, 50.0, 1.0, 8.0, 8.0, 2.5, 12.0, 4.0];
        let mut rng = Rng::with_seed(1);
        for (sizes, sorted, sequential) in [
            (None, false, false),
            (None, true, false),
            (Some(&unequal[..]), false, false),
            (Some(&unequal[..]), true, false),
            (Some(&unequal[..]), false, true),
            (Some(&unequal[..]), true, true),
        ] {
            let units = Units {
                parents: vec![0; 8],
                listed: None,
                sizes,
                sorted,
                sequential,
            };
            let stage = StageSampler::new(&units, &[3.0]).unwrap();
            let (mut scratch, mut hits) = (Scratch::default(), [0.0; 8]);
            for _ in 0..40_000 {
                let mut chosen = Vec::new();
                stage.draw(0, &mut rng, &mut scratch, &mut chosen);
                chosen.sort_unstable();
                chosen.dedup();
                assert_eq!(chosen.len(), 3);
                chosen.iter().for_each(|&unit| hits[unit as usize] += 1.0);
            }
            for unit in 0..8 {
                let gap = hits[unit as usize] / 40_000.0 - stage.probability(0, unit);
                assert!(gap.abs() < 0.01);
            }
        }
    }
}
