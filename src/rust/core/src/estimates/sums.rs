//! Sums over PSUs or rows, in parallel, in an order that does not depend on the threads.

use crate::linalg::add_outer;
use crate::rows::column::blocks;
use crate::{Result, Runtime};
use faer::Mat;
use std::ops::Range;

/// Tasks have this many rows or PSUs, and take a batch at a time.
pub(super) const TASK: usize = 1 << 15;
const BATCH: usize = 1 << 9;

/// The sums of `count` records of terms.
pub(super) fn sum_of_terms<const N: usize>(
    count: usize,
    runtime: Runtime,
    terms: impl Fn(usize) -> [f64; N] + Sync,
) -> Result<[f64; N]> {
    let add = |sums: [f64; N], terms: [f64; N]| std::array::from_fn(|at| sums[at] + terms[at]);
    let parts = runtime.map(blocks(0..count, TASK), |task, _| {
        let mut sums = [0.0; N];
        for at in task {
            sums = add(sums, terms(at));
        }
        sums
    })?;
    Ok(parts.into_iter().fold([0.0; N], add))
}

/// Σ v v′ over `count` vectors, where `term(j, i)` is element `j` of vector `i`.
pub(super) fn sum_of_outers(
    width: usize,
    count: usize,
    runtime: Runtime,
    term: impl Fn(usize, usize) -> f64 + Sync,
) -> Result<Mat<f64>> {
    sum_by_batch(width, count, runtime, |j, batch, terms, _| {
        batch.zip(terms).for_each(|(i, slot)| *slot = term(j, i))
    })
}

/// As [`sum_of_outers`], where `fill` writes element `j` of a batch of vectors and may use a buffer.
pub(super) fn sum_by_batch(
    width: usize,
    count: usize,
    runtime: Runtime,
    fill: impl Fn(usize, Range<usize>, &mut [f64], &mut Vec<f64>) + Sync,
) -> Result<Mat<f64>> {
    let tasks: Vec<_> = blocks(0..count, TASK).collect();
    let mut sum = Mat::zeros(width, width);
    runtime.map_in_order(
        tasks.len(),
        |task, pulse| {
            let (mut part, mut terms, mut buffer) = (
                Mat::zeros(width, width),
                Mat::zeros(BATCH, width),
                Vec::new(),
            );
            for batch in blocks(tasks[task].clone(), BATCH).take_while(|_| pulse(0.0)) {
                (0..width)
                    .for_each(|j| fill(j, batch.clone(), terms.col_as_slice_mut(j), &mut buffer));
                add_outer(&mut part, terms.subrows(0, batch.len()).transpose(), 1.0);
            }
            part
        },
        |part| {
            sum += part;
            Ok(())
        },
    )?;
    Ok(sum)
}
