//! Plans one run after another, and shares tasks between them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use schemars::Schema;
use toml::Value;

use embercap_core::settings::unknown_name_error;
use embercap_core::{Error, Result};

use super::metric_names::validate_metric_name;
use super::placeholders::Placeholders;
use super::task_folders::TaskFolders;
use super::{CommandProfile, CommandValidator, PlannedRun, TrainingLength};
use crate::experiment::invocation::{Flag, Invocation};
use crate::experiment::spec::{BUILT_IN_PLACEHOLDERS, Metric, Spec, Step, Variant};
use crate::experiment::task::Task;

/// The flags that a step may not set, since the runner does.
const RESERVED_FLAGS: [&str; 7] = [
    "resume",
    "force",
    "json",
    "quiet",
    "max-minutes",
    "help",
    "version",
];

pub struct Planner<'a> {
    spec: &'a Spec,
    data: Option<&'a Path>,
    validator: &'a dyn CommandValidator,
    folders: TaskFolders<'a>,
    tasks: Vec<Task>,
    /// The schema of each task's result.
    result_schemas: Vec<Option<Schema>>,
    /// The commands that were found valid, by their JSON.
    profiles: HashMap<String, CommandProfile>,
    /// The training of the first variant that trains in a step, by that step's name.
    reference_trainings: HashMap<&'a str, ReferenceTraining<'a>>,
}

/// The training whose number of samples those of the other variants must match.
struct ReferenceTraining<'a> {
    variant: &'a str,
    samples: usize,
}

/// A run while it is planned.
struct RunDraft<'a> {
    variant: &'a Variant,
    seed: u32,
    steps: HashMap<&'a str, StepState>,
    samples: BTreeMap<String, usize>,
}

enum StepState {
    /// The steps that it depends on are being planned.
    InProgress,
    Planned {
        tasks: Vec<usize>,
    },
}

/// A step, or one of its repetitions.
#[derive(Clone, Copy)]
struct StepInstance<'a> {
    name: &'a str,
    step: &'a Step,
    /// Counted from 1, for a step with `repeat`.
    repetition: Option<usize>,
}

impl<'a> Planner<'a> {
    pub fn new(
        spec: &'a Spec,
        work: &'a Path,
        data: Option<&'a Path>,
        validator: &'a dyn CommandValidator,
    ) -> Self {
        Self {
            spec,
            data,
            validator,
            folders: TaskFolders::new(work),
            tasks: Vec::new(),
            result_schemas: Vec::new(),
            profiles: HashMap::new(),
            reference_trainings: HashMap::new(),
        }
    }

    pub fn into_tasks(self) -> Vec<Task> {
        self.tasks
    }

    /// Plans every step of a variant for one seed.
    pub fn plan_run(&mut self, variant_index: usize, seed: u32) -> Result<PlannedRun> {
        let spec = self.spec;
        let variant = &spec.variants[variant_index];
        let mut run = RunDraft {
            variant,
            seed,
            steps: HashMap::new(),
            samples: BTreeMap::new(),
        };
        for name in variant.steps.keys() {
            self.plan_step(name, &mut run)?;
        }

        let mut source_tasks = Vec::new();
        for metric in &spec.metrics {
            let tasks = self.plan_step(metric.step(), &mut run)?;
            self.validate_metric(metric, &tasks)
                .map_err(|error| error.with_context(format!("metric \"{}\"", metric.name)))?;
            source_tasks.push(tasks);
        }
        if source_tasks.iter().all(Vec::is_empty) {
            return Err(Error::new("it has none of the metrics' steps"));
        }
        Ok(PlannedRun {
            variant: variant_index,
            seed,
            source_tasks,
            samples: run.samples,
        })
    }

