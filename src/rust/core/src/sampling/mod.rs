//! The definitions that every step of a survey shares: an [`outcome`] and a [`design`].

pub mod arrangement;
pub mod calibration;
pub mod design;
pub mod outcome;
pub mod scores;
pub mod sequential;
mod sparse;
pub mod variance;

pub(crate) use sparse::Sparse;
