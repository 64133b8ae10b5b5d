//! A stratum whose variance components are assumed or estimated, with or without its list of PSUs.

use super::classes::{tail_sums, Classes};
use super::{Curve, Decomposition, Model, Response, Units};
use crate::plan::Take;
use crate::sampling::design::TakeRule;
use crate::sampling::population::{Class, Parts};
use std::rc::Rc;

pub struct Assumed {
    pub parts: Vec<Parts>,
    pub psus: Option<Rc<Classes>>,
    /// Without a list, the elements in the stratum; infinite if unknown.
    pub elements: f64,
    pub response: Response,
    /// A certain PSU's take grows no further than this.
    pub most: f64,
    /// `between` is a correlation's part only, so listed PSUs also differ through chance, by
    /// `within` over their elements.
    pub by_chance: bool,
}

impl Model for Assumed {
    fn curve(&self, [n, _]: Take, _: bool) -> Box<dyn Curve + '_> {
        let Some(psus) = &self.psus else {
            return Box::new(Unlisted { stratum: self, n });
        };
        let sums = |class: &Class| {
            let taken = n.min(class.members);
            let within = self.within_factor(class, taken);
            let small = class.members.recip();
            [1.0, class.size, within, taken, small, small * class.size]
                .map(|x| x * class.count * class.size)
        };
        Box::new(WithList {
            stratum: self,
            psus,
            n,
            tails: tail_sums(psus.list().iter().map(sums)),
        })
    }

    fn most_psus(&self) -> f64 {
        match &self.psus {
            Some(psus) => psus.count(),
            None => self.elements.floor().max(2.0),
        }
    }

    fn largest_take(&self) -> Take {
        match &self.psus {
            Some(psus) => [psus.most_members(), 1.0],
            None => [(self.elements / 2.0).ceil(), 1.0],
        }
    }

    fn work(&self) -> usize {
        4 * self.psus.as_ref().map_or(0, |psus| psus.list().len())
    }
}

impl Assumed {
    fn within_factor(&self, class: &Class, taken: f64) -> f64 {
        (taken * self.response.element).recip() - class.members.recip()
    }
}

struct Unlisted<'a> {
    stratum: &'a Assumed,
    n: f64,
}

impl Curve for Unlisted<'_> {
    fn at(&self, psus: f64, variances: &mut [f64]) -> Units {
        let Assumed {
            parts, response, ..
        } = self.stratum;
        let elements = (psus * self.n).min(self.stratum.elements);
        let unsampled = 1.0 - elements * response.psu * response.element / self.stratum.elements;
        let per_psu = unsampled / (psus * response.psu);
        let per_element = unsampled / (elements * response.psu * response.element);
        for (variance, parts) in variances.iter_mut().zip(parts) {
            *variance = (parts.between * per_psu + parts.within * per_element)
                .max(parts.unclustered * per_element)
                - parts.explained * parts.between * unsampled / psus;
        }
        Units {
            elements,
            ..Units::default()
        }
    }

    fn decompose(&self, psus: f64, finite: bool) -> Vec<Decomposition> {
        let elements = (psus * self.n).min(self.stratum.elements);
        let unsampled = 1.0 - f64::from(finite) * elements / self.stratum.elements;
        let decompose = |parts: &Parts| {
            let with_replacement = parts.between / psus;
            let within =
                (parts.within / elements).max(parts.unclustered / elements - with_replacement);
            Decomposition {
                between: unsampled * with_replacement,
                with_replacement,
                within: unsampled * within,
                within_certain: 0.0,
            }
        };
        self.stratum.parts.iter().map(decompose).collect()
    }
}

struct WithList<'a> {
    stratum: &'a Assumed,
    psus: &'a Classes,
    n: f64,
    /// From each class on, the sums of a PSU's size times one, its size, its factor within, its
    /// take, one over its elements, and its size over its elements.
    tails: Vec<[f64; 6]>,
}

impl Curve for WithList<'_> {
    fn at(&self, psus: f64, variances: &mut [f64]) -> Units {
        let (stratum, draw) = (self.stratum, self.psus.draw(psus));
        let (interval, rate) = (draw.selection.interval, stratum.response.psu);
        let [sizes, squares, within, takes, small, small_squares] =
            self.tails[draw.first_noncertain];
        let mut between = interval * sizes / rate - squares;
        let mut by_chance = interval * small / rate - small_squares;
        let (mut within, mut elements) = (interval * within, takes / interval);
        let rule = TakeRule {
            usual: self.n,
            most: stratum.most,
        };
        for class in &self.psus.list()[..draw.first_noncertain] {
            let (taken, squares) = (draw.take(class, rule), class.count * class.size.powi(2));
            between += squares * (rate.recip() - 1.0);
            by_chance += squares * (rate.recip() - 1.0) / class.members;
            within += squares * stratum.within_factor(class, taken);
            elements += class.count * taken;
        }
        let within = within / rate + if stratum.by_chance { by_chance } else { 0.0 };
        let scale = self.psus.total_size().powi(-2);
        // Sorting helps the draw, but PSUs drop out at random wherever they lie on the list.
        let of_draw = interval * sizes - squares;
        for (variance, parts) in variances.iter_mut().zip(&stratum.parts) {
            let left = between - parts.explained * of_draw;
            *variance = scale * (parts.between * left + parts.within * within).max(0.0);
        }
        Units {
            elements,
            ..draw.units(self.psus)
        }
    }

    fn decompose(&self, psus: f64, finite: bool) -> Vec<Decomposition> {
        let (stratum, draw) = (self.stratum, self.psus.draw(psus));
        let interval = draw.selection.interval;
        let [sizes, squares, within, _, small, small_squares] = self.tails[draw.first_noncertain];
        let (by_chance, causal) = (f64::from(stratum.by_chance), f64::from(!finite));
        let rule = TakeRule {
            usual: self.n,
            most: stratum.most,
        };
        let mut between = interval * sizes - f64::from(finite) * squares;
        let within =
            interval * within + by_chance * (interval * small - f64::from(finite) * small_squares);
        let mut within_certain = 0.0;
        for class in &self.psus.list()[..draw.first_noncertain] {
            let (taken, squares) = (draw.take(class, rule), class.count * class.size.powi(2));
            between += causal * squares;
            within_certain += squares
                * (stratum.within_factor(class, taken) + causal * by_chance / class.members);
        }
        let scale = self.psus.total_size().powi(-2);
        let decompose = |parts: &Parts| Decomposition {
            between: scale * parts.between * between,
            with_replacement: scale * parts.between * interval * sizes,
            within: scale * parts.within * within,
            within_certain: scale * parts.within * within_certain,
        };
        stratum.parts.iter().map(decompose).collect()
    }
}

impl Classes {
    /// The most that a unit gives when `count` of them are drawn.
    pub fn largest_given(&self, count: f64, rule: TakeRule) -> f64 {
        let draw = self.draw(count);
        (self.list().iter().map(|class| draw.take(class, rule))).fold(0.0, f64::max)
    }
}
