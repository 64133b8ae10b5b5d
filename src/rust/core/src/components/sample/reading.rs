//! One walk over a PSU's cells. What stands in for the variance of a unit with one member is not known
//! until all PSUs are read, so such units are summed apart.

use super::quadratic::{Distances, Quadratic, Total};
use super::WeightedSample;
use crate::rows::summary::WeightedMoments;
use bytemuck::{Pod, Zeroable};

/// One outcome's moments in each cell, and in one group as a whole.
pub(super) struct Values<'a> {
    pub sample: &'a WeightedSample<'a>,
    pub cells: &'a [WeightedMoments],
    pub whole: WeightedMoments,
    /// What each element's deviation from the mean is raised by.
    pub level: f64,
}

/// One minus the sampling fraction, which is zero without population counts.
#[inline(always)]
pub(super) fn unsampled(sampled: f64, size: Option<f64>) -> f64 {
    size.map_or(1.0, |size| 1.0 - sampled / size)
}

/// The variance among a unit's members, with its weight divided out so that it can stand in for another's.
#[derive(Default, Clone, Copy)]
pub(super) struct Spread {
    /// Zero if there is none.
    unweighted: Quadratic,
    has_variance: bool,
    squared_weight: f64,
    pub members: f64,
}

impl Spread {
    #[inline(always)]
    fn new(squares: Quadratic, members: f64, weight: f64) -> Self {
        // Without a branch, since lonely units come at random. Their squares are zero.
        let divisor = (weight * weight * (members - 1.0)).max(f64::MIN_POSITIVE);
        let has_variance = (members > 1.0) & (weight > 0.0);
        Self {
            unweighted: squares * (f64::from(has_variance) / divisor),
            has_variance,
            squared_weight: weight * weight,
            members,
        }
    }

    #[inline(always)]
    pub fn variance_or(&self, stand_in: Quadratic) -> Quadratic {
        (if self.has_variance {
            self.unweighted
        } else {
            stand_in
        }) * self.squared_weight
    }
}

#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Variances {
    pub sum: Quadratic,
    pub count: f64,
}

impl Variances {
    #[inline(always)]
    fn add(&mut self, unit: &Spread) {
        self.sum += unit.unweighted;
        self.count += f64::from(unit.has_variance);
    }
}

/// The variances that exist at each level, and Σ w (y − mean)².
#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Known {
    pub in_cells: Variances,
    pub among_ssus: Variances,
    pub in_psus: Variances,
    pub squares: f64,
}

/// What cells with one value add to the sums of a [`Reading`], for a stand-in of one.
#[derive(Default, Clone, Copy)]
pub(super) struct LonelyCells {
    pub last_stage: f64,
    pub within: f64,
    pub planned: [f64; 2],
    pub squared_shares: f64,
}

#[derive(Default, Clone, Copy)]
pub(super) struct Reading {
    pub total: Total,
    pub known: Known,
    /// Σ count × variance over the cells, with their finite-population corrections.
    pub last_stage: Quadratic,
    /// Σ count² × variance, and the sum of those terms' squares.
    pub within: Quadratic,
    pub squared_shares: f64,
    /// Σ rows × variance with a zero for each missing value: with the corrections, and without.
    pub planned: [f64; 2],
    pub lonely: LonelyCells,
    /// For three stages.
    pub among_ssus: Spread,
    pub in_psu: Spread,
}

impl Reading {
    #[inline(always)]
    pub fn of(values: &Values, psu: usize) -> Self {
        let sample = values.sample;
        if sample.three_stages {
            return Self::of_ssus(values, psu);
        }
        let mut read = Self::default();
        let cell = sample.hierarchy.cells.first(psu);
        read.add_cell(values, cell, sample.psu_sizes.map(|sizes| sizes[psu]));
        read
    }

