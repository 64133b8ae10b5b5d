//! Outcomes and their groups, as R lays them out.

use super::*;
use extendr_api::prelude::*;
use svystage_core::rows::column::Column;
use svystage_core::rows::members::Members;
use svystage_core::sampling::outcome::{Breakdown, Measured, Outcome, Table};
use svystage_core::Error;

pub fn breakdowns<'a>(method: &List) -> Result<Vec<Breakdown<'a>>> {
    let read = |by: Robj| {
        let by = by.as_list().ok_or(Error::Malformed("breakdowns"))?;
        let codes = match optional(&field(&by, "codes"), column)? {
            Some(Column::Integer(codes)) => Some(codes),
            _ => None,
        };
        let groups = field(&by, "labels").len();
        Ok(Breakdown { codes, groups })
    };
    elements(&field(method, "breakdowns"))?.map(read).collect()
}

/// The result of R's `read_measured()`.
pub fn measured<'a>(value: &Robj) -> Result<Measured<'a>> {
    let list = value.as_list().ok_or(Error::Malformed("outcomes"))?;
    let table = |table: Robj| {
        let table = table.as_list().ok_or(Error::Malformed("a table"))?;
        let element_of_row = optional(&field(&table, "element"), positions)?;
        Ok(Table {
            rows_of_element: element_of_row.as_deref().map(Members::new),
            breakdowns: breakdowns(&table)?,
        })
    };
    let tables = elements(&field(&list, "tables"))?.map(table);
    let outcomes = (outcome_columns(&list)?.into_iter())
        .zip(elements(&field(&list, "count"))?)
        .zip(positions(&field(&list, "table"))?)
        .map(|((total, count), table)| {
            Ok(Outcome {
                total,
                count: optional(&count, column)?,
                table: table as usize,
            })
        });
    Measured::new(
        number(&list, "elements")? as usize,
        tables.collect::<Result<_>>()?,
        outcomes.collect::<Result<_>>()?,
    )
}
