//! `masccd_cov._core`: the library, for the Python package around it.
//!
//! Settings arrive as JSON whose types Python has checked; results leave as JSON or as arrays.

mod calibrate;
mod campaign;
mod doubts;
mod failure;
mod files;
mod frames;
mod outcome;
mod pixels;
mod report;
mod settings;
mod sums;
mod theory;
mod work;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::calibrate::{calibrated_settings, widen};
    #[pymodule_export]
    use crate::campaign::{Answer, Driver, list_readouts, perform, usual_keywords};
    #[pymodule_export]
    use crate::doubts::rate;
    #[pymodule_export]
    use crate::files::{cards, read_sensor, refuse_stacked, write_sensor, write_text};
    #[pymodule_export]
    use crate::frames::{
        check_arrangement, check_frame, choose_hdus, discover, estimate, header_cards, lag_scan,
        mean_charge, measure, measure_part, stack, write_fits,
    };
    #[pymodule_export]
    use crate::report::report;
    #[pymodule_export]
    use crate::settings::{check_call, check_sensor, preset};
    #[pymodule_export]
    use crate::sums::{Pool, Sums};
    #[pymodule_export]
    use crate::theory::{describe, plan, sigma, simulate, weights};

    #[pymodule_export]
    const BLOCK_ROWS: usize = masccd_cov::covariance::BLOCK_ROWS;
    #[pymodule_export]
    const STACKED_CARD: &str = masccd_cov::fits::inventory::STACKED_CARD;
    #[pymodule_export]
    const STACKED_REASON: &str = masccd_cov::fits::inventory::STACKED_REASON;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
