//! Passing values, failures and interrupts between R and the core.

mod ids;
mod session;
mod values;

pub use ids::*;
pub use session::*;
pub use values::*;
