//! Runs a computation on R's behalf: threads, Ctrl-C, progress and failures.

use super::guard::interrupt_pending;
use extendr_api::prelude::*;
use std::cell::Cell;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::time::{Duration, Instant};
use svystage_core::{Error, Runtime};

pub use svystage_core::Result;

const POLL_EVERY: Duration = Duration::from_millis(100);
const PROGRESS_AFTER: Duration = Duration::from_secs(2);

/// Returns the result of `work`, or a list of class `svystage_failure`.
pub fn answer<T: Into<Robj>>(work: impl FnOnce() -> Result<T>) -> Robj {
    let result = catch_unwind(AssertUnwindSafe(work));
    match result.unwrap_or(Err(Error::Malformed("an internal check failed"))) {
        Ok(value) => value.into(),
        Err(error) => super::failure::to_r(&error),
    }
}

/// As [`answer`], for work that may take long. `settings` comes from R's `run_settings()`.
pub fn answer_with<T: Into<Robj>>(
    settings: &List,
    work: impl FnOnce(Runtime) -> Result<T>,
) -> Robj {
    answer(|| {
        let show_progress = super::flag(settings, "progress")?;
        let started = Instant::now();
        let (polled, shown) = (Cell::new(started), Cell::new(false));
        let keep_going = |done: f64| {
            if polled.get().elapsed() < POLL_EVERY {
                return true;
            }
            polled.set(Instant::now());
            if show_progress && started.elapsed() > PROGRESS_AFTER {
                shown.set(true);
                reprint!("\rsvystage: {:3.0} percent", 100.0 * done);
            }
            !interrupt_pending()
        };
        let result = work(Runtime {
            threads: super::number(settings, "threads")? as usize,
            keep_going: &keep_going,
        });
        if shown.get() {
            reprint!("\r{:22}\r", "");
        }
        result
    })
}
