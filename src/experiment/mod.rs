//! Ablations: a spec's variants and seeds become embercap's own commands, and what these print becomes a table.
//!
//! A command's folder is named after all that it depends on. So work that is done is found again, whichever
//! variant, spec or machine asks for it, and an edit repeats only what it touches.

mod ablation;
mod fingerprint;
mod gathering;
mod metric_names;
mod placeholders;
mod plan;
mod report;
mod runner;
mod spec;
mod task;

pub use gathering::{FORMAT, gather};
pub use plan::{Commands, Demands, Length, Plan};
pub use runner::{Observer, Runner};
pub use spec::Spec;
pub use task::{Invocation, Task, is_output};
