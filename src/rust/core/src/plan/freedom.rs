//! The degrees of freedom that an estimate will have: the PSUs that hold its cases, less their strata.

use super::variance::{Response, Units};
use super::Sizes;

/// Where this share of the PSUs has a case, all count.
const NEARLY_ALL: f64 = 0.99;

/// How an estimate's cases lie in one stratum.
#[derive(Debug, Clone, Copy)]
pub(super) struct Presence {
    /// The cases per element.
    pub share: f64,
    /// The share of the PSUs that have any.
    pub coverage: f64,
    pub response: Response,
    /// Each two PSUs will make a stratum.
    pub paired: bool,
}

impl Presence {
    /// The stratum's part of the degrees of freedom. It never falls as a size rises.
    pub fn df(&self, [psus, n, q]: Sizes, units: Units) -> f64 {
        let per_element = (self.share / self.coverage).min(1.0) * self.response.element;
        let with_case = self.coverage * (1.0 - (1.0 - per_element).powf(n * q));
        let with_case = self.response.psu
            * if with_case > NEARLY_ALL {
                1.0
            } else {
                with_case
            };
        let mut among_psus = psus * with_case - (1.0 - (1.0 - with_case).powf(psus));
        if self.paired {
            among_psus = among_psus.min(psus * with_case / 2.0);
        }
        if units.certain < psus || self.response.psu < 1.0 {
            return among_psus;
        }
        // Where no PSU is left to chance, each is a stratum of the next stage's units.
        let next_stage = match units.ssus > 0.0 {
            true => units.ssus * with_case,
            false => units.elements * self.coverage * per_element,
        };
        among_psus.max(next_stage - psus * with_case)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn df(share: f64, coverage: f64, psu: f64, certain: f64) -> f64 {
        let response = Response { psu, element: 1.0 };
        let units = Units {
            certain,
            ssus: 0.0,
            elements: 600.0,
        };
        let presence = Presence {
            share,
            coverage,
            response,
            paired: false,
        };
        presence.df([30.0, 20.0, 1.0], units)
    }

    #[test]
    fn only_psus_that_answer_and_have_a_case_count() {
        assert_eq!(df(0.4, 1.0, 1.0, 3.0), 29.0);
        assert!((df(1.0, 1.0, 0.8, 0.0) - 23.0).abs() < 1e-9);
        assert!((df(0.5, 0.5, 1.0, 0.0) - 14.0).abs() < 1e-3);
        let with_infant = 30.0 * (1.0 - 0.97f64.powi(20));
        assert!((df(0.03, 1.0, 1.0, 0.0) - (with_infant - 1.0)).abs() < 1e-6);
    }

    #[test]
    fn a_census_of_psus_has_the_freedom_of_its_elements() {
        assert_eq!(df(1.0, 1.0, 1.0, 30.0), 570.0);
    }
}
