//! The user's cards, as they pass from a readout to an image that is made of all its amplifiers.

use std::collections::HashSet;

use super::header::CARD;
use super::sensor_cards;
use super::writer::STRUCTURAL;

/// Cards of the storage, of raw samples and of values in ADU, without any number at their end.
const STALE: &str = "EXTVER EXTLEVEL HDUNAME INHERIT BLOCKED UTYPE PTYPE PSCAL PZERO TUNIT TSCAL \
    TZERO TNULL TDIM TDISP TBCOL ZSIMPLE ZEXTEND ZBLOCKED ZQUANTIZ ZDITHER ZBLANK ZSCALE ZZERO \
    ZMASKCMP ZHECKSUM ZDATASUM NSAMP NDCM NDCMS DATASEC BIASSEC DATAMIN DATAMAX GAIN RDNOISE SATURATE";
/// Those that tie the pixels to coordinates, without their axes.
const COORDINATES: &str =
    "WCSAXES CTYPE CUNIT CRPIX CRVAL CDELT CROTA CD PC PV PS LTV LTM DTV DTM ATV ATM";

/// A valid card, and those that continue it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Statement {
    /// In capitals and without `HIERARCH`. Commentary has none.
    pub name: Option<String>,
    pub lines: Vec<String>,
}

/// What still holds of the primary headers, and of the cards that all images have alike. Those take
/// the place of primary cards, as they do in reading. `moved` is whether pixels have changed places.
pub(super) fn carried(primaries: &[&[u8]], images: &[&[u8]], moved: bool) -> Vec<Statement> {
    let mut agreed = images.first().map_or(Vec::new(), |header| statements(header));
    let coordinates = |all: &[Statement]| all.iter().filter(|one| one.is_coordinate()).count();
    let mut most = coordinates(&agreed);
    for other in images.iter().skip(1).map(|header| statements(header)) {
        most = most.max(coordinates(&other));
        let other: HashSet<_> = other.into_iter().collect();
        agreed.retain(|one| other.contains(one));
    }
    // A part of a coordinate system would be another system.
    let keeps_coordinates = !moved && coordinates(&agreed) == most;

    let mut kept: Vec<Statement> = Vec::new();
    for mut layer in primaries.iter().map(|header| statements(header)).chain([agreed]) {
        let known: HashSet<_> = kept.iter().collect();
        layer.retain(|one| !known.contains(one));
        let names: HashSet<_> = layer.iter().filter_map(|one| one.name.as_ref()).collect();
        kept.retain(|one| one.name.as_ref().is_none_or(|name| !names.contains(name)));
        kept.extend(layer);
    }
    kept.retain(|one| !one.is_stale() && (keeps_coordinates || !one.is_coordinate()));
    kept
}

impl Statement {
    fn is_stale(&self) -> bool {
        let Some(name) = self.name.as_deref() else { return false };
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_section = name.contains("SEC") && self.lines[0].contains("'[");
        STRUCTURAL.split(' ').chain(STALE.split(' ')).any(|stale| stale == stem)
            || name.starts_with("NAXIS")
            || sensor_cards::NAMES.contains(&name)
            || is_section
    }

    fn is_coordinate(&self) -> bool {
        let Some(name) = self.name.as_deref() else { return false };
        let stem = name.split(|c: char| c.is_ascii_digit()).next().unwrap_or(name);
        (stem != name || name == "WCSAXES") && COORDINATES.split(' ').any(|one| one == stem)
    }
}

/// A card that breaks the standard is mended if only its case is wrong, and else becomes a comment.
fn statements(header: &[u8]) -> Vec<Statement> {
    let (mut all, mut goes_on) = (Vec::<Statement>::new(), false);
    for card in header.as_chunks::<CARD>().0 {
        let printable = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte as char } else { '?' };
        let mut line: String = card.iter().map(printable).collect();
        line[..8].make_ascii_uppercase();
        let continues = std::mem::take(&mut goes_on) && line.starts_with("CONTINUE  ");
        if let Some(last) = all.last_mut().filter(|_| continues)
            && let Some(text) = text(&line[10..])
        {
            goes_on = text.trim_end().ends_with('&');
            last.lines.push(line);
        } else if line.trim().is_empty() {
            continue;
        } else if ["COMMENT ", "HISTORY ", "        "].contains(&&line[..8]) {
            all.push(Statement { name: None, lines: vec![line] });
        } else if let Some((name, start)) = name(&line)
            && mend_value(&mut line[start..])
        {
            goes_on = text(&line[start..]).is_some_and(|text| text.trim_end().ends_with('&'));
            all.push(Statement { name: Some(name), lines: vec![line] });
        } else {
            let pieces = line.trim_end().as_bytes().chunks(CARD - 8);
            let lines = pieces.map(|piece| format!("COMMENT {}", String::from_utf8_lossy(piece)));
            all.push(Statement { name: None, lines: lines.collect() });
        }
    }
    all
}

/// A card's name, and where its value starts.
fn name(line: &str) -> Option<(String, usize)> {
    if let Some(rest) = line.strip_prefix("HIERARCH ") {
        let (name, value) = rest.split_once('=')?;
        let name = Vec::from_iter(name.split_whitespace()).join(" ").to_ascii_uppercase();
        return (!name.is_empty()).then_some((name, CARD - value.len()));
    }
    let name = line[..8].trim_end();
    let is_valid = name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    (is_valid && &line[8..10] == "= ").then(|| (name.to_owned(), 10))
}

/// What stands between the quotes, if nothing but a comment follows them.
fn text(field: &str) -> Option<&str> {
    let rest = field.trim_start().strip_prefix('\'')?;
    let end = rest.replace("''", "..").find('\'')?;
    let after = rest[end + 1..].trim_start();
    (after.is_empty() || after.starts_with('/')).then(|| &rest[..end])
}

/// Puts a value that is no text in capitals, and tells whether the value is then valid.
fn mend_value(field: &mut str) -> bool {
    if field.trim_start().starts_with('\'') {
        return text(field).is_some();
    }
    let end = field.find('/').unwrap_or(field.len());
    let value = field[..end].trim().to_ascii_uppercase();
    let is_number =
        |text: &str| !text.contains('N') && text.trim().replace('D', "E").parse::<f64>().is_ok();
    let complex = value.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')?.split_once(','));
    let is_valid = ["", "T", "F"].contains(&&*value)
        || is_number(&value)
        || complex.is_some_and(|(real, imaginary)| is_number(real) && is_number(imaginary));
    if is_valid {
        field[..end].make_ascii_uppercase();
    }
    is_valid
}
