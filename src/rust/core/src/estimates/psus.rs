//! Each PSU's own figures, for the table that comes with a two-stage estimate.

use super::sums::TASK;
use crate::rows::index::take;
use crate::rows::summary::Moments;
use crate::{Result, Runtime};
use bytemuck::Pod;
use std::borrow::Cow;

/// The columns to fill for one outcome, with a value per PSU.
pub struct PsuColumns<'a> {
    pub rows: &'a mut [f64],
    pub mean: &'a mut [f64],
    pub variance: &'a mut [f64],
    pub total: &'a mut [f64],
}

pub struct PsuTable<'a> {
    /// The PSU in each of the table's rows; `None` if they keep their order.
    pub order: Option<&'a [u32]>,
    /// These two are in the table's order.
    pub takes: &'a [u32],
    pub sizes: Option<&'a [f64]>,
    /// Stands for a figure that a PSU's rows cannot give.
    pub missing: f64,
}

pub fn in_order<'a, T: Pod + Send + Sync>(
    values: &'a [T],
    order: Option<&[u32]>,
    runtime: Runtime,
) -> Result<Cow<'a, [T]>> {
    Ok(match order {
        Some(order) => Cow::Owned(take(values, order, runtime)?),
        None => Cow::Borrowed(values),
    })
}

impl PsuTable<'_> {
    pub fn describe(&self, psus: &[Moments], out: PsuColumns, runtime: Runtime) -> Result<()> {
        let counts = out.rows.chunks_mut(TASK).zip(out.total.chunks_mut(TASK));
        let spreads = out.mean.chunks_mut(TASK).zip(out.variance.chunks_mut(TASK));
        let tasks = (0..).step_by(TASK).zip(counts.zip(spreads));
        runtime.map(tasks, |(first, ((rows, total), (mean, variance))), _| {
            for (at, row) in (first..first + rows.len()).enumerate() {
                let psu = &psus[self.order.map_or(row, |order| order[row] as usize)];
                let size = self.sizes.map_or(self.missing, |sizes| sizes[row]);
                let spread = psu.squares / (psu.count - 1.0);
                rows[at] = psu.count;
                mean[at] = [self.missing, psu.mean()][usize::from(psu.count > 0.0)];
                variance[at] = [self.missing, spread][usize::from(psu.count > 1.0)];
                total[at] = size / f64::from(self.takes[row]) * psu.count * psu.mean();
            }
        })?;
        Ok(())
    }
}