    fn of_ssus(values: &Values, psu: usize) -> Self {
        let sample = values.sample;
        let ssus = || sample.sampled_cells(psu);
        let first = ssus()
            .map(|ssu| values.cells[ssu])
            .find(|ssu| ssu.count > 0.0)
            .unwrap_or_default();
        let (mut read, mut totals) = (Self::default(), Distances::default());
        let (mut elements, mut ssu_weights, mut deviation, mut squares) = (0.0, 0.0, 0.0, 0.0);
        for index in ssus() {
            let (ssu, size) = (
                &values.cells[index],
                sample.ssu_sizes.map(|sizes| sizes[index]),
            );
            let total = read.add_cell(values, index, size);
            totals.add(total);
            // With its size known, this is the SSU's own weight; otherwise, a multiple of it.
            ssu_weights += size.map_or(total.weight, |size| total.weight / size);
            let gap = ssu.mean_above(&first);
            elements += ssu.count;
            deviation += total.weight * gap;
            squares += ssu.squares + total.weight * gap * gap;
        }
        let sum_of_weights = read.total.weight.max(f64::MIN_POSITIVE);
        let weight = sample
            .psu_weights
            .map_or(read.total.weight, |weights| weights[psu]);
        let squares =
            (squares - deviation * deviation / sum_of_weights).max(0.0) * elements / sum_of_weights;
        read.in_psu = Spread::new(
            Quadratic::constant(squares * weight * weight),
            elements,
            weight,
        );
        read.among_ssus = Spread::new(
            totals.squares(),
            totals.count,
            ssu_weights / totals.count.max(1.0),
        );
        read.known.in_psus.add(&read.in_psu);
        read.known.among_ssus.add(&read.among_ssus);
        read
    }

    /// Adds a cell that has `size` elements in the population, and returns its total.
    #[inline(always)]
    fn add_cell(&mut self, values: &Values, index: usize, size: Option<f64>) -> Total {
        let (cell, level) = (&values.cells[index], values.level);
        let (count, rows) = (cell.count, f64::from(values.sample.sampled_rows[index]));
        let gap = cell.mean_above(&values.whole);
        let total = Total {
            deviation: cell.weight() * gap,
            weight: cell.weight(),
        };
        let (squares, weight) = match values.sample.design_weights {
            Some((plain, weights)) => (
                Quadratic::constant(plain[index].squares * weights[index].powi(2)),
                weights[index],
            ),
            None => (squares_of_products(cell, gap), cell.mean_weight),
        };
        let spread = Spread::new(squares, count, weight);
        let variance = spread.unweighted * spread.squared_weight;
        let lonely = f64::from(count == 1.0) * spread.squared_weight;
        let correction = unsampled(count, size);

        self.total.deviation += total.deviation;
        self.total.weight += total.weight;
        self.known.squares += cell.squares + total.deviation * gap;
        self.known.in_cells.add(&spread);
        self.last_stage += variance * (count * correction);
        self.within += variance * (count * count);
        self.squared_shares += (variance.at(level) * count * count).powi(2);
        self.lonely.last_stage += lonely * correction;
        self.lonely.within += lonely;
        self.lonely.squared_shares += lonely * lonely;
        if count == rows {
            self.planned[0] += variance.at(level) * count * correction;
            self.planned[1] += variance.at(level) * count;
            self.lonely.planned[0] += lonely * correction;
            self.lonely.planned[1] += lonely;
        } else if count > 0.0 {
            let from_zeros = total.at(level).powi(2) * (rows - count) / (rows * count);
            let over_all_rows = (squares.at(level) + from_zeros) * rows / (rows - 1.0);
            self.planned[0] += over_all_rows * unsampled(rows, size);
            self.planned[1] += over_all_rows;
        }
        total
    }
}

/// The centred squares of u in a cell whose mean is `gap` above its group's.
#[inline(always)]
fn squares_of_products(cell: &WeightedMoments, gap: f64) -> Quadratic {
    let cross = cell.cross + gap * cell.weight_squares;
    Quadratic([
        cell.product_squares + gap * (cell.cross + cross),
        2.0 * cross,
        cell.weight_squares,
    ])
}
