//! Variance components.

use crate::bridge::*;
use extendr_api::prelude::*;
use svystage_core::components::{Components, Estimator};
use svystage_core::frame::{Frame, Selection};
use svystage_core::lonely::{Lonely, LonelyRules};

fn estimator(method: &List) -> Outcome<Estimator> {
    let options = [("mean", Estimator::Mean), ("total", Estimator::Total)];
    choice(method, "estimator", &options)
}

fn lonely_rules(method: &List) -> Outcome<LonelyRules> {
    let options = [("mean", Lonely::Mean), ("zero", Lonely::Zero)];
    Ok(LonelyRules {
        psu: choice(method, "lonely_in_psu", &options)?,
        ssu: choice(method, "lonely_in_ssu", &options)?,
    })
}

fn r_components(rows: &[Components]) -> List {
    r_columns!(rows; between, within, among_ssus, within_ssus, unit_variance, mean, elements, psus, empty_psus, fewest_psus)
}

#[extendr]
fn rs_frame_components(clusters: List, method: List) -> Robj {
    answer(|| {
        let per_psu = |name| optional(&field(&method, name), doubles);
        let frame = Frame {
            hierarchy: &hierarchy(&clusters)?,
            three_stages: number(&clusters, "stages")? == 3.0,
            selection: match (per_psu("probability")?, per_psu("size")?) {
                (Some(probability), _) => Selection::Probability(probability),
                (None, Some(size)) => Selection::Size(size),
                (None, None) => Selection::Equal,
            },
            estimator: estimator(&method)?,
            lonely: lonely_rules(&method)?,
        };
        let mut rows = Vec::new();
        for moments in elements(&field(&clusters, "moments"))? {
            rows.extend(frame.components(doubles(&moments)?)?);
        }
        Ok(r_components(&rows))
    })
}

extendr_module! {
    mod components;
    fn rs_frame_components;
}
