//! What is estimated: outcomes, and the groups that they are estimated in.

use crate::rows::column::Column;

/// One way to split the population into groups. An estimate is an outcome in a group; they are
/// numbered by outcome, then by breakdown, then by group.
pub struct Breakdown<'a> {
    /// Each row's group, counted from one; missing for none. `None` puts all rows in one group.
    pub codes: Option<&'a [i32]>,
    pub groups: usize,
}

impl Breakdown<'_> {
    pub fn group(&self, row: usize) -> Option<usize> {
        let code = self.codes.map_or(1, |codes| codes[row]);
        (code > 0).then(|| code as usize - 1)
    }

    pub fn fits(&self, rows: usize) -> bool {
        self.codes.is_none_or(|codes| {
            codes.len() >= rows && Column::Integer(codes).extent().max <= self.groups as f64
        })
    }
}
