//! The user's cards, as they pass from a readout to an image that is made of all its amplifiers.
//!
//! A card is carried only if it is still true. Most must be the same for every amplifier. The coordinates
//! and the time are stage 1's, since the image has that stage's columns.

mod coordinates;
mod stale;
mod statement;

use std::collections::HashSet;

pub(super) use self::statement::Statement;
use self::statement::statements;

/// When the exposure was taken, and for how long. Files of one amplifier each may differ in these by an
/// instant.
const TIMES: &str = "DATE-OBS DATE-BEG DATE-AVG DATE-END MJD-OBS MJD-BEG MJD-AVG MJD-END TIME-OBS \
    JD MJD UT UTC EXPTIME EXPOSURE XPOSURE DARKTIME";

/// The headers that speak of one stored image.
pub(super) struct Headers<'a> {
    pub primaries: Vec<&'a [u8]>,
    /// Its cards take the place of primary ones, as they do in reading.
    pub own: &'a [u8],
}

/// What the carried cards depend on.
pub(super) struct Readout<'a> {
    pub images: Vec<Headers<'a>>,
    /// The place among them of the image that holds stage 1.
    pub first_stage: usize,
    /// Why stage 1's pixels are not where its header has them, if they are not.
    pub moved: Option<&'static str>,
    /// Whether stage 1's primary header is that of another amplifier's image.
    pub primary_is_anothers: bool,
    /// The cards that the user has named as holding a gain or a level.
    pub in_adu: &'a [String],
}

#[derive(Default)]
pub(super) struct Carried {
    pub statements: Vec<Statement>,
    /// What to tell the user about coordinates that are lost.
    pub note: Option<String>,
}

impl Headers<'_> {
    fn statements(&self) -> Vec<Statement> {
        let mut kept: Vec<Statement> = Vec::new();
        for mut layer in self.primaries.iter().copied().chain([self.own]).map(statements) {
            let known: HashSet<_> = kept.iter().collect();
            layer.retain(|one| !known.contains(one));
            let names: HashSet<_> = layer.iter().filter_map(|one| one.name.as_ref()).collect();
            kept.retain(|one| one.name.as_ref().is_none_or(|name| !names.contains(name)));
            kept.extend(layer);
        }
        kept
    }
}

impl Readout<'_> {
    pub fn carried(&self) -> Carried {
        let mut kept = self.images[self.first_stage].statements();
        let is_stage_ones = |card: &Statement| coordinates::is_one(card) || is_a_time(card);
        let mut has_coordinates = false;
        for image in &self.images {
            let cards: HashSet<_> = image.statements().into_iter().collect();
            has_coordinates |= cards.iter().any(coordinates::is_one);
            kept.retain(|card| is_stage_ones(card) || cards.contains(card));
        }
        // A part of a coordinate system would be another system, so all of it stays or goes.
        let lost = self.why_coordinates_are_lost(&kept).filter(|_| has_coordinates);
        kept.retain(|card| match coordinates::is_one(card) {
            true => lost.is_none() && coordinates::is_of_the_plane(card),
            false => is_a_time(card) || !stale::is_stale(card, self.in_adu),
        });
        let note =
            lost.map(|cause| format!("the coordinate system (WCS) is left out, since {cause}"));
        Carried { statements: kept, note }
    }

    fn why_coordinates_are_lost(&self, cards: &[Statement]) -> Option<&'static str> {
        let system = Vec::from_iter(cards.iter().filter(|card| coordinates::is_one(card)));
        let own = statements(self.images[self.first_stage].own);
        let inherits = || system.iter().any(|card| !own.contains(card));
        if system.is_empty() || self.primary_is_anothers && inherits() {
            return Some("it is another amplifier's, and not stage 1's");
        }
        self.moved.or_else(|| system.into_iter().find_map(coordinates::why_not_in_a_plane))
    }
}

fn is_a_time(card: &Statement) -> bool {
    card.name.as_deref().is_some_and(|name| TIMES.split(' ').any(|time| time == name))
}
