//! A calibration's evidence as text, to be sent from one process to another.
//!
//! It is no stored format: only the release that wrote it reads it. A checksum stands in for the
//! validation that a stored file needs.

use serde::{Deserialize, Serialize};

use super::convert::{Convert, same_fields, saved_as_they_are};
use super::v2::{Bin, KeptSurvey, Totals};
use super::v3::RegionSums;
use crate::calibrate;
use crate::edges;
use crate::error::{Error, Result};

const HEAD: &str = concat!("masccd-cov ", env!("CARGO_PKG_VERSION"), " evidence");

#[derive(Serialize, Deserialize)]
pub(super) struct Evidence {
    pass: usize,
    images: usize,
    tasks: Vec<usize>,
    looks: Vec<calibrate::Look>,
    surveys: Surveys,
    outlines: Vec<calibrate::Outline>,
    profiles: Profiles,
    pairs: Vec<calibrate::PairSums>,
    classes: Vec<Class>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Surveys {
    clear: KeptSurvey,
    faint: KeptSurvey,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Profiles {
    faint: Vec<Bin>,
    bright: Vec<Bin>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Class {
    mode: usize,
    step: i64,
    active: Option<RegionSums<Totals>>,
    overscan: Option<RegionSums<Totals>>,
}

saved_as_they_are!(calibrate::Look, calibrate::Outline, calibrate::PairSums);

same_fields! {
    calibrate::Evidence = Evidence { pass, images, tasks, looks, surveys, outlines, profiles, pairs, classes }
    calibrate::Surveys = Surveys { clear, faint }
    edges::Profiles = Profiles { faint, bright }
    calibrate::Class = Class { mode, step, active, overscan }
}

impl calibrate::Evidence {
    /// Text to send to another process that runs the same release. It is not for keeping.
    pub fn to_text(&self) -> String {
        let body = serde_json::to_string(&self.clone().convert())
            .expect("JSON takes any struct of numbers and lists");
        format!("{HEAD} {:016x}\n{body}", checksum(&body))
    }

    /// Reads what [`to_text`](Self::to_text) wrote.
    ///
    /// # Errors
    /// [`Error::Format`] for text of another release, or text that has changed.
    pub fn from_text(text: &str) -> Result<Self> {
        let whole = text
            .split_once('\n')
            .filter(|(head, body)| *head == format!("{HEAD} {:016x}", checksum(body)));
        let read = whole.and_then(|(_, body)| serde_json::from_str::<Evidence>(body).ok());
        read.map(Convert::convert).ok_or_else(|| {
            Error::format(format!("this is not whole {HEAD}: all processes must run that release"))
        })
    }
}

/// The hash of Fowler, Noll and Vo, which is the same under every compiler.
fn checksum(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
