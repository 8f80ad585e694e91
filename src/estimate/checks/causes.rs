//! Which cause explains which symptom. No check heeds the doubts of another: they all report here.
//!
//! A symptom's own advice would mislead once its cause is known, so only the cause is told.

use crate::doubt::Doubt;

/// What a check has found, as far as the [table](EXPLAINS) needs to know. Most are named after their [`Doubt`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trouble {
    /// Two images hold the same pixels.
    Duplicated,
    /// The images change their places at some row.
    Slipped,
    /// The images have another spacing, order, direction, sign or delay than the settings say.
    Misplaced,
    /// Shared noise is left, and has widened the error.
    NoiseInError,
    /// Shared noise is left, and the correction does nothing about it. That must change whatever else is wrong.
    NoiseInValue,
    /// The register is emptied between rows that were taken as one stream.
    Flushed,
    WrongEdge,
    /// Excess charge at the start of the overscan.
    Tail,
    RowStartDiffers,
    /// Excess charge anywhere else.
    Glow,
    ColumnsCut,
    /// A stage charge, a transfer loss or a trend of the gains.
    RegisterDiffers,
    PairsDisagree,
    ChangesWithRow,
    NegativeCharge,
    /// Each reading holds some of the packet before it.
    Smeared,
    /// The noise is clipped, or has wrapped round.
    ConverterOverflows,
    WrongGain,
    /// The pixels of the active area differ in their mean charge.
    Uneven,
    /// The same, and that is why an electron seems to have another size.
    PassesForGain,
    /// The charge is too faint to confirm the settings. That gives a note, and no doubt.
    Unconfirmed,
    /// It neither explains another, nor is it explained.
    Apart,
}

use Trouble::*;

/// What goes wrong when the images are not those that the settings describe.
const OF_MISDESCRIPTION: &[Trouble] = &[
    NoiseInError,
    Flushed,
    WrongEdge,
    Tail,
    RowStartDiffers,
    Glow,
    ColumnsCut,
    RegisterDiffers,
    PairsDisagree,
    ChangesWithRow,
    NegativeCharge,
    Smeared,
    WrongGain,
    Uneven,
    PassesForGain,
    Unconfirmed,
];
/// The ways in which they can differ from that description.
const MISDESCRIPTIONS: &[Trouble] = &[Duplicated, Slipped, Misplaced];

struct Rule {
    causes: &'static [Trouble],
    symptoms: &'static [Trouble],
}

/// The rules hold in this order, and a trouble that has been explained is no cause in a later one.
const EXPLAINS: &[Rule] = &[
    // A copy shares all its read noise, which makes a peak anywhere. A slip mixes two placements.
    Rule { causes: &[Duplicated, Slipped], symptoms: &[Misplaced] },
    Rule { causes: MISDESCRIPTIONS, symptoms: OF_MISDESCRIPTION },
    // Noise ends at the break between the rows as the charge of a flushed register does, and it bends the
    // register's fit.
    Rule {
        causes: &[NoiseInError, NoiseInValue],
        symptoms: &[Flushed, RowStartDiffers, RegisterDiffers],
    },
    // With no charge at the start of the next row, the whole overscan is an excess.
    Rule { causes: &[Flushed], symptoms: &[RowStartDiffers, Tail, Glow, ColumnsCut, Unconfirmed] },
    // Either puts more charge in the overscan than at the start of the next row.
    Rule { causes: &[WrongEdge, Tail], symptoms: &[RowStartDiffers] },
    // The part of the stream that has more charge is an excess in the profile.
    Rule { causes: &[RowStartDiffers], symptoms: &[Glow] },
    // The pairs cover different columns, so charge that is uneven along a row seems uneven along the stages.
    Rule {
        causes: &[Flushed, WrongEdge, Tail, RowStartDiffers, Glow],
        symptoms: &[RegisterDiffers],
    },
    Rule { causes: &[Flushed, RowStartDiffers, RegisterDiffers], symptoms: &[PairsDisagree] },
    // These make an electron seem smaller or larger than it is.
    Rule { causes: &[Smeared, ConverterOverflows, PassesForGain], symptoms: &[WrongGain] },
    // These bend the profile, or set the covariance and the mean apart.
    Rule {
        causes: &[Smeared, ConverterOverflows, NoiseInError, NoiseInValue],
        symptoms: &[Uneven, PassesForGain],
    },
];

/// All that the checks have found in a region, in the order of their warnings.
#[derive(Debug, Default)]
pub(super) struct Suspicions {
    found: Vec<Suspicion>,
}

#[derive(Debug)]
struct Suspicion {
    trouble: Trouble,
    /// `None` if it is only here to explain others, or to be explained.
    doubt: Option<Doubt>,
}

/// What is left of them once the symptoms have gone.
#[derive(Debug)]
pub(crate) struct Diagnosis {
    pub doubts: Vec<Doubt>,
    troubles: Vec<Trouble>,
}

impl Suspicions {
    pub fn add(&mut self, trouble: Trouble, doubts: impl IntoIterator<Item = Doubt>) {
        self.found
            .extend(doubts.into_iter().map(|doubt| Suspicion { trouble, doubt: Some(doubt) }));
    }

