//! Standard errors of a sample that has been drawn.

use extendr_api::prelude::*;

mod variance;

extendr_module! {
    mod errors;
    use variance;
}
