//! What is known of a population, from a frame, an earlier sample or a table.

pub mod frame;
pub mod sample;
pub mod table;
