//! Turns a spec into its runs and their commands, all validated before any starts.

mod fingerprint;
mod metric_names;
mod placeholders;
mod planner;
mod task_folders;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use schemars::Schema;

use embercap_core::{Error, Result};

use self::planner::Planner;
use super::invocation::Invocation;
use super::spec::Spec;
use super::task::Task;

/// What a plan needs to know of the program whose commands it runs.
pub trait CommandValidator {
    /// Fails if the command would refuse its flags or settings. It must not do the work.
    fn validate(&self, invocation: &Invocation) -> Result<CommandProfile>;

    /// Returns a digest of the presets and checkpoints, which commands read without naming them.
    fn built_in_digest(&self) -> String;
}

/// What a valid command reads, how long it trains, and what it prints.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CommandProfile {
    /// The files and folders that it reads, apart from other commands' outputs.
    pub inputs: Vec<String>,
    /// The length of its training, if it trains.
    pub training_length: Option<TrainingLength>,
    /// The schema of its JSON result. Without one, any name of a metric is accepted.
    pub result_schema: Option<Schema>,
}

/// The length of a training run.
#[derive(Debug, Clone, Copy)]
pub struct TrainingLength {
    /// The number of optimiser steps.
    pub steps: usize,
    /// The number of samples in each step.
    pub batch_size: usize,
}

/// The runs of an experiment, and the commands that they need. Runs share the commands that they
/// have in common.
pub struct Plan {
    pub(super) spec: Spec,
    pub(super) tasks: Vec<Task>,
    /// Seed after seed, so that the table fills evenly and more seeds change no run's number.
    pub(super) runs: Vec<PlannedRun>,
    pub(super) built_in_digest: String,
}

/// One variant with one seed.
pub(super) struct PlannedRun {
    /// The index of the variant in the spec.
    pub variant: usize,
    pub seed: u32,
    /// For each metric, the tasks whose values are averaged.
    pub source_tasks: Vec<Vec<usize>>,
    /// The number of samples that each of its trainings gets, by step.
    pub samples: BTreeMap<String, usize>,
}

impl Plan {
    /// Plans a spec, whose relative paths start from the working directory. Each command gets a
    /// folder in `work`. `data` is what `{data}` stands for.
    pub fn new(
        spec: Spec,
        work: &Path,
        data: Option<&Path>,
        validator: &dyn CommandValidator,
    ) -> Result<Self> {
        let mut planner = Planner::new(&spec, work, data, validator);
        let max_seed_count = spec
            .variants
            .iter()
            .map(|variant| variant.seeds.len())
            .max()
            .unwrap_or(0);
        let mut runs = Vec::new();
        for seed_index in 0..max_seed_count {
            for (variant_index, variant) in spec.variants.iter().enumerate() {
                if let Some(&seed) = variant.seeds.get(seed_index) {
                    let run = planner.plan_run(variant_index, seed);
                    runs.push(run.map_err(|error| {
                        error.with_context(format!("variant \"{}\"", variant.name))
                    })?);
                }
            }
        }
        Ok(Self {
            tasks: planner.into_tasks(),
            spec,
            runs,
            built_in_digest: validator.built_in_digest(),
        })
    }

    /// Returns the indices of the runs that some `selectors` name, or of all runs if there is no
    /// selector.
    ///
    /// A selector is a run's number counted from 1, `VARIANT/SEED`, or a variant's name.
    pub fn select_runs(&self, selectors: &[String]) -> Result<Vec<usize>> {
        let run_count = self.runs.len();
        if selectors.is_empty() {
            return Ok((0..run_count).collect());
        }

        let mut selected = Vec::new();
        for selector in selectors {
            let matching: Vec<usize> = (0..run_count)
                .filter(|&run| self.is_selected(run, selector))
                .collect();
            if matching.is_empty() {
                return Err(
                    Error::new(format!("`{selector}` is none of its {run_count} runs"))
                        .with_help("`--list` numbers and names them"),
                );
            }
            selected.extend(matching);
        }
        Ok(selected)
    }

    fn is_selected(&self, index: usize, selector: &str) -> bool {
        let run = &self.runs[index];
        let variant = &self.spec.variants[run.variant].name;
        match selector.parse::<usize>() {
            Ok(number) => number == index + 1,
            Err(_) => selector == variant || selector == format!("{variant}/{}", run.seed),
        }
    }

    /// Returns the tasks that some `runs` need, each after its dependencies. A task that `is_done`
    /// is left out, and so are those that only it depends on.
    pub(super) fn tasks_needed_by(
        &self,
        runs: &[usize],
        is_done: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let mut pending: Vec<usize> = runs
            .iter()
            .flat_map(|&run| self.runs[run].source_tasks.concat())
            .collect();
        let mut needed = BTreeSet::new();
        while let Some(task) = pending.pop() {
            if !needed.contains(&task) && !is_done(task) {
                needed.insert(task);
                pending.extend(&self.tasks[task].dependencies);
            }
        }
        needed.into_iter().collect()
    }
}
