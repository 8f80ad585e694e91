//! `--verbose`: the library's log of its decisions, on standard error.

use std::io::Write;

use log::{Level, LevelFilter};

use crate::text;

pub fn start() {
    env_logger::Builder::new()
        .filter_module("masccd_cov", LevelFilter::Debug)
        .format(|out, record| writeln!(out, "log: {}", text::one_line(&record.args().to_string())))
        .init();
}

pub fn is_on() -> bool {
    log::log_enabled!(Level::Debug)
}
