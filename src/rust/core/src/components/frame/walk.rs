//! One pass over the PSUs finds the means, and a second the squares about them.

use super::sums::{Listing, Population, Squares};
use super::{Frame, Selection};
use crate::components::passes::{cells_of_group, sum_by_group, sum_by_stratum, Psus};
use crate::components::{Components, Estimator};
use crate::rows::summary::Moments;
use crate::{Result, Runtime};

impl Frame<'_> {
    /// `read` gives the moments of a group's cell.
    pub(super) fn split(
        &self,
        read: impl Fn(usize, usize) -> Moments + Sync,
        runtime: Runtime,
    ) -> Result<(Vec<Components>, Vec<Population>)> {
        let units = self.hierarchy;
        let group_of = units.strata.parents();
        let first_cell = |group| {
            let mut cells = cells_of_group(units, group).map(|cell| read(group, cell));
            cells.find(|cell| cell.count > 0.0).unwrap_or_default()
        };
        let firsts: Vec<Moments> = (0..units.groups()).map(first_cell).collect();
        let strata = sum_by_stratum(units, runtime, |stratum, psus| {
            let group = group_of[stratum];
            self.list(psus, &firsts[group], |cell| read(group, cell))
        })?;
        let mut populations: Vec<Population> =
            (sum_by_group(units, &strata).into_iter().zip(firsts))
                .map(|(listing, first)| self.population(listing, first))
                .collect();
        let squares = sum_by_stratum(units, runtime, |stratum, psus| {
            let group = group_of[stratum];
            self.square(psus, &strata[stratum], &populations[group], |cell| {
                read(group, cell)
            })
        })?;
        let components = (populations.iter_mut().zip(sum_by_group(units, &squares)))
            .map(|(population, squares)| self.finish(population, &squares))
            .collect();
        Ok((components, populations))
    }

    fn list(&self, psus: Psus, first: &Moments, read: impl Fn(usize) -> Moments) -> Listing {
        let mut listing = Listing::default();
        for psu in psus {
            let (mut elements, mut deviation) = (0.0, 0.0);
            for cell in self.hierarchy.cells.of(psu).map(&read) {
                elements += cell.count;
                deviation += cell.count * cell.mean_above(first);
            }
            let size = self.selection.size(psu);
            listing.listed_size += size;
            if elements == 0.0 {
                listing.empty_psus += 1.0;
            } else if size > 0.0 {
                listing.psus += 1.0;
                listing.size += size;
                listing.elements += elements;
                listing.deviation += deviation;
            }
        }
        listing
    }

    fn population(&self, listing: Listing, first: Moments) -> Population {
        let elements = Moments {
            count: listing.elements,
            offset: first.offset + listing.deviation / listing.elements,
            ..first
        };
        Population {
            listing,
            elements,
            corrections: [0.0; 2],
            size_per_draw: match self.selection {
                Selection::Probability(_) => listing.size / listing.listed_size,
                _ => listing.size,
            },
            level: match self.estimator {
                Estimator::Mean => 0.0,
                Estimator::Total => elements.mean(),
            },
        }
    }

    fn square(
        &self,
        psus: Psus,
        stratum: &Listing,
        population: &Population,
        read: impl Fn(usize) -> Moments,
    ) -> Squares {
        let whole = &population.listing;
        let expand = |sum: f64| sum * whole.size / stratum.size;
        let all_elements = expand(stratum.elements);
        let all_deviations =
            expand(stratum.deviation - stratum.elements / whole.elements * whole.deviation);
        let mut squares = Squares::default();
        for psu in psus {
            let size = self.selection.size(psu);
            let elements = match self.three_stages {
                true => self.hierarchy.cells.of(psu).map(&read).collect(),
                false => read(self.hierarchy.cells.first(psu)),
            };
            if size == 0.0 || elements.count == 0.0 {
                continue;
            }
            let expansion = population.size_per_draw / size;
            let gap = elements.mean_above(&population.elements);
            // The counts are differenced first, as the level may dwarf the deviations.
            let count = elements.count * population.size_per_draw / size;
            let error = population.level * (count - all_elements) + (count * gap - all_deviations);
            squares.between += error * error * size;
            squares.elements += elements.squares + elements.count * gap * gap;
            squares
                .within
                .add(elements.count, elements.squares, expansion);
            if self.three_stages {
                let ssus = self.hierarchy.cells.of(psu).map(&read);
                squares.add_ssus(ssus.filter(|ssu| ssu.count > 0.0), population, expansion);
            }
        }
        squares.between *= match self.selection {
            _ if stratum.psus < 2.0 => 0.0,
            Selection::Equal => stratum.psus / (stratum.psus - 1.0),
            _ => 1.0,
        } / population.size_per_draw;
        squares
    }

    fn finish(&self, population: &mut Population, squares: &Squares) -> Components {
        let count = population.elements.count;
        let per_element = |sum: f64| sum / (count * count);
        let between = per_element(squares.between);
        let mut components = Components {
            between,
            unit_variance: squares.elements / (count - 1.0),
            mean: population.elements.mean(),
            elements: count,
            weight: count,
            rows: count,
            psus: population.listing.psus,
            empty_psus: population.listing.empty_psus,
            ..Components::default()
        };
        if self.three_stages {
            components.within = per_element(squares.within.total(self.lonely.either()));
            components.among_ssus = per_element(squares.among_ssus.total(self.lonely.psu));
            components.within_ssus = per_element(squares.within_ssus.total(self.lonely.ssu));
            components.planned = [between, components.among_ssus, components.within_ssus];
            population.corrections = [
                squares.among_ssus.correction(self.lonely.psu),
                squares.within_ssus.correction(self.lonely.ssu),
            ]
            .map(per_element);
        } else {
            components.within = per_element(squares.within.total(self.lonely.psu));
            components.planned = [between, components.within, 0.0];
            population.corrections[0] = per_element(squares.within.correction(self.lonely.psu));
        }
        components
    }
}
