//! Planning a whole survey.

use extendr_api::prelude::*;

mod frame;
mod layout;
mod model;
mod planner;

extendr_module! {
    mod plan;
    use planner;
}
