//! The degrees of freedom that an estimate's interval will have.
//!
//! The design's are the PSUs that hold its cases, less their strata. The interval has fewer where some
//! PSUs carry more of the weight than others, by the working model of `sample/effective_df.rs`: a PSU with
//! the share h of the weight and n cases has the variance D = h² (δ + (1 − δ)/n). Let T be a stratum's
//! expected Σ D over its m PSUs, of which k have a case. Satterthwaite's rule then gives
//!
//! ```text
//! df = (Σ T)² / Σ T² (u / k + 1 / (m (m − 1)))
//! ```
//!
//! where u = k Σ D² / (Σ D)² shows how unequal the D are. If log D has the variance s², log u tends to s²
//! in a large sample, and cannot pass log k. Taking 1 / log u = 1 / s² + 1 / log k is our own approximation,
//! and `studies/planned-margins.R` measures how well it holds.

use super::variance::{Response, Units};
use super::Sizes;

/// Where this share of the PSUs has a case, all count.
const NEARLY_ALL: f64 = 0.99;
/// Degrees of freedom whose inverses differ by less give 95% margins within 0.6% of each other. That
/// is below the approximation's own error, so the plainer figure stands.
const NEGLIGIBLE: f64 = 0.005;

/// How an estimate's cases lie in one stratum.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Cases {
    /// Per element.
    pub share: f64,
    /// In proportion to the stratum's part in the estimate. Not a number if that is unknown.
    pub weight: f64,
    /// One plus the relvariance of the PSUs' expected shares of the weight.
    pub weight_effect: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Presence {
    pub cases: Cases,
    /// The share of the PSUs that have any cases.
    pub coverage: f64,
    /// The working model's δ.
    pub delta: f64,
    pub response: Response,
    /// Each two PSUs will make a stratum.
    pub paired: bool,
    /// Otherwise the design's degrees of freedom stand.
    pub effective: bool,
    /// Will the variance count every PSU as drawn with replacement?
    pub causal: bool,
    /// A factor on the degrees of freedom, as for several rounds.
    pub multiple: f64,
}

/// A stratum in the working model.
#[derive(Debug, Clone, Copy)]
pub(super) struct Working {
    design_df: f64,
    effective: bool,
    weight: f64,
    /// For a weight of one: T, and the same for the elements of certain PSUs.
    of_psus: f64,
    of_certain: f64,
    /// k, and the cases in certain PSUs.
    psus: f64,
    certain_cases: f64,
    /// s²
    log_variance: f64,
    /// 1 / (m (m − 1)), or for pairs 1 / m.
    centring: f64,
}

impl Presence {
    /// The stratum's part of the degrees of freedom, as if it stood alone.
    pub fn df(&self, sizes: Sizes, units: Units) -> f64 {
        self.multiple * self.working(sizes, units).df()
    }

    pub fn working(&self, sizes: Sizes, mut units: Units) -> Working {
        if self.causal {
            (units.certain, units.certain_share, units.fraction) = (0.0, 0.0, 0.0);
        }
        let (take, per_element) = (sizes[1] * sizes[2], self.per_element());
        let with_case = 1.0 - (1.0 - per_element).powf(take);
        let noncertain = (sizes[0] - units.certain) * self.response.psu;
        let psus = noncertain * self.coverage * with_case;
        // The cases of a PSU that has any, and one plus their relvariance.
        let cases = take * per_element * self.cases.share.max(1.0) / with_case;
        let of_counts = with_case * (1.0 + (1.0 - per_element) / (take * per_element));
        let of_weights = (self.cases.weight_effect * self.coverage).max(1.0);
        let per_case = self.delta + (1.0 - self.delta) / cases;
        let all_cases = units.elements * self.cases.share * self.response.rate();
        Working {
            design_df: self.design_df(sizes, units),
            effective: self.effective,
            weight: self.cases.weight,
            of_psus: (1.0 - units.certain_share).powi(2)
                * (1.0 - units.fraction)
                * of_weights
                * per_case
                / psus,
            of_certain: units.certain_share / all_cases,
            certain_cases: units.certain_share * all_cases,
            // D goes with the square of a PSU's weight, but only partly with that of its cases.
            log_variance: 4.0 * of_weights.ln()
                + (1.0 + self.delta / per_case).powi(2) * of_counts.max(1.0).ln(),
            centring: match self.paired {
                true => noncertain.max(2.0).recip(),
                false => (noncertain.max(2.0) * (noncertain.max(2.0) - 1.0)).recip(),
            },
            psus,
        }
    }

