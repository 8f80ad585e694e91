//! A figure over the two cards of a scan, as a table whose cells are tinted by their values.

use std::collections::BTreeSet;

use masccd_cov::campaign::{Card, Setting};

use super::html::Html;

/// More values of one card make no map that could be read.
const MOST_VALUES: usize = 24;
/// The darkest part of the palette that is used, which keeps black text legible.
const DARKEST: f64 = 0.6;

/// What one setting shows.
pub struct Tile {
    /// It chooses the tint.
    pub value: Option<f64>,
    pub text: String,
    pub mark: Mark,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Plain,
    Passes,
    Best,
    Fails,
}

/// Two cards that vary over some settings.
pub struct Grid<'a> {
    settings: Vec<&'a Setting>,
    down: Side<'a>,
    across: Side<'a>,
}

struct Side<'a> {
    /// Among a setting's cards.
    place: usize,
    keyword: &'a str,
    values: BTreeSet<&'a Card>,
}

impl<'a> Grid<'a> {
    /// `None` unless just two of their cards vary.
    pub fn of(settings: impl IntoIterator<Item = &'a Setting>) -> Option<Self> {
        let settings = Vec::from_iter(settings);
        let side = |(place, (keyword, _)): (usize, &'a (String, Card))| Side {
            place,
            keyword,
            values: settings.iter().map(|setting| &setting.cards()[place].1).collect(),
        };
        let sides = settings.first()?.cards().iter().enumerate().map(side);
        let [down, across] =
            Vec::from_iter(sides.filter(|side| side.values.len() > 1)).try_into().ok()?;
        (down.values.len().max(across.values.len()) <= MOST_VALUES).then_some(Self {
            settings,
            down,
            across,
        })
    }

    /// Draws a tile for each setting, in their order. It draws nothing if none has a value.
    pub fn draw(&self, html: &mut Html, title: &str, tiles: impl IntoIterator<Item = Tile>) {
        let tiles = Vec::from_iter(tiles);
        let values = || tiles.iter().filter_map(|tile| tile.value);
        let Some((low, high)) = values().reduce(f64::min).zip(values().reduce(f64::max)) else {
            return;
        };
        let tint = |value: f64| {
            let share = if high > low { (value - low) / (high - low) } else { 0.0 };
            colorous::BLUES.eval_continuous(DARKEST * share).as_array()
        };
        let tile_at = |down: &Card, across: &Card| {
            let is_here = |setting: &&Setting| {
                let cards = setting.cards();
                cards[self.down.place].1 == *down && cards[self.across.place].1 == *across
            };
            self.settings.iter().position(is_here).map(|at| &tiles[at])
        };
        html.within("table class=\"map\"", |html| {
            html.element("caption", title);
            html.within("tr", |html| {
                html.element("th", &format!("{} ↓  {} →", self.down.keyword, self.across.keyword));
                self.across.values.iter().for_each(|value| html.element("th", &value.to_string()));
            });
            for down in &self.down.values {
                html.within("tr", |html| {
                    html.element("th", &down.to_string());
                    for across in &self.across.values {
                        match tile_at(down, across) {
                            Some(tile) => {
                                html.tinted(tile.mark.class(), tile.value.map(tint), &tile.text)
                            }
                            None => html.element("td", ""),
                        }
                    }
                });
            }
        });
    }
}

impl Mark {
    fn class(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Passes => "passes",
            Self::Best => "best",
            Self::Fails => "fails",
        }
    }
}
