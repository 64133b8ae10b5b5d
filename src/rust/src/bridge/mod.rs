//! Passing values, failures and interrupts between R and the core.

mod designs;
mod failure;
mod guard;
mod ids;
mod outcomes;
mod results;
mod session;
mod tables;
mod trip;
mod values;

pub use designs::*;
pub use guard::call_r;
pub use ids::*;
pub use outcomes::*;
pub use results::*;
pub use session::*;
pub use tables::*;
pub use trip::*;
pub use values::*;
