//! Gathers the tasks' outputs into an experiment's results.

use embercap_core::text::format_list;
use embercap_core::{Result, files};

use super::ablation::{
    ExperimentResults, FORMAT_VERSION, RunResult, RunStatus, StepCommand, VariantResult,
    VariantScore,
};
use super::plan::Plan;
use super::spec::{Metric, Variant};
use super::task::{Task, TaskRecord};

/// A plan with the record of each of its tasks that is done.
struct RecordedPlan<'a> {
    plan: &'a Plan,
    records: Vec<Option<TaskRecord>>,
}

impl ExperimentResults {
    /// Reads the results of a plan's runs, as far as they are done. It writes nothing.
    pub fn gather(plan: &Plan) -> Result<Self> {
        let records = plan
            .tasks
            .iter()
            .map(Task::read_record)
            .collect::<Result<_>>()?;
        let recorded = RecordedPlan { plan, records };
        let runs: Vec<RunResult> = (0..plan.runs.len())
            .map(|index| recorded.run_result(index))
            .collect();

        let spec = &plan.spec;
        let mut results = Self {
            format: FORMAT_VERSION,
            experiment: spec.name.clone(),
            budget: spec.budget.clone(),
            title: spec.title.clone(),
            paper: spec.paper.clone(),
            note: spec.note.clone(),
            warnings: recorded.warnings(&runs),
            metrics: spec.metrics.clone(),
            variants: spec
                .variants
                .iter()
                .map(|variant| unscored_result(variant, &spec.metrics))
                .collect(),
            runs,
        };
        results.score_variants();
        Ok(results)
    }
}

/// Returns a variant's result with nothing but the paper's values.
fn unscored_result(variant: &Variant, metrics: &[Metric]) -> VariantResult {
    let paper_values = metrics
        .iter()
        .map(|metric| variant.paper_values.get(&metric.name).copied());
    VariantResult {
        name: variant.name.clone(),
        baseline: variant.baseline.clone(),
        scores: paper_values
            .map(|paper| VariantScore {
                paper,
                ..VariantScore::default()
            })
            .collect(),
    }
}

impl RecordedPlan<'_> {
    fn is_done(&self, task: usize) -> bool {
        self.records[task].is_some()
    }

    fn run_result(&self, index: usize) -> RunResult {
        let plan = self.plan;
        let run = &plan.runs[index];
        let error = self.first_failure(index);
        let status = if run
            .source_tasks
            .iter()
            .flatten()
            .all(|&task| self.is_done(task))
        {
            RunStatus::Done
        } else if error.is_some() {
            RunStatus::Failed
        } else {
            RunStatus::Waiting
        };

        let mut values = Vec::new();
        for (metric, tasks) in plan.spec.metrics.iter().zip(&run.source_tasks) {
            values.push(if status == RunStatus::Done {
                self.mean_value(metric, tasks)
            } else {
                None
            });
        }

        let mut steps = Vec::new();
        for task in plan.tasks_needed_by(&[index], |_| false) {
            let Task {
                invocation, folder, ..
            } = &plan.tasks[task];
            steps.push(StepCommand {
                command: invocation.words(folder).join(" "),
                folder: files::name(folder),
            });
        }

        RunResult {
            number: index + 1,
            variant: plan.spec.variants[run.variant].name.clone(),
            seed: run.seed,
            status,
            error,
            samples: run.samples.clone(),
            values,
            source_tasks: run.source_tasks.clone(),
            steps,
        }
    }

    /// Describes the first failure among the tasks that a run still lacks.
    fn first_failure(&self, run: usize) -> Option<String> {
        let missing_tasks = self.plan.tasks_needed_by(&[run], |task| self.is_done(task));
        missing_tasks.into_iter().find_map(|index| {
            let task = &self.plan.tasks[index];
            Some(format!(
                "`{}` failed: {}",
                task.invocation.command,
                task.read_failure()?
            ))
        })
    }

    /// Returns the mean of a metric over some tasks, in its unit, if all of them printed it.
    fn mean_value(&self, metric: &Metric, tasks: &[usize]) -> Option<f64> {
        if tasks.is_empty() {
            return None;
        }
        let values = tasks
            .iter()
            .map(|&task| self.records[task].as_ref()?.metric(metric.name_in_result()));
        let sum: f64 = values.sum::<Option<f64>>()?;
        let scale = if metric.is_percentage() { 100.0 } else { 1.0 };
        Some(sum / tasks.len() as f64 * scale)
    }

    fn warnings(&self, runs: &[RunResult]) -> Vec<String> {
        let spec = &self.plan.spec;
        let mut warnings = Vec::new();
        for (index, metric) in spec.metrics.iter().enumerate() {
            if runs
                .iter()
                .all(|run| run.status == RunStatus::Done && run.values[index].is_none())
            {
                warnings.push(format!("no run has the figure `{}`", metric.source));
            }
        }

        let first_seed_runs = &runs[..spec.variants.len()];
        for (index, run) in first_seed_runs.iter().enumerate() {
            let duplicate = first_seed_runs[..index]
                .iter()
                .find(|earlier| earlier.source_tasks == run.source_tasks);
            if let Some(duplicate) = duplicate {
                warnings.push(format!(
                    "\"{}\" does the same as \"{}\"",
                    run.variant, duplicate.variant
                ));
            }
        }

        let foreign_folders = self.folders_of_other_builds();
        if !foreign_folders.is_empty() {
            warnings.push(format!(
                "another release, or one with other presets or checkpoints, did {}; to repeat them, use another `--work`",
                format_list(&foreign_folders)
            ));
        }
        warnings
    }

    fn folders_of_other_builds(&self) -> Vec<String> {
        let mut folders = Vec::new();
        for (task, record) in self.plan.tasks.iter().zip(&self.records) {
            if record
                .as_ref()
                .is_some_and(|record| record.is_from_another_build(&self.plan.built_in_digest))
            {
                folders.push(files::name(&task.folder));
            }
        }
        folders
    }
}
