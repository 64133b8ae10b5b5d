//! A linear or generalised linear fit, whose values for each row are in R's memory already.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::regression::glm::{Family, Model, Nonlinear, WorkingRows};
use svystage_core::regression::{Fitted, LeastSquares, Table};
use svystage_core::Runtime;

/// A model's predictors and then its response.
pub fn model_table<'a>(model: &List) -> Result<Table<'a>> {
    let response = doubles(&field(model, "response"))?;
    let mut columns = matrix_columns(&field(model, "predictors"), response.len())?;
    columns.push(response);
    let mut table = Table::new(columns, optional(&field(model, "weights"), doubles)?)?;
    if flag(model, "intercept")? {
        table.centre();
    }
    Ok(table)
}

pub fn family(list: &List) -> Result<Family> {
    let families = [
        ("gaussian", Family::Gaussian),
        ("logit", Family::Logit),
        ("probit", Family::Probit),
        ("poisson", Family::Poisson),
    ];
    choice(list, "family", &families)
}

pub fn r_kept(fit: &LeastSquares) -> Robj {
    r_numbered(fit.kept.iter().copied())
}

/// Two new vectors, which `write` fills.
fn r_pair<T>(
    length: usize,
    write: impl FnOnce(&mut [f64], &mut [f64]) -> Result<T>,
) -> Result<(T, Robj, Robj)> {
    let (mut result, mut second) = (None, Robj::default());
    let first = r_filled(length, |first| {
        second = r_filled(length, |second| result = Some(write(first, second)));
    });
    Ok((result.expect("`write` has run")?, first, second))
}

/// For a generalised linear model, the table's weights and the residuals are the working ones.
pub struct Regression<'a> {
    pub table: Table<'a>,
    pub fit: LeastSquares,
    residuals: Robj,
    /// With what R gets of it, which also keeps alive the vectors that it borrows.
    glm: Option<(Nonlinear<'a>, List)>,
}

impl<'a> Regression<'a> {
    pub fn of(model: &List, runtime: Runtime) -> Result<Self> {
        match field(model, "family").is_null() {
            true => Self::linear(model_table(model)?, runtime),
            false => Self::generalised(model, runtime),
        }
    }

    fn linear(table: Table<'a>, runtime: Runtime) -> Result<Self> {
        let fit = LeastSquares::fit(&table, runtime)?;
        Self::with_residuals(table, fit, runtime)
    }

    pub fn with_residuals(table: Table<'a>, fit: LeastSquares, runtime: Runtime) -> Result<Self> {
        let mut written = Ok(());
        let residuals = r_filled(table.rows(), |slots| {
            written = fit.write_residuals(&table, slots, runtime)
        });
        written.map(|()| Self {
            table,
            fit,
            residuals,
            glm: None,
        })
    }

    /// `prior_weights` are the sampling `weights` times the `trials`.
    fn generalised(given: &List, runtime: Runtime) -> Result<Self> {
        let column = |name| optional(&field(given, name), doubles);
        let mut table = model_table(given)?;
        let sampling_weights = std::mem::replace(&mut table.weights, column("prior_weights")?);
        let model = Model {
            table: table.clone(),
            offset: column("offset")?,
            family: family(given)?,
            max_iterations: number(given, "max_iter")? as usize,
        };
        let (glm, weights, residuals) = r_pair(table.rows(), |weights, residuals| {
            model.fit(&mut WorkingRows { weights, residuals }, runtime)
        })?;
        let ((), predictors, means) = r_pair(table.rows(), |predictors, means| {
            model.write_predictions(&glm.centred, predictors, means, runtime)
        })?;
        table.weights = Some(doubles(&weights)?);
        let nonlinear = Nonlinear {
            model,
            centred: glm.centred,
            means: doubles(&means)?,
            sampling_weights,
            trials: column("trials")?,
        };
        let described = list!(
            linear_predictors = predictors,
            means = means,
            working_weights = weights,
            deviance = glm.deviance,
            iter = glm.iterations as i32
        );
        Ok(Self {
            table,
            fit: glm.fit,
            residuals,
            glm: Some((nonlinear, described)),
        })
    }

    pub fn rows(&self) -> Result<Fitted<'_>> {
        let fitted = Fitted::new(&self.table, &self.fit, doubles(&self.residuals)?);
        Ok(fitted.with_glm(self.glm.as_ref().map(|(glm, _)| glm)))
    }

    /// The table's weights without the sampling weights, if there are any of those. The inner `None` stands for ones.
    pub fn weights_as_drawn(&self) -> Option<Option<Vec<f64>>> {
        let weights = self.table.weights?;
        let Some((glm, _)) = &self.glm else {
            let ones = || weights.iter().map(|&w| f64::from(w > 0.0)).collect();
            return Some(weights.contains(&0.0).then(ones));
        };
        glm.sampling_weights.map(|_| Some(glm.unweighted(weights)))
    }

    /// The linear fit with other weights.
    pub fn reweighted<'b>(
        &'b self,
        weights: Option<&'b [f64]>,
        runtime: Runtime,
    ) -> Result<Regression<'b>> {
        let mut table = Table {
            weights,
            ..self.table.clone()
        };
        if self.glm.is_some() {
            let response = table.columns.len() - 1;
            (table.columns[response], table.origins[response]) = (doubles(&self.residuals)?, 0.0);
        }
        Regression::linear(table, runtime)
    }

    pub fn to_r(&self) -> List {
        list!(
            kept = r_kept(&self.fit),
            coefficients = r_doubles(&self.fit.coefficients),
            residuals = &self.residuals,
            residual_squares = self.fit.residual_squares,
            unscaled = r_matrix(&self.fit.unscaled_covariance()),
            glm = r_optional(self.glm.as_ref().map(|(_, described)| described.clone()))
        )
    }
}
