//! What is estimated. An element has a total y and a count x, and an estimate is Σy / Σx.
//!
//! A plain outcome has x = 1, or 0 where it is missing. A ratio has an x of its own. An outcome of
//! an element's members, such as a household's children, sums y and x over those in the group.

use crate::error::ensure;
use crate::rows::column::Column;
use crate::rows::members::Members;
use crate::Result;
use std::ops::{AddAssign, Range};

/// What a row or an element brings to an estimate; all zero if it has no value.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Value {
    pub total: f64,
    pub count: f64,
    /// The rows that have a value.
    pub cases: f64,
}

/// A ratio's row with y = x = 0, such as someone outside the labour force, is no case.
#[inline]
pub fn is_case(total: f64, count: f64) -> bool {
    // False where either is missing.
    total.abs() + count.abs() > 0.0
}

impl Value {
    #[inline]
    pub fn new(total: f64, count: f64) -> Self {
        match is_case(total, count) {
            false => Self::default(),
            true => Self {
                total,
                count,
                cases: 1.0,
            },
        }
    }

    /// y − R x. Over Σx it is the linearised value, whose estimated total has the ratio's variance.
    #[inline]
    pub fn residual(&self, ratio: f64) -> f64 {
        self.total - ratio * self.count
    }
}

impl AddAssign for Value {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.total += other.total;
        self.count += other.count;
        self.cases += other.cases;
    }
}

#[derive(Clone, Copy)]
pub struct Outcome<'a> {
    pub total: Column<'a>,
    /// A ratio's denominator.
    pub count: Option<Column<'a>>,
    /// The table whose rows these columns have.
    pub table: usize,
}

impl Outcome<'_> {
    /// Is each row's y zero or one, and for a ratio its x too, and at least its y?
    pub fn is_proportion(&self) -> bool {
        let is_flag = |column: Column| column.holds_only(0.0, 1.0) > 0;
        is_flag(self.total)
            && self
                .count
                .is_none_or(|count| is_flag(count) && self.is_share())
    }

    /// Is it a ratio in which each row's y lies between zero and its x?
    pub fn is_share(&self) -> bool {
        self.count.is_some_and(|count| {
            let (totals, counts) = (self.total.to_doubles(), count.to_doubles());
            !(totals.iter().zip(counts.iter())).any(|(&y, &x)| y < 0.0 || y > x)
        })
    }
}

/// One way to split a table's rows into groups.
pub struct Breakdown<'a> {
    /// Each row's group, counted from one; missing for none. `None` puts all rows in one group.
    pub codes: Option<&'a [i32]>,
    pub groups: usize,
}

impl Breakdown<'_> {
    #[inline]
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

/// The elements themselves, or one kind of their members.
pub struct Table<'a> {
    /// `None` where the rows are the elements.
    pub rows_of_element: Option<Members>,
    /// The whole population first, then the elements' domains, then the members' own.
    pub breakdowns: Vec<Breakdown<'a>>,
}

impl Table<'_> {
    /// Calls `visit` with each row of an element.
    #[inline]
    pub fn each_row(&self, element: usize, mut visit: impl FnMut(usize)) {
        match &self.rows_of_element {
            None => visit(element),
            Some(rows) if element < rows.parent_count() => rows.of(element).for_each(visit),
            Some(_) => (),
        }
    }

    pub fn groups(&self) -> usize {
        self.breakdowns.iter().map(|by| by.groups).sum()
    }

    /// A breakdown's groups among those of all breakdowns.
    pub fn groups_of(&self, breakdown: usize) -> Range<usize> {
        let before = self.breakdowns[..breakdown].iter();
        let first: usize = before.map(|by| by.groups).sum();
        first..first + self.breakdowns[breakdown].groups
    }
}

/// All that is estimated. An estimate is an outcome in a group. Estimates are numbered by outcome,
/// then by the breakdowns of its table, then by group.
pub struct Measured<'a> {
    pub elements: usize,
    /// The elements' own table first.
    pub tables: Vec<Table<'a>>,
    pub outcomes: Vec<Outcome<'a>>,
}

impl<'a> Measured<'a> {
    pub fn new(
        elements: usize,
        tables: Vec<Table<'a>>,
        outcomes: Vec<Outcome<'a>>,
    ) -> Result<Self> {
        let rows =
            |table: &Table| (table.rows_of_element.as_ref()).map_or(elements, Members::child_count);
        let has_rows = |outcome: &Outcome| {
            tables.get(outcome.table).is_some_and(|table| {
                let mut columns = [outcome.total].into_iter().chain(outcome.count);
                columns.all(|column| column.rows() == rows(table))
            })
        };
        let has_groups = |table: &Table| table.breakdowns.iter().all(|by| by.fits(rows(table)));
        let fits = outcomes.iter().all(has_rows) && tables.iter().all(has_groups);
        ensure(fits, "a value and a group per row")?;
        Ok(Self {
            elements,
            tables,
            outcomes,
        })
    }

    /// The number of each outcome's first estimate, and last the count of all.
    pub fn first_estimates(&self) -> Vec<usize> {
        let mut firsts = vec![0];
        for outcome in &self.outcomes {
            firsts.push(firsts[firsts.len() - 1] + self.tables[outcome.table].groups());
        }
        firsts
    }

    /// Does each element have x = 1 or no value?
    pub fn is_plain(&self, outcome: &Outcome) -> bool {
        outcome.count.is_none() && self.tables[outcome.table].rows_of_element.is_none()
    }
}
