//! The path for shuffled integer ids in a small range: the id is the address.

use super::table::{KeyTable, BATCH, VACANT};
use super::KeyColumn;
use std::cmp::Reverse;
use std::ops::Range;

const MAX_ADDRESSES: u64 = 1 << 22;

struct Axis<'a> {
    keys: &'a [u32],
    min: u32,
    span: u32,
}

/// Addresses come from the columns that fit, the widest first. That column often settles the
/// others, as an SSU id that is unique across PSUs does, and the others are then only checked.
pub(super) struct AddressSpace<'a> {
    axes: Vec<Axis<'a>>,
    pub other_columns: Vec<usize>,
    pub size: usize,
}

impl<'a> AddressSpace<'a> {
    pub fn fit(columns: &[KeyColumn<'a>], rows: Range<usize>, limit: u64) -> Option<Self> {
        let mut candidates = Vec::new();
        for (column, keys) in columns.iter().enumerate() {
            if let KeyColumn::Narrow(keys) = *keys {
                let (min, max) = pulp::Arch::new().dispatch(|| signed_range(&keys[rows.clone()]));
                let (min, span) = (min as u32, max.abs_diff(min).saturating_add(1));
                candidates.push((column, Axis { keys, min, span }));
            }
        }
        candidates.sort_by_key(|(_, axis)| Reverse(axis.span));
        let mut other_columns: Vec<_> = (0..columns.len()).collect();
        let (mut axes, mut addresses) = (Vec::new(), 1);
        for (column, axis) in candidates {
            if addresses * u64::from(axis.span) <= limit {
                addresses *= u64::from(axis.span);
                other_columns.retain(|&other| other != column);
                axes.push(axis);
            }
        }
        (!axes.is_empty()).then_some(Self {
            axes,
            other_columns,
            size: addresses as usize,
        })
    }

    /// Writes the addresses of the rows from `start` on.
    pub fn write_addresses(&self, start: usize, addresses: &mut [u32]) {
        pulp::Arch::new().dispatch(|| write_addresses(&self.axes, start, addresses));
    }
}

pub(super) struct DenseMap<'a> {
    space: AddressSpace<'a>,
    slot_at: Vec<u32>,
    /// Rows whose address held another cell.
    conflicts: usize,
}

impl<'a> DenseMap<'a> {
    pub fn fit(columns: &[KeyColumn<'a>], rows: Range<usize>) -> Option<Self> {
        let limit = MAX_ADDRESSES.min(16 * rows.len() as u64);
        AddressSpace::fit(columns, rows, limit).map(|space| Self {
            slot_at: vec![VACANT; space.size],
            space,
            conflicts: 0,
        })
    }

    pub fn pays(&self) -> bool {
        self.conflicts < BATCH
    }

    /// Writes the slots of a batch of rows from `start` on, entering new cells in `table`.
    pub fn assign(
        &mut self,
        table: &mut KeyTable,
        columns: &[KeyColumn],
        start: usize,
        slots: &mut [u32],
    ) {
        let mut addresses = [0; BATCH];
        let addresses = &mut addresses[..slots.len()];
        self.space.write_addresses(start, addresses);
        let slot_at = &mut self.slot_at[..];
        for (slot, &address) in slots.iter_mut().zip(addresses.iter()) {
            *slot = slot_at[address as usize];
        }
        let unchecked = self.space.other_columns.iter().copied();
        table.correct(columns, unchecked, start, slots, |at, slot| {
            let known = std::mem::replace(&mut slot_at[addresses[at] as usize], slot);
            self.conflicts += usize::from(known != VACANT && known != slot);
        });
    }
}

#[inline(always)]
fn write_addresses(axes: &[Axis], start: usize, addresses: &mut [u32]) {
    addresses.fill(0);
    for axis in axes {
        for (address, key) in addresses.iter_mut().zip(&axis.keys[start..]) {
            *address = *address * axis.span + key.wrapping_sub(axis.min);
        }
    }
}

#[inline(always)]
fn signed_range(keys: &[u32]) -> (i32, i32) {
    keys.iter().fold((i32::MAX, i32::MIN), |(min, max), &key| {
        (min.min(key as i32), max.max(key as i32))
    })
}
