//! What a survey design's calibration and finite-population corrections do to a group's variance.

use crate::error::ensure;
use crate::sample::Sample;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::Result;

/// A design whose groups are each a population of their own.
pub struct Groups<'a> {
    design: &'a Sample<'a>,
    weights: &'a [f64],
    groups: Vec<Group>,
}

struct Group {
    /// Those of positive weight.
    rows: Vec<usize>,
    /// Each one's unit of the last stage, as `variance` numbers them.
    units: Vec<usize>,
    variance: Variance,
}

#[derive(Debug, Clone, Copy)]
pub struct GroupVariance {
    /// Of the total of the values minus their centre.
    pub variance: f64,
    /// Calibration carries a little of a group's variance to the rows outside it. `variance` has
    /// been multiplied by this.
    pub inflation: f64,
}

/// The distinct codes in order, and each one's place among them.
fn renumber(codes: impl Iterator<Item = u32> + Clone) -> (Vec<u32>, Vec<u32>) {
    let mut kept: Vec<u32> = codes.clone().collect();
    kept.sort_unstable();
    kept.dedup();
    let place = |code| kept.partition_point(|&other| other < code) as u32;
    let places = codes.map(place).collect();
    (kept, places)
}

/// The design of some units of the last stage, as if no other PSUs had been drawn unless those are kept.
fn restricted(
    whole: &Variance,
    mut units: Vec<u32>,
    lonely: Lonely,
    keep_emptied: bool,
) -> Result<Variance> {
    let mut stages = Vec::new();
    for stage in whole.stages().rev() {
        let kept = || units.iter().map(|&unit| unit as usize);
        let (strata, stratum_of_unit) = renumber(kept().map(|unit| stage.stratum_of_unit[unit]));
        let (parents, parent_of_unit) =
            renumber(kept().filter_map(|unit| stage.parent_of_unit.get(unit).copied()));
        let mut sampled: Vec<f64> = strata
            .iter()
            .map(|&at| stage.sampled[at as usize])
            .collect();
        if stage.parent_of_unit.is_empty() && !keep_emptied {
            sampled.fill(0.0);
            stratum_of_unit
                .iter()
                .for_each(|&at| sampled[at as usize] += 1.0);
        }
        let fraction = kept().map(|unit| stage.fraction[unit]).collect();
        stages.insert(
            0,
            Stage {
                stratum_of_unit,
                fraction,
                sampled,
                parent_of_unit,
            },
        );
        units = parents;
    }
    Variance::new(stages, lonely)
}

impl<'a> Groups<'a> {
    pub fn new(
        design: &'a Sample<'a>,
        weights: &'a [f64],
        group_of_row: &[u32],
        lonely: Lonely,
        keep_emptied: bool,
    ) -> Result<Self> {
        ensure(
            weights.len() == design.rows() && group_of_row.len() == design.rows(),
            "a weight and a group per row",
        )?;
        let mut rows = vec![Vec::new(); crate::rows::members::count_parents(group_of_row)];
        for row in (0..weights.len()).filter(|&row| weights[row] > 0.0) {
            rows[group_of_row[row] as usize].push(row);
        }
        let group = |rows: Vec<usize>| {
            let (kept, units) = renumber(rows.iter().map(|&row| design.unit_of_row[row]));
            Ok(Group {
                rows,
                units: units.into_iter().map(|unit| unit as usize).collect(),
                variance: restricted(&design.variance, kept, lonely, keep_emptied)?,
            })
        };
        let groups = rows.into_iter().map(group).collect::<Result<_>>()?;
        Ok(Self {
            design,
            weights,
            groups,
        })
    }

    pub fn count(&self) -> usize {
        self.groups.len()
    }

    /// `values` has NaN where one is missing. If the design is calibrated, the group's rows of
    /// `residuals` get what that leaves of their values.
    pub fn variance(
        &self,
        group: usize,
        values: &[f64],
        centre: f64,
        residuals: &mut [f64],
    ) -> Result<GroupVariance> {
        let (design, group) = (self.design, &self.groups[group]);
        ensure(values.len() == design.rows(), "a value per row")?;
        let cases = || {
            (group.rows.iter().copied().zip(&group.units)).filter(|&(row, _)| !values[row].is_nan())
        };
        let score = |row: usize| self.weights[row] * (values[row] - centre);
        let mut totals: Vec<_> = (0..group.variance.units() as u32)
            .map(|unit| (unit, 0.0))
            .collect();
        let mut inflation = 1.0;
        if design.calibration.is_empty() {
            cases().for_each(|(row, &unit)| totals[unit].1 += score(row));
        } else {
            let (mut left, mut inside) = (vec![0.0; design.rows()], vec![0.0; design.rows()]);
            cases().for_each(|(row, _)| left[row] = score(row));
            design.residuals(&mut left)?;
            for (row, &unit) in cases() {
                inside[row] = left[row];
                totals[unit].1 += left[row];
                residuals[row] = left[row] / self.weights[row];
            }
            let ratio = design.variance_of(&left)? / design.variance_of(&inside)?;
            inflation = if ratio.is_finite() { ratio } else { 1.0 };
        }
        let variance = inflation
            * group
                .variance
                .of_sparse(&totals, &mut group.variance.workspace());
        Ok(GroupVariance {
            variance,
            inflation,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_counts_only_its_own_psus() {
        let stage = Stage {
            stratum_of_unit: vec![0; 5],
            fraction: vec![0.25; 5],
            sampled: vec![9.0],
            parent_of_unit: Vec::new(),
        };
        let variance = Variance::new(vec![stage], Lonely::Nothing).unwrap();
        let design = Sample::new(variance, (0..5).collect(), None).unwrap();
        let groups = Groups::new(
            &design,
            &[2.0, 2.0, 2.0, 2.0, 0.0],
            &[0, 1, 1, 1, 1],
            Lonely::Nothing,
            false,
        )
        .unwrap();
        let of_group = groups
            .variance(1, &[50.0, 1.0, 2.0, 6.0, 70.0], 0.0, &mut [])
            .unwrap();
        // Three totals whose variance is 28.
        assert!((of_group.variance - 0.75 * 3.0 * 28.0).abs() < 1e-12);
    }
}
