//! What each PSU adds to the sums behind the components.

use super::quadratic::{Quadratic, Total};
use super::reading::{unsampled, Known, Reading, Values};
use crate::components::passes::{add_scaled, Psus};
use bytemuck::{Pod, Zeroable};
use std::sync::OnceLock;

#[derive(Debug, Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Terms {
    /// The variance among PSU totals, to which the later stages also add.
    pub among_psus: Quadratic,
    /// That addition.
    pub later_stages: Quadratic,
    pub within: Quadratic,
    /// The variance among SSU totals, to which the last stage also adds.
    pub among_ssus: Quadratic,
    /// That addition.
    pub last_stage_in_ssus: Quadratic,
    pub within_ssus: Quadratic,
}

impl Terms {
    #[inline(always)]
    pub fn plus(mut self, other: &Self, scale: f64) -> Self {
        add_scaled(&mut self, other, scale);
        self
    }
}

/// Sums that the jackknife does not move.
#[derive(Debug, Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Fixed {
    /// The last stage's share of `later_stages`.
    pub last_stage: f64,
    /// Over all sampled rows, with a zero for each missing value: what the later stages add to the
    /// variance among PSUs, and the variance that the SSUs and the elements each cause.
    pub planned_later: f64,
    pub planned_ssus: f64,
    pub planned_elements: f64,
    /// The squares of each PSU's `within` and each SSU's `within_ssus`, which show how few units they rest on.
    pub squared_shares: [f64; 2],
}

#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Psu {
    pub total: Total,
    pub terms: Terms,
    pub fixed: Fixed,
}

/// What is given to a unit with one member, for a weight of one.
#[derive(Default, Clone, Copy)]
pub(super) struct StandIns {
    in_cell: Quadratic,
    among_ssus: Quadratic,
    in_psu: Quadratic,
}

/// One outcome in one group.
pub(super) struct OutcomeInGroup<'a> {
    pub values: Values<'a>,
    pub stand_ins: StandIns,
    /// Each PSU's reading, once made; empty where PSUs are so small that reading again is cheaper.
    pub readings: &'a [OnceLock<Reading>],
}

impl OutcomeInGroup<'_> {
    #[inline(always)]
    fn reading(&self, psu: usize) -> Reading {
        match self.readings.get(psu) {
            Some(kept) => *kept.get_or_init(|| Reading::of(&self.values, psu)),
            None => Reading::of(&self.values, psu),
        }
    }

    pub fn known_variances(&self, psus: Psus) -> Known {
        let mut known = Known::default();
        for psu in psus {
            add_scaled(&mut known, &self.reading(psu).known, 1.0);
        }
        known
    }

    pub fn learn(&mut self, known: &Known) {
        let lonely = self.values.sample.lonely;
        let in_cell = match self.values.sample.three_stages {
            true => lonely.ssu,
            false => lonely.psu,
        };
        self.values.whole.squares = known.squares;
        self.stand_ins = StandIns {
            in_cell: in_cell.stand_in(known.in_cells.sum, known.in_cells.count),
            among_ssus: lonely
                .psu
                .stand_in(known.among_ssus.sum, known.among_ssus.count),
            in_psu: lonely
                .either()
                .stand_in(known.in_psus.sum, known.in_psus.count),
        };
    }

    /// All of a PSU's terms but `among_psus`.
    #[inline(always)]
    pub fn psu(&self, index: usize) -> Psu {
        let read = self.reading(index);
        let (stand_in, lonely) = (self.stand_ins.in_cell, &read.lonely);
        let at_level = stand_in.at(self.values.level);
        let last_stage = read.last_stage + stand_in * lonely.last_stage;
        let within_cells = read.within + stand_in * lonely.within;
        let mut terms = Terms {
            later_stages: last_stage,
            within: within_cells,
            ..Terms::default()
        };
        let mut fixed = Fixed {
            last_stage: last_stage.at(self.values.level),
            planned_later: read.planned[0] + at_level * lonely.planned[0],
            planned_elements: read.planned[1] + at_level * lonely.planned[1],
            ..Fixed::default()
        };
        if self.values.sample.three_stages {
            let count = read.among_ssus.members;
            let correction = unsampled(
                count,
                self.values.sample.psu_sizes.map(|sizes| sizes[index]),
            );
            let second_stage = read.among_ssus.variance_or(self.stand_ins.among_ssus) * count;
            terms = Terms {
                later_stages: (second_stage - last_stage) * correction + last_stage,
                within: read.in_psu.variance_or(self.stand_ins.in_psu),
                among_ssus: second_stage * count,
                last_stage_in_ssus: last_stage * count,
                within_ssus: within_cells * count,
                among_psus: Quadratic::default(),
            };
            fixed.planned_ssus = second_stage.at(self.values.level) - fixed.planned_later;
            fixed.planned_later += fixed.planned_ssus * correction;
            fixed.squared_shares[1] =
                (read.squared_shares + at_level * at_level * lonely.squared_shares) * count * count;
        }
        fixed.squared_shares[0] = terms.within.at(self.values.level).powi(2);
        Psu {
            total: read.total,
            terms,
            fixed,
        }
    }
}
