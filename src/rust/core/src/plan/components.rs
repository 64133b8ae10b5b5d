//! A population that is known by its variance components: assumed, or estimated from a sample.

use super::conditions::Conditions;
use super::variance::{Assumed, Classes, Model, Variances};
use crate::sampling::population::{Parts, Row};
use std::rc::Rc;

#[derive(Clone)]
pub struct Components {
    pub rows: Vec<Row>,
    /// Each stratum's PSUs, if they are listed.
    pub lists: Option<Vec<Rc<Classes>>>,
    /// Each stratum's elements; infinite if unknown.
    pub elements: Vec<f64>,
    /// See [`Assumed::by_chance`].
    pub by_chance: bool,
}

impl Components {
    pub(super) fn variances(
        &self,
        strata: &[Conditions],
        wanted: &dyn Fn(usize) -> bool,
    ) -> Variances {
        let mut by_stratum = vec![(Vec::new(), Vec::new()); strata.len()];
        for row in self.rows.iter().filter(|row| wanted(row.estimate)) {
            by_stratum[row.stratum].0.push(row.parts);
            by_stratum[row.stratum].1.push(row.estimate);
        }
        let model = |(at, (parts, estimates)): (usize, (Vec<Parts>, Vec<usize>))| {
            let model = Assumed {
                parts,
                psus: self.lists.as_ref().map(|lists| lists[at].clone()),
                elements: self.elements[at],
                response: strata[at].response,
                most: strata[at].most[0],
                by_chance: self.by_chance,
            };
            (Box::new(model) as Box<dyn Model>, estimates)
        };
        by_stratum.into_iter().enumerate().map(model).collect()
    }

    /// The same strata and lists, with other components.
    pub(super) fn with_rows(&self, rows: Vec<Row>) -> Self {
        Self {
            rows,
            lists: self.lists.clone(),
            elements: self.elements.clone(),
            by_chance: self.by_chance,
        }
    }
}
