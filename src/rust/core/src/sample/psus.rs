//! A sample's PSUs as they were drawn, and the one rule for its degrees of freedom.
//!
//! The stages of the variance do not always start with the PSUs. In a certain PSU, the first units
//! that were left to chance are those drawn within it, and pairs of PSUs may form a stage above them.
//! The *primary units* are the PSUs, or in a certain PSU the units of its next stage.

use super::stages::renumber;
use crate::error::ensure;
use crate::sampling::variance::{Lonely, Stage, Variance};
use crate::sampling::Sparse;
use crate::Result;

/// What a draw says of its PSUs.
#[derive(Debug, Default, Clone)]
pub struct DrawnPsus {
    /// For each unit of the last stage.
    pub psu_of_unit: Vec<u32>,
    pub stratum_of_psu: Vec<u32>,
    /// A PSU of which only a segment was listed is not certain here.
    pub certain: Vec<bool>,
}

#[derive(Debug, Clone, Copy)]
pub struct PrimaryUnit {
    pub psu: u32,
    /// Its stratum in the variance, numbered over all stages.
    pub stratum: u32,
    pub fraction: f64,
    /// The units sampled in that stratum.
    pub sampled: f64,
}

pub struct Psus {
    pub drawn: DrawnPsus,
    pub primary_units: Vec<PrimaryUnit>,
    /// For each unit of the last stage.
    pub primary_of_unit: Vec<u32>,
    /// For each unit of the last stage, the product of its sampling fractions at all stages.
    pub fraction_of_unit: Vec<f64>,
    lonely: Lonely,
}

/// What the place of an estimate's cases allows to be said of its variance.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Support {
    /// The design's degrees of freedom: the PSUs that have cases, certain or not, less their strata.
    /// Where all those of a stratum are certain, the units drawn within them count in their place.
    pub df: f64,
    /// No case was left to chance.
    pub is_census: bool,
    /// The cases lie in one PSU, or only in strata of one PSU, which show no variance.
    pub shows_no_variance: bool,
}

/// Scratch memory for [`Psus::support`].
pub struct SupportWorkspace {
    primary_units: Sparse<()>,
    psus: Sparse<()>,
    /// Has a stratum of the draw a PSU with cases that was left to chance?
    has_chance: Sparse<bool>,
    variance_strata: Sparse<()>,
}

impl DrawnPsus {
    fn of_first_stage(first: &Stage, psu_of_unit: &[u32]) -> Self {
        Self {
            psu_of_unit: psu_of_unit.to_vec(),
            stratum_of_psu: first.stratum_of_unit.clone(),
            certain: first.fraction.iter().map(|&f| f == 1.0).collect(),
        }
    }

    fn fits(&self, units: usize) -> bool {
        let psus = self.certain.len();
        self.psu_of_unit.len() == units
            && self.stratum_of_psu.len() == psus
            && self.psu_of_unit.iter().all(|&psu| (psu as usize) < psus)
    }

    /// For each stratum of the first stage: does one of its units hold several PSUs?
    fn strata_of_pairs(&self, first: &Stage, top_of_unit: &[u32]) -> Vec<bool> {
        let mut psu_of_top = vec![None; first.fraction.len()];
        let mut of_pairs = vec![false; first.sampled.len()];
        for (&top, &psu) in top_of_unit.iter().zip(&self.psu_of_unit) {
            if *psu_of_top[top as usize].get_or_insert(psu) != psu {
                of_pairs[first.stratum_of_unit[top as usize] as usize] = true;
            }
        }
        of_pairs
    }
}

impl Psus {
    pub(super) fn new(variance: &Variance, drawn: Option<DrawnPsus>) -> Result<Self> {
        let stages: Vec<&Stage> = variance.stages().collect();
        let ancestors = variance.ancestors();
        let drawn = drawn.unwrap_or_else(|| DrawnPsus::of_first_stage(stages[0], &ancestors[0]));
        ensure(drawn.fits(variance.units()), "a PSU per unit")?;
        let of_pairs = drawn.strata_of_pairs(stages[0], &ancestors[0]);
        let at = |depth: usize, unit: usize| ancestors[depth][unit] as usize;
        let depth_of = |unit: usize| {
            let top = at(0, unit);
            let in_pair = of_pairs[stages[0].stratum_of_unit[top] as usize];
            let is_certain = stages[0].fraction[top] == 1.0;
            let below =
                |stage: &&Stage| in_pair || (is_certain && stage.fraction[at(1, unit)] < 1.0);
            usize::from(stages.get(1).is_some_and(below))
        };
        let (psus, strata) = (stages[0].fraction.len(), stages[0].sampled.len());
        let code = |unit| (depth_of(unit) * psus + at(depth_of(unit), unit)) as u32;
        let (primary_of_unit, first_units) = renumber((0..variance.units()).map(code));
        let primary_unit = |&unit: &u32| {
            let depth = depth_of(unit as usize);
            let (stage, place) = (stages[depth], at(depth, unit as usize));
            let stratum = stage.stratum_of_unit[place];
            PrimaryUnit {
                psu: drawn.psu_of_unit[unit as usize],
                stratum: (depth * strata) as u32 + stratum,
                fraction: stage.fraction[place],
                sampled: stage.sampled[stratum as usize],
            }
        };
        let fraction = |unit: usize| -> f64 {
            let fractions = (0..stages.len()).map(|depth| stages[depth].fraction[at(depth, unit)]);
            fractions.product()
        };
        Ok(Self {
            primary_units: first_units.iter().map(primary_unit).collect(),
            fraction_of_unit: (0..variance.units()).map(fraction).collect(),
            lonely: variance.lonely_rule(),
            primary_of_unit,
            drawn,
        })
    }

