//! The matrix by which CR2 multiplies a PSU's residuals.

use crate::linalg::Spectrum;
use crate::regression::small::{add_product, dot};
use crate::Result;
use faer::{Mat, MatMut, MatRef};

#[inline(always)]
pub(super) fn square(values: &[f64], size: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, size, size)
}

/// (I − `leverage`)^(−1/2), somewhere in `workspace`. Directions in which no residual is left get zero.
#[inline(always)]
pub(super) fn adjustment<'a>(
    leverage: &[f64],
    rows: usize,
    rounding: f64,
    workspace: &'a mut [f64],
) -> Result<&'a [f64]> {
    let (mut root, mut next) = workspace[..2 * rows * rows].split_at_mut(rows * rows);
    let size = dot(&leverage[..rows * rows], leverage).sqrt();
    if size > 0.05 {
        exact_adjustment(square(leverage, rows), rounding, root)?;
        return Ok(root);
    }
    // Where PSUs are many, a few terms of the binomial series reach the last digit.
    set_identity(root, rows);
    for term in (1..=(f64::EPSILON.ln() / size.ln()) as u32).rev() {
        set_identity(next, rows);
        add_product(
            next,
            square(leverage, rows),
            square(root, rows),
            1.0 - 0.5 / f64::from(term),
        );
        std::mem::swap(&mut root, &mut next);
    }
    Ok(root)
}

fn exact_adjustment(leverage: MatRef<f64>, rounding: f64, root: &mut [f64]) -> Result<()> {
    let rows = leverage.nrows();
    let spectrum = Spectrum::of((Mat::<f64>::identity(rows, rows) - leverage).as_ref())?;
    MatMut::from_column_major_slice_mut(root, rows, rows).copy_from(spectrum.power(-0.5, rounding));
    Ok(())
}

#[inline(always)]
fn set_identity(matrix: &mut [f64], size: usize) {
    matrix[..size * size].fill(0.0);
    (0..size).for_each(|i| matrix[i * size + i] = 1.0);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_reaches_the_exact_root() {
        let (leverage, mut workspace, mut exact) = ([0.03, -0.01, -0.01, 0.02], [0.0; 8], [0.0; 4]);
        exact_adjustment(square(&leverage, 2), 1e-10, &mut exact).unwrap();
        let series = adjustment(&leverage, 2, 1e-10, &mut workspace).unwrap();
        assert!((square(series, 2) - square(&exact, 2)).norm_max() < 1e-14);
    }
}
