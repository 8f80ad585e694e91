//! The cards that tie pixels to coordinates: the FITS standard's, those of SIP distortion, and IRAF's.

use super::statement::Statement;

/// Names that an axis follows, as in `CRPIX1`.
const OF_AN_AXIS: &str =
    "CTYPE CUNIT CRPIX CRVAL CDELT CROTA CNAME CRDER CSYER CZPHS CPERI LTV DTV ATV";
/// Names that two axes follow, as in `CD1_2` and the older `PC001002`.
const OF_TWO_AXES: &str = "CD PC LTM DTM ATM";
/// Names that an axis and a parameter follow, as in `PV1_5`.
const OF_A_PARAMETER: &str = "PV PS WAT";
/// Names that an axis follows, of distortions that lie in other HDUs.
const OF_A_TABLE: &str = "CPDIS CQDIS CPERR CQERR D2IMDIS D2IMERR";
/// The records that go with those, as in `DP1 = 'NAXES: 2'`.
const RECORDS: &str = "DP DQ D2IM";
/// Names that no number follows.
const OF_THE_SYSTEM: &str = "WCSNAME LONPOLE LATPOLE";
const NUMBER_OF_AXES: &str = "WCSAXES WCSDIM";
/// SIP's polynomials, as in `A_ORDER` and `AP_2_0`.
const POLYNOMIALS: &str = "A B AP BP";

/// What a card says of a coordinate system.
enum Role {
    Whole,
    NumberOfAxes,
    Axis(usize),
    TwoAxes([usize; 2]),
    Table,
}

pub(super) fn is_one(card: &Statement) -> bool {
    role(card).is_some()
}

/// Whether a card of a coordinate system holds for an image of two axes. Without a card for the number of
/// axes, that number is the image's.
pub(super) fn is_of_the_plane(card: &Statement) -> bool {
    match role(card) {
        Some(Role::Whole) => true,
        Some(Role::Axis(axis)) => is_in_the_plane(axis),
        Some(Role::TwoAxes(axes)) => axes.into_iter().all(is_in_the_plane),
        Some(Role::NumberOfAxes | Role::Table) | None => false,
    }
}

/// Why the system that holds this card cannot go with one plane alone, if it cannot.
pub(super) fn why_not_in_a_plane(card: &Statement) -> Option<&'static str> {
    let is_zero = || card.value().replace('D', "E").parse() == Ok(0.0);
    match role(card)? {
        Role::TwoAxes([i, j]) if is_in_the_plane(i) && !is_in_the_plane(j) && !is_zero() => {
            Some("it depends on the plane of the cube")
        }
        Role::Axis(axis) if is_in_the_plane(axis) && card.value().ends_with("-TAB") => {
            Some("it needs tables in other HDUs")
        }
        Role::Table => Some("it needs tables in other HDUs"),
        _ => None,
    }
}

/// Axes count from 1, and IRAF's axis 0 is the whole system.
fn is_in_the_plane(axis: usize) -> bool {
    axis <= 2
}

fn role(card: &Statement) -> Option<Role> {
    let name = card.name.as_deref()?;
    let is_in = |list: &str, stem: &str| list.split(' ').any(|one| one == stem);
    if let Some((polynomial, term)) = name.split_once('_')
        && is_in(POLYNOMIALS, polynomial)
    {
        return (["ORDER", "DMAX"].contains(&term) || two_numbers(term).is_some())
            .then_some(Role::Whole);
    }
    // A letter at the end names one of several systems.
    let without_letter = name.strip_suffix(|c: char| c.is_ascii_uppercase()).unwrap_or(name);
    for (list, role) in [(OF_THE_SYSTEM, Role::Whole), (NUMBER_OF_AXES, Role::NumberOfAxes)] {
        if is_in(list, name) || is_in(list, without_letter) {
            return Some(role);
        }
    }
    let stem = without_letter.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    let numbers = &without_letter[stem.len()..];
    if is_in(OF_TWO_AXES, stem) {
        two_numbers(numbers).map(Role::TwoAxes)
    } else if is_in(OF_A_PARAMETER, stem) {
        two_numbers(numbers).map(|[axis, _]| Role::Axis(axis))
    } else if is_in(OF_A_TABLE, stem) || is_in(RECORDS, stem) && card.value().contains(':') {
        Some(Role::Table)
    } else {
        numbers.parse().ok().filter(|_| is_in(OF_AN_AXIS, stem)).map(Role::Axis)
    }
}

/// From `1_2` or `001002`.
fn two_numbers(text: &str) -> Option<[usize; 2]> {
    let halves = || text.split_at_checked(3).filter(|(_, second)| second.len() == 3);
    let (first, second) = text.split_once('_').or_else(halves)?;
    Some([first.parse().ok()?, second.parse().ok()?])
}
