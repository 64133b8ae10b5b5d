//! Kalton's variance for a planned sample, with the working weights of a generalised linear model.
//!
//! Let z be an element's predictors times the root of its working weight, and r its site's response
//! rate. Each kind of site has three matrices of expected products:
//!
//! | Matrix | Is | For |
//! |---|---|---|
//! | M | E(r) E(z z') | an element with itself |
//! | S | E(r²) E(z̄ z̄'), where z̄ is an SSU's expected z | two elements of one SSU |
//! | U | E(r²) E(z) E(z)' | two elements of different SSUs |
//!
//! With sums over the sites, and σ² the sum of the variances, the coefficients' covariance is
//!
//! M⁻¹ [σ²_psu U (n − 1)/n + (σ²_psu + σ²_ssu) S (q − 1)/(nq) + σ² M/(nq)] M⁻¹.
//!
//! Matrices are in a basis in which one site of each kind has orthonormal predictors.

use super::{linear, Allocation, Assumptions};
use crate::allocation::degrees_of_freedom::Coefficients;
use crate::error::ensure;
use crate::linalg::{add_outer, outer, scale_columns, trace, Spectrum};
use crate::memory::ensure_fits;
use crate::regression::{LeastSquares, Table};
use crate::{Error, Result, Runtime};
use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat, MatRef, Side};

/// A direction with less than this share of the information has none.
pub(super) const NO_INFORMATION: f64 = 1e-11;

/// A square matrix for each kind of site, kept as a column, so that a sum over sites is one product.
#[derive(Clone)]
pub(super) struct PerKind {
    pub columns: Mat<f64>,
    pub size: usize,
}

impl PerKind {
    pub fn zeros(size: usize, kinds: usize) -> Self {
        Self {
            columns: Mat::zeros(size * size, kinds),
            size,
        }
    }

    pub fn of(&self, kind: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self.columns.col_as_slice(kind), self.size, self.size)
    }

    pub fn set(&mut self, kind: usize, matrix: &Mat<f64>) {
        let size = self.size;
        (0..size * size).for_each(|at| self.columns[(at, kind)] = matrix[(at % size, at / size)]);
    }

    pub fn sum(&self, sites: &[f64]) -> Mat<f64> {
        let sum = &self.columns * ColRef::from_slice(sites);
        Mat::from_fn(self.size, self.size, |i, j| sum[i + j * self.size])
    }
}

#[derive(Clone)]
pub struct Model {
    /// U, S and M.
    pub(super) products: [PerKind; 3],
    pub(super) variances: [f64; 3],
    /// Each target's derivatives, as a column.
    pub(super) gradients: Mat<f64>,
    /// Those of each target's denominator, over its value.
    denominators: Mat<f64>,
    /// The slopes, whose degrees of freedom count if the standard errors will be CR2's.
    pub(super) cr2_slopes: Option<Mat<f64>>,
    pub(super) coefficients: Coefficients,
    pub(super) costs: Vec<[f64; 3]>,
    estimates: Vec<f64>,
}

#[derive(Debug, Clone, Copy)]
pub struct Precision {
    /// The expected value.
    pub estimate: f64,
    pub se: f64,
    pub df: f64,
    /// The variance over that of as many respondents who share no errors.
    pub deff: f64,
    pub cv_denominator: f64,
}

/// g' · matrix · g for each column g.
pub(super) fn quadratic_forms(matrix: MatRef<f64>, vectors: &Mat<f64>) -> Vec<f64> {
    let images = matrix * vectors;
    let form = |j: usize| (vectors.col(j).transpose() * images.col(j)).max(0.0);
    (0..vectors.ncols()).map(form).collect()
}

/// `None` if the information is singular.
pub(super) fn solve_information(information: &Mat<f64>, vectors: &Mat<f64>) -> Option<Mat<f64>> {
    let (factor, floor) = (
        information.llt(Side::Lower).ok()?,
        NO_INFORMATION * trace(information.as_ref()),
    );
    let is_regular = (0..information.nrows()).all(|j| factor.L()[(j, j)].powi(2) > floor);
    is_regular.then(|| factor.solve(vectors))
}

/// The components of a variance that 1, n and nq divide, from its forms in U, S and M.
fn by_stage([psu, ssu, error]: [f64; 3], [u, s, m]: [f64; 3]) -> [f64; 3] {
    let nested = [psu * u, (psu + ssu) * s, (psu + ssu + error) * m];
    // Rounding must not leave a stage a variance that it does not have.
    let beyond = |stage: usize| {
        Some(nested[stage] - nested[stage - 1]).filter(|&part| part > 1e-13 * nested[stage])
    };
    [
        nested[0],
        beyond(1).unwrap_or(0.0),
        beyond(2).unwrap_or(0.0),
    ]
}

