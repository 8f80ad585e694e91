//! The doubts of many results, each told once.

use std::collections::HashMap;

use masccd_cov::estimate::{Doubt, Severity};
use serde_json::Value;

use crate::judged::Verdict;

/// The results that a line names.
const MOST_TITLES: usize = 5;

/// A result's doubts, under its title.
pub struct Titled<'a> {
    pub title: String,
    pub verdict: &'a Verdict,
}

/// One trouble, and the results that have it.
struct Shared<'a> {
    /// The first one's.
    words: &'a str,
    /// Those with just these words.
    same: Vec<&'a str>,
    /// Those with other figures.
    alike: Vec<&'a str>,
}

/// A line for each trouble of this severity, with the titles of the results that have it.
pub fn lines(results: &[Titled<'_>], severity: Severity) -> Vec<String> {
    let (mut troubles, mut places) = (Vec::new(), HashMap::new());
    for Titled { title, verdict } in results {
        let mut seen = Vec::new();
        for (doubt, words) in verdict.doubts.iter().zip(&verdict.warnings) {
            if doubt.severity() != severity {
                continue;
            }
            // Two doubts of one result are two troubles, however alike.
            let gist = gist(doubt);
            let earlier = seen.iter().filter(|&other| *other == gist).count();
            seen.push(gist.clone());
            let place = *places.entry((gist, earlier)).or_insert(troubles.len());
            match troubles.get_mut(place) {
                None => troubles.push(Shared { words, same: vec![title], alike: Vec::new() }),
                Some(shared) if shared.words == words => shared.same.push(title),
                Some(shared) => shared.alike.push(title),
            }
        }
    }
    troubles.iter().map(|shared| shared.line(results.len())).collect()
}

/// Each result's lines once, after the titles of the results that have them.
pub fn told_once(results: impl IntoIterator<Item = (String, Vec<String>)>) -> Vec<String> {
    let results = Vec::from_iter(results);
    let (mut all, mut places) = (Vec::new(), HashMap::new());
    for (title, words) in
        results.iter().flat_map(|(title, lines)| lines.iter().map(move |words| (title, words)))
    {
        let place = *places.entry(words).or_insert(all.len());
        match all.get_mut(place) {
            None => all.push(Shared { words, same: vec![title], alike: Vec::new() }),
            Some(shared) => shared.same.push(title),
        }
    }
    all.iter().map(|shared| shared.line(results.len())).collect()
}

impl Shared<'_> {
    /// There are so many `results`.
    fn line(&self, results: usize) -> String {
        let whose = match self.same.len() {
            all @ 2.. if all == results => format!("all {all} results"),
            _ => listed(&self.same),
        };
        match self.alike[..] {
            _ if results == 1 => self.words.to_owned(),
            [] => format!("{whose}: {}", self.words),
            _ => {
                format!("{whose}: {}; with other figures also {}", self.words, listed(&self.alike))
            }
        }
    }
}

/// Only the first few are spelt out.
fn listed(titles: &[&str]) -> String {
    let between = if titles.iter().any(|title| title.contains(", ")) { "; " } else { ", " };
    match titles.split_at_checked(MOST_TITLES) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(between), rest.len()),
        _ => titles.join(between),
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
