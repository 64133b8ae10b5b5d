//! Passing values, failures and interrupts between R and the core.

mod distributions;
mod drawn;
mod failure;
mod guard;
mod ids;
mod outcomes;
mod records;
mod results;
mod sample;
mod session;
mod tables;
mod trip;
mod values;

pub use distributions::FromR;
pub use drawn::*;
pub use guard::{call_r, evaluate};
pub use ids::*;
pub use outcomes::*;
pub use records::*;
pub use results::*;
pub use sample::*;
pub use session::*;
pub use tables::*;
pub use trip::*;
pub use values::*;
