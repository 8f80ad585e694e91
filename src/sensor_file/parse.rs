//! From TOML to settings, with the line of every fault.

use std::ops::Range;
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::format::{FORMAT_VERSION, Fault};
use crate::error::{Error, FileFault};
use crate::geometry::{Hdu, Selection, SensorSettings, Split};

type Value<'a> = Spanned<DeValue<'a>>;
type Store = fn(&mut SensorSettings, Entry<'_>) -> Result<(), Fault>;

const VERSION: &str = "format_version";

/// Keys that tell the number of amplifiers come first, so that a list that does not fit is blamed.
const KEYS: [(&str, Store); 20] = [
    ("amplifiers", |to, entry| set(&mut to.amplifiers, entry.whole())),
    ("stages", |to, entry| set(&mut to.stages, entry.list(Entry::whole))),
    ("gain", |to, entry| set(&mut to.gain, entry.gains())),
    ("exclude", |to, entry| set(&mut to.exclude, entry.list(Entry::whole))),
    ("spacing", |to, entry| set(&mut to.spacing, entry.whole())),
    ("prescan", |to, entry| set(&mut to.prescan, entry.whole())),
    ("active_columns", |to, entry| set(&mut to.active_columns, entry.whole())),
    ("saturation", |to, entry| set(&mut to.saturation, entry.number())),
    ("spacing_keyword", |to, entry| set(&mut to.spacing_keyword, entry.name())),
    ("prescan_keyword", |to, entry| set(&mut to.prescan_keyword, entry.name())),
    ("active_columns_keyword", |to, entry| set(&mut to.active_columns_keyword, entry.name())),
    ("gain_keyword", |to, entry| set(&mut to.gain_keyword, entry.name())),
    ("saturation_keyword", |to, entry| set(&mut to.saturation_keyword, entry.name())),
    ("gain_unit", |to, entry| set(&mut to.gain_unit, entry.parsed("a unit in quotes"))),
    ("hdus", |to, entry| set(&mut to.hdus, entry.hdus())),
    ("split", |to, entry| set(&mut to.split, entry.split())),
    ("mirror", |to, entry| set(&mut to.mirror, entry.selection())),
    ("flip", |to, entry| set(&mut to.flip, entry.selection())),
    ("invert", |to, entry| set(&mut to.invert, entry.selection())),
    ("continuous", |to, entry| set(&mut to.continuous, entry.truth())),
];

const USE_A_POINT: &str = "write decimals with a point and no thousands separator, and a list in \
                           brackets with a space after each comma";

fn set<T>(field: &mut Option<T>, value: Result<T, Fault>) -> Result<(), Fault> {
    value.map(|value| *field = Some(value))
}

pub(super) fn settings(text: &str) -> Result<SensorSettings, Fault> {
    let table = DeTable::parse(text).map_err(|error| not_toml(text, &error))?.into_inner();
    let entry = |key: &'static str| table.get(key).map(|value| Entry { text, key, value });
    // A newer format may have keys that are unknown here, so its version is judged first.
    let version = entry(VERSION).map(Entry::check_version).transpose()?;
    let known = || KEYS.iter().map(|&(key, _)| key).chain([VERSION]);
    let unknown = table.iter().filter(|(key, _)| known().all(|known| known != key.get_ref()));
    if let Some((key, value)) = unknown.min_by_key(|(key, _)| key.span().start) {
        let name = key.get_ref().to_lowercase();
        let likeness = |known: &&str| strsim::jaro_winkler(known, &name);
        let nearest = known().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let advice = match nearest.filter(|nearest| likeness(nearest) > 0.75) {
            _ if value.get_ref().is_table() => "a sensor file has no sections".to_owned(),
            Some(nearest) => format!("did you mean {nearest}?"),
            None => format!("the keys are {}", known().collect::<Vec<_>>().join(", ")),
        };
        let reason = format!("the key {:?} is unknown: {advice}", excerpt(key.get_ref()));
        return Err(on_line(text, key.span().start, &reason));
    }
    if version.is_none() {
        let reason = format!("a sensor file needs the line {VERSION} = {FORMAT_VERSION}");
        return Err((FileFault::Foreign, reason));
    }
    let mut settings = SensorSettings::default();
    for (key, store) in KEYS {
        let Some(entry) = entry(key) else { continue };
        store(&mut settings, entry)?;
        settings.check().map_err(|error| match error {
            Error::Setting { setting, reason } if setting == key => entry.fault(&reason),
            other => entry.fault(&format!("does not fit: {other}")),
        })?;
    }
    Ok(settings)
}

/// A key and its value, or one element of its list.
#[derive(Clone, Copy)]
struct Entry<'a> {
    text: &'a str,
    key: &'static str,
    value: &'a Value<'a>,
}

