//! Passing values, failures and interrupts between R and the core.

mod failure;
mod ids;
mod results;
mod session;
mod values;

pub use ids::*;
pub use results::*;
pub use session::*;
pub use values::*;
