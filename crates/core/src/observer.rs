//! Progress reports and cancellation.

use std::fmt::Display;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::{Error, Result};

/// Something that happened during a capture, a training run or other long work.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A stage began.
    StageStarted {
        /// The stage's name, for the user.
        name: &'a str,
        /// Its number of steps, if that is known ahead.
        total: Option<usize>,
    },
    /// The current stage has done this many steps.
    Progress {
        /// The number of steps since the stage began.
        done: usize,
    },
    /// The current stage ended, whether or not it succeeded.
    StageFinished,
    /// The training loss of the latest step.
    Loss(f64),
    /// A remark for the user.
    Note(&'a str),
    /// A doubt about the input or the result.
    Warning(&'a str),
}

/// Listens to long work, and can cancel it. The library itself never prints.
///
/// Events may come from any thread. A closure that takes an [`Event`] is an observer too.
pub trait Observer: Sync {
    /// Receives an event.
    fn event(&self, event: Event<'_>);

    /// Whether the work should stop. It is asked after each step, and the work then fails with an
    /// error for which [`Error::is_cancelled`] holds.
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl dyn Observer + '_ {
    /// Sends an [`Event::Note`].
    pub fn note(&self, message: impl Display) {
        self.event(Event::Note(&message.to_string()));
    }

    /// Sends an [`Event::Warning`].
    pub fn warn(&self, message: impl Display) {
        self.event(Event::Warning(&message.to_string()));
    }

    /// Sends an [`Event::Warning`] for each message.
    pub fn warn_all(&self, messages: impl IntoIterator<Item: Display>) {
        for message in messages {
            self.warn(message);
        }
    }

    /// Fails if the work has been cancelled.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.is_cancelled() {
            Err(Error::cancelled("it was interrupted"))
        } else {
            Ok(())
        }
    }
}

impl<F: Fn(Event<'_>) + Sync> Observer for F {
    fn event(&self, event: Event<'_>) {
        self(event);
    }
}

/// The observer that ignores every event.
#[derive(Debug, Clone, Copy, Default)]
pub struct Silent;

impl Observer for Silent {
    fn event(&self, _: Event<'_>) {}
}

/// A running stage of some work. It counts steps for an observer, and is timed as a `tracing` span
/// until it is dropped. Stages follow each other; they do not nest.
pub struct Stage<'a> {
    observer: &'a dyn Observer,
    done: AtomicUsize,
    _span: tracing::Span,
}

impl<'a> Stage<'a> {
    /// Announces a stage of `total` steps.
    pub fn start(observer: &'a dyn Observer, name: &str, total: Option<usize>) -> Self {
        observer.event(Event::StageStarted { name, total });
        Self {
            observer,
            done: AtomicUsize::new(0),
            _span: tracing::info_span!("stage", name),
        }
    }

    /// Counts one step. Fails if the work has been cancelled.
    pub fn advance(&self) -> Result<()> {
        self.advance_by(1)
    }

    /// Counts some steps. Fails if the work has been cancelled.
    pub fn advance_by(&self, steps: usize) -> Result<()> {
        let done = self.done.fetch_add(steps, Ordering::Relaxed) + steps;
        self.observer.event(Event::Progress { done });
        self.observer.check_cancelled()
    }

    /// Sets the number of steps done so far. Fails if the work has been cancelled.
    pub fn advance_to(&self, done: usize) -> Result<()> {
        self.done.store(done, Ordering::Relaxed);
        self.observer.event(Event::Progress { done });
        self.observer.check_cancelled()
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        self.observer.event(Event::StageFinished);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    /// Records events, and cancels once it has three.
    #[derive(Default)]
    struct Recorder(Mutex<Vec<String>>);

    impl Observer for Recorder {
        fn event(&self, event: Event<'_>) {
            self.0.lock().unwrap().push(format!("{event:?}"));
        }

        fn is_cancelled(&self) -> bool {
            self.0.lock().unwrap().len() >= 3
        }
    }

    #[test]
    fn a_stage_reports_its_steps_and_fails_once_it_is_cancelled() {
        let recorder = Recorder::default();
        let stage = Stage::start(&recorder, "fitting", Some(9));
        stage.advance().unwrap();
        assert!(stage.advance_by(4).unwrap_err().is_cancelled());
        drop(stage);

        let expected = [
            r#"StageStarted { name: "fitting", total: Some(9) }"#,
            "Progress { done: 1 }",
            "Progress { done: 5 }",
            "StageFinished",
        ];
        assert_eq!(*recorder.0.lock().unwrap(), expected);
    }
}
