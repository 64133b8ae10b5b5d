//! Joining neighbours on a list until each unit is large enough to draw from.

use crate::error::ensure;
use crate::Result;

pub struct Merged {
    /// For each area, numbered along the list.
    pub units: Vec<u32>,
    /// The first area of each group that is too small as a whole, and the group's size.
    pub short_groups: Vec<u32>,
    pub short_sizes: Vec<f64>,
}

/// The areas are in the order of the list, group by group. A unit ends as soon as it has the `least`
/// size, and what is left over at a group's end joins its last unit.
pub fn merge_neighbours(sizes: &[f64], groups: &[u32], least: f64) -> Result<Merged> {
    ensure(sizes.len() == groups.len(), "a size per area")?;
    let mut merged = Merged {
        units: Vec::with_capacity(sizes.len()),
        short_groups: Vec::new(),
        short_sizes: Vec::new(),
    };
    let mut next = 0;
    for group in groups.chunk_by(|a, b| a == b) {
        let (start, first_unit) = (merged.units.len(), next);
        let (mut size, mut open_from) = (0.0, start);
        for area in &sizes[start..start + group.len()] {
            merged.units.push(next);
            size += area;
            // Sizes such as 0.1 do not add up exactly.
            if size >= least * (1.0 - 1e-12) {
                (size, open_from, next) = (0.0, merged.units.len(), next + 1);
            }
        }
        if next == first_unit {
            merged.short_groups.push(start as u32);
            merged.short_sizes.push(size);
            next += 1;
        }
        merged.units[open_from..].fill(next - 1);
    }
    Ok(merged)
}