    /// Fails unless the `tasks` of a metric's step print it. If there are none, some variant must
    /// have that step.
    fn validate_metric(&self, metric: &Metric, tasks: &[usize]) -> Result<()> {
        if let Some(&task) = tasks.first() {
            let command = &self.tasks[task].invocation.command;
            return match &self.result_schemas[task] {
                Some(schema) => validate_metric_name(command, schema, metric.name_in_result()),
                None => Ok(()),
            };
        }

        let step_names: Vec<&str> = self
            .spec
            .variants
            .iter()
            .flat_map(|variant| variant.steps.keys())
            .map(String::as_str)
            .collect();
        if !step_names.contains(&metric.step()) {
            return Err(unknown_name_error("step", metric.step(), step_names));
        }
        Ok(())
    }

    /// Returns a task for each repetition of a step, or none if the run lacks that step.
    fn plan_step(&mut self, name: &str, run: &mut RunDraft<'a>) -> Result<Vec<usize>> {
        let Some((name, Some(step))) = run.variant.steps.get_key_value(name) else {
            return Ok(Vec::new());
        };
        match run.steps.get(name.as_str()) {
            Some(StepState::Planned { tasks }) => return Ok(tasks.clone()),
            Some(StepState::InProgress) => {
                return Err(Error::new(format!("`{{{name}}}` needs its own output")));
            }
            None => {}
        }

        run.steps.insert(name, StepState::InProgress);
        let mut tasks = Vec::new();
        for number in 1..=step.repeat.unwrap_or(1) {
            let instance = StepInstance {
                name,
                step,
                repetition: step.repeat.is_some().then_some(number),
            };
            tasks.push(
                self.plan_task(instance, run)
                    .map_err(|error| error.with_context(format!("step `{name}`")))?,
            );
        }
        run.steps.insert(
            name,
            StepState::Planned {
                tasks: tasks.clone(),
            },
        );
        Ok(tasks)
    }

    /// Returns the index of an instance's task, which is added unless an earlier run has it too.
    fn plan_task(&mut self, instance: StepInstance<'a>, run: &mut RunDraft<'a>) -> Result<usize> {
        let mut dependencies = BTreeSet::new();
        let mut placeholders = Placeholders {
            values: &run.variant.values,
            seed: run.seed,
            repetition: instance.repetition,
            resolve_path: &mut |name| self.resolve_path(name, instance, run, &mut dependencies),
        };
        let mut invocation = fill_in(instance.step, &mut placeholders)?;

        let profile = self.validate(&invocation)?;
        if let Some(length) = profile.training_length {
            let steps = self.match_training_steps(instance, length, run.variant)?;
            invocation.flags.retain(|flag| flag.name != "steps");
            invocation.flags.push(Flag::with_value("steps", steps));
            run.samples.insert(
                instance.name.to_owned(),
                steps.saturating_mul(length.batch_size),
            );
        }

        let folder = self.folders.folder_for(&invocation, &profile.inputs)?;
        if let Some(index) = self.tasks.iter().position(|task| task.folder == folder) {
            return Ok(index);
        }
        let number = instance
            .repetition
            .map(|number| format!(" {number}"))
            .unwrap_or_default();
        let label = format!(
            "{}{number} of {}/{}",
            instance.name, run.variant.name, run.seed
        );
        self.tasks.push(Task {
            label,
            invocation,
            folder,
            dependencies: dependencies.into_iter().collect(),
        });
        self.result_schemas.push(profile.result_schema);
        Ok(self.tasks.len() - 1)
    }

