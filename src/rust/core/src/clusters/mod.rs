//! What describes clusters: their ids, and how they nest.

pub mod hierarchy;
pub mod ids;
pub mod nesting;
