//! A page of bounded size, into which text can go only as text.

use super::cells::Cells;
use crate::text;

/// Nothing may run or be fetched. The one style sheet is in the page.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";
const STYLE: &str = include_str!("page.css");

/// The kinds of list that the style sheet knows.
pub const WARNINGS: &str = "ul class=\"warnings\"";
pub const HANDLED: &str = "ul class=\"handled\"";
pub const FAILURES: &str = "ul class=\"failures\"";
pub const LINES: &str = "ul class=\"lines\"";

pub const RESULT: &str = "p class=\"result\"";

/// The items of a list that stand open. The rest fold away.
const MOST_UNFOLDED: usize = 8;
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

    /// A part that opens at a click on its `summary`.
    pub fn folded<T>(&mut self, summary: &str, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.within("details", |html| {
            html.element("summary", summary);
            fill(html)
        })
    }

    /// A cell of a table, on a ground of this colour.
    pub fn tinted(&mut self, class: &'static str, colour: Option<[u8; 3]>, text: &str) {
        let [red, green, blue] = colour.unwrap_or([255; 3]);
        self.0 += &format!(
            "<td class=\"{class}\" style=\"background:rgb({red},{green},{blue})\">{}</td>\n",
            escaped(text)
        );
    }

    /// Nothing, for no items. A long list folds away, unless it is the `LINES` of one text.
    pub fn list(&mut self, tag: &'static str, items: impl IntoIterator<Item: AsRef<str>>) {
        let items = Vec::from_iter(items);
        let write = |html: &mut Self, items: &[_]| {
            if !items.is_empty() {
                html.within(tag, |html| {
                    items.iter().for_each(|item| html.element("li", AsRef::<str>::as_ref(item)))
                });
            }
        };
        let shown = &items[..items.len().min(MOST_ROWS)];
        match shown
            .split_at_checked(MOST_UNFOLDED)
            .filter(|(_, rest)| rest.len() > 1 && tag != LINES)
        {
            Some((first, rest)) => {
                write(self, first);
                self.folded(&format!("{} more", rest.len()), |html| write(html, rest));
            }
            None => write(self, shown),
        }
        self.left_out(items.len() - shown.len());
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

    /// A table of many short cells, none of which is broken.
    pub fn numbers(&mut self, cells: &Cells) {
        self.within("div class=\"numbers\"", |html| html.table(cells));
    }

    fn left_out(&mut self, count: usize) {
        if count > 0 {
            self.element("p", &format!("… and {count} more, which --json gives."));
        }
    }

    pub fn finish(mut self) -> String {
        let version = env!("CARGO_PKG_VERSION");
        self.element(
            "footer",
            &format!("masccd-cov {version}, by the method of arXiv:2604.13220."),
        );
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