    /// Returns the paths that `{data}` or `{STEP}` stands for in an instance, and adds to its
    /// `dependencies`.
    ///
    /// Of a step that is repeated as often as the instance's, that is the output of the same
    /// repetition. Otherwise it is every output.
    fn resolve_path(
        &mut self,
        name: &str,
        instance: StepInstance,
        run: &mut RunDraft<'a>,
        dependencies: &mut BTreeSet<usize>,
    ) -> Result<Vec<String>> {
        if name == "data" {
            let Some(data) = self.data else {
                return Err(Error::new("`{data}` is not set")
                    .with_help("pass `--data DIR`, or set EMBERCAP_DATA"));
            };
            return Ok(vec![data.display().to_string()]);
        }

        let Variant { steps, values, .. } = run.variant;
        let Some(named_step) = steps.get(name) else {
            let known = steps
                .keys()
                .chain(values.keys())
                .map(String::as_str)
                .chain(BUILT_IN_PLACEHOLDERS);
            return Err(unknown_name_error("step or value", name, known));
        };
        let mut tasks = self.plan_step(name, run)?;
        if let Some(repetition) = instance.repetition
            && named_step
                .as_ref()
                .is_some_and(|step| step.repeat == instance.step.repeat)
        {
            tasks = vec![tasks[repetition - 1]];
        }

        dependencies.extend(&tasks);
        Ok(tasks
            .iter()
            .map(|&task| self.tasks[task].output_path().display().to_string())
            .collect())
    }

    /// Validates a command, unless one like it has been validated.
    fn validate(&mut self, invocation: &Invocation) -> Result<CommandProfile> {
        // A large network takes seconds to build, and a valid seed changes nothing that is
        // validated.
        let mut without_seed = invocation.clone();
        if invocation.is_training() {
            without_seed.flags.retain(|flag| !is_valid_seed(flag));
        }
        let key = serde_json::to_string(&without_seed)?;
        if let Some(profile) = self.profiles.get(&key) {
            return Ok(profile.clone());
        }

        let profile = self.validator.validate(invocation)?;
        self.profiles.insert(key, profile.clone());
        Ok(profile)
    }

    /// Returns the number of steps in which a training sees as many samples as that of the first
    /// variant.
    fn match_training_steps(
        &mut self,
        instance: StepInstance<'a>,
        length: TrainingLength,
        variant: &'a Variant,
    ) -> Result<usize> {
        let samples = length.steps.saturating_mul(length.batch_size);
        let reference =
            self.reference_trainings
                .entry(instance.name)
                .or_insert(ReferenceTraining {
                    variant: &variant.name,
                    samples,
                });
        if samples == reference.samples || !self.spec.same_samples {
            return Ok(length.steps);
        }

        if instance.step.has_explicit_length {
            let cause = format!(
                "it trains on {samples} samples, and \"{}\" on {}",
                reference.variant, reference.samples
            );
            return Err(Error::new(cause).with_help(
                "leave out its `steps`, or write `same_samples = false` at the top of the spec",
            ));
        }
        let rounded_steps =
            reference.samples.saturating_add(length.batch_size / 2) / length.batch_size;
        Ok(rounded_steps.max(1))
    }
}

/// Fills in a step's placeholders. A training that sets no seed gets that of the run.
fn fill_in(step: &Step, placeholders: &mut Placeholders) -> Result<Invocation> {
    let inputs = match &step.input {
        Some(input) => placeholders.expand(input)?,
        None => Vec::new(),
    };

    let mut flags = Vec::new();
    for (key, value) in &step.flags {
        let name = key.replace('_', "-");
        if RESERVED_FLAGS.contains(&name.as_str()) {
            return Err(Error::new(format!("`{key}` is for `experiment` to set")));
        }
        if *value == Value::Boolean(true) {
            flags.push(Flag::switch(&name));
        } else {
            let words = placeholders
                .expand(value)
                .map_err(|error| error.with_context(format!("`{key}`")))?;
            flags.extend(words.iter().map(|word| Flag::with_value(&name, word)));
        }
    }

    let mut invocation = Invocation {
        command: step
            .command
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" "),
        inputs,
        flags,
        config: step.config.clone(),
        out: step.out.as_deref().unwrap_or("out").to_owned(),
    };
    if invocation.is_training() && !invocation.has_flag("seed") && !step.config.contains_key("seed")
    {
        invocation
            .flags
            .push(Flag::with_value("seed", placeholders.seed));
    }
    Ok(invocation)
}

fn is_valid_seed(flag: &Flag) -> bool {
    flag.name == "seed"
        && flag
            .value
            .as_ref()
            .is_some_and(|seed| seed.parse::<u32>().is_ok())
}
