//! Large allocations: whether they fit, and how to make them cheap.

use crate::{Error, Result};
use bytemuck::Pod;
use std::alloc::{alloc_zeroed, handle_alloc_error, Layout};
use std::fs::read_to_string;

const MEGABYTE: f64 = 1e6;
/// Smaller jobs are not worth the time that asking the system takes.
const ALWAYS_FITS: f64 = 64.0 * MEGABYTE;

/// Fails with the fault `memory`, at the megabytes needed and those free, unless `bytes` fit.
/// A failed allocation would end the process.
pub fn ensure_fits(bytes: f64) -> Result<()> {
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    let mut free = free_bytes().min(bytes);
    while free > MEGABYTE && !can_reserve(free) {
        free *= 0.8;
    }
    match bytes <= free {
        true => Ok(()),
        false => {
            let megabytes = |bytes: f64| (bytes / MEGABYTE).min(2e9) as u32;
            Err(Error::Fault(
                "memory",
                vec![megabytes(bytes), megabytes(free)],
            ))
        }
    }
}

/// Meets the limits on a process's address space, and on what the system will promise.
fn can_reserve(bytes: f64) -> bool {
    let mut trial = Vec::<u8>::new();
    let reserved = trial.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&trial);
    reserved
}

/// macOS promises any amount and then swaps, so the limit is the machine's whole memory.
#[cfg(target_os = "macos")]
fn installed_bytes() -> Option<f64> {
    use std::ffi::{c_char, c_int, c_void};
    extern "C" {
        fn sysctlbyname(
            name: *const c_char,
            value: *mut c_void,
            size: *mut usize,
            new_value: *mut c_void,
            new_size: usize,
        ) -> c_int;
    }
    let (mut bytes, mut size) = (0u64, size_of::<u64>());
    let (name, value) = (c"hw.memsize".as_ptr(), (&raw mut bytes).cast());
    // SAFETY: `hw.memsize` is a 64-bit number, for which `bytes` has the stated size.
    let status = unsafe { sysctlbyname(name, value, &mut size, std::ptr::null_mut(), 0) };
    (status == 0).then_some(bytes as f64)
}

#[cfg(not(target_os = "macos"))]
fn installed_bytes() -> Option<f64> {
    None
}

/// What the system could give without ending a process; infinite where that cannot be read.
fn free_bytes() -> f64 {
    let in_machine = || {
        let table = read_to_string("/proc/meminfo").ok()?;
        Some(1024.0 * (entry(&table, "MemAvailable:")? + entry(&table, "SwapFree:")?))
    };
    let in_container = |limit: &str, usage: &str, held: &str| {
        let read = |name: &str| read_to_string(format!("/sys/fs/cgroup/{name}")).ok();
        Some(read(limit)?.trim().parse::<f64>().ok()? - entry(&read(usage)?, held)?)
    };
    let limits = [
        installed_bytes(),
        in_machine(),
        in_container("memory.max", "memory.stat", "anon"),
        in_container(
            "memory/memory.limit_in_bytes",
            "memory/memory.stat",
            "total_rss",
        ),
    ];
    limits.into_iter().flatten().fold(f64::INFINITY, f64::min)
}

/// The number after `name`, in lines of names and numbers.
fn entry(table: &str, name: &str) -> Option<f64> {
    let mut words = table.split_whitespace().skip_while(|word| *word != name);
    words.nth(1)?.parse().ok()
}

/// A vector of zeros. A large one asks for huge pages, since with millions of clusters the faults
/// of small pages cost more than the arithmetic.
pub fn zeroed<T: Pod>(length: usize) -> Vec<T> {
    let layout = Layout::array::<T>(length).expect("a size that can be addressed");
    if layout.size() == 0 {
        return vec![T::zeroed(); length];
    }
    // SAFETY: the layout is that of `length` values, and zero bytes are a valid `T`.
    unsafe {
        let start = alloc_zeroed(layout);
        if start.is_null() {
            handle_alloc_error(layout);
        }
        advise_huge_pages(start, layout.size());
        Vec::from_raw_parts(start.cast(), length, length)
    }
}

#[cfg(target_os = "linux")]
fn advise_huge_pages(start: *mut u8, bytes: usize) {
    use std::ffi::{c_int, c_void};
    const HUGE_PAGE: usize = 1 << 21;
    const MADV_HUGEPAGE: c_int = 14;
    extern "C" {
        fn madvise(start: *mut c_void, bytes: usize, advice: c_int) -> c_int;
    }
    let skipped = start.align_offset(HUGE_PAGE);
    let whole_pages = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if whole_pages > 0 {
        // SAFETY: the range lies in our allocation, and the advice changes no contents.
        unsafe { madvise(start.add(skipped).cast(), whole_pages, MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_start: *mut u8, _bytes: usize) {}

/// Consecutive slices of `whole` with these lengths, for tasks to fill.
pub(crate) fn cut<T>(
    mut whole: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| {
        let (slice, rest) = std::mem::take(&mut whole).split_at_mut(length);
        whole = rest;
        slice
    })
}

/// Asks for a value to be brought into the cache.
#[inline(always)]
pub(crate) fn prefetch<T>(_value: *const T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_mm_prefetch, _MM_HINT_T0};
        // SAFETY: a prefetch reads nothing, and every x86-64 processor has the instruction.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(_value.cast::<i8>().wrapping_add(offset)) }
    }
}

/// How many steps before its use an entry is asked for.
pub(crate) const AHEAD: usize = 48;

/// In a loop that reads `table[places[at]]`, asks for the entry of a later step.
#[inline(always)]
pub(crate) fn fetch_ahead<T>(table: &[T], places: &[u32], at: usize) {
    if let Some(&later) = places.get(at + AHEAD) {
        prefetch(table.as_ptr().wrapping_add(later as usize));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_beyond_any_machine_is_refused() {
        assert_eq!(ensure_fits(1e8), Ok(()));
        assert!(matches!(ensure_fits(1e15), Err(Error::Fault("memory", at)) if at[0] > at[1]));
    }
}
