//! Arithmetic on the few rows of one PSU, where setting up a matrix product costs more than doing it.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// Up to this many rows, plain loops are the faster.
pub(super) const LOOPED_ROWS: usize = 8;
/// The compiler's own vector loops take so many values at a time that short columns never enter them.
const LANES: usize = 4;

/// Evaluates `$body` with `$length` as a constant where it is small, so that its loops are unrolled.
macro_rules! with_known_length {
    ($length:ident in [$($known:literal),+], $body:expr) => {
        match $length {
            $($known => {
                let $length: usize = $known;
                $body
            })+
            _ => $body,
        }
    };
    ($length:ident, $body:expr) => {
        with_known_length!($length in [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], $body)
    };
}
pub(super) use with_known_length;

#[inline(always)]
pub(super) fn column(matrix: MatRef<'_, f64>, j: usize) -> &[f64] {
    let contiguous = matrix.col(j).try_as_col_major();
    contiguous.expect("stored by column").as_slice()
}

/// Over the length of `left`.
#[inline(always)]
pub(super) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let right = right[..left.len()].chunks_exact(LANES);
    let left = left.chunks_exact(LANES);
    let rest = left.remainder().iter().zip(right.remainder());
    let mut sums = [0.0; LANES];
    for (left, right) in left.zip(right) {
        sums = std::array::from_fn(|lane| sums[lane] + left[lane] * right[lane]);
    }
    let sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    rest.fold(sum, |sum, (left, right)| sum + left * right)
}

/// Over the length of `sum`.
#[inline(always)]
pub(super) fn add_scaled(sum: &mut [f64], values: &[f64], scale: f64) {
    let values = values[..sum.len()].chunks_exact(LANES);
    let rest = values.remainder();
    let mut sums = sum.chunks_exact_mut(LANES);
    for (sum, values) in sums.by_ref().zip(values) {
        let added: [f64; LANES] = std::array::from_fn(|lane| sum[lane] + scale * values[lane]);
        sum.copy_from_slice(&added);
    }
    for (sum, value) in sums.into_remainder().iter_mut().zip(rest) {
        *sum += scale * value;
    }
}

/// Adds `scale · left · right` to a matrix that is kept column by column.
#[inline(always)]
pub(super) fn add_product(sum: &mut [f64], left: MatRef<f64>, right: MatRef<f64>, scale: f64) {
    let height = left.nrows();
    if left.ncols() > LOOPED_ROWS {
        let sum = MatMut::from_column_major_slice_mut(sum, height, right.ncols());
        return matmul(sum, Accum::Add, left, right, scale, Par::Seq);
    }
    for i in 0..left.ncols() {
        let values = column(left, i);
        for j in 0..right.ncols() {
            add_scaled(
                &mut sum[j * height..][..height],
                values,
                scale * right[(i, j)],
            );
        }
    }
}

/// Adds `scale · columns' · columns` to such a matrix.
#[inline(always)]
pub(super) fn add_inner_products(sum: &mut [f64], columns: MatRef<f64>, scale: f64) {
    let count = columns.ncols();
    if count > LOOPED_ROWS {
        let sum = MatMut::from_column_major_slice_mut(sum, count, count);
        return matmul(
            sum,
            Accum::Add,
            columns.transpose(),
            columns,
            scale,
            Par::Seq,
        );
    }
    for j in 0..count {
        for i in 0..=j {
            sum[j * count + i] += scale * dot(column(columns, i), column(columns, j));
            sum[i * count + j] = sum[j * count + i];
        }
    }
}

/// Replaces `values` by the solution of a symmetric system whose eigenvalues lie near one, which
/// needs no pivoting. Only the lower half of `matrix` is read, row by row, and it is overwritten.
#[inline(always)]
pub(super) fn solve(matrix: &mut [f64], values: &mut [f64]) {
    let size = values.len();
    for pivot in 0..size {
        let inverse = matrix[pivot * size + pivot].recip();
        for i in (pivot + 1..size).rev() {
            let factor = matrix[i * size + pivot] * inverse;
            for j in pivot + 1..=i {
                matrix[i * size + j] -= factor * matrix[j * size + pivot];
            }
            matrix[i * size + pivot] = factor;
            values[i] -= factor * values[pivot];
        }
        values[pivot] *= inverse;
    }
    for i in (1..size).rev() {
        for j in 0..i {
            values[j] -= matrix[i * size + j] * values[i];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::Mat;

    #[test]
    fn loops_match_matrix_products_at_every_size() {
        let mut rng = fastrand::Rng::with_seed(2);
        for (height, count) in (1..12).flat_map(|height| (1..12).map(move |count| (height, count)))
        {
            let left = Mat::from_fn(height, count, |_, _| rng.f64() / 9.0);
            let system = Mat::<f64>::identity(count, count) + left.transpose() * &left;
            let mut inner = vec![0.0; count * count];
            add_inner_products(&mut inner, left.as_ref(), 1.0);
            (0..count).for_each(|i| inner[i * count + i] += 1.0);
            let mut product = vec![0.0; height * count];
            add_product(&mut product, left.as_ref(), system.as_ref(), 2.0);
            let got = MatRef::from_column_major_slice(&product, height, count);
            assert!((got - &left * &system * 2.0).norm_max() < 1e-14);

            let mut values = column(system.as_ref(), count - 1).to_vec();
            solve(&mut inner, &mut values);
            values[count - 1] -= 1.0;
            assert!(values.iter().all(|value| value.abs() < 1e-14));
        }
    }
}
