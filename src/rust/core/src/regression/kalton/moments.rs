//! Variance components that set sums of squares equal to their expectations.

use super::summary::{reciprocal, Summary, WithinFit};
use super::Components;
use crate::linalg::{inner, trace};
use crate::rows::summary::not_negative;
use crate::{Error, Level, Result};
use faer::{Col, ColRef, Mat};

/// One line of the analysis of variance.
pub struct Source {
    level: Level,
    pub squares: f64,
    /// The expectation of `squares` per unit of each component. The last is its degrees of freedom.
    pub expectation: Vec<f64>,
}

impl Source {
    fn df(&self) -> f64 {
        self.expectation[self.expectation.len() - 1]
    }

    fn minus(&self, inner: &Self) -> Self {
        let pairs = self.expectation.iter().zip(&inner.expectation);
        Self {
            level: self.level,
            squares: self.squares - inner.squares,
            expectation: pairs.map(|(outer, inner)| outer - inner).collect(),
        }
    }
}

/// An analysis of variance, outermost source first.
pub(super) struct Analysis {
    pub sources: Vec<Source>,
    dfs: Vec<f64>,
}

impl Analysis {
    /// Henderson's method III. `patterns` are those of the least-squares effects.
    pub fn fitting_constants(
        summary: &Summary,
        in_psus: &WithinFit,
        patterns: &[Mat<f64>],
    ) -> Result<Self> {
        let (rows, p) = (summary.rows, summary.fitted.fit.rank());
        let left_of = |pattern: &Mat<f64>| rows - trace(pattern.as_ref());
        let after_x = Source {
            level: Level::Psu,
            squares: summary.fitted.fit.residual_squares,
            expectation: patterns.iter().map(left_of).collect(),
        };
        let df_in_psus = rows - summary.psus.occupied() - in_psus.rank;
        let last = |squares, expectation| Source {
            level: Level::Error,
            squares,
            expectation,
        };
        let sources = if let Some((ssus, psu_of_ssu)) = &summary.ssus {
            let share =
                |(n, &psu): (&f64, &u32)| n * n * reciprocal(summary.psus.counts[psu as usize]);
            let absorbed = ssus.counts.iter().zip(psu_of_ssu).map(share).sum::<f64>()
                + inner(
                    in_psus.inverse.as_ref(),
                    summary.deviation_products.get(..p, ..p),
                );
            let after_psus = Source {
                level: Level::Ssu,
                squares: in_psus.squares,
                expectation: vec![0.0, rows - absorbed, df_in_psus],
            };
            let in_ssus = WithinFit::new(&summary.within_cells)?;
            let df_in_ssus = rows - ssus.occupied() - in_ssus.rank;
            let after_ssus = last(in_ssus.squares, vec![0.0, 0.0, df_in_ssus]);
            vec![
                after_x.minus(&after_psus),
                after_psus.minus(&after_ssus),
                after_ssus,
            ]
        } else {
            let after_psus = last(in_psus.squares, vec![0.0, df_in_psus]);
            vec![after_x.minus(&after_psus), after_psus]
        };
        if let Some(empty) = sources.iter().rfind(|source| source.df() < 1.0) {
            return Err(Error::NoDegreesOfFreedom(empty.level));
        }
        let dfs = sources.iter().map(Source::df).collect();
        Ok(Self { sources, dfs })
    }

    /// Kalton's analysis, whose within line is that of the response rather than the residual.
    pub fn into_published(self, summary: &Summary) -> Self {
        let (fit, rows) = (summary.fitted.fit, summary.rows);
        let p = fit.rank();
        let response = Col::from_fn(p + 1, |i| if i < p { fit.effects[i] } else { 1.0 });
        let within = Source {
            level: Level::Error,
            squares: not_negative(response.transpose() * (&summary.within_cells * &response)),
            expectation: vec![0.0, rows - summary.psus.occupied()],
        };
        let squared_counts: f64 = summary.psus.counts.iter().map(|n| n * n).sum();
        let after_x = Source {
            level: Level::Psu,
            squares: fit.residual_squares,
            expectation: vec![rows - squared_counts / rows, rows - p as f64],
        };
        Self {
            sources: vec![after_x.minus(&within), within],
            ..self
        }
    }

    /// Each sum of squares is taken to vary as a chi-square on its degrees of freedom.
    pub fn solve(&self) -> Components {
        let count = self.sources.len();
        let system = Mat::from_fn(count, count, |i, j| self.sources[i].expectation[j]);
        let mut values = Mat::from_fn(count, 1, |i, _| self.sources[i].squares);
        system.solve_upper_triangular_in_place(values.as_mut());
        let raw = values.col_as_slice(0).to_vec();
        let used: Vec<f64> = raw.iter().copied().map(not_negative).collect();
        let expected = &system * ColRef::from_slice(&used);
        let mut spread = Mat::zeros(count, count);
        (0..count).for_each(|i| spread[(i, i)] = expected[i] / self.dfs[i].sqrt());
        system.solve_upper_triangular_in_place(spread.as_mut());
        Components { raw, spread }
    }
}
