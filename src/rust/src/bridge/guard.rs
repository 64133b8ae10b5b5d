//! Running R's own code from Rust. R leaves by a jump on an error or an interrupt, and that jump
//! must not pass Rust's frames.

use super::Result;
use extendr_api::prelude::*;
use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use svystage_core::Error;

type Pointer = *mut c_void;

extern "C" {
    static R_BaseEnv: Pointer;
    static R_NilValue: Pointer;
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(run: extern "C" fn(Pointer), data: Pointer) -> c_int;
    fn R_withCallingErrorHandler(
        body: extern "C" fn(Pointer) -> Pointer,
        body_data: Pointer,
        handler: extern "C" fn(Pointer, Pointer) -> Pointer,
        handler_data: Pointer,
    ) -> Pointer;
    fn Rf_eval(call: Pointer, environment: Pointer) -> Pointer;
}

thread_local! {
    /// The error that R raised, such as that of `setTimeLimit()`, until the failure takes it back.
    static RAISED: RefCell<Option<Robj>> = const { RefCell::new(None) };
}

pub(super) fn take_raised() -> Option<Robj> {
    RAISED.take()
}

struct Guarded {
    body: extern "C" fn(Pointer) -> Pointer,
    /// The body's argument, and afterwards its result.
    value: Pointer,
    /// A call that jumps to the nearest top level without a message.
    leave: Pointer,
}

/// Fails as interrupted if `body` ends in an interrupt or an error.
fn guarded(body: extern "C" fn(Pointer) -> Pointer, argument: Pointer) -> Result<Robj> {
    extern "C" fn keep_error(condition: Pointer, leave: Pointer) -> Pointer {
        // SAFETY: R passes a live condition, and nothing here needs dropping when `leave` jumps.
        unsafe {
            RAISED.set(Some(Robj::from_sexp(condition.cast())));
            Rf_eval(leave, R_BaseEnv)
        }
    }
    extern "C" fn run(job: Pointer) {
        // SAFETY: `job` is the `Guarded` below.
        unsafe {
            let job = &mut *job.cast::<Guarded>();
            job.value = R_withCallingErrorHandler(job.body, job.value, keep_error, job.leave);
        }
    }
    let leave = lang!("invokeRestart", "abort");
    // SAFETY: this is R's own thread, and every jump ends at `R_ToplevelExec`.
    unsafe {
        let mut job = Guarded {
            body,
            value: argument,
            leave: leave.get().cast(),
        };
        match R_ToplevelExec(run, (&raw mut job).cast()) {
            0 => Err(Error::Interrupted),
            _ => Ok(Robj::from_sexp(job.value.cast())),
        }
    }
}

/// Has the user pressed Ctrl-C, or a time limit passed?
pub(super) fn interrupt_pending() -> bool {
    extern "C" fn check(_: Pointer) -> Pointer {
        // SAFETY: `guarded` catches the jump.
        unsafe {
            R_CheckUserInterrupt();
            R_NilValue
        }
    }
    guarded(check, std::ptr::null_mut()).is_err()
}

/// The value of a call, made in R's base environment.
pub fn evaluate(call: &Robj) -> Result<Robj> {
    extern "C" fn body(call: Pointer) -> Pointer {
        // SAFETY: `guarded` catches the jump.
        unsafe { Rf_eval(call, R_BaseEnv) }
    }
    // SAFETY: `call` outlives its use.
    guarded(body, unsafe { call.get() }.cast())
}

/// The value of an R function of one argument.
pub fn call_r(function: &Robj, argument: Robj) -> Result<Robj> {
    evaluate(&Language::from_values([function.clone(), argument]).into())
}
