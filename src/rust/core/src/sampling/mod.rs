//! The definitions that every step of a survey shares: an [`outcome`] and a [`design`].

pub mod design;
pub mod outcome;
mod sparse;

pub(crate) use sparse::Sparse;
