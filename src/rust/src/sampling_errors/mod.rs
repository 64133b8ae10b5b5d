//! Standard errors of a sample that has been drawn.

use extendr_api::prelude::*;

mod achieved;
mod variance;

extendr_module! {
    mod sampling_errors;
    use achieved;
    use variance;
}
