//! A list of units in classes, and a draw from it.

use super::Units;
use crate::sampling::design::{Run, Selection, TakeRule};
use crate::sampling::population::Class;

/// Classes, largest first.
pub struct Classes {
    list: Vec<Class>,
    /// From each class on: the units, and the sums of their sizes and squared sizes.
    tails: Vec<[f64; 3]>,
}

/// A draw of some of the units.
#[derive(Clone, Copy)]
pub(super) struct Draw {
    pub selection: Selection,
    /// The classes before this one are certain.
    pub first_noncertain: usize,
    /// Σ π (1 − π)
    pub spread: f64,
    /// M / (M − 1) for the M units that are not certain, or one if there are none.
    pub correction: f64,
}

impl Classes {
    pub fn new(list: Vec<Class>) -> Self {
        let sums = |class: &Class| [1.0, class.size, class.size.powi(2)].map(|x| x * class.count);
        Self {
            tails: tail_sums(list.iter().map(sums)),
            list,
        }
    }

    pub(super) fn list(&self) -> &[Class] {
        &self.list
    }

    pub(super) fn count(&self) -> f64 {
        self.tails[0][0]
    }

    pub(super) fn total_size(&self) -> f64 {
        self.tails[0][1]
    }

    /// From a class on: the units, and the sums of their sizes and squared sizes.
    pub(super) fn sums_from(&self, class: usize) -> [f64; 3] {
        self.tails[class]
    }

    pub(super) fn most_members(&self) -> f64 {
        (self.list.iter().map(|class| class.members)).fold(1.0, f64::max)
    }

    pub(super) fn draw(&self, count: f64) -> Draw {
        let run = |(class, tail): (&Class, &[f64; 3])| Run {
            size: class.size,
            units: class.count,
            units_left: tail[0],
            size_left: tail[1],
        };
        let runs = self.list.iter().zip(&self.tails).map(run);
        let (selection, first_noncertain) = Selection::of_runs(runs, count);
        let [noncertain, sizes, squares] = self.tails[first_noncertain];
        Draw {
            selection,
            first_noncertain,
            spread: (sizes - squares / selection.interval) / selection.interval,
            correction: if noncertain > 1.0 {
                noncertain / (noncertain - 1.0)
            } else {
                1.0
            },
        }
    }
}

impl Draw {
    /// The counts of this draw of PSUs, without those of later stages.
    pub fn units(&self, psus: &Classes) -> Units {
        let [_, sizes, squares] = psus.tails[self.first_noncertain];
        Units {
            certain: self.selection.certain as f64,
            certain_share: 1.0 - sizes / psus.total_size(),
            fraction: squares / (sizes * self.selection.interval).max(f64::MIN_POSITIVE),
            ..Units::default()
        }
    }

    /// The members that a unit of the class gives.
    pub fn take(&self, class: &Class, rule: TakeRule) -> f64 {
        self.selection.take(class.size, rule).min(class.members)
    }
}

/// The sums from each term on, and zeros after the last.
pub(super) fn tail_sums<const N: usize>(
    terms: impl DoubleEndedIterator<Item = [f64; N]> + ExactSizeIterator,
) -> Vec<[f64; N]> {
    let mut tails = vec![[0.0; N]; terms.len() + 1];
    for (at, term) in terms.enumerate().rev() {
        tails[at] = std::array::from_fn(|j| term[j] + tails[at + 1][j]);
    }
    tails
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_draw_from_classes_is_the_draw_from_their_units() {
        let classes = [(90.0, 1.0), (20.0, 2.0), (7.0, 3.0), (2.0, 4.0)];
        let sizes: Vec<f64> = (classes.iter())
            .flat_map(|&(size, count)| vec![size; count as usize])
            .collect();
        let members = 1.0;
        let classes = classes.map(|(size, count)| Class {
            size,
            count,
            members,
        });
        let classes = Classes::new(classes.to_vec());
        for count in 1..=sizes.len() {
            let got = classes.draw(count as f64).selection;
            assert_eq!(got, Selection::new(&sizes, count));
        }
    }
}
