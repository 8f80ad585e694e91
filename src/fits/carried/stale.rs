//! The cards that were true of a raw readout, and are not of its stacked image in electrons.
//!
//! Gains, noises and levels go by many names. A card that is lost is still in the raw file, while a false
//! one misleads a pipeline, so these rules lean towards leaving a card out.

use super::statement::Statement;
use crate::fits::inventory::words;
use crate::fits::sensor_cards;
use crate::fits::writer::STRUCTURAL;

/// Cards of the raw file, its storage and its samples, without any number at their end.
const OF_THE_FILE: &str = "DATE FILENAME IRAF-TLM EXTVER EXTLEVEL HDUNAME INHERIT BLOCKED UTYPE \
    PTYPE PSCAL PZERO TUNIT TSCAL TZERO TNULL TDIM TDISP TBCOL ZSIMPLE ZEXTEND ZBLOCKED ZQUANTIZ \
    ZDITHER ZBLANK ZSCALE ZZERO ZMASKCMP ZHECKSUM ZDATASUM NSAMP NDCM NDCMS DATASEC BIASSEC GAIN \
    RDNOISE SATURATE";
/// Parts of the names of gains, noises, levels and zero points.
const IN_NAMES: &str = "ADU PERDN GAIN CONAD NOIS RDNS READNS SATUR SATL SATVAL SATPIX MAXLIN LINLIM \
    LINMAX NONLIN BIAS PEDEST BLKLEV BLACKLEV ZEROLEV SKYLEV SKYVAL SKYMEAN SKYMED SKYSIG SKYBACK \
    BACKGR OVERSC OVSC OSCN DATAMIN DATAMAX DATAMEAN DATAMED CBLACK CWHITE MAGZ ZEROP PHOTZP PHOTFL \
    PHOTFNU";
/// Such names that are too short to be sought within others.
const WHOLE_WORDS: &str = "dn ron rn rdn sat sky zp";
/// The raw pixels' unit.
const UNITS: &str = "adu adus dn counts";
/// The other words by which a comment tells of them.
const IN_COMMENTS: &str = "gain noise saturation pedestal";

/// `in_adu` are the cards that the user has named as holding a gain or a level.
pub(super) fn is_stale(card: &Statement, in_adu: &[String]) -> bool {
    let Some(name) = card.name.as_deref() else { return false };
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_section = name.contains("SEC") && card.value().starts_with('[');
    STRUCTURAL.split(' ').chain(OF_THE_FILE.split(' ')).any(|stale| stale == stem)
        || name.starts_with("NAXIS")
        || sensor_cards::NAMES.contains(&name)
        || in_adu.iter().any(|named| as_written(named) == name)
        || is_section
        || is_of_raw_values(name, card)
}

/// A name as a [`Statement`] has it.
fn as_written(name: &str) -> String {
    let upper = name.to_ascii_uppercase();
    let words = Vec::from_iter(upper.split_whitespace());
    words.strip_prefix(&["HIERARCH"]).unwrap_or(&words).join(" ")
}

fn is_of_raw_values(name: &str, card: &Statement) -> bool {
    let holds_a_number =
        card.value().starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    if !holds_a_number {
        return name.contains("UNIT") && has_word(card.value(), UNITS);
    }
    if has_word(card.comment(), UNITS) {
        return true;
    }
    // A bias voltage is a setting of the sensor, and stays true.
    let is_voltage = has_word(card.comment(), "v volt volts voltage")
        || name.contains("VOLT")
        || name.starts_with("VBIAS")
        || has_word(name, "biasv");
    !is_voltage
        && (IN_NAMES.split(' ').any(|part| name.contains(part))
            || has_word(name, WHOLE_WORDS)
            || words(name) == ["offset"]
            || has_word(card.comment(), IN_COMMENTS))
}

fn has_word(text: &str, list: &str) -> bool {
    words(text).iter().any(|word| list.split(' ').any(|one| one == word))
}
