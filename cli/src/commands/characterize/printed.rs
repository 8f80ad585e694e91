//! A datasheet as it is printed.

use std::fmt;

use masccd_cov_report::datasheets::Sheet;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::json;

use crate::commands::campaign::Grouped;

/// In JSON it has the library's fields, with the program's own beside them.
pub struct Printed<'a>(pub &'a Sheet);

impl Serialize for Printed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Line {
            #[serde(flatten)]
            cards: Grouped,
            #[serde(flatten)]
            fields: serde_json::Value,
        }
        let Self(sheet) = self;
        let mut fields = serde_json::to_value(&sheet.figures).map_err(S::Error::custom)?;
        fields["sound"] = json!(sheet.verdict.sound);
        fields["calibration"]["sound"] = json!(sheet.figures.calibration.is_sound());
        // A value sorts its keys, and those of a setting keep their order.
        fields.as_object_mut().map(|fields| fields.remove("setting"));
        Line { cards: Grouped::of(&sheet.figures.setting), fields }.serialize(serializer)
    }
}

impl fmt::Display for Printed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
