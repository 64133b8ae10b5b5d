//! Planning a whole survey.

use extendr_api::prelude::*;

pub mod frame;
mod model;
mod search;

extendr_module! {
    mod plan;
    use search;
}
