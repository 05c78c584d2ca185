//! The progress bar on standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};

/// Shows the current stage, if standard error is a terminal.
#[derive(Default)]
pub struct ProgressDisplay {
    bar: Mutex<Option<ProgressBar>>,
}

impl ProgressDisplay {
    /// Shows a new stage of `total` steps.
    pub fn start(&self, stage: &str, total: Option<usize>) {
        self.finish();
        if !io::stderr().is_terminal() {
            return;
        }

        let (bar, template) = match total {
            Some(total) => (
                ProgressBar::new(total as u64),
                "{prefix} {bar:30} {pos}/{len}, {eta} left {msg}",
            ),
            None => (ProgressBar::no_length(), "{prefix} {pos}, {elapsed} {msg}"),
        };
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = bar.with_style(style).with_prefix(stage.to_owned());
        bar.tick();
        *self.lock() = Some(bar);
    }

    pub fn set_position(&self, done: usize) {
        if let Some(bar) = self.lock().as_ref() {
            // Resumed work starts with a jump, which says nothing about its speed.
            let is_first = bar.position() == 0;
            bar.set_position(done as u64);
            if is_first {
                bar.reset_eta();
            }
        }
    }

    pub fn set_message(&self, message: String) {
        if let Some(bar) = self.lock().as_ref() {
            bar.set_message(message);
        }
    }

    /// Removes the bar.
    pub fn finish(&self) {
        if let Some(bar) = self.lock().take() {
            bar.finish_and_clear();
        }
    }

    /// Prints a line that stays, above the bar.
    pub fn print_above(&self, line: impl Display) {
        // A closed standard error is no reason to lose the work.
        let print = || drop(writeln!(io::stderr(), "{line}"));
        match self.lock().as_ref() {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<ProgressBar>> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
