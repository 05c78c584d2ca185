//! Ablations: the variants and seeds of a spec become embercap's own commands, and what these print
//! becomes a table.
//!
//! A [`Spec`] is read from a TOML file and turned into a [`Plan`], which validates every command
//! before any starts. A [`Runner`] runs the commands that are not done, and a [`ResultsFolder`]
//! gets the tables of the [`ExperimentResults`].
//!
//! A command's folder is named after all that it depends on. So work that is done is found again,
//! whichever variant, spec or machine asks for it, and an edit repeats only what it touches.

mod ablation;
mod gather;
mod invocation;
mod plan;
mod report;
mod results_folder;
mod runner;
mod spec;
mod statistics;
mod task;

pub use self::ablation::{ExperimentResults, RunStatus};
pub use self::invocation::Invocation;
pub use self::plan::{CommandProfile, CommandValidator, Plan, TrainingLength};
pub use self::results_folder::ResultsFolder;
pub use self::runner::Runner;
pub use self::spec::Spec;
pub use self::task::is_task_output;
