//! What touches every row: the index that finds each row's cell, and the cells' summaries.

pub mod column;
pub mod index;
pub mod lanes;
pub mod members;
pub mod order;
pub mod summary;
