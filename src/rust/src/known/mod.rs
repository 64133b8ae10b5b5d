//! What is known of a population.

use extendr_api::prelude::*;

mod frame;
mod persistence;
mod sample;
mod table;

extendr_module! {
    mod known;
    use frame;
    use persistence;
    use sample;
    use table;
}
