//! A header's cards as valid text, which another header can take as it is.

use crate::fits::header::CARD;

/// A valid card, and those that continue it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(in crate::fits) struct Statement {
    /// In capitals and without `HIERARCH`. Commentary has none.
    pub name: Option<String>,
    pub lines: Vec<String>,
}

impl Statement {
    /// What follows the equals sign in the first card. Commentary has nothing there.
    fn field(&self) -> &str {
        let field = self.name.as_ref().and(self.lines[0].split_once('='));
        field.map_or("", |(_, field)| field)
    }

    /// Its value in the first card, without quotes.
    pub(super) fn value(&self) -> &str {
        let bare = || self.field().split('/').next().unwrap_or_default();
        text(self.field()).unwrap_or_else(bare).trim()
    }

    pub(super) fn comment(&self) -> &str {
        let field = self.field().trim_start();
        let after_text = &field[text(field).map_or(0, |text| text.len() + 2)..];
        after_text.split_once('/').map_or("", |(_, comment)| comment)
    }
}

/// A card that breaks the standard is mended if only its case is wrong, and else becomes a comment.
pub(super) fn statements(header: &[u8]) -> Vec<Statement> {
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
