use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

/// Why a computation has no answer.
#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    Interrupted,
    /// The caller broke a precondition that it should have checked.
    Malformed(&'static str),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interrupted => write!(f, "interrupted"),
            Self::Malformed(what) => write!(f, "malformed input: {what}"),
        }
    }
}

impl std::error::Error for Error {}

pub(crate) fn ensure(holds: bool, what: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Malformed(what))
}
