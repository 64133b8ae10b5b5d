//! The two passes of a step. Each takes a block of rows from the linear predictor to its result
//! while the block is in the cache, so that the table is read from memory once.

use super::{Family, Model};
use crate::linalg::{add_lower, mirror};
use crate::regression::passes::row_tasks;
use crate::rows::column::blocks;
use crate::{Result, Runtime};
use faer::Mat;
use std::ops::Range;

/// A block of ten predictors then stays in the processor's nearest cache.
const BLOCK_ROWS: usize = 256;
const LANES: usize = 8;

/// The weighted least-squares problem that a step solves.
pub(super) struct Linearised {
    /// Of the predictors and then the working residual.
    pub products: Mat<f64>,
    pub deviance: f64,
    pub total_weight: f64,
}

/// How a step moves the rows' linear predictors, and what else is learnt in writing the rows.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Movement {
    /// The largest move, as a share of one plus the linear predictor's size.
    pub relative: f64,
    /// The largest move of a row toward its response, where that is an end of the range.
    pub outward: f64,
    /// The largest of all other moves.
    pub other: f64,
    /// What the step's deviance leaves out.
    pub saturated_deviance: f64,
}

/// A task's buffers, with a value for each row of a block.
struct Block {
    eta: [f64; BLOCK_ROWS],
    weights: [f64; BLOCK_ROWS],
    scores: [f64; BLOCK_ROWS],
    deviances: [f64; BLOCK_ROWS],
}

#[inline(always)]
fn sum(values: &[f64]) -> f64 {
    let groups = values.chunks_exact(LANES);
    let rest: f64 = groups.remainder().iter().sum();
    let mut lanes = [0.0; LANES];
    for group in groups {
        (0..LANES).for_each(|lane| lanes[lane] += group[lane]);
    }
    lanes.iter().sum::<f64>() + rest
}

impl Block {
    fn new() -> Self {
        let zeros = [0.0; BLOCK_ROWS];
        Self {
            eta: zeros,
            weights: zeros,
            scores: zeros,
            deviances: zeros,
        }
    }

    /// Without `coefficients`, each row starts from its own response, and its working residual
    /// takes in that start, so that the step is one from zero.
    #[inline(always)]
    fn linearise(&mut self, model: &Model, coefficients: Option<&[f64]>, rows: Range<usize>) {
        let (count, response) = (rows.len(), &model.response()[rows.clone()]);
        let offsets = model.offset.map(|offset| &offset[rows.clone()]);
        let eta = &mut self.eta[..count];
        match (coefficients, offsets) {
            (None, _) => (eta.iter_mut().zip(response))
                .for_each(|(eta, &y)| *eta = model.family.first_eta(y)),
            (_, Some(offsets)) => eta.copy_from_slice(offsets),
            (_, None) => eta.fill(0.0),
        }
        model.add_predictors(eta, coefficients.unwrap_or_default(), rows.start);
        // A loop for each family, in which the compiler knows it.
        match model.family {
            Family::Gaussian => self.fill(Family::Gaussian, response),
            Family::Logit => self.fill(Family::Logit, response),
            Family::Probit => self.fill(Family::Probit, response),
            Family::Poisson => self.fill(Family::Poisson, response),
        }
        if coefficients.is_none() {
            for row in 0..count {
                self.scores[row] += self.weights[row]
                    * (self.eta[row] - offsets.map_or(0.0, |offsets| offsets[row]));
            }
        }
        if let Some(prior) = model.table.weights {
            for terms in [&mut self.weights, &mut self.scores, &mut self.deviances] {
                (terms.iter_mut().zip(&prior[rows.clone()]))
                    .for_each(|(term, prior)| *term *= prior);
            }
        }
    }

    #[inline(always)]
    fn fill(&mut self, family: Family, response: &[f64]) {
        for (row, &y) in response[..response.len().min(BLOCK_ROWS)]
            .iter()
            .enumerate()
        {
            let working = family.working(self.eta[row], y);
            self.weights[row] = working.weight;
            self.scores[row] = working.score;
            self.deviances[row] = working.deviance;
        }
    }
}

