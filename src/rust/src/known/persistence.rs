//! What two earlier rounds show of each outcome's persistence.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::known::persistence::{Panel, Persistence, Round};

// Each round has what is `measured`, the elements' `weights` and `psu`, and the places of the `outcomes` and of the
// elements that were `revisited`, in one order.
#[extendr]
fn rs_persistence(earlier: List, later: List, stratum_of_psu: Robj, totals: bool) -> Robj {
    answer(|| {
        let read = |round: &List| -> Result<_> {
            let places = |name| positions(&field(round, name));
            Ok((
                measured(&field(round, "measured"))?,
                doubles::<f64>(&field(round, "weights"))?,
                [places("psu")?, places("outcomes")?, places("revisited")?],
            ))
        };
        let rounds = [read(&earlier)?, read(&later)?];
        let pairs = |at: usize| rounds[0].2[at].iter().zip(&rounds[1].2[at]);
        let panel = Panel {
            rounds: rounds
                .each_ref()
                .map(|(measured, weights, [psus, ..])| Round {
                    measured,
                    weights,
                    psu_of_element: psus,
                }),
            stratum_of_psu: &positions(&stratum_of_psu)?,
            revisited: &pairs(2).map(|(&a, &b)| [a, b]).collect::<Vec<_>>(),
        };
        let outcomes = pairs(1).map(|(&a, &b)| panel.persistence([a as usize, b as usize], totals));
        let outcomes = outcomes.collect::<Result<Vec<Persistence>>>()?;
        Ok(r_columns!(outcomes; persistence = psus, persistence_elements = elements))
    })
}

extendr_module! {
    mod persistence;
    fn rs_persistence;
}