    /// Each PSU as a unit of a first stage, whose `stratum` is numbered anew. The certain ones of a
    /// stratum form a stratum of their own, which is taken whole.
    pub fn for_planning(&self) -> Vec<PrimaryUnit> {
        let drawn = &self.drawn;
        let (strata, mut planned) = (self.variance_strata(), vec![None; drawn.certain.len()]);
        // A lone unit of a certain PSU may have been joined with a stratum of PSUs.
        let mut within_certain = vec![0.0; strata];
        for unit in &self.primary_units {
            within_certain[unit.stratum as usize] += f64::from(drawn.certain[unit.psu as usize]);
            planned[unit.psu as usize] = Some(*unit);
        }
        let mut planned: Vec<PrimaryUnit> = planned.into_iter().flatten().collect();
        let stratum = |unit: &PrimaryUnit| match drawn.certain[unit.psu as usize] {
            true => strata as u32 + drawn.stratum_of_psu[unit.psu as usize],
            false => unit.stratum,
        };
        let (numbers, first) = renumber(planned.iter().map(stratum));
        let mut present = vec![0.0; first.len()];
        numbers
            .iter()
            .for_each(|&number| present[number as usize] += 1.0);
        for (unit, number) in planned.iter_mut().zip(numbers) {
            (unit.fraction, unit.sampled) = match drawn.certain[unit.psu as usize] {
                true => (1.0, present[number as usize]),
                false => (
                    unit.fraction,
                    unit.sampled - within_certain[unit.stratum as usize],
                ),
            };
            unit.stratum = number;
        }
        planned
    }

    pub fn variance_strata(&self) -> usize {
        let strata = self.primary_units.iter().map(|unit| unit.stratum + 1);
        strata.max().unwrap_or(0) as usize
    }

    pub fn workspace(&self) -> SupportWorkspace {
        let strata = self.drawn.stratum_of_psu.iter().map(|stratum| stratum + 1);
        SupportWorkspace {
            primary_units: Sparse::new(self.primary_units.len()),
            psus: Sparse::new(self.drawn.certain.len()),
            has_chance: Sparse::new(strata.max().unwrap_or(0) as usize),
            variance_strata: Sparse::new(self.variance_strata()),
        }
    }

    /// `units` are those of the last stage that have cases. They may repeat.
    pub fn support(
        &self,
        units: impl Iterator<Item = u32>,
        workspace: &mut SupportWorkspace,
    ) -> Support {
        let mut is_census = true;
        for unit in units {
            is_census &= self.fraction_of_unit[unit as usize] == 1.0;
            workspace
                .primary_units
                .at(self.primary_of_unit[unit as usize] as usize);
        }
        let with_cases = workspace.primary_units.drain();
        let with_cases: Vec<&PrimaryUnit> =
            with_cases.map(|(at, ())| &self.primary_units[at]).collect();
        let is_certain = |unit: &PrimaryUnit| self.drawn.certain[unit.psu as usize];
        let drawn_stratum =
            |unit: &PrimaryUnit| self.drawn.stratum_of_psu[unit.psu as usize] as usize;
        for unit in &with_cases {
            *workspace.has_chance.at(drawn_stratum(unit)) |= !is_certain(unit);
        }
        let mut within_certain = 0;
        for unit in &with_cases {
            let among_psus = *workspace.has_chance.at(drawn_stratum(unit));
            if among_psus {
                workspace.psus.at(unit.psu as usize);
            } else {
                within_certain += 1;
            }
            if !(among_psus && is_certain(unit)) {
                workspace.variance_strata.at(unit.stratum as usize);
            }
        }
        workspace.has_chance.drain().for_each(drop);
        let counted = workspace.psus.drain().count() + within_certain;
        let is_lonely = |unit: &&PrimaryUnit| unit.sampled == 1.0 && unit.fraction < 1.0;
        let all_lonely = self.lonely != Lonely::Adjust && with_cases.iter().all(is_lonely);
        Support {
            df: counted as f64 - workspace.variance_strata.drain().count() as f64,
            is_census,
            shows_no_variance: all_lonely
                || matches!(with_cases[..], [only] if only.fraction < 1.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A town of four elements, which stand in the first stage, and three villages.
    fn town_and_villages(stratum_of_town: u32) -> Psus {
        let stage = Stage {
            stratum_of_unit: vec![0, 0, 0, 0, 1, 1, 1],
            fraction: vec![0.1; 7],
            sampled: vec![4.0, 3.0],
            parent_of_unit: Vec::new(),
        };
        let drawn = DrawnPsus {
            psu_of_unit: vec![0, 0, 0, 0, 1, 2, 3],
            stratum_of_psu: vec![stratum_of_town, 0, 0, 0],
            certain: vec![true, false, false, false],
        };
        Psus::new(
            &Variance::new(vec![stage], Lonely::Nothing).unwrap(),
            Some(drawn),
        )
        .unwrap()
    }

    #[test]
    fn a_town_counts_as_one_psu_unless_it_stands_alone() {
        let df =
            |psus: Psus, units: std::ops::Range<u32>| psus.support(units, &mut psus.workspace()).df;
        assert_eq!(df(town_and_villages(0), 0..7), 3.0);
        assert_eq!(df(town_and_villages(0), 0..3), 2.0);
        assert_eq!(df(town_and_villages(1), 0..7), 3.0 + 2.0);
    }
}
