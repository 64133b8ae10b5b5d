//! Each row's cell, for rows in any order and any number of cells.
//!
//! The tables here outgrow the cache, so every loop asks for its entries some rows ahead.

use super::dense::AddressSpace;
use super::keys::{widen, with_keys};
use super::{KeyColumn, BLOCK_ROWS};
use crate::memory::{self, fetch_ahead};
use crate::rows::column::blocks;
use crate::rows::members::count_parents;
use crate::{Result, Runtime};
use bytemuck::{Pod, Zeroable};

/// Each row's cell.
pub(super) fn number(keys: &[KeyColumn], runtime: Runtime) -> Result<Vec<u32>> {
    let mut cells = memory::zeroed(keys[0].rows());
    if number_by_address(keys, &mut cells, runtime)? {
        return Ok(cells);
    }
    // One key and its hash determine each other. Two tuples may share a hash, though hardly ever.
    for seed in 0.. {
        number_by_hash(keys, seed, &mut cells, runtime)?;
        if keys.len() == 1 || are_constant(keys, &cells, runtime)? {
            break;
        }
    }
    Ok(cells)
}

/// Numbers the cells by the columns of whole numbers whose range is small. Returns `false` if
/// there are none, or if they do not settle the other columns.
fn number_by_address(keys: &[KeyColumn], cells: &mut [u32], runtime: Runtime) -> Result<bool> {
    let rows = cells.len();
    let narrowed: Vec<_> = keys
        .iter()
        .map(|keys| as_integers(keys, runtime))
        .collect::<Result<_>>()?;
    let narrowest = keys
        .iter()
        .zip(&narrowed)
        .map(|(keys, narrowed)| narrowed.as_deref().map_or(*keys, KeyColumn::Narrow));
    let keys: Vec<_> = narrowest.collect();
    let Some(space) = AddressSpace::fit(&keys, 0..rows, (2 * rows as u64).max(1 << 12)) else {
        return Ok(false);
    };
    let others: Vec<_> = space
        .other_columns
        .iter()
        .map(|&column| keys[column])
        .collect();
    // A cell's number plus one, or zero.
    let mut seen: Vec<u32> = memory::zeroed(space.size);
    let (mut count, mut often_new) = (0, true);
    let mut addresses = vec![0; BLOCK_ROWS.min(rows)];
    for (block, numbers) in blocks(0..rows, BLOCK_ROWS).zip(cells.chunks_mut(BLOCK_ROWS)) {
        runtime.check(block.start as f64 / rows as f64)?;
        let addresses = &mut addresses[..block.len()];
        space.write_addresses(block.start, addresses);
        let before = count;
        for (at, (cell, &address)) in numbers.iter_mut().zip(&*addresses).enumerate() {
            fetch_ahead(&seen, addresses, at);
            let seen = &mut seen[address as usize];
            // Where new cells are common, a branch on that alone would be mispredicted.
            if often_new || *seen == 0 {
                let is_new = u32::from(*seen == 0);
                count += is_new;
                *seen += is_new * count;
            }
            *cell = *seen - 1;
        }
        often_new = (count - before) as usize > block.len() / 16;
        if block.start == 0 && !are_constant(&others, numbers, runtime)? {
            return Ok(false);
        }
    }
    are_constant(&others, cells, runtime)
}

/// Wide keys as narrow ones, if they are doubles that hold small whole numbers, as ids from files do.
fn as_integers(keys: &KeyColumn, runtime: Runtime) -> Result<Option<Vec<u32>>> {
    let narrow = |key: u64| f64::from_bits(key) as i32;
    let fits = |key: u64| f64::from(narrow(key)).to_bits() == key;
    let keys = match keys {
        KeyColumn::Wide(keys) if keys.iter().take(64).all(|&key| fits(key)) => keys,
        _ => return Ok(None),
    };
    let mut integers = memory::zeroed(keys.len());
    let tasks = keys.chunks(BLOCK_ROWS).zip(integers.chunks_mut(BLOCK_ROWS));
    let fitted = runtime.map(tasks, |(keys, integers), _| {
        keys.iter()
            .zip(integers)
            .fold(true, |all, (&key, integer)| {
                *integer = narrow(key) as u32;
                all & fits(key)
            })
    })?;
    Ok((!fitted.contains(&false)).then_some(integers))
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed(4))]
struct Entry {
    hash: u64,
    /// A cell's number plus one, or zero.
    seen: u32,
}

