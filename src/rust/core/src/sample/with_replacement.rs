//! The sample without credit for the share of the list that was drawn.
//!
//! A question of cause is about the process that made the population, and a census would not settle
//! it. So every PSU counts as drawn with replacement, a certain one too.

use super::psus::DrawnPsus;
use super::stages::{pick, renumber};
use super::Sample;
use crate::sampling::variance::{Stage, Variance};
use crate::Result;

impl Sample<'_> {
    /// A certain PSU joins the other PSUs of its stratum. One that has no others stands for itself
    /// alone, and keeps the units that were drawn within it.
    pub fn without_finite_credit(&self) -> Result<Sample<'static>> {
        let (drawn, units) = (&self.psus.drawn, &self.psus.primary_units);
        let (variance_strata, psus) = (self.psus.variance_strata(), drawn.certain.len());
        let is_certain = |psu: u32| drawn.certain[psu as usize];
        let drawn_stratum = |psu: u32| drawn.stratum_of_psu[psu as usize] as usize;
        let drawn_strata = (0..psus as u32).map(drawn_stratum).max().unwrap_or(0) + 1;
        let mut psus_in_stratum = vec![0; drawn_strata];
        (0..psus as u32).for_each(|psu| psus_in_stratum[drawn_stratum(psu)] += 1);
        let mut host: Vec<Option<u32>> = vec![None; drawn_strata];
        for unit in units.iter().filter(|unit| !is_certain(unit.psu)) {
            host[drawn_stratum(unit.psu)].get_or_insert(unit.stratum);
        }
        let is_whole = |psu| !is_certain(psu) || psus_in_stratum[drawn_stratum(psu)] > 1;
        let code = |(at, unit): (usize, &super::psus::PrimaryUnit)| match is_whole(unit.psu) {
            true => unit.psu,
            false => (psus + at) as u32,
        };
        let (unit_of_primary, first) = renumber(units.iter().enumerate().map(code));
        let stratum = |&at: &u32| {
            let unit = &units[at as usize];
            let apart = (variance_strata + drawn_stratum(unit.psu)) as u32;
            match is_certain(unit.psu) && is_whole(unit.psu) {
                true => host[drawn_stratum(unit.psu)].unwrap_or(apart),
                false => unit.stratum,
            }
        };
        let strata: Vec<u32> = first.iter().map(stratum).collect();
        // Units without rows stay in their strata.
        let mut sampled = vec![0.0; variance_strata + drawn_strata];
        (units.iter()).for_each(|unit| sampled[unit.stratum as usize] = unit.sampled);
        (units.iter()).for_each(|unit| sampled[unit.stratum as usize] -= 1.0);
        (strata.iter()).for_each(|&stratum| sampled[stratum as usize] += 1.0);
        let (stratum_of_unit, first_units) = renumber(strata.iter().copied());
        let stage = Stage {
            sampled: pick(&sampled, &pick(&strata, &first_units)),
            fraction: vec![0.0; first.len()],
            parent_of_unit: Vec::new(),
            stratum_of_unit,
        };
        let drawn = DrawnPsus {
            psu_of_unit: first.iter().map(|&at| units[at as usize].psu).collect(),
            stratum_of_psu: drawn.stratum_of_psu.clone(),
            certain: (0..psus as u32).map(|psu| !is_whole(psu)).collect(),
        };
        let new_unit = pick(&unit_of_primary, &self.psus.primary_of_unit);
        Sample::new(
            Variance::new(vec![stage], self.variance.lonely_rule())?,
            pick(&new_unit, &self.unit_of_row),
            Some(drawn),
        )
    }
}
