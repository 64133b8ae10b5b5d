//! What is known of a population, from a frame, an earlier sample or a table.

pub mod correlation;
pub mod frame;
pub mod persistence;
pub mod sample;
pub mod table;
