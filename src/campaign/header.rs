//! What a readout's cards say: whether it is chosen, of which setting it is, and how it was exposed.

use super::builder::Campaign;
use super::readout::{Opened, Remarks};
use crate::cards::{Card, Setting};
use crate::characterize::Label;
use crate::error::{Error, Result};
use crate::geometry::SensorSettings;

/// The cards that may hold the seconds of exposure, and the date. The first that is there counts.
pub(super) const EXPOSURE_KEYWORDS: [&str; 2] = ["EXPTIME", "EXPOSURE"];
pub(super) const DATE_KEYWORDS: [&str; 2] = ["DATE-OBS", "DATE"];

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Header {
    pub setting: Setting,
    pub images: usize,
    pub stated: SensorSettings,
    pub remarks: Remarks,
    pub seconds: Option<f64>,
    pub label: Label,
    pub date: Option<String>,
}

impl Header {
    /// `None` if the readout is not chosen.
    pub fn of(opened: &Opened<'_>, campaign: &Campaign<'_>) -> Result<Option<Self>> {
        for choice in &campaign.choices {
            let card = agreed(opened, &choice.keyword, "where")?;
            if !card.is_some_and(|card| choice.takes(&card)) {
                return Ok(None);
            }
        }
        let card = |keyword: &String| {
            let reason = match agreed(opened, keyword, "group_by")? {
                None => format!("the header has no card {keyword}"),
                Some(card) if card == Card::from("") => format!("the card {keyword} has no value"),
                Some(card) => return Ok((keyword.clone(), card)),
            };
            Err(Error::misfit("group_by", reason))
        };
        // No result is lost for a fault in one of these cards.
        let first_of = |keywords: &[&str]| {
            keywords.iter().find_map(|keyword| opened.cards(keyword).ok()?.into_iter().next())
        };
        let label =
            first_of(&Label::KEYWORDS).map(|card| Label::of(&card.to_string())).unwrap_or_default();
        let exposure = match &campaign.exposure_keyword {
            Some(keyword) => first_of(&[keyword]),
            None => first_of(&EXPOSURE_KEYWORDS),
        };
        let seconds = exposure.and_then(|card| card.number()).filter(|&seconds| seconds >= 0.0);
        Ok(Some(Self {
            setting: Setting(campaign.keywords.iter().map(card).collect::<Result<_>>()?),
            images: opened.frame().extent().images,
            stated: opened.stated()?,
            remarks: opened.remarks(),
            seconds: seconds.or((label == Label::Bias).then_some(0.0)),
            label,
            date: first_of(&DATE_KEYWORDS)
                .map(|card| card.to_string())
                .filter(|date| !date.is_empty()),
        }))
    }
}

/// The value on which all images that have the card agree. The `setting` has asked for it.
fn agreed(opened: &Opened<'_>, keyword: &str, setting: &'static str) -> Result<Option<Card>> {
    let cards = opened.cards(keyword)?;
    match cards.iter().find(|&other| *other != cards[0]) {
        Some(other) => Err(Error::misfit(
            setting,
            format!("the images disagree on {keyword}: {} and {other}", cards[0]),
        )),
        None => Ok(cards.into_iter().next()),
    }
}
