//! Arithmetic on cluster summaries for multistage samples.
//!
//! [`index`] and [`summary`] are the only modules that touch every row. Each other public
//! module is a method that works on what they return.

pub mod allocation;
pub mod column;
pub mod components;
pub mod design_effect;
mod error;
pub mod frame;
pub mod hierarchy;
pub mod index;
mod linalg;
pub mod lonely;
pub mod regression;
mod runtime;
pub mod sample;
pub mod summary;
pub mod two_stage;

pub use error::{Error, Result};
pub use faer::Mat;
pub use runtime::Runtime;