    pub fn add_without_doubt(&mut self, trouble: Trouble) {
        self.found.push(Suspicion { trouble, doubt: None });
    }

    pub fn diagnose(self) -> Diagnosis {
        let mut left = self.found;
        for rule in EXPLAINS {
            let mut troubles = left.iter().map(|suspicion| suspicion.trouble);
            let Some(cause) = troubles.find(|trouble| rule.causes.contains(trouble)) else {
                continue;
            };
            for symptom in left.extract_if(.., |one| rule.symptoms.contains(&one.trouble)) {
                if let Some(doubt) = symptom.doubt {
                    log::debug!("not told, as the cause {cause:?} explains it: {doubt}");
                }
            }
        }
        Diagnosis {
            troubles: left.iter().map(|suspicion| suspicion.trouble).collect(),
            doubts: left.into_iter().filter_map(|suspicion| suspicion.doubt).collect(),
        }
    }
}

impl Diagnosis {
    pub fn has(&self, trouble: Trouble) -> bool {
        self.troubles.contains(&trouble)
    }

    /// What is wrong with the images as a whole, and so with every region of them.
    pub(super) fn misdescriptions(&self) -> impl Iterator<Item = Trouble> {
        self.troubles.iter().copied().filter(|trouble| MISDESCRIPTIONS.contains(trouble))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn left_of(found: &[Trouble]) -> Vec<Trouble> {
        let mut suspicions = Suspicions::default();
        found.iter().for_each(|&trouble| suspicions.add(trouble, [Doubt::OutliersKept]));
        let diagnosis = suspicions.diagnose();
        assert_eq!(diagnosis.doubts.len(), diagnosis.troubles.len());
        diagnosis.troubles
    }

    fn all_in_the_table() -> Vec<Trouble> {
        let mut all = vec![Apart];
        for trouble in EXPLAINS.iter().flat_map(|rule| [rule.causes, rule.symptoms].concat()) {
            if !all.contains(&trouble) {
                all.push(trouble);
            }
        }
        all
    }

    #[test]
    fn each_fault_is_told_by_its_cause() {
        let cases: &[(&[Trouble], &[Trouble])] = &[
            (&[Duplicated, Misplaced, PairsDisagree, Apart], &[Duplicated, Apart]),
            (&[Slipped, Misplaced, ChangesWithRow, PairsDisagree], &[Slipped]),
            (&[Misplaced, NoiseInError, NegativeCharge, WrongEdge], &[Misplaced]),
            (&[Misplaced, NoiseInValue, RegisterDiffers], &[Misplaced, NoiseInValue]),
            (&[NoiseInError, RegisterDiffers, PairsDisagree], &[NoiseInError, PairsDisagree]),
            (&[Flushed, RowStartDiffers, Glow, ColumnsCut, PairsDisagree, Unconfirmed], &[Flushed]),
            (&[WrongEdge, Flushed], &[WrongEdge, Flushed]),
            (&[Tail, RowStartDiffers, RegisterDiffers, ColumnsCut], &[Tail, ColumnsCut]),
            (&[Glow, RowStartDiffers, PairsDisagree], &[RowStartDiffers]),
            (&[RegisterDiffers, PairsDisagree, WrongGain], &[RegisterDiffers, WrongGain]),
            (&[ConverterOverflows, WrongGain], &[ConverterOverflows]),
            (&[WrongGain, PassesForGain], &[PassesForGain]),
            (&[WrongGain, Uneven], &[WrongGain, Uneven]),
            (&[NoiseInError, WrongGain, PassesForGain], &[NoiseInError]),
            (&[Smeared, WrongGain, Unconfirmed], &[Smeared, Unconfirmed]),
        ];
        for (found, told) in cases {
            assert_eq!(left_of(found), *told, "of {found:?}");
        }
    }

    #[test]
    fn a_symptom_explains_nothing() {
        assert_eq!(left_of(&[WrongEdge, RowStartDiffers, Glow]), [WrongEdge, Glow]);
        assert_eq!(left_of(&[Glow, RegisterDiffers, PairsDisagree]), [Glow, PairsDisagree]);
        assert_eq!(left_of(&[NoiseInError, Flushed, Tail]), [NoiseInError, Tail]);
    }

    /// The worst that the table could do is to let a wrong value pass as sound.
    #[test]
    fn only_a_suspect_cause_explains_and_one_is_always_left() {
        let is_suspect = |trouble: &Trouble| ![ColumnsCut, Unconfirmed, Apart].contains(trouble);
        assert!(EXPLAINS.iter().flat_map(|rule| rule.causes).all(is_suspect));
        let all = all_in_the_table();
        for &first in all.iter().filter(|trouble| is_suspect(trouble)) {
            for &second in &all {
                for &third in &all {
                    let found = [first, second, third];
                    assert!(left_of(&found).iter().any(is_suspect), "nothing is left of {found:?}");
                }
            }
        }
        assert!(left_of(&all).contains(&Apart));
    }
}
