//! Outcomes and their groups, as R lays them out.

use super::*;
use extendr_api::prelude::*;
use svystage_core::rows::column::Column;
use svystage_core::sampling::outcome::Breakdown;
use svystage_core::Error;

pub fn breakdowns<'a>(method: &List) -> Outcome<Vec<Breakdown<'a>>> {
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
