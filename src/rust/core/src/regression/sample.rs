//! A fitted regression's rows, and the units that they belong to.

use super::glm::Nonlinear;
use super::LeastSquares;
use super::Table;
use crate::clusters::hierarchy::Hierarchy;
use faer::Mat;
use std::borrow::Cow;

/// The rows of a fit: the predictors that it kept, and then its residual.
pub struct Fitted<'a> {
    pub(super) fit: &'a LeastSquares,
    pub(super) table: Table<'a>,
    /// Takes a row of the table to its orthonormal columns and its residual.
    pub(super) basis: Mat<f64>,
    /// Where the fit is the linear approximation of a generalised linear model.
    pub(super) glm: Option<&'a Nonlinear<'a>>,
}

impl<'a> Fitted<'a> {
    pub fn new(table: &Table<'a>, fit: &'a LeastSquares, residuals: &'a [f64]) -> Self {
        let p = fit.rank();
        let mut basis = Mat::identity(p + 1, p + 1);
        for (i, &column) in fit.kept.iter().enumerate() {
            basis.get_mut(i, ..p).copy_from(fit.basis.get(column, ..p));
        }
        let kept = || fit.kept.iter().copied();
        let table = Table {
            columns: kept()
                .map(|j| table.columns[j])
                .chain([residuals])
                .collect(),
            origins: kept().map(|j| table.origins[j]).chain([0.0]).collect(),
            weights: table.weights,
        };
        Self {
            fit,
            table,
            basis,
            glm: None,
        }
    }

    pub fn with_glm(self, glm: Option<&'a Nonlinear<'a>>) -> Self {
        Self { glm, ..self }
    }

    pub fn rank(&self) -> usize {
        self.fit.rank()
    }
}

/// Each row's cell, and how the cells nest.
pub struct Units<'a> {
    pub cell_of_row: &'a [u32],
    pub hierarchy: &'a Hierarchy,
    pub three_stages: bool,
}

impl Units<'_> {
    pub fn psus(&self) -> usize {
        self.hierarchy.psus.child_count()
    }

    pub(super) fn psu_of_row(&self) -> Cow<'_, [u32]> {
        if !self.three_stages {
            return Cow::Borrowed(self.cell_of_row);
        }
        let psu_of_cell = self.hierarchy.cells.parent_of_child();
        let psu = |&cell: &u32| psu_of_cell[cell as usize];
        self.cell_of_row.iter().map(psu).collect()
    }

    /// Each cell's count of rows that have weight.
    pub(super) fn cell_counts(&self, table: &Table) -> Vec<f64> {
        let mut counts = vec![0u32; self.hierarchy.cells.child_count()];
        for (row, &cell) in self.cell_of_row.iter().enumerate() {
            counts[cell as usize] += u32::from(table.has_weight(row));
        }
        counts.into_iter().map(f64::from).collect()
    }

    /// The cells that have rows with weight, and each stratum's PSUs that do.
    pub fn occupied(&self, table: &Table) -> (usize, Vec<u32>) {
        let Hierarchy { cells, psus, .. } = self.hierarchy;
        let counts = table.weights.map(|_| self.cell_counts(table));
        let has_rows = |cell: usize| counts.as_ref().is_none_or(|counts| counts[cell] > 0.0);
        let in_stratum = |stratum| {
            let occupied = psus.of(stratum).filter(|&psu| cells.of(psu).any(has_rows));
            occupied.count() as u32
        };
        (
            (0..cells.child_count()).filter(|&at| has_rows(at)).count(),
            (0..psus.parent_count()).map(in_stratum).collect(),
        )
    }
}
