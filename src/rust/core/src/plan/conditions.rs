//! The costs, limits and response rates that a design must work with.

use super::variance::Response;
use super::{Sizes, Take};

/// The field work in one stratum.
#[derive(Debug, Clone, Copy)]
pub struct Conditions {
    /// Of a PSU, an SSU and an element.
    pub cost: [f64; 3],
    pub smallest: Sizes,
    pub largest: Sizes,
    /// The takes of certain units grow no further than this.
    pub most: Take,
    /// Strata of one group have one take.
    pub group: usize,
    pub response: Response,
}
