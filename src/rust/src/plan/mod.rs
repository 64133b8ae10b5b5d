//! Planning a whole survey.

use extendr_api::prelude::*;

mod frame;
mod layout;
mod model;
mod planner;
mod student;

extendr_module! {
    mod plan;
    use planner;
}
