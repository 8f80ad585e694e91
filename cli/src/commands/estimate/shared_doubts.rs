//! The doubts of many results, each told once.

use std::collections::HashMap;

use masccd_cov::estimate::{Doubt, Severity};
use serde_json::Value;

use super::outcome::{Outcome, Point};

/// One trouble, and the results that have it.
struct Shared<'a> {
    /// The first one's.
    words: &'a str,
    /// Those with just these words.
    same: Vec<&'a Point>,
    /// Those with other figures.
    alike: Vec<&'a Point>,
}

/// A line for each trouble of this severity, with the titles of the results that have it.
pub fn lines(outcome: &Outcome, severity: Severity) -> Vec<String> {
    let (mut troubles, mut places) = (Vec::new(), HashMap::new());
    for point in &outcome.points {
        let mut seen = Vec::new();
        for (doubt, words) in point.verdict.doubts.iter().zip(&point.verdict.warnings) {
            if doubt.severity() != severity {
                continue;
            }
            // Two doubts of one result are two troubles, however alike.
            let gist = gist(doubt);
            let earlier = seen.iter().filter(|&other| *other == gist).count();
            seen.push(gist.clone());
            let place = *places.entry((gist, earlier)).or_insert(troubles.len());
            match troubles.get_mut(place) {
                None => troubles.push(Shared { words, same: vec![point], alike: Vec::new() }),
                Some(shared) if shared.words == words => shared.same.push(point),
                Some(shared) => shared.alike.push(point),
            }
        }
    }
    troubles.iter().map(|shared| shared.line(outcome)).collect()
}

/// A result's warnings of this severity, without those that every result has word for word.
pub fn own<'a>(outcome: &Outcome, point: &'a Point, severity: Severity) -> Vec<&'a String> {
    let is_common =
        |words| outcome.points.iter().all(|other| other.verdict.warnings.contains(words));
    let doubts = point.verdict.doubts.iter().zip(&point.verdict.warnings);
    let own = doubts.filter(|(doubt, words)| doubt.severity() == severity && !is_common(words));
    own.map(|(_, words)| words).collect()
}

impl Shared<'_> {
    fn line(&self, outcome: &Outcome) -> String {
        let whose = match self.same.len() {
            all @ 2.. if all == outcome.points.len() => format!("all {all} results"),
            _ => outcome.titles(&self.same),
        };
        match self.alike[..] {
            [] => format!("{whose}: {}", self.words),
            _ => format!(
                "{whose}: {}; with other figures also {}",
                self.words,
                outcome.titles(&self.alike)
            ),
        }
    }
}

/// A doubt without the figures that differ from frame to frame. The images that it names stay, unless chance
/// picks them.
fn gist(doubt: &Doubt) -> String {
    match doubt {
        Doubt::InActiveArea { doubt: inner, .. } | Doubt::InSomeFrames { doubt: inner, .. } => {
            format!("{} {}", doubt.kind(), gist(inner))
        }
        Doubt::OutliersRemoved { .. } | Doubt::InvalidPixels { .. } | Doubt::ColumnsCut { .. } => {
            doubt.kind().to_owned()
        }
        _ => without_reals(serde_json::to_value(doubt).unwrap_or_default()).to_string(),
    }
}

fn without_reals(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            fields.into_iter().map(|(name, field)| (name, without_reals(field))).collect()
        }
        Value::Number(number) if number.is_f64() => Value::Null,
        other => other,
    }
}
