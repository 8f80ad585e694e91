//! Whether one cabling leads all its rivals, or else why none does.

use super::cabling::Cabling;
use super::placement::Placement;
use super::regular::{CloseRival, Regular};
use crate::geometry::{Image, comma_separated};

const MORE_CHARGE: &str =
    "take a frame with more rows or more charge, such as a long dark exposure or a faint flat";

/// A cabling that leads every rival which the pixels can tell from it.
pub(crate) struct Verdict {
    pub cabling: Cabling,
    /// One that differs only in where the images with no pixels go.
    pub(super) twin: Option<Cabling>,
}

impl Placement {
    /// The images that are dead, blind or excluded.
    pub(super) fn missing(&self) -> Vec<Image> {
        (0..self.survey.images).filter(|&image| !self.has(image)).map(Image::from_index).collect()
    }

    /// The cabling of the images once they are taken in their ways, or the words for why it is not known.
    pub fn verdict(&self) -> Result<Verdict, String> {
        let (survey, missing) = (&self.survey, self.missing());
        let Regular { best, significance, significant, .. } = &self.regular;
        if missing.len() + 2 > survey.images {
            return Err(format!(
                "fewer than two images vary over 3 rows and 6 columns: check the frame and the cuts (without pixels to use: {})",
                comma_separated(&missing)
            ));
        }
        if !self.has_a_register() && survey.instant.is_skewed_at_any_gain() {
            return Err("the images share their charge in the same column, so they have been aligned already: give the raw frames, as they were read".into());
        }
        if !significant {
            return Err(format!(
                "the images share no charge that {} rows can show: the best spacing and order reach {significance:.1} standard errors, and {:.1} are needed; check that they come from one MAS-CCD, and {MORE_CHARGE}",
                survey.rows,
                survey.needed_for_order()
            ));
        }
        // An open spacing matters more than an open order.
        let is_order = |rival: &CloseRival| rival.cabling.spacing == best.spacing;
        let is_twin =
            |rival: &CloseRival| rival.lead.is_none() && is_order(rival) && !missing.is_empty();
        let (twins, rivals): (Vec<_>, Vec<_>) =
            self.regular.close_rivals(survey).into_iter().partition(is_twin);
        let lead = |rival: &CloseRival| rival.lead.unwrap_or(0.0);
        let closest = rivals
            .iter()
            .min_by(|a, b| is_order(a).cmp(&is_order(b)).then(lead(a).total_cmp(&lead(b))));
        let Some(closest) = closest else {
            let twin = twins.into_iter().next().map(|twin| twin.cabling);
            return Ok(Verdict { cabling: best.clone(), twin });
        };
        let advice = format!("look for an amplifier that sees no charge, or {MORE_CHARGE}");
        Err(self.ambiguous(&closest.cabling, lead(closest), &advice))
    }

    /// The words for a `rival` that the best cabling does not lead by enough.
    pub(super) fn ambiguous(&self, rival: &Cabling, lead: f64, advice: &str) -> String {
        let (Regular { best, significance, .. }, rows) = (&self.regular, self.survey.rows);
        let open = match best.spacing == rival.spacing {
            true => format!("the spacing is {}, but the order is ambiguous", best.spacing),
            false => "the spacing is ambiguous".to_owned(),
        };
        let name = |cabling: &Cabling| {
            format!(
                "spacing {} with stages {}",
                cabling.spacing,
                comma_separated(&cabling.numbers())
            )
        };
        format!(
            "the images are correlated ({significance:.1} standard errors in {rows} rows) and {open}: {} leads {} by only {lead:.1} standard errors; {advice}",
            name(best),
            name(rival),
        )
    }
}
