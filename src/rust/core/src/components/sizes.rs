//! The sizes of a frame's units, in few enough numbers for a plan to keep. They tell whether
//! the units are large enough for a take, and how much of them a sample uses up.

use super::frame::Frame;
use super::passes::{psus_of_group, sum_by_group};

/// One group's units of one stage that have about the same number of members.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct SizeClass {
    pub group: f64,
    /// 1 for PSUs and 2 for SSUs.
    pub stage: f64,
    pub units: f64,
    /// The mean over the units.
    pub members: f64,
    /// That one draw falls in this class.
    pub chance: f64,
    /// Of one of its units.
    pub largest_chance: f64,
    /// Σ rows² / chance, to which the units' share of the variance is about proportional.
    pub influence: f64,
}

/// Up to 31 members each count has its own class; above that each doubling has 16.
fn class_of(members: u32) -> usize {
    let shift = members.max(1).ilog2().saturating_sub(4);
    ((members >> shift) + 16 * shift) as usize
}

fn add(classes: &mut Vec<SizeClass>, members: u32, rows: u32, chance: f64) {
    let index = class_of(members);
    if classes.len() <= index {
        classes.resize(index + 1, SizeClass::default());
    }
    let class = &mut classes[index];
    class.units += 1.0;
    class.members += f64::from(members);
    class.chance += chance;
    class.largest_chance = class.largest_chance.max(chance);
    class.influence += f64::from(rows).powi(2) / chance;
}

pub fn size_classes(frame: &Frame) -> Vec<SizeClass> {
    let units = frame.hierarchy;
    let mut all_classes = Vec::new();
    for group in 0..units.groups() {
        let size: f64 = psus_of_group(units, group)
            .map(|psu| frame.selection.size(psu))
            .sum();
        let (mut psus, mut ssus) = (Vec::new(), Vec::new());
        for psu in psus_of_group(units, group) {
            let chance = frame.selection.size(psu) / size;
            let cells = units.cells.of(psu).map(|cell| frame.rows[cell]);
            let (count, rows) = (cells.len() as u32, cells.clone().sum());
            if frame.three_stages {
                add(&mut psus, count, rows, chance);
                cells.for_each(|rows| add(&mut ssus, rows, rows, chance / f64::from(count)));
            } else {
                add(&mut psus, rows, rows, chance);
            }
        }
        for (stage, classes) in [(1.0, psus), (2.0, ssus)] {
            let filled = classes.into_iter().filter(|class| class.units > 0.0);
            all_classes.extend(filled.map(|class| SizeClass {
                group: group as f64 + 1.0,
                stage,
                members: class.members / class.units,
                ..class
            }));
        }
    }
    all_classes
}

/// The chance that one draw from a group falls in each of its strata.
pub fn stratum_chances(frame: &Frame) -> Vec<f64> {
    let units = frame.hierarchy;
    let size = |stratum| {
        units
            .psus
            .of(stratum)
            .map(|psu| frame.selection.size(psu))
            .sum()
    };
    let sizes: Vec<f64> = (0..units.psus.parent_count()).map(size).collect();
    let totals = sum_by_group(units, &sizes);
    (sizes.iter().zip(units.strata.parents()))
        .map(|(size, group)| size / totals[group])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_follow_each_other_without_gaps() {
        assert!((1..100_000).all(|members| class_of(members + 1) - class_of(members) <= 1));
        assert_eq!([31, 32, 33, 34].map(class_of), [31, 32, 32, 33]);
    }
}
