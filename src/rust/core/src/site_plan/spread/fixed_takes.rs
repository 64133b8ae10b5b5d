//! What a site of each kind costs and tells, once the takes are set.

use super::Search;
use crate::linalg::{inverse, Spectrum};
use crate::optimise::takes::Takes;
use crate::site_plan::variance::{
    pair_shares, quadratic_forms, solve_information, Model, PerKind, NO_INFORMATION,
};
use crate::Result;
use faer::Mat;

/// Setting up the small matrices of one step costs about as much as this many multiplications.
const OVERHEAD: f64 = 2000.0;

/// One kind's M as F F', with as few columns in F as can be, and its U and S on that scale.
pub(super) struct InformationRoot {
    root: Mat<f64>,
    pairs: [Mat<f64>; 2],
}

pub(super) fn information_roots(model: &Model) -> Result<Vec<InformationRoot>> {
    let of_kind = |kind| {
        let spectrum = Spectrum::of(model.products[2].of(kind))?;
        let [root, inverse] =
            [0.5, -0.5].map(|power| spectrum.scaled_vectors(power, 1e-13 * spectrum.largest()));
        let pairs =
            [0, 1].map(|stage| inverse.transpose() * model.products[stage].of(kind) * &inverse);
        Ok(InformationRoot { root, pairs })
    };
    (0..model.costs.len()).map(of_kind).collect()
}

/// For a box of takes: the prices at its smallest takes, and the variances at its largest.
pub(super) struct FixedTakes<'a> {
    pub search: &'a Search<'a>,
    pub gradients: &'a Mat<f64>,
    pub takes: [f64; 2],
    pub prices: Vec<f64>,
    pub fewest_sites: f64,
    /// B, the middle of the sandwich.
    score_variances: PerKind,
    /// M B⁻¹ M, the information if each site were weighted at its best. It gives a lower bound on the
    /// variance, which is the variance itself where the sites differ only in constant predictors.
    pub information: PerKind,
}

impl<'a> FixedTakes<'a> {
    pub fn new(search: &'a Search<'a>, gradients: &'a Mat<f64>, takes: Takes) -> Result<Self> {
        let (model, shares) = (search.model, pair_shares(takes.high()));
        let factors: [f64; 3] = std::array::from_fn(|stage| {
            shares[stage] * model.variances[..=stage].iter().sum::<f64>()
        });
        let (size, [u, s, m]) = (
            gradients.nrows(),
            model.products.each_ref().map(|products| &products.columns),
        );
        let mut information = PerKind::zeros(size, search.roots.len());
        for (kind, InformationRoot { root, pairs }) in search.roots.iter().enumerate() {
            let rank = root.ncols();
            let entry = |i, j| {
                factors[0] * pairs[0][(i, j)]
                    + factors[1] * pairs[1][(i, j)]
                    + factors[2] * f64::from(i == j)
            };
            let middle = Mat::from_fn(rank, rank, entry);
            information.set(kind, &(root * inverse(middle.as_ref())? * root.transpose()));
            search.spend_work(OVERHEAD + (size * size * rank) as f64);
        }
        Ok(Self {
            takes: takes.low(),
            prices: model.prices(takes.low()),
            fewest_sites: model.coefficients.fewest_psus(takes.high()).ceil(),
            score_variances: PerKind {
                columns: u * factors[0] + s * factors[1] + m * factors[2],
                size,
            },
            search,
            gradients,
            information,
        })
    }

    /// Counts the work of summing over the kinds and solving for the targets.
    pub fn count_step(&self) {
        let (p, targets) = self.gradients.shape();
        self.search
            .spend_work(OVERHEAD + (p * p * (self.prices.len() + p + targets)) as f64);
    }

    pub fn cost_of(&self, sites: &[f64]) -> f64 {
        self.prices
            .iter()
            .zip(sites)
            .map(|(price, count)| price * count)
            .sum()
    }

    /// Infinite if the sites cannot give every coefficient.
    pub fn largest_variance(&self, sites: &[f64]) -> f64 {
        self.count_step();
        let Some(solved) =
            solve_information(&self.search.model.products[2].sum(sites), self.gradients)
        else {
            return f64::INFINITY;
        };
        quadratic_forms(self.score_variances.sum(sites).as_ref(), &solved)
            .into_iter()
            .fold(0.0, f64::max)
    }

    /// How far the sites, whose largest `variance` is given, are from a design that can be analysed.
    pub fn shortfall(&self, sites: &[f64], variance: f64) -> Result<f64> {
        let (model, p) = (self.search.model, self.gradients.nrows());
        let too_few = (self.fewest_sites - sites.iter().sum::<f64>()).max(0.0);
        if variance.is_finite() {
            let kinds = sites
                .iter()
                .filter(|&&count| count > 0.0 && model.cr2_slopes.is_some());
            (0..4 * kinds.count()).for_each(|_| self.count_step());
            return Ok(too_few + model.cr2_shortfall(sites)?);
        }
        // A coefficient that is lost outweighs any lack of degrees of freedom.
        let spectrum = Spectrum::of(model.products[2].sum(sites).as_ref())?;
        let lost = (p - spectrum.rank(NO_INFORMATION * spectrum.largest())).max(1);
        Ok(too_few + 1e6 * lost as f64)
    }
}
