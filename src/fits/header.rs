//! Looking cards up. A card is parsed only when asked for, so an odd one elsewhere does no harm.

use super::fault::{Fault, Outcome, fault};

pub(super) const CARD: usize = 80;
pub(super) const BLOCK: usize = 2880;

/// The cards of one HDU.
#[derive(Debug, Clone, Copy)]
pub(super) struct Header<'a>(pub &'a [u8]);

/// What a header says under one name.
#[derive(Debug, Clone)]
pub(super) struct Value {
    name: String,
    text: String,
    comment: String,
    /// What a repeat of the card says, if that is something else.
    rival: Option<String>,
}

impl Header<'_> {
    /// Finds a card whatever its case, with or without `HIERARCH`.
    pub fn get(self, name: &str) -> Option<Value> {
        let wanted = without_hierarch(name.as_bytes().trim_ascii());
        let first_word =
            wanted.split(|&byte| byte == b' ').next().filter(|word| !word.is_empty())?;
        let cards = self.0.as_chunks::<CARD>().0;
        let mut texts = cards.iter().enumerate().filter_map(|(index, card)| {
            let card = without_hierarch(card);
            if !card.get(..first_word.len())?.eq_ignore_ascii_case(first_word) {
                return None;
            }
            let (name, field) = split(card);
            same_name(name, wanted).then(|| (text(field, &cards[index + 1..]), field))
        });
        let (text, field) = texts.next()?;
        let rival = texts.map(|(other, _)| other).find(|other| !same_value(&text, other));
        Some(Value { name: name.to_owned(), text, comment: comment(field), rival })
    }

    pub fn text(self, name: &str) -> Outcome<Option<String>> {
        self.get(name).map(|value| value.text().map(str::to_owned)).transpose()
    }

    pub fn number(self, name: &str) -> Outcome<Option<f64>> {
        self.get(name).map(|value| value.number()).transpose()
    }

    pub fn integer(self, name: &str) -> Outcome<Option<i64>> {
        self.get(name).map(|value| value.integer()).transpose()
    }

    pub fn count(self, name: &str) -> Outcome<Option<usize>> {
        self.get(name).map(|value| value.count()).transpose()
    }

    /// A logical card; false if there is none.
    pub fn flag(self, name: &str) -> Outcome<bool> {
        self.get(name).map_or(Ok(false), |value| value.logical())
    }

    pub fn required(self, name: &str) -> Outcome<Value> {
        self.get(name).ok_or_else(|| fault!(Malformed, "the card {name} is missing"))
    }

    /// The lengths `NAXIS1`, `NAXIS2`, … for the name `NAXIS`, and likewise for `ZNAXIS`.
    pub fn axes(self, name: &str) -> Outcome<Vec<usize>> {
        match self.required(name)?.count()? {
            axes @ 0..=999 => {
                (1..=axes).map(|axis| self.required(&format!("{name}{axis}"))?.count()).collect()
            }
            axes => Err(fault!(Malformed, "{name} is {axes}, but FITS allows 999 axes")),
        }
    }
}

impl Value {
    pub fn text(&self) -> Outcome<&str> {
        let Self { name, text, rival, .. } = self;
        match rival {
            None => Ok(text),
            Some(rival) => Err(fault!(
                Malformed,
                "two {name} cards disagree, {text:?} and {rival:?}: keep one"
            )),
        }
    }

    /// The comment of a card that holds a number.
    pub fn comment(&self) -> &str {
        &self.comment
    }

    pub fn number(&self) -> Outcome<f64> {
        number(self.text()?).ok_or_else(|| self.is_not("a finite number"))
    }

    pub fn integer(&self) -> Outcome<i64> {
        let text = self.text()?.trim();
        let exact = |x: &f64| x.fract() == 0.0 && x.abs() < (1u64 << 53) as f64;
        let whole = text.parse().ok().or_else(|| number(text).filter(exact).map(|x| x as i64));
        whole.ok_or_else(|| self.is_not("a whole number of 64 bits"))
    }

    pub fn count(&self) -> Outcome<usize> {
        self.integer()?.try_into().map_err(|_| self.is_not("a count"))
    }

    pub fn logical(&self) -> Outcome<bool> {
        match self.text()? {
            "T" => Ok(true),
            "F" => Ok(false),
            _ => Err(self.is_not("T or F")),
        }
    }

    pub fn is_not(&self, wanted: &str) -> Fault {
        fault!(Malformed, "the card {} holds {:?}, which is not {wanted}", self.name, self.text)
    }
}

#[inline]
fn without_hierarch(name: &[u8]) -> &[u8] {
    match name.split_at_checked(9) {
        Some((start @ [b'H' | b'h', ..], rest)) if start.eq_ignore_ascii_case(b"HIERARCH ") => {
            rest.trim_ascii_start()
        }
        _ => name,
    }
}

/// A card's name and value field. One without `=` has an empty value, which no number matches.
fn split(card: &[u8]) -> (&[u8], &[u8]) {
    let hierarch = card.len() < CARD;
    let one_word = |name: &[u8]| !name.trim_ascii_end().contains(&b' ');
    match card.iter().position(|&byte| byte == b'=') {
        Some(at) if hierarch || one_word(&card[..at]) => (&card[..at], &card[at + 1..]),
        _ if hierarch => (card, &[]),
        _ => (&card[..8], &[]),
    }
}

fn same_name(a: &[u8], b: &[u8]) -> bool {
    fn words(name: &[u8]) -> impl Iterator<Item = &[u8]> {
        name.split(|&byte| byte == b' ').filter(|word| !word.is_empty())
    }
    let mut others = words(b);
    words(a).all(|word| others.next().is_some_and(|other| word.eq_ignore_ascii_case(other)))
        && others.next().is_none()
}

fn same_value(a: &str, b: &str) -> bool {
    match (a.parse::<i128>(), b.parse::<i128>()) {
        (Ok(a), Ok(b)) => a == b,
        _ => a == b || number(a).is_some_and(|a| number(b) == Some(a)),
    }
}

fn number(text: &str) -> Option<f64> {
    text.trim().replace(['D', 'd'], "E").parse().ok().filter(|x: &f64| x.is_finite())
}

/// The value without its quotes and comment, joined with any `CONTINUE` cards that follow.
fn text(field: &[u8], following: &[[u8; CARD]]) -> String {
    let Some(mut text) = quoted(field) else {
        let end = field.iter().position(|&byte| byte == b'/').unwrap_or(field.len());
        return String::from_utf8_lossy(field[..end].trim_ascii()).into_owned();
    };
    for more in following.iter().map_while(|card| quoted(card.strip_prefix(b"CONTINUE")?)) {
        if text.pop_if(|last| *last == b'&').is_none() {
            break;
        }
        text.extend(more);
    }
    String::from_utf8_lossy(text.trim_ascii_end()).into_owned()
}

fn comment(field: &[u8]) -> String {
    let comment = field.splitn(2, |&byte| byte == b'/').nth(1).unwrap_or_default();
    String::from_utf8_lossy(comment.trim_ascii()).into_owned()
}

fn quoted(field: &[u8]) -> Option<Vec<u8>> {
    let mut rest = field.trim_ascii_start().strip_prefix(b"'")?;
    let mut text = Vec::new();
    loop {
        rest = match rest {
            [b'\'', b'\'', rest @ ..] => {
                text.push(b'\'');
                rest
            }
            [b'\'', ..] => return Some(text.trim_ascii_end().to_vec()),
            [byte, rest @ ..] => {
                text.push(*byte);
                rest
            }
            [] => return None,
        };
    }
}
