//! Progress bars, which draw on standard error, and only if that is a terminal.

use std::sync::{Arc, Mutex};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use masccd_cov::frame::{Progress, Watch};

use crate::verbose;

/// A bar with no length yet, which leaves nothing on the screen.
pub fn bar(template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template);
    ProgressBar::no_length()
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// The bar of whichever pass of a campaign is under way. It is gone whenever that has ended.
#[derive(Clone, Default)]
pub struct PassBar(Arc<Mutex<Option<ProgressBar>>>);

impl PassBar {
    pub fn watch(&self) -> Watch {
        let bar = self.clone();
        Watch::new(move |_, progress| bar.show(progress))
    }

    fn show(&self, Progress { purpose, done, total, .. }: Progress) {
        let Ok(mut shown) = self.0.lock() else { return };
        if done == 0 && total > 1 && !verbose::is_on() {
            let new = bar(&format!("{{wide_bar}} {{pos}}/{{len}} {purpose}, {{eta}} left"));
            new.set_length(total as u64);
            new.tick();
            *shown = Some(new);
        } else if done == total {
            shown.take().iter().for_each(ProgressBar::finish_and_clear);
        } else {
            shown.iter().for_each(|bar| bar.set_position(done as u64));
        }
    }

    /// Takes the bar off the screen for as long as something is printed.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        match self.0.lock().ok().and_then(|shown| shown.clone()) {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}
