//! The flags that choose and group frames by their cards.

use clap::Args;
use masccd_cov::campaign::{Campaign, Choice};

use super::values;

#[derive(Args)]
#[command(next_help_heading = "Campaign")]
pub struct Choosing {
    /// Only the frames that have such a card, as in IMAGETYP=BIAS,DARK; may be repeated
    #[arg(long = "where", value_name = "KEY=VALUES", value_parser = values::parsed::<Choice>)]
    choices: Vec<Choice>,

    /// One result for each value of this header card, or for each combination of several, as in VH,VL
    #[arg(long, value_name = "KEYWORD", value_parser = values::keyword, value_delimiter = ',')]
    group_by: Vec<String>,
}

impl Choosing {
    pub fn chooses(&self) -> bool {
        !self.choices.is_empty()
    }

    pub fn groups(&self) -> bool {
        !self.group_by.is_empty()
    }

    pub fn apply<'a>(&self, campaign: Campaign<'a>) -> Campaign<'a> {
        self.choices.iter().cloned().fold(campaign, Campaign::only_where).group_by(&self.group_by)
    }
}