/// The share of an element's pairs, with itself too, that count in U, S and M.
pub(super) fn pair_shares([n, q]: [f64; 2]) -> [f64; 3] {
    [1.0 - 1.0 / n, (1.0 - 1.0 / q) / n, 1.0 / (n * q)]
}

impl Assumptions<'_> {
    pub(super) fn rows_per_kind(&self) -> usize {
        self.ssu_chances.len() * self.element_chances.len()
    }

    /// The predictors and a response, measured from their middles where there is an intercept.
    pub(super) fn table<'t>(
        &'t self,
        response: &'t [f64],
        weights: &'t [f64],
    ) -> Result<Table<'t>> {
        let mut table = Table::new([&self.predictors[..], &[response]].concat(), Some(weights))?;
        if self.has_intercept {
            table.centre();
        }
        Ok(table)
    }

    /// U, S and M of one kind, before the response rates. `z` has a column for each of its rows.
    fn expected_products(&self, z: &Mat<f64>) -> [Mat<f64>; 3] {
        let (p, elements) = (z.nrows(), self.element_chances.len());
        let (mut ssu_means, mut element_products) =
            (Mat::zeros(p, self.ssu_chances.len()), Mat::zeros(p, p));
        for (ssu, &chance) in self.ssu_chances.iter().enumerate() {
            let rows = z.subcols(ssu * elements, elements);
            ssu_means
                .col_mut(ssu)
                .copy_from(rows * ColRef::from_slice(self.element_chances));
            add_outer(
                &mut element_products,
                scale_columns(rows, |at| self.element_chances[at].sqrt()).as_ref(),
                chance,
            );
        }
        [
            outer((&ssu_means * ColRef::from_slice(self.ssu_chances)).as_mat()),
            outer(scale_columns(ssu_means.as_ref(), |ssu| self.ssu_chances[ssu].sqrt()).as_ref()),
            element_products,
        ]
    }
}

impl Model {
    pub fn new(assumed: &Assumptions, runtime: Runtime) -> Result<Self> {
        let (p, kinds, per_kind) = (
            assumed.predictors.len(),
            assumed.costs.len(),
            assumed.rows_per_kind(),
        );
        let fits = assumed.working_weights.len() == kinds * per_kind
            && assumed.response.len() == kinds
            && assumed.coefficients.len() == p
            && (assumed.targets.iter())
                .all(|target| [target.numerator.len(), target.denominator.len()] == [p + 1; 2]);
        ensure(fits, "assumptions of other sizes")?;
        ensure_fits(64.0 * (p * p * kinds) as f64)?;
        let chances = assumed.ssu_chances.iter().flat_map(|ssu| {
            assumed
                .element_chances
                .iter()
                .map(move |element| ssu * element)
        });
        let weights: Vec<f64> = chances
            .cycle()
            .zip(assumed.working_weights)
            .map(|(chance, weight)| chance * weight)
            .collect();
        let zeros = vec![0.0; weights.len()];
        let table = assumed.table(&zeros, &weights)?;
        let fit = LeastSquares::fit(&table, runtime)?;
        if let Some(aliased) = (0..p).find(|column| !fit.kept.contains(column)) {
            return Err(Error::Aliased(aliased));
        }

        let mut products = [0; 3].map(|_| PerKind::zeros(p, kinds));
        let mut totals = [0; 3].map(|_| Mat::<f64>::zeros(p, p));
        for (kind, &rate) in assumed.response.iter().enumerate() {
            runtime.check(0.0)?;
            let weighted = |j: usize, at: usize| {
                let row = kind * per_kind + at;
                (table.columns[j][row] - table.origins[j]) * assumed.working_weights[row].sqrt()
            };
            let z = fit.basis.get(..p, ..p).transpose() * Mat::from_fn(p, per_kind, weighted);
            let both_respond = rate * rate + assumed.response_deviation.powi(2);
            for (stage, matrix) in assumed.expected_products(&z).iter().enumerate() {
                products[stage].set(kind, &(matrix * [both_respond, both_respond, rate][stage]));
                totals[stage] += matrix;
            }
        }
        let rank_beyond = |stage: usize| {
            Ok(Spectrum::of((&totals[2] - &totals[stage]).as_ref())?.rank(fit.rounding()) as f64)
        };
        let (in_psus, in_ssus) = (rank_beyond(0)?, rank_beyond(1)?);
        let mut response = [1.0; 3];
        response[1 + usize::from(assumed.three_stages)] =
            assumed.response.iter().sum::<f64>() / kinds as f64;

        let targets = &assumed.targets;
        let estimates: Vec<f64> = targets
            .iter()
            .map(|target| target.value(assumed.coefficients))
            .collect();
        if let Some(flat) = estimates.iter().position(|estimate| !estimate.is_finite()) {
            return Err(Error::Fault("flat_target", vec![flat as u32]));
        }
        let over_denominator = |factor: &dyn Fn(usize, usize) -> f64| {
            let entry = |j, at: usize| {
                factor(j, at) / linear(targets[at].denominator, assumed.coefficients)
            };
            fit.r_inverse.transpose() * Mat::from_fn(p, targets.len(), entry)
        };
        let slopes = fit
            .r_inverse
            .get(usize::from(assumed.has_intercept).., ..)
            .transpose();
        Ok(Self {
            gradients: over_denominator(&|j, at| {
                targets[at].numerator[j] - estimates[at] * targets[at].denominator[j]
            }),
            denominators: over_denominator(&|j, at| targets[at].denominator[j]),
            cr2_slopes: assumed.uses_cr2.then(|| slopes.to_owned()),
            coefficients: Coefficients {
                per_stage: [p as f64 - in_psus, in_psus - in_ssus, in_ssus],
                response,
            },
            variances: assumed.variances,
            costs: assumed.costs.to_vec(),
            products,
            estimates,
        })
    }

