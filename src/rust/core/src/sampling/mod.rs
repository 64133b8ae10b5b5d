//! The definitions that every step of a survey shares: an [`outcome`], a [`design`], a [`variance`] and the [`uncertainty`].

pub mod arrangement;
pub mod design;
pub mod outcome;
pub mod population;
pub mod sequential;
mod sparse;
pub mod uncertainty;
pub mod variance;

pub(crate) use sparse::Sparse;
