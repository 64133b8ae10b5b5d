//! The definitions that every step of a survey shares: an [`outcome`], a [`design`], a [`variance`] and the [`doubt`].

pub mod arrangement;
pub mod calibration;
pub mod design;
pub mod doubt;
pub mod outcome;
pub mod population;
pub mod scores;
pub mod sequential;
mod sparse;
pub mod variance;

pub(crate) use sparse::Sparse;
