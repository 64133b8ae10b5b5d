//! What the searches of [`crate::allocation`] and [`crate::plan`] share.

pub(crate) mod budget;
pub(crate) mod takes;