impl<'a> Entry<'a> {
    fn check_version(self) -> Result<(), Fault> {
        match self.whole()? {
            0 => Err(self.is_not("1 or more")),
            1..=FORMAT_VERSION => Ok(()),
            newer => {
                let (_, reason) = self.fault(&format!(
                    "is {newer}, and this masccd-cov reads up to {FORMAT_VERSION}: update masccd-cov"
                ));
                Err((FileFault::Unsupported, reason))
            }
        }
    }

    fn integer(self) -> Option<i64> {
        let integer = self.value.get_ref().as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    fn whole(self) -> Result<usize, Fault> {
        let whole = self.integer().and_then(|integer| integer.try_into().ok());
        whole.ok_or_else(|| self.is_not("a whole number that is not negative"))
    }

    fn number(self) -> Result<f64, Fault> {
        let float = self.value.get_ref().as_float().and_then(|float| float.as_str().parse().ok());
        float.or(self.integer().map(|n| n as f64)).ok_or_else(|| self.is_not("a number"))
    }

    fn truth(self) -> Result<bool, Fault> {
        self.value.get_ref().as_bool().ok_or_else(|| self.is_not("true or false"))
    }

    fn name(self) -> Result<String, Fault> {
        let name = self.value.get_ref().as_str();
        name.map(str::to_owned).ok_or_else(|| self.is_not("a card's name in quotes"))
    }

    /// A text in quotes, as the flag of that name takes it.
    fn parsed<T: FromStr<Err = Error>>(self, wanted: &str) -> Result<T, Fault> {
        self.checked(self.value.get_ref().as_str().ok_or_else(|| self.is_not(wanted))?.parse())
    }

    fn checked<T>(self, value: Result<T, Error>) -> Result<T, Fault> {
        value.map_err(|error| match error {
            Error::Setting { reason, .. } => self.fault(&reason),
            other => self.fault(&other.to_string()),
        })
    }

    fn hdus(self) -> Result<Vec<Hdu>, Fault> {
        match self.value.get_ref().as_str() {
            Some(list) => Ok(list.split(',').map(Hdu::from).collect()),
            None => self.list(|one| match one.value.get_ref().as_str() {
                Some(name) => Ok(name.into()),
                None => one.whole().map(Hdu::Number),
            }),
        }
    }

    fn split(self) -> Result<Split, Fault> {
        match self.elements()[..] {
            [across, down] => self.checked(Split::new(across.whole()?, down.whole()?)),
            _ => self.parsed("the amplifiers across and down, as in \"4x1\""),
        }
    }

    fn selection(self) -> Result<Selection, Fault> {
        match self.value.get_ref().as_str() {
            Some(text) => self.checked(text.parse()),
            None => self.list(Self::whole).map(Selection::Only),
        }
    }

    /// A lone value stands for a list of one.
    fn elements(self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(list) => list.iter().map(|value| Self { value, ..self }).collect(),
            None => vec![self],
        }
    }

    fn list<T>(self, read: fn(Self) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
        self.elements().into_iter().map(read).collect()
    }