/// Open addressing by a hash's top bits, so that a larger table is filled in order.
struct HashTable {
    entries: Vec<Entry>,
    shift: u32,
}

impl HashTable {
    fn with_capacity(cells: usize) -> Self {
        let size = (cells + cells / 4).next_power_of_two();
        Self {
            entries: memory::zeroed(size),
            shift: u64::BITS - size.trailing_zeros(),
        }
    }

    fn reserve(&mut self, cells: usize) {
        if cells + cells / 4 > self.entries.len() {
            let old = std::mem::replace(self, Self::with_capacity(cells));
            for entry in old.entries.into_iter().filter(|entry| entry.seen > 0) {
                *self.entry(entry.hash) = entry;
            }
        }
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> self.shift) as usize
    }

    /// The entry with this hash, or the vacant one where it belongs.
    #[inline(always)]
    fn entry(&mut self, hash: u64) -> &mut Entry {
        let mut place = self.home(hash);
        while (self.entries[place].seen > 0) & (self.entries[place].hash != hash) {
            place = (place + 1) & (self.entries.len() - 1);
        }
        &mut self.entries[place]
    }
}

/// Mixes the bits of a key, and gives no two keys the same result.
#[inline(always)]
fn scramble(key: u64) -> u64 {
    let key = (key ^ (key >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (key ^ (key >> 29)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

fn number_by_hash(
    keys: &[KeyColumn],
    seed: u64,
    cells: &mut [u32],
    runtime: Runtime,
) -> Result<()> {
    const BATCH: usize = 1 << 12;
    let rows = cells.len();
    let mut table = HashTable::with_capacity(BATCH.min(rows) + 2);
    let (mut count, mut hashes) = (0, Vec::new());
    for (batch, cells) in blocks(0..rows, BATCH).zip(cells.chunks_mut(BATCH)) {
        runtime.check(batch.start as f64 / rows as f64)?;
        table.reserve(count as usize + batch.len() + 2);
        hashes.clear();
        hashes.resize(batch.len(), seed);
        for column in keys {
            with_keys!(column, keys => for (hash, &key) in hashes.iter_mut().zip(&keys[batch.start..]) {
                *hash = scramble(*hash ^ widen(key));
            });
        }
        for (at, (cell, &hash)) in cells.iter_mut().zip(&hashes).enumerate() {
            if let Some(&later) = hashes.get(at + memory::AHEAD) {
                let home = table.entries.as_ptr().wrapping_add(table.home(later));
                memory::prefetch(home.cast::<[Entry; 6]>());
            }
            let entry = table.entry(hash);
            let is_new = u32::from(entry.seen == 0);
            count += is_new;
            *entry = Entry {
                hash,
                seen: entry.seen + is_new * count,
            };
            *cell = entry.seen - 1;
        }
    }
    Ok(())
}

/// Each cell's first row.
pub(super) fn first_rows(cells: &[u32]) -> Vec<u32> {
    let count = count_parents(cells);
    let mut first_rows = memory::zeroed(count);
    let mut next = 0;
    for (row, &cell) in (0..).zip(cells) {
        if next == count {
            break;
        }
        first_rows[next] = row;
        next += usize::from(cell as usize == next);
    }
    first_rows
}

/// Do the first rows, as many as have a cell, agree in each cell on every key?
fn are_constant(keys: &[KeyColumn], cells: &[u32], runtime: Runtime) -> Result<bool> {
    if keys.is_empty() {
        return Ok(true);
    }
    let first_rows = first_rows(cells);
    for column in keys {
        let agree = with_keys!(column, keys => {
            let expected = super::take(keys, &first_rows, runtime)?;
            runtime.map(keys.chunks(BLOCK_ROWS).zip(cells.chunks(BLOCK_ROWS)), |(keys, cells), _| {
                keys.iter().zip(cells).enumerate().all(|(at, (&key, &cell))| {
                    fetch_ahead(&expected, cells, at);
                    key == expected[cell as usize]
                })
            })?
        });
        if agree.contains(&false) {
            return Ok(false);
        }
    }
    Ok(true)
}
