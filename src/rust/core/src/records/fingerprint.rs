//! Ten hexadecimal digits that stand for the rows of some columns, in any order.

use std::borrow::Cow;

pub enum Values<'a> {
    Numbers(Vec<f64>),
    Text(Vec<Cow<'a, str>>),
}

impl Values<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Text(texts) => texts.len(),
        }
    }
}

/// Fowler, Noll and Vo's hash, which will be the same in every version and on every machine.
fn add(hash: u64, bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.iter().fold(hash, step)
}

/// Shorter columns are repeated.
pub fn of_rows(columns: &[Values]) -> String {
    let rows = columns.iter().map(Values::rows).max().unwrap_or(0);
    let mut hashes = vec![0xcbf2_9ce4_8422_2325; rows];
    for column in columns {
        match column {
            Values::Text(texts) => (hashes.iter_mut().zip(texts.iter().cycle()))
                .for_each(|(hash, text)| *hash = add(add(*hash, text.as_bytes()), &[0])),
            Values::Numbers(numbers) => (hashes.iter_mut().zip(numbers.iter().cycle()))
                .for_each(|(hash, number)| *hash = add(*hash, &number.to_le_bytes())),
        }
    }
    let mixed = hashes.iter().map(|hash| add(*hash, &hash.to_be_bytes()));
    format!("{:010x}", mixed.fold(0, u64::wrapping_add) >> 24)
}

pub(crate) fn of_number(number: f64) -> String {
    of_rows(&[Values::Numbers(vec![number])])
}

pub(super) fn is_fingerprint(text: &str) -> bool {
    text.len() == 10 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