/// Runs `work` with the processor's widest vector instructions.
#[inline(always)]
fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

impl Model<'_> {
    /// Adds the centred predictors times `coefficients`, from row `first` on.
    #[inline(always)]
    fn add_predictors(&self, sums: &mut [f64], coefficients: &[f64], first: usize) {
        // A few rows of every column at a time, so that the processor fetches all columns at once.
        const GROUP: usize = 32;
        let columns = self
            .table
            .columns
            .iter()
            .zip(&self.table.origins)
            .zip(coefficients);
        let whole = sums.len() / GROUP * GROUP;
        for (group, sums) in sums.chunks_exact_mut(GROUP).enumerate() {
            let mut totals = [0.0; GROUP];
            totals.copy_from_slice(sums);
            for ((column, origin), coefficient) in columns.clone() {
                let values = &column[first + group * GROUP..][..GROUP];
                (0..GROUP).for_each(|row| totals[row] += (values[row] - origin) * coefficient);
            }
            sums.copy_from_slice(&totals);
        }
        for ((column, origin), coefficient) in columns {
            for (sum, value) in sums[whole..].iter_mut().zip(&column[first + whole..]) {
                *sum += (value - origin) * coefficient;
            }
        }
    }

    pub(super) fn linearise(
        &self,
        coefficients: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Linearised> {
        let (table, width) = (&self.table, self.table.columns.len());
        let tasks = row_tasks(table.rows(), 0);
        let empty = || Linearised {
            products: Mat::zeros(width, width),
            deviance: 0.0,
            total_weight: 0.0,
        };
        let mut whole = empty();
        runtime.map_in_order(
            tasks.len(),
            |task, pulse| {
                let (mut part, mut block) = (empty(), Block::new());
                let mut scaled = Mat::zeros(BLOCK_ROWS.min(table.rows()), width);
                for rows in blocks(tasks[task].clone(), BLOCK_ROWS).take_while(|_| pulse(0.0)) {
                    vectorised(
                        #[inline(always)]
                        || {
                            block.linearise(self, coefficients, rows.clone());
                            let roots = &mut block.weights[..rows.len()];
                            part.deviance += sum(&block.deviances[..rows.len()]);
                            part.total_weight += sum(roots);
                            roots.iter_mut().for_each(|weight| *weight = weight.sqrt());
                            for j in 0..width - 1 {
                                let (values, origin) =
                                    (&table.columns[j][rows.clone()], table.origins[j]);
                                for ((slot, value), root) in scaled
                                    .col_as_slice_mut(j)
                                    .iter_mut()
                                    .zip(values)
                                    .zip(&*roots)
                                {
                                    *slot = (value - origin) * root;
                                }
                            }
                            let residuals = scaled.col_as_slice_mut(width - 1);
                            for ((slot, score), root) in
                                residuals.iter_mut().zip(&block.scores).zip(&*roots)
                            {
                                *slot = score / (root + f64::MIN_POSITIVE);
                            }
                        },
                    );
                    add_lower(
                        &mut part.products,
                        scaled.subrows(0, rows.len()).transpose(),
                    );
                }
                part
            },
            |part| {
                whole.products += part.products;
                whole.deviance += part.deviance;
                whole.total_weight += part.total_weight;
                Ok(())
            },
        )?;
        whole.products = mirror(whole.products);
        Ok(whole)
    }

    /// Writes each row's linear predictor and mean, for the `centred` coefficients.
    pub fn write_predictions(
        &self,
        centred: &[f64],
        predictors: &mut [f64],
        means: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        let tasks = row_tasks(self.table.rows(), 0);
        let size = tasks[0].len();
        let outputs = predictors.chunks_mut(size).zip(means.chunks_mut(size));
        runtime.map(tasks.iter().zip(outputs), |(rows, (etas, means)), _| {
            match self.offset {
                Some(offset) => etas.copy_from_slice(&offset[rows.clone()]),
                None => etas.fill(0.0),
            }
            vectorised(
                #[inline(always)]
                || self.add_predictors(etas, centred, rows.start),
            );
            (means.iter_mut().zip(etas)).for_each(|(mean, eta)| *mean = self.family.mean(*eta));
        })?;
        Ok(())
    }

    /// Writes the working weights at `coefficients`, and the working residuals that `step` leaves.
    pub(super) fn write_rows(
        &self,
        coefficients: Option<&[f64]>,
        step: &[f64],
        weights: &mut [f64],
        residuals: &mut [f64],
        runtime: Runtime,
    ) -> Result<Movement> {
        let tasks = row_tasks(self.table.rows(), 0);
        let outputs = weights
            .chunks_mut(tasks[0].len())
            .zip(residuals.chunks_mut(tasks[0].len()));
        let parts = runtime.map(
            tasks.iter().zip(outputs),
            |(task, (weights, residuals)), pulse| {
                let (mut movement, mut block) = (Movement::default(), Block::new());
                let outputs = weights
                    .chunks_mut(BLOCK_ROWS)
                    .zip(residuals.chunks_mut(BLOCK_ROWS));
                for (rows, (weights, residuals)) in blocks(task.clone(), BLOCK_ROWS)
                    .zip(outputs)
                    .take_while(|_| pulse(0.0))
                {
                    vectorised(
                        #[inline(always)]
                        || {
                            block.linearise(self, coefficients, rows.clone());
                            weights.copy_from_slice(&block.weights[..rows.len()]);
                            residuals.fill(0.0);
                            self.add_predictors(residuals, step, rows.start);
                            movement.add(self.movement(&block, residuals, rows.clone()));
                            for ((residual, score), weight) in
                                residuals.iter_mut().zip(&block.scores).zip(&*weights)
                            {
                                *residual = if *weight > 0.0 {
                                    score / weight - *residual
                                } else {
                                    0.0
                                };
                            }
                        },
                    );
                }
                movement
            },
        )?;
        let mut whole = Movement::default();
        parts.into_iter().for_each(|part| whole.add(part));
        Ok(whole)
    }

    #[inline(always)]
    fn movement(&self, block: &Block, moves: &[f64], rows: Range<usize>) -> Movement {
        let ([lowest, highest], response) = (self.family.range(), &self.response()[rows.clone()]);
        // Numbers that are not negative are ordered as their bits are, whose maximum can be vectorised.
        let (mut relative, mut outward, mut other, mut has_inner) = (0i64, 0i64, 0i64, false);
        let terms = block.eta.iter().zip(&block.weights);
        for ((&change, &y), (eta, &weight)) in moves.iter().zip(response).zip(terms) {
            let size = if weight > 0.0 { change.abs() } else { 0.0 };
            let is_outward = y == if change > 0.0 { highest } else { lowest };
            relative = relative.max((size / (1.0 + eta.abs())).to_bits() as i64);
            outward = outward.max(if is_outward { size.to_bits() as i64 } else { 0 });
            other = other.max(if is_outward { 0 } else { size.to_bits() as i64 });
            has_inner |= (y != lowest) & (y != highest);
        }
        let prior = |row: usize| self.table.weights.map_or(1.0, |weights| weights[row]);
        let saturated = |(row, &y)| prior(row) * self.family.saturated_deviance(y);
        let [relative, outward, other] =
            [relative, outward, other].map(|bits| f64::from_bits(bits as u64));
        Movement {
            relative,
            outward,
            other,
            saturated_deviance: match has_inner && highest.is_finite() {
                true => rows.zip(response).map(saturated).sum(),
                false => 0.0,
            },
        }
    }
}

impl Movement {
    fn add(&mut self, part: Self) {
        self.relative = self.relative.max(part.relative);
        self.outward = self.outward.max(part.outward);
        self.other = self.other.max(part.other);
        self.saturated_deviance += part.saturated_deviance;
    }
}
