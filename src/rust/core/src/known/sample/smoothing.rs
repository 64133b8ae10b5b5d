//! From noisy cells to smooth ones; see "Planning from a sample" in the vignette on mathematics.
//!
//! A cell's variance is built from four things: the share of elements that are cases, their mean, their
//! dispersion (the variance over what the mean suggests) and their homogeneity. The last two are shrunk
//! in two steps, a group toward the whole population and a cell toward its group.

use super::cells::{Cell, Estimates, Group, Smooth};
use super::kind::Kind;
use super::shrinkage::{pool, ratio_or, shrink, Figure, Pooled, Shrunk};

// The least real differences assumed between groups or cells, on the scales that each step names. A few
// cells cannot show that there are none.
const LEAST_IN_MEANS: f64 = 0.25;
const LEAST_IN_DISPERSIONS: f64 = 0.15;
const LEAST_IN_DELTAS: f64 = 0.2;
/// Differences between neighbours have this share of the PSUs' degrees of freedom.
pub const NEIGHBOURS_DF: f64 = 2.0 / 3.0;

/// How a figure of the cells is shrunk in two steps.
struct TwoSteps<'a> {
    /// A cell's value, noise and emphasis.
    figure: &'a dyn Fn(&Cell) -> [f64; 3],
    scale: fn(f64) -> f64,
    least: f64,
    /// Amends the whole population's pooled figure.
    settle: &'a dyn Fn(Pooled) -> f64,
}

