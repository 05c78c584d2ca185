//! `--verbose`: sums the time of the library's `tracing` spans by their names.

use std::fmt::Debug;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

/// The total time of each stage, in the order in which they began.
#[derive(Clone, Default)]
pub struct StageTimes {
    totals: Arc<Mutex<Vec<StageTotal>>>,
}

struct StageTotal {
    name: String,
    calls: usize,
    time: Duration,
}

/// What is kept with a span while it lives.
struct OpenSpan {
    /// The index of its total.
    stage: usize,
    started: Instant,
}

/// Takes a span's name from its field `name`, if it has one.
struct NameVisitor {
    name: String,
}

impl Visit for NameVisitor {
    fn record_str(&mut self, field: &Field, text: &str) {
        if field.name() == "name" {
            self.name = text.to_owned();
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn Debug) {}
}

impl StageTimes {
    /// Starts to record the spans of the whole process.
    pub fn record() -> Self {
        let times = Self::default();
        // This fails only if the program that runs the command line has a subscriber of its own.
        let _ = tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(times.clone()),
        );
        times
    }

    /// Returns a line for each stage.
    pub fn table(&self) -> String {
        let totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        let mut table =
            "  seconds   calls  stage (calls that run side by side are summed)".to_owned();
        for StageTotal { name, calls, time } in totals.iter() {
            table += &format!("\n{:9.3} {calls:7}  {name}", time.as_secs_f64());
        }
        table
    }

    /// Returns the index of a stage's total, which is added if it is new.
    fn index_of(&self, name: String) -> usize {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = totals.iter().position(|total| total.name == name) {
            return index;
        }
        totals.push(StageTotal {
            name,
            calls: 0,
            time: Duration::ZERO,
        });
        totals.len() - 1
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for StageTimes {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        metadata.is_span() && metadata.target().starts_with("embercap")
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut visitor = NameVisitor {
            name: attributes.metadata().name().to_owned(),
        };
        attributes.record(&mut visitor);
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(OpenSpan {
                stage: self.index_of(visitor.name),
                started: Instant::now(),
            });
        }
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        let Some(span) = context.span(&id) else {
            return;
        };
        if let Some(OpenSpan { stage, started }) = span.extensions().get() {
            let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
            totals[*stage].calls += 1;
            totals[*stage].time += started.elapsed();
        }
    }
}