    /// The chance that an element of a PSU that has cases gives one.
    fn per_element(&self) -> f64 {
        (self.cases.share / self.coverage).min(1.0) * self.response.element
    }

    fn design_df(&self, [psus, n, q]: Sizes, units: Units) -> f64 {
        let per_element = self.per_element();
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

impl Working {
    /// The terms of Satterthwaite's rule for a weight of one, where the estimate has k `psus` in all.
    fn terms(&self, psus: f64) -> [f64; 2] {
        if !self.effective {
            return [f64::NAN; 2];
        }
        let mut terms = [0.0; 2];
        if self.psus > 0.0 {
            let inequality = (self.log_variance.recip() + psus.max(1.0).ln().recip()).recip();
            let relvariance = inequality.exp() / self.psus + self.centring;
            terms = [self.of_psus, self.of_psus.powi(2) * relvariance];
        }
        if self.certain_cases > 0.0 {
            terms[0] += self.of_certain;
            terms[1] += self.of_certain.powi(2) / self.certain_cases;
        }
        terms
    }

    pub fn df(&self) -> f64 {
        let [total, squares] = self.terms(self.psus);
        lowered(self.design_df, total * total / squares)
    }
}

/// An estimate's degrees of freedom. They are at most the sum of its strata's own.
pub(super) fn effective_df(strata: &[Working]) -> f64 {
    let psus = strata.iter().map(|stratum| stratum.psus).sum();
    let (mut summed, mut total, mut squares) = (0.0, 0.0, 0.0);
    for stratum in strata {
        let terms = stratum.terms(psus);
        summed += stratum.df();
        total += stratum.weight.powi(2) * terms[0];
        squares += stratum.weight.powi(4) * terms[1];
    }
    lowered(summed, total * total / squares)
}

/// The `effective` degrees of freedom, if they are known and their being fewer than `df` matters.
pub(super) fn lowered(df: f64, effective: f64) -> f64 {
    match effective.recip() - df.recip() > NEGLIGIBLE {
        true => effective,
        false => df,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn working(share: f64, coverage: f64, psu: f64, certain: f64) -> Working {
        let units = Units {
            certain,
            certain_share: certain / 30.0,
            elements: 600.0,
            ..Units::default()
        };
        let presence = Presence {
            cases: Cases {
                share,
                weight: 1.0,
                weight_effect: 1.0,
            },
            coverage,
            delta: 0.2,
            response: Response { psu, element: 1.0 },
            paired: false,
            effective: true,
            causal: false,
            multiple: 1.0,
        };
        presence.working([30.0, 20.0, 1.0], units)
    }

    #[test]
    fn only_psus_that_answer_and_have_a_case_count() {
        let df = |share, coverage, psu, certain| working(share, coverage, psu, certain).design_df;
        assert_eq!(df(0.4, 1.0, 1.0, 3.0), 29.0);
        assert!((df(1.0, 1.0, 0.8, 0.0) - 23.0).abs() < 1e-9);
        assert!((df(0.5, 0.5, 1.0, 0.0) - 14.0).abs() < 1e-3);
        let with_infant = 30.0 * (1.0 - 0.97f64.powi(20));
        assert!((df(0.03, 1.0, 1.0, 0.0) - (with_infant - 1.0)).abs() < 1e-6);
    }

    #[test]
    fn a_census_of_psus_has_the_freedom_of_its_elements() {
        assert_eq!(working(1.0, 1.0, 1.0, 30.0).df(), 570.0);
    }

    #[test]
    fn unequal_strata_combine_by_satterthwaites_rule() {
        let small = working(1.0, 1.0, 1.0, 0.0);
        let large = Working {
            weight: 3.0,
            ..small
        };
        assert_eq!(effective_df(&[small, small]), 58.0);
        assert!((effective_df(&[small, large]) - 29.0 * 100.0 / 82.0).abs() < 1e-9);
    }
}