impl Estimates<'_> {
    pub fn smooth(&mut self, sorted: bool) {
        self.set_exposures();
        self.smooth_group_means();
        self.smooth_cell_means();
        self.smooth_dispersions();
        let (groups, cells) = self.homogeneities(&|cell| cell.covariance, 1.0);
        self.groups
            .iter_mut()
            .zip(groups)
            .for_each(|(group, delta)| group.delta = delta);
        self.cells
            .iter_mut()
            .zip(cells)
            .for_each(|(cell, delta)| cell.delta = delta);
        if sorted {
            self.smooth_sorted_homogeneities();
        }
        self.smooth_shares();
    }

    /// Shrinks a figure of each group, breakdown by breakdown.
    fn shrink_groups(&self, least: f64, figure: impl Fn(usize) -> Figure) -> Vec<Shrunk> {
        let families = self.families.iter().cloned();
        families
            .flat_map(|family| shrink(&family.map(&figure).collect::<Vec<_>>(), least))
            .collect()
    }

    /// The same for each cell.
    pub fn shrink_cells(&self, least: f64, figure: impl Fn(&Cell) -> Figure) -> Vec<Shrunk> {
        let in_family = |family: &std::ops::Range<usize>| {
            let cells =
                self.groups[family.start].cells.start..self.groups[family.end - 1].cells.end;
            shrink(
                &self.cells[cells].iter().map(&figure).collect::<Vec<_>>(),
                least,
            )
        };
        self.families.iter().flat_map(in_family).collect()
    }

    /// A first homogeneity only sets how noisy the cells are.
    fn set_exposures(&mut self) {
        let pooled = |read: fn(&Cell) -> f64| {
            let usable = self
                .cells_of(0)
                .iter()
                .filter(|cell| cell.covariance.is_finite());
            usable
                .map(|cell| read(cell) * cell.pairs / cell.own.squared_weights * cell.own.cases)
                .sum()
        };
        let rough = ratio_or(
            pooled(|cell| cell.covariance),
            pooled(|cell| cell.variance),
            0.0,
        )
        .clamp(0.0, 0.95);
        for cell in &mut self.cells {
            cell.exposure = cell.own.squared_weights + rough * cell.pairs;
        }
        for at in 0..self.groups.len() {
            self.groups[at].per_variance =
                self.sum(at, |cell| cell.exposure) / self.groups[at].weight.powi(2);
        }
    }

    fn scale_of_means(&self, mean: f64, variance: f64) -> f64 {
        match self.kind {
            Kind::Proportion => mean * (1.0 - mean),
            Kind::Signed => variance.sqrt(),
            _ => variance.sqrt().min(mean),
        }
    }

    /// A group keeps its own mean, which is the published one, unless the sample says too little of it.
    fn smooth_group_means(&mut self) {
        let (kind, whole) = (self.kind, &self.groups[0]);
        let (mean, variance) = (whole.sums.mean, whole.direct_variance);
        let (scale, whole_doubt) = (
            self.scale_of_means(mean, variance),
            variance * whole.per_variance,
        );
        let shrunk = self.shrink_groups(LEAST_IN_MEANS, |at| Figure {
            value: self.groups[at].sums.mean,
            noise: variance * self.groups[at].per_variance,
            parent: mean,
            scale,
            parent_id: 0,
            parent_weight: 1.0,
        });
        for (at, (group, shrunk)) in self.groups.iter_mut().zip(shrunk).enumerate() {
            let rarer = |mean: f64| group.sums.people * mean.min(1.0 - mean);
            let few_events =
                kind == Kind::Proportion && (rarer(group.sums.mean) < 2.5 || rarer(mean) < 5.0);
            let barely_covered = group.cases < 20.0 || group.psus < 3.0;
            group.borrowed =
                at > 0 && (barely_covered || few_events || group.direct_variance == 0.0);
            let alike = kind.shape(shrunk.value) / kind.shape(mean);
            (group.variance, group.mean.value, group.mean.doubt) = match group.borrowed {
                true => (
                    alike * variance,
                    shrunk.value,
                    alike.min(1.0) * shrunk.variance + (1.0 - shrunk.weight).powi(2) * whole_doubt,
                ),
                false => (
                    group.direct_variance,
                    group.sums.mean,
                    group.direct_variance * group.per_variance,
                ),
            };
        }
    }

    fn smooth_cell_means(&mut self) {
        let shrunk = self.shrink_cells(LEAST_IN_MEANS, |cell| {
            let group = &self.groups[cell.group];
            // Cells move with a group whose mean was moved.
            let moved = cell.own.mean + (group.mean.value - group.sums.mean);
            Figure {
                value: match self.kind {
                    Kind::Proportion => moved.clamp(0.0, 1.0),
                    Kind::Signed => moved,
                    _ => moved.max(0.0),
                },
                noise: group.variance * cell.exposure / cell.own.weight.powi(2),
                parent: group.mean.value,
                scale: self.scale_of_means(group.mean.value, group.variance),
                parent_id: cell.group,
                parent_weight: 1.0,
            }
        });
        for (cell, shrunk) in self.cells.iter_mut().zip(shrunk) {
            (cell.mean.value, cell.mean.doubt) = (shrunk.value, shrunk.variance);
        }
    }

    /// Returns the groups' figures and the cells'.
    fn shrink_twice(&self, steps: &TwoSteps) -> (Vec<Smooth>, Vec<Smooth>) {
        let pool_of = |group| pool(self.cells_of(group).iter().map(steps.figure));
        let pooled: Vec<Pooled> = (0..self.groups.len()).map(pool_of).collect();
        let whole = (steps.settle)(pooled[0]);
        let whole_noise = pooled[0].noise.min(100.0 * (steps.scale)(whole).powi(2));
        let mut groups = self.shrink_groups(steps.least, |at| Figure {
            value: pooled[at].value,
            noise: pooled[at].noise,
            parent: whole,
            scale: (steps.scale)(whole),
            parent_id: 0,
            parent_weight: 1.0,
        });
        for group in &mut groups {
            group.value = group.value.max(whole / 4.0);
            group.variance += (1.0 - group.weight).powi(2) * whole_noise;
        }
        (groups[0].value, groups[0].variance, groups[0].weight) = (whole, whole_noise, 1.0);
        let cells = self.shrink_cells(steps.least, |cell| {
            let ([value, noise, _], group) = ((steps.figure)(cell), groups[cell.group]);
            Figure {
                value,
                noise,
                parent: group.value,
                scale: (steps.scale)(group.value),
                parent_id: cell.group,
                parent_weight: group.weight,
            }
        });
        let smooth = |shrunk: &Shrunk, least: f64| Smooth {
            value: shrunk.value.max(least),
            doubt: shrunk.variance,
        };
        let cells = cells.iter().zip(&self.cells);
        (
            groups.iter().map(|group| smooth(group, f64::MIN)).collect(),
            cells
                .map(|(shrunk, cell)| smooth(shrunk, groups[cell.group].value / 4.0))
                .collect(),
        )
    }

    fn smooth_dispersions(&mut self) {
        let kind = self.kind;
        // A proportion's variance follows from its mean, but for the weights and members that its cases have.
        let dispersion = |cell: &Cell| match kind {
            Kind::Proportion => {
                cell.own.squares / cell.own.squared_weights / kind.shape(cell.own.mean)
            }
            _ => cell.variance / kind.shape(cell.mean.value),
        };
        let pooled = |read: &dyn Fn(&Cell) -> f64| {
            self.sum(0, |cell| {
                if dispersion(cell).is_finite() {
                    read(cell)
                } else {
                    0.0
                }
            })
        };
        let df = |cell: &Cell| cell.own.cases - 1.0;
        let typical = ratio_or(
            pooled(&|cell| df(cell) * dispersion(cell)),
            pooled(&df),
            0.0,
        );
        let lacking = typical == 0.0;
        let whole: &Group = &self.groups[0];
        let fallback = whole.variance / kind.shape(whole.mean.value);
        let fourths = pooled(&|cell| {
            let expected = typical * kind.shape(cell.mean.value) * cell.own.squared_weights;
            cell.own.fourth_powers / expected.powi(2) * cell.own.cases.powi(2)
        });
        let kurtosis = ratio_or(fourths, pooled(&|cell| cell.own.cases), 3.0).max(1.5);
        let noise = if lacking {
            f64::INFINITY
        } else {
            (kurtosis - 1.0) * typical * typical
        };
        let (groups, cells) = self.shrink_twice(&TwoSteps {
            figure: &|cell| [dispersion(cell), noise / df(cell).max(0.0), 1.0],
            scale: |dispersion| dispersion,
            least: LEAST_IN_DISPERSIONS,
            settle: &|pooled| if lacking { fallback } else { pooled.value },
        });
        let follows_mean = kind == Kind::Proportion && self.is_plain;
        let relative = |own: Smooth| {
            if follows_mean {
                0.0
            } else {
                own.doubt / own.value.powi(2)
            }
        };
        for (group, own) in self.groups.iter_mut().zip(groups) {
            group.dispersion_doubt = relative(own).min(1.0);
        }
        for (cell, own) in self.cells.iter_mut().zip(cells) {
            cell.smooth_variance.value = own.value * kind.shape(cell.mean.value);
            cell.smooth_variance.doubt = relative(own);
        }
    }

    /// From each cell's `covariance`, whose noise is `noisier` times that of its own.
    fn homogeneities(
        &self,
        covariance: &dyn Fn(&Cell) -> f64,
        noisier: f64,
    ) -> (Vec<Smooth>, Vec<Smooth>) {
        let (mut groups, mut cells) = self.shrink_twice(&TwoSteps {
            // Pooled as a ratio of sums. A mean of ratios runs low, as a skewed outcome's high PSU raises both parts.
            figure: &|cell| {
                let noise = 2.0 * cell.exposure.powi(2)
                    / (cell.df * cell.pairs * cell.own.squared_psu_weights);
                let variance = cell.smooth_variance.value;
                [
                    covariance(cell) / variance,
                    noisier * noise,
                    variance / self.groups[cell.group].variance,
                ]
            },
            scale: |delta| delta + 0.002,
            least: LEAST_IN_DELTAS,
            // An estimate near or below zero would promise that any take is as good as more PSUs.
            settle: &|pooled| match pooled.noise.is_finite() {
                true => pooled.value.max((pooled.noise.sqrt() / 2.0).min(0.1)),
                false => 0.1,
            },
        });
        groups
            .iter_mut()
            .chain(&mut cells)
            .for_each(|delta| delta.value = delta.value.min(1.0));
        (groups, cells)
    }

    /// Sorting takes from the covariance what the neighbours' differences lack of the PSUs' variance.
    fn smooth_sorted_homogeneities(&mut self) {
        let left = |cell: &Cell| {
            cell.of_total * ratio_or(cell.own.neighbour_squares, cell.own.psu_squares, 1.0)
        };
        let pooled = |read: &dyn Fn(&Cell) -> f64| self.sum(0, |cell| read(cell).max(0.0));
        let overall = ratio_or(pooled(&left), pooled(&|cell| cell.of_total), 1.0).clamp(0.01, 1.0);
        let (groups, cells) = self.homogeneities(
            &|cell| cell.covariance - (cell.of_total - left(cell)) / cell.own.squared_psu_weights,
            overall * overall / NEIGHBOURS_DF,
        );
        self.groups
            .iter_mut()
            .zip(groups)
            .for_each(|(group, delta)| group.sorted_delta = delta);
        self.cells
            .iter_mut()
            .zip(cells)
            .for_each(|(cell, delta)| cell.sorted_delta = delta);
    }
}
