//! Standard errors of a sample that has been drawn.

use extendr_api::prelude::*;

mod achieved;
mod variance;

extendr_module! {
    mod errors;
    use achieved;
    use variance;
}
