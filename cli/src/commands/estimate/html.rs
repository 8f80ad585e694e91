//! A page of bounded size, into which text can go only as text.

use super::table::Cells;
use crate::text;

/// Nothing may run or be fetched. The one style sheet is in the page.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";
const STYLE: &str = include_str!("page.css");

/// The kinds of list that the style sheet knows.
pub const WARNINGS: &str = "ul class=\"warnings\"";
pub const HANDLED: &str = "ul class=\"handled\"";
pub const LINES: &str = "ul class=\"lines\"";

const MOST_ROWS: usize = 200;
const MOST_LETTERS: usize = 1000;

pub struct Html(String);

impl Html {
    pub fn new(title: &str) -> Self {
        let mut html = Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <style>\n{STYLE}</style>\n"
        ));
        html.element("title", title);
        html.0 += "</head>\n<body>\n";
        html.element("h1", title);
        html
    }

    /// `tag` may go on with attributes.
    pub fn element(&mut self, tag: &'static str, text: &str) {
        self.within(tag, |html| html.0 += &escaped(text));
    }

    pub fn within<T>(&mut self, tag: &'static str, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.0 += &format!("<{tag}>");
        let filled = fill(self);
        self.0 += &format!("</{}>\n", tag.split(' ').next().unwrap_or(tag));
        filled
    }

    /// A picture from [`figure`](crate::plot::figure), which escapes its own texts.
    pub fn figure(&mut self, svg: &str, caption: &str) {
        self.within("figure", |html| {
            html.0 += svg;
            html.element("figcaption", caption);
        });
    }

    /// Nothing, for no items.
    pub fn list(&mut self, tag: &'static str, items: impl IntoIterator<Item: AsRef<str>>) {
        let mut items = items.into_iter().peekable();
        if items.peek().is_some() {
            self.within(tag, |html| {
                items.by_ref().take(MOST_ROWS).for_each(|item| html.element("li", item.as_ref()));
            });
            self.left_out(items.count());
        }
    }

    pub fn table(&mut self, cells: &Cells) {
        self.within("table", |html| {
            for (at, row) in cells.iter().take(1 + MOST_ROWS).enumerate() {
                let tag = if at == 0 { "th" } else { "td" };
                html.within("tr", |html| row.iter().for_each(|cell| html.element(tag, cell)));
            }
        });
        self.left_out(cells.len().saturating_sub(1 + MOST_ROWS));
    }

    fn left_out(&mut self, count: usize) {
        if count > 0 {
            self.element("p", &format!("… and {count} more, which --json gives."));
        }
    }

    pub fn finish(self) -> String {
        self.0 + "</body>\n</html>\n"
    }
}

/// For the content of an element, not for an attribute.
fn escaped(text: &str) -> String {
    let line = match text.char_indices().nth(MOST_LETTERS) {
        Some((end, _)) => text::one_line(&text[..end]) + "…",
        None => text::one_line(text),
    };
    line.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
