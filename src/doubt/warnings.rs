//! A result's warnings, which are its doubts in words.

use std::fmt;

use super::kinds::Doubt;
use super::severity::Severity;

pub(crate) fn in_words(doubts: &[Doubt]) -> Vec<String> {
    doubts.iter().map(Doubt::to_string).collect()
}

/// The two lists of a result, which run side by side.
///
/// There may be more words than doubts: a caller may add its own, and a result that 0.2.0 stored has
/// only words about its file. Nothing tells that those were handled, so they count as suspect.
#[derive(Clone, Copy)]
pub(crate) struct Warnings<'a> {
    pub words: &'a [String],
    pub doubts: &'a [Doubt],
}

impl Warnings<'_> {
    pub fn are_all_handled(self) -> bool {
        let count = self.words.len().max(self.doubts.len());
        (0..count).all(|at| self.severity(at) == Severity::Handled)
    }

    /// Adds doubts to both lists, ahead of any words that have no doubt.
    pub fn add(words: &mut Vec<String>, doubts: &mut Vec<Doubt>, more: &[Doubt]) {
        let end = doubts.len().min(words.len());
        words.splice(end..end, in_words(more));
        doubts.extend_from_slice(more);
    }

    fn severity(self, at: usize) -> Severity {
        self.doubts.get(at).map_or(Severity::Suspect, Doubt::severity)
    }
}

/// Each on a new line, and the suspect ones first.
impl fmt::Display for Warnings<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (severity, label) in [(Severity::Suspect, "warning"), (Severity::Handled, "handled")] {
            for (at, words) in self.words.iter().enumerate() {
                if self.severity(at) == severity {
                    write!(f, "\n{label}: {words}")?;
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRACKS: Doubt = Doubt::OutliersRemoved { pixels: 9, rows: 0, images: Vec::new() };

    fn is_sound(doubts: &[Doubt]) -> bool {
        Warnings { words: &in_words(doubts), doubts }.are_all_handled()
    }

    #[test]
    fn one_suspect_doubt_spoils_a_result_wherever_it_was_raised() {
        let wrapped = |doubt| Doubt::InSomeFrames { frames: 1, doubt: Box::new(doubt) };
        assert!(is_sound(&[]) && is_sound(&[TRACKS, wrapped(TRACKS)]));
        assert!(!is_sound(&[TRACKS, Doubt::OutliersKept]));
        assert!(!is_sound(&[wrapped(Doubt::OutliersKept)]));
    }

    #[test]
    fn words_without_a_doubt_are_suspect_and_are_printed_first() {
        let (mut words, mut doubts) = (vec!["the caller's own".to_owned()], Vec::new());
        Warnings::add(&mut words, &mut doubts, &[TRACKS]);
        let warnings = Warnings { words: &words, doubts: &doubts };
        assert!(!warnings.are_all_handled());
        assert_eq!(warnings.to_string(), format!("\nwarning: the caller's own\nhandled: {TRACKS}"));
    }
}
