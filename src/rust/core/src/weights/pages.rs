//! Replicates are written to fresh memory, whose page faults cost more than their arithmetic.

/// Asks for all of a column's pages at once. Linux before 5.14 refuses, which does no harm.
#[cfg(target_os = "linux")]
pub(super) fn populate(column: &mut [f64]) {
    use std::ffi::{c_int, c_void};
    /// A multiple of every usual page size.
    const ALIGNMENT: usize = 1 << 16;
    const MADV_POPULATE_WRITE: c_int = 23;
    extern "C" {
        fn madvise(start: *mut c_void, bytes: usize, advice: c_int) -> c_int;
    }
    let skipped = column.as_ptr().align_offset(ALIGNMENT).min(column.len());
    let aligned = &mut column[skipped..];
    let bytes = size_of_val(aligned) / ALIGNMENT * ALIGNMENT;
    if bytes > 0 {
        // SAFETY: the range lies in the column, and the advice changes no contents.
        unsafe { madvise(aligned.as_mut_ptr().cast(), bytes, MADV_POPULATE_WRITE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn populate(_column: &mut [f64]) {}
