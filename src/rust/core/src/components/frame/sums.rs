//! The sums that a walk over a frame keeps.

use crate::components::lonely::Lonely;
use crate::rows::summary::Moments;
use bytemuck::{Pod, Zeroable};

/// Sums over the PSUs that have values.
#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Listing {
    pub psus: f64,
    pub size: f64,
    pub elements: f64,
    /// Of the values, measured from the group's first cell.
    pub deviation: f64,
    pub empty_psus: f64,
    /// Of all PSUs.
    pub listed_size: f64,
}

/// Sums expansion × members² × variance over units, some of which have no variance.
#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Within {
    known: f64,
    /// With members in place of their square.
    known_per_member: f64,
    variances: f64,
    with_variance: f64,
    lonely_expansion: f64,
}

impl Within {
    #[inline(always)]
    pub fn add(&mut self, members: f64, squares: f64, expansion: f64) {
        // Without a branch, since lonely units come at random. Their squares are zero.
        let variance = squares / (members - 1.0).max(1.0);
        self.known += expansion * members * members * variance;
        self.known_per_member += expansion * members * variance;
        self.variances += variance;
        self.with_variance += f64::from(members > 1.0);
        self.lonely_expansion += expansion * f64::from(members == 1.0);
    }

    pub fn total(&self, lonely: Lonely) -> f64 {
        self.known + self.lonely_expansion * lonely.stand_in(self.variances, self.with_variance)
    }

    /// What the finite-population correction takes off the total's share of the variance.
    pub fn correction(&self, lonely: Lonely) -> f64 {
        self.total(lonely) - self.known + self.known_per_member
    }
}

#[derive(Default, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Squares {
    pub elements: f64,
    pub between: f64,
    pub within: Within,
    pub among_ssus: Within,
    pub within_ssus: Within,
}

/// One group's PSUs that have values.
pub(super) struct Population {
    pub listing: Listing,
    /// Its squares are not known yet.
    pub elements: Moments,
    /// A PSU's one-draw probability is its size over this.
    pub size_per_draw: f64,
    /// What each element's deviation from the mean is raised by in the unit totals.
    pub level: f64,
    /// The finite-population corrections of the second and third stage, once the squares are known.
    pub corrections: [f64; 2],
}

impl Squares {
    pub fn add_ssus(
        &mut self,
        ssus: impl Iterator<Item = Moments> + Clone,
        population: &Population,
        expansion: f64,
    ) {
        let deviation = |ssu: &Moments| ssu.count * ssu.mean_above(&population.elements);
        let first = ssus.clone().next().unwrap_or_default();
        let count = ssus.clone().count() as f64;
        let (mut sum, mut squares) = (0.0, 0.0);
        for ssu in ssus {
            let above_first = population.level * (ssu.count - first.count)
                + (deviation(&ssu) - deviation(&first));
            sum += above_first;
            squares += above_first * above_first;
            self.within_ssus
                .add(ssu.count, ssu.squares, count * expansion);
        }
        self.among_ssus
            .add(count, (squares - sum * sum / count).max(0.0), expansion);
    }
}