    /// The largest CV of a target's denominator.
    pub(super) fn denominator_cv(&self, allocation: &Allocation) -> Result<f64> {
        let precision = self.precision(allocation)?.ok_or(Error::NotFinite)?;
        Ok(precision
            .iter()
            .map(|target| target.cv_denominator)
            .fold(0.0, f64::max))
    }

    /// The columns of `denominators` that are not constants.
    pub(super) fn estimated_denominators(&self) -> Mat<f64> {
        let columns: Vec<_> = self
            .denominators
            .col_iter()
            .filter(|column| column.norm_max() > 0.0)
            .collect();
        Mat::from_fn(self.denominators.nrows(), columns.len(), |i, j| {
            columns[j][i]
        })
    }

    /// The cost of one site of each kind.
    pub(super) fn prices(&self, [n, q]: [f64; 2]) -> Vec<f64> {
        self.costs
            .iter()
            .map(|cost| cost[0] + cost[1] * n + cost[2] * (n * q))
            .collect()
    }

    pub fn cost_of(&self, allocation: &Allocation) -> f64 {
        let prices = self.prices(allocation.takes);
        prices
            .iter()
            .zip(&allocation.sites)
            .map(|(price, count)| price * count)
            .sum()
    }

    /// For each of the `gradients` c, with g = M⁻¹c: g'Ug, g'Sg and g'Mg.
    fn forms(&self, sites: &[f64], gradients: &Mat<f64>) -> Option<Vec<[f64; 3]>> {
        let sums = self.products.each_ref().map(|products| products.sum(sites));
        let solved = solve_information(&sums[2], gradients)?;
        let forms = sums.map(|sum| quadratic_forms(sum.as_ref(), &solved));
        Some(
            (0..gradients.ncols())
                .map(|at| forms.each_ref().map(|all| all[at]))
                .collect(),
        )
    }

    /// Each target's variance is the first of these, plus the second over n, plus the third over nq.
    pub(super) fn components(&self, sites: &[f64]) -> Option<Vec<[f64; 3]>> {
        let forms = self.forms(sites, &self.gradients)?;
        Some(
            forms
                .into_iter()
                .map(|forms| by_stage(self.variances, forms))
                .collect(),
        )
    }

    /// `None` if the sites cannot give every coefficient.
    pub fn precision(
        &self,
        Allocation { sites, takes }: &Allocation,
    ) -> Result<Option<Vec<Precision>>> {
        ensure(sites.len() == self.costs.len(), "sites of each kind")?;
        let (Some(targets), Some(denominators)) = (
            self.forms(sites, &self.gradients),
            self.forms(sites, &self.denominators),
        ) else {
            return Ok(None);
        };
        let ([n, q], total) = (*takes, self.variances.iter().sum::<f64>());
        let variance = |forms: [f64; 3]| {
            let parts = by_stage(self.variances, forms);
            parts[0] + (parts[1] + parts[2] / q) / n
        };
        let df = match self.cr2_slopes {
            Some(_) => self.cr2_df(sites, &self.gradients)?,
            None => targets
                .iter()
                .map(|&forms| self.model_df(forms, sites.iter().sum(), *takes))
                .collect(),
        };
        let describe = |at: usize| Precision {
            estimate: self.estimates[at],
            se: variance(targets[at]).sqrt(),
            df: df[at],
            deff: variance(targets[at]) * n * q / (total * targets[at][2]),
            cv_denominator: variance(denominators[at]).sqrt(),
        };
        Ok(Some((0..targets.len()).map(describe).collect()))
    }
}
