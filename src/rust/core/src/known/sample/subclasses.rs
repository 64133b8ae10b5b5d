//! The substrata in which the next survey could find a group's cases.
//!
//! In Kish's (1987) terms, a segregated class is made of whole PSUs, as a district is, and is taken to
//! lie only where the sample has it. A crossclass cuts across PSUs, as an age group does, and is taken
//! to lie everywhere.

use super::substrata::Substrata;
use super::sums::{self, Sums};
use crate::sampling::outcome::Table;

/// The groups of the elements' breakdowns.
pub struct Subclasses {
    /// All the elements of each substratum.
    everywhere: Vec<Sums>,
    breakdowns: Vec<Vec<Subclass>>,
}

enum Subclass {
    /// The elements of its PSUs, by substratum.
    Segregated(Vec<Sums>),
    /// Its share of the elements.
    Cross(f64),
}

impl Subclasses {
    pub fn new(elements: &[Vec<sums::Group>], substrata: &Substrata) -> Self {
        let sum = |groups: &[sums::Group], read: fn(&Sums) -> f64| {
            groups
                .iter()
                .flat_map(|group| &group.cells)
                .map(read)
                .sum::<f64>()
        };
        let within = |groups| sum(groups, |sums| sums.weight_within);
        let all = &elements[0][..];
        // Splitting a PSU among groups adds to the variance within it. The small terms allow for rounding.
        let allowed = within(all) * (1.0 + 1e-9) + 1e-12 * sum(all, |sums| sums.squared_weights);
        let subclasses = elements.iter().map(|groups| {
            let is_segregated = sum(groups, |sums| sums.psus) <= substrata.order.len() as f64
                && within(groups) <= allowed;
            let subclass = |group: &sums::Group| match is_segregated {
                true => Subclass::Segregated(group.cells.clone()),
                false => Subclass::Cross(group.people_weight / all[0].people_weight),
            };
            groups.iter().map(subclass).collect()
        });
        Self {
            breakdowns: subclasses.collect(),
            everywhere: all[0].cells.clone(),
        }
    }

    /// The elements that could be cases of a table's group, and the share of them that is in the group.
    pub fn of(&self, table: &Table, by: usize, group: usize) -> (&[Sums], f64) {
        match self.breakdowns.get(by).map(|subclasses| &subclasses[group]) {
            Some(Subclass::Segregated(cells)) => (cells, 1.0),
            Some(Subclass::Cross(share)) => (&self.everywhere, *share),
            None => (
                &self.everywhere,
                (table.breakdowns[by].groups as f64).recip(),
            ),
        }
    }

    pub fn is_of_members(&self, breakdown: usize) -> bool {
        breakdown >= self.breakdowns.len()
    }

    pub fn cells(&self, table: &Table) -> usize {
        let in_breakdown =
            |by: usize| (0..table.breakdowns[by].groups).map(move |group| (by, group));
        let groups = (0..table.breakdowns.len()).flat_map(in_breakdown);
        groups
            .map(|(by, group)| self.of(table, by, group).0.len())
            .sum()
    }
}
