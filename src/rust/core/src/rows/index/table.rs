//! The general path: a hash table from key tuples to slots.
//!
//! It looks up a batch of rows one step at a time, without branches, so that cache misses
//! overlap. Library tables probe key by key and cannot do that.

use super::keys::{widen, with_keys};
use super::KeyColumn;
use crate::memory;
use std::cmp::Ordering;

pub(super) const VACANT: u32 = u32::MAX;
pub(super) const BATCH: usize = 1024;

pub(super) struct KeyTable {
    /// Open addressing with linear probing; the length is a power of two.
    /// Empty as long as the keys ascend, since only the last cell can then come again.
    buckets: Vec<u32>,
    /// One vector per key column, indexed by slot.
    keys: Vec<Vec<u64>>,
    first_rows: Vec<u32>,
}

/// Both halves of a wide product, so that every bit of the key reaches every bit of the hash.
#[inline(always)]
pub(super) fn mix(hash: u64, key: u64) -> u64 {
    let product = u128::from(hash ^ key) * 0x9E37_79B9_7F4A_7C15;
    product as u64 ^ (product >> 64) as u64
}

impl KeyTable {
    pub fn new(columns: usize) -> Self {
        Self {
            buckets: Vec::new(),
            keys: vec![Vec::new(); columns],
            first_rows: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.first_rows.len()
    }

    pub fn is_ascending(&self) -> bool {
        self.buckets.is_empty()
    }

    pub fn into_first_rows(self) -> Vec<u32> {
        self.first_rows
    }

    #[inline(never)]
    pub fn slot_of_row(&mut self, columns: &[KeyColumn], row: usize) -> u32 {
        self.slot(|column| columns[column].at(row), row as u32)
    }

    /// Writes the slots of a batch of rows from `start` on, entering new cells.
    pub fn assign(&mut self, columns: &[KeyColumn], start: usize, slots: &mut [u32]) {
        if self.is_ascending() {
            for (row, slot) in (start..).zip(slots) {
                *slot = self.slot_of_row(columns, row);
            }
            return;
        }
        let mut hashes = [0; BATCH];
        let hashes = &mut hashes[..slots.len()];
        for column in columns {
            with_keys!(column, keys => for (hash, &key) in hashes.iter_mut().zip(&keys[start..]) {
                *hash = mix(*hash, widen(key));
            });
        }
        for (slot, &hash) in slots.iter_mut().zip(hashes.iter()) {
            *slot = self.buckets[self.home(hash)];
        }
        self.correct(columns, 0..columns.len(), start, slots, |_, _| ());
    }

    /// Looks up the rows whose guessed slot is vacant or has another key in an `unchecked` column,
    /// and reports each one's place in the batch and its slot.
    pub fn correct(
        &mut self,
        columns: &[KeyColumn],
        unchecked: impl Iterator<Item = usize>,
        start: usize,
        slots: &mut [u32],
        mut report: impl FnMut(usize, u32),
    ) {
        for column in unchecked {
            let stored = &self.keys[column][..];
            let guesses = slots.iter_mut();
            with_keys!(columns[column], keys => for (slot, &key) in guesses.zip(&keys[start..]) {
                // A vacant slot is out of range, and stays vacant.
                let wrong = stored.get(*slot as usize).is_some_and(|&stored| stored != widen(key));
                *slot |= VACANT * u32::from(wrong);
            });
        }
        for (first, group) in (0..).step_by(32).zip(slots.chunks_mut(32)) {
            if !group
                .iter()
                .fold(false, |any, &slot| any | (slot == VACANT))
            {
                continue;
            }
            let vacant = |bits, (at, &slot)| bits | u32::from(slot == VACANT) << at;
            let mut missed: u32 = group.iter().enumerate().fold(0, vacant);
            while missed != 0 {
                let at = missed.trailing_zeros() as usize;
                group[at] = self.slot_of_row(columns, start + first + at);
                report(first + at, group[at]);
                missed &= missed - 1;
            }
        }
    }

    /// Enters another table's cells, and returns this table's slot for each of them.
    pub fn absorb(&mut self, other: Self) -> Vec<u32> {
        let columns: Vec<_> = other
            .keys
            .iter()
            .map(|keys| KeyColumn::Wide(keys))
            .collect();
        let known = self.len();
        let mut slots = vec![0; other.len()];
        if !(self.is_ascending() && other.is_ascending()) {
            self.reserve(known.max(other.len()));
        }
        for (batch, slots) in slots.chunks_mut(BATCH).enumerate() {
            self.assign(&columns, batch * BATCH, slots);
        }
        for row in &mut self.first_rows[known..] {
            *row = other.first_rows[*row as usize];
        }
        slots
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        let spread = hash.wrapping_mul(0xD6E8_FEB8_6659_FD93);
        (spread >> (u64::BITS - self.buckets.len().trailing_zeros())) as usize
    }

    fn slot(&mut self, key: impl Fn(usize) -> u64, row: u32) -> u32 {
        if self.is_ascending() {
            let last = self.keys.iter().filter_map(|stored| stored.last().copied());
            match (0..self.keys.len()).map(&key).cmp(last) {
                Ordering::Equal => return self.len() as u32 - 1,
                Ordering::Greater => return self.push(key, row),
                Ordering::Less => self.reserve(self.len()),
            }
        }
        let mut bucket = self.home((0..self.keys.len()).map(&key).fold(0, mix));
        while self.buckets[bucket] != VACANT {
            let slot = self.buckets[bucket];
            let mut columns = self.keys.iter().enumerate();
            if columns.all(|(column, stored)| stored[slot as usize] == key(column)) {
                return slot;
            }
            bucket = (bucket + 1) & (self.buckets.len() - 1);
        }
        let slot = self.push(key, row);
        self.buckets[bucket] = slot;
        self.reserve(self.len());
        slot
    }

    fn push(&mut self, key: impl Fn(usize) -> u64, row: u32) -> u32 {
        for (column, stored) in self.keys.iter_mut().enumerate() {
            stored.push(key(column));
        }
        self.first_rows.push(row);
        self.len() as u32 - 1
    }

    /// Makes room for `cells` in all. A sparse table makes first guesses right; a large one
    /// is kept fuller, for memory's sake.
    fn reserve(&mut self, cells: usize) {
        let wanted = (8 * cells).clamp(256, 1 << 18).max(2 * cells);
        if wanted <= self.buckets.len() {
            return;
        }
        self.buckets = memory::zeroed(wanted.next_power_of_two());
        self.buckets.fill(VACANT);
        for slot in 0..self.len() {
            let mut bucket = self.home(self.keys.iter().map(|keys| keys[slot]).fold(0, mix));
            while self.buckets[bucket] != VACANT {
                bucket = (bucket + 1) & (self.buckets.len() - 1);
            }
            self.buckets[bucket] = slot as u32;
        }
    }
}
