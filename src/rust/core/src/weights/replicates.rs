//! The response step, repeated in each replicate.
//!
//! Replicates take credit for the share π of the population that was drawn, but a response, with its
//! chance p, is left to chance even in a census. They therefore lack π(1 − p) of each respondent's
//! squared residual. Where that matters, a random sign in each replicate puts it back.
//!
//! The PSU factor stays as it is: a replicate keeps the number of PSUs that were reached.

use super::resampling::shares;
use super::response::response_classes;
use super::{Answers, FinalWeights, Visit};
use crate::error::ensure;
use crate::sample::drawn::{Drawn, Options};
use crate::sampling::variance::Lonely;
use crate::{Result, Runtime};
use fastrand::Rng;

/// A share of a respondent's variance that is too small to put back.
const NEGLIGIBLE: f64 = 0.05;

pub struct ReplicateWeights<'a> {
    pub weights: &'a [&'a [f64]],
    pub multipliers: &'a [f64],
    /// For the signs. `None` for replicates that were made elsewhere, whose credit is unknown.
    pub seed: Option<u64>,
}

/// A respondent whose weight goes up or down by the share `spread`.
struct Perturbed {
    row: usize,
    spread: f64,
    seed: u64,
}

impl ReplicateWeights<'_> {
    fn perturbed(
        &self,
        drawn: &Drawn,
        answers: &Answers,
        full: &FinalWeights,
        runtime: Runtime,
    ) -> Result<Vec<Perturbed>> {
        let (Some(seed), columns) = (self.seed, drawn.columns) else {
            return Ok(Vec::new());
        };
        let options = Options {
            weights: columns.weight,
            pairs: None,
            pool: true,
            lonely: Lonely::Nothing,
        };
        let sample = drawn.sample(options, runtime)?.0;
        let chances = shares(&sample).pop().unwrap_or_default();
        let (elements, members) = (
            columns.element.to_doubles(),
            columns.member.map(|all| all.to_doubles()),
        );
        let perturb = |row: usize| {
            let (chance, response) = (
                chances[sample.unit_of_row[row] as usize],
                full.response_factor[row].recip(),
            );
            let lacking = chance * (1.0 - response);
            let matters = answers.visits[row] == Visit::Responded
                && columns.weight[row] > 0.0
                && lacking > NEGLIGIBLE * (1.0 - chance * response);
            matters.then(|| {
                let square = |(weights, multiplier): (&&[f64], &f64)| {
                    multiplier * (weights[row] / columns.weight[row]).powi(2)
                };
                let squares: f64 = self.weights.iter().zip(self.multipliers).map(square).sum();
                // The unit's own numbers make the signs the same in any order of the rows.
                let member = members.as_ref().map_or(0.0, |members| members[row]);
                let ids = [
                    drawn.units.cell_of_row[row].into(),
                    elements[row] as u64,
                    member as u64,
                ];
                Perturbed {
                    row,
                    spread: (lacking / squares).sqrt().min(1.0),
                    seed: ids
                        .iter()
                        .fold(seed, |seed, id| Rng::with_seed(seed ^ id).u64(..)),
                }
            })
        };
        Ok((0..drawn.units.rows()).filter_map(perturb).collect())
    }

    /// Writes the respondents' final weights in each replicate, and counts the replicates that lack
    /// a class's respondents although they have others of it.
    pub fn adjust(
        &self,
        drawn: &Drawn,
        answers: &Answers,
        full: &FinalWeights,
        output: Vec<&mut [f64]>,
        runtime: Runtime,
    ) -> Result<usize> {
        let rows = drawn.units.rows();
        ensure(
            self.weights.iter().all(|weights| weights.len() == rows),
            "a weight per replicate",
        )?;
        let class_of_row = answers.class_of_row.unwrap_or(&full.stratum_of_row);
        let psu_factors: Vec<f64> = (0..rows)
            .map(|row| full.psu_factor[row] / drawn.units.cell(row).psu_factor)
            .collect();
        let respondents: Vec<usize> = (0..rows)
            .filter(|&row| answers.visits[row] == Visit::Responded)
            .collect();
        let (perturbed, visits) = (
            self.perturbed(drawn, answers, full, runtime)?,
            answers.visits,
        );
        let tasks = self.weights.iter().zip(output).zip(0u64..);
        let lacking = runtime.map(tasks, |((weights, output), replicate), _| {
            let mut reached: Vec<f64> = weights
                .iter()
                .zip(&psu_factors)
                .map(|(w, f)| w * f)
                .collect();
            let mut classes = response_classes(class_of_row, visits, &reached)?;
            for &Perturbed { row, spread, seed } in &perturbed {
                let is_up = Rng::with_seed(Rng::with_seed(seed ^ replicate).u64(..)).bool();
                let change = reached[row] * if is_up { spread } else { -spread };
                reached[row] += change;
                classes[class_of_row[row] as usize].responded += change;
            }
            let factor = |class: &super::Class| match class.responded > 0.0 {
                true => full.scale * class.eligible / class.responded,
                false => 0.0,
            };
            let factors: Vec<f64> = classes.iter().map(factor).collect();
            for (slot, &row) in output.iter_mut().zip(&respondents) {
                *slot = reached[row] * factors[class_of_row[row] as usize];
            }
            let mut classes = classes.iter().zip(&full.classes);
            Ok(classes.any(|(own, full)| {
                own.responded <= 0.0 && own.eligible > 0.0 && full.responded > 0.0
            }))
        })?;
        lacking
            .into_iter()
            .map(|lacks: Result<bool>| lacks.map(usize::from))
            .sum()
    }
}
