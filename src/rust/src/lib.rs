//! The R bindings of `svystage-core`, a module for each family of functions.
//!
//! R checks the input and words every message. Positions count from one in R and from zero
//! here. A failure goes back as a value, which `from_rust()` raises.

use extendr_api::prelude::*;

mod allocation;
mod bridge;
mod clusters;
mod components;
mod draw;
mod estimates;
mod fieldwork;
mod intervals;
mod known;
mod lists;
mod plan;
mod reading;
mod records;
mod regression;
mod sampling_errors;
mod simulate;
mod unequal_weights;
mod weights;

extendr_module! {
    mod svystage;
    use allocation;
    use clusters;
    use draw;
    use fieldwork;
    use lists;
    use records;
    use intervals;
    use reading;
    use sampling_errors;
    use estimates;
    use components;
    use regression;
    use known;
    use plan;
    use simulate;
    use unequal_weights;
    use weights;
}
