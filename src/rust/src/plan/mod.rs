//! Planning a whole survey.

use extendr_api::prelude::*;

pub mod frame;
mod layout;
pub mod model;
mod planner;
mod student;

extendr_module! {
    mod plan;
    use planner;
}