    /// `[48,5, 50,2]` is valid TOML for four numbers. A bare comma between two integers passes for a
    /// decimal one if the commas beside it are spaced, or if the two cannot be one sensor's gains.
    fn gains(self) -> Result<Vec<f64>, Fault> {
        const WIDEST_RATIO: f64 = 3.0;
        let (elements, gains) = (self.elements(), self.list(Self::number)?);
        let touch = |two: &[Self]| two[0].value.span().end + 1 == two[1].value.span().start;
        let bare: Vec<_> = elements.windows(2).map(touch).collect();
        for (at, two) in elements.windows(2).enumerate() {
            let beside = &bare[at.saturating_sub(1)..bare.len().min(at + 2)];
            let alone = beside.len() > 1 && beside.iter().filter(|&&bare| bare).count() == 1;
            let (a, b) = (gains[at], gains[at + 1]);
            let unlike = a.max(b) > WIDEST_RATIO * a.min(b);
            if bare[at] && two[0].integer().is_some() && (alone || unlike) {
                let written = self.written(two[0].value.span().start..two[1].value.span().end);
                return Err(two[0].fault(&format!(
                    "holds {written}, which looks like a decimal comma: {USE_A_POINT}"
                )));
            }
        }
        Ok(gains)
    }

    fn written(self, span: Range<usize>) -> String {
        excerpt(self.text.get(span).unwrap_or_default())
    }

    fn is_not(self, wanted: &str) -> Fault {
        let written = self.written(self.value.span());
        let advice = match self.value.get_ref().as_str() {
            Some("") => ": give a value, or remove the line".to_owned(),
            Some(text) if has_comma_between_digits(text) => {
                format!(": leave out the quotes, and any decimal comma; {USE_A_POINT}")
            }
            Some(_) => ": leave out the quotes".to_owned(),
            None => String::new(),
        };
        self.fault(&format!("must be {wanted}, not {written}{advice}"))
    }

    fn fault(self, predicate: &str) -> Fault {
        on_line(self.text, self.value.span().start, &format!("{} {predicate}", self.key))
    }
}

fn not_toml(text: &str, error: &toml::de::Error) -> Fault {
    let place = error.span().map_or(0, |span| span.start);
    let line = text.lines().nth(line_index(text, place)).unwrap_or_default();
    let code = line.split('#').next().unwrap_or_default().trim_ascii();
    let cause = error.message();
    let advice = if let Some(odd) = code.chars().find(|c| !c.is_ascii()) {
        format!("; retype the character U+{:04X} in ASCII", u32::from(odd))
    } else if code.ends_with('=') {
        "; the value is missing".to_owned()
    } else if code.split('=').next().is_some_and(|key| key.trim() == "continuous") {
        "; write true or false, in small letters".to_owned()
    } else if is_bare_word(code) {
        "; put a text in quotes".to_owned()
    } else if has_comma_between_digits(code) {
        format!("; if that is a decimal comma, {USE_A_POINT}")
    } else {
        String::new()
    };
    on_line(text, place, &format!("{:?} is not valid TOML ({cause}){advice}", excerpt(line)))
}

/// Whether the line's value is such as `all`, `SCI` or `2x2`.
fn is_bare_word(line: &str) -> bool {
    let (key, value) = line.split_once('=').unwrap_or_default();
    let takes_text =
        ["hdus", "split", "mirror", "flip", "invert", "gain_unit"].contains(&key.trim());
    takes_text && !value.contains(['"', '\'']) && value.contains(|c: char| c.is_ascii_alphabetic())
}

fn has_comma_between_digits(text: &str) -> bool {
    text.as_bytes().windows(3).any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']))
}

/// The start of the text, short enough for a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// A fault at the very end, such as an open list, belongs to the last line that holds anything.
fn line_index(text: &str, place: usize) -> usize {
    text.trim_end().bytes().take(place).filter(|&byte| byte == b'\n').count()
}

fn on_line(text: &str, place: usize, reason: &str) -> Fault {
    (FileFault::Malformed, format!("line {}: {reason}", line_index(text, place) + 1))
}
