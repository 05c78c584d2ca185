//! From what the tasks have left in their folders to the experiment's table.

use serde_json::Value;

use embercap_core::text::listed;
use embercap_core::{Result, files};

use super::ablation::{Ablation, Run, Score, Status, Step, Variant};
use super::plan::Plan;
use super::task::{Record, Task};

pub const FORMAT: u32 = 1;

/// Every command has `seconds`. A training's own span its resumptions.
fn figure(record: &Record, name: &str) -> Option<f64> {
    let own = name
        .split('.')
        .try_fold(&record.output, |value, key| value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?)));
    own.and_then(Value::as_f64).or((name == "seconds").then_some(record.seconds))
}

fn run(plan: &Plan, index: usize, records: &[Option<Record>]) -> Run {
    let own = &plan.runs[index];
    let lacking = plan.needed_by(&[index], |task| records[task].is_some());
    let error = lacking.iter().find_map(|&task| {
        let task = &plan.tasks[task];
        Some(format!("`{}` failed: {}", task.invocation.command, task.failure()?))
    });
    let status = match error {
        _ if own.sources.concat().iter().all(|&task| records[task].is_some()) => Status::Done,
        Some(_) => Status::Failed,
        None => Status::Waiting,
    };
    let values = plan.spec.metrics.iter().zip(&own.sources).map(|(metric, tasks)| {
        let name = metric.figure.split_once('.').filter(|_| status == Status::Done && !tasks.is_empty())?.1;
        let sum: f64 = tasks.iter().map(|&task| figure(records[task].as_ref()?, name)).sum::<Option<_>>()?;
        Some(sum / tasks.len() as f64 * if metric.unit == "%" { 100.0 } else { 1.0 })
    });
    let steps = plan.needed_by(&[index], |_| false).into_iter().map(|task| &plan.tasks[task]);
    Run {
        number: index + 1,
        variant: plan.spec.variants[own.variant].name.clone(),
        seed: own.seed,
        status,
        error,
        samples: own.samples.clone(),
        values: values.collect(),
        sources: own.sources.clone(),
        steps: steps
            .map(|task| Step {
                command: task.invocation.words(&task.folder).join(" "),
                folder: files::name(&task.folder),
            })
            .collect(),
    }
}

fn warnings(plan: &Plan, runs: &[Run], records: &[Option<Record>]) -> Vec<String> {
    let (mut warnings, done) = (Vec::new(), Vec::from_iter(runs.iter().filter(|run| run.status == Status::Done)));
    for (index, metric) in plan.spec.metrics.iter().enumerate() {
        if done.len() == runs.len() && done.iter().all(|run| run.values[index].is_none()) {
            warnings.push(format!("no run has the figure `{}`", metric.figure));
        }
    }
    let firsts = &runs[..plan.spec.variants.len()];
    for (index, run) in firsts.iter().enumerate() {
        let twin = firsts[..index].iter().find(|other| other.sources == run.sources);
        warnings.extend(twin.map(|twin| format!("\"{}\" does the same as \"{}\"", run.variant, twin.variant)));
    }
    let is_foreign =
        |own: &(&Task, &Option<Record>)| own.1.as_ref().is_some_and(|own| own.is_of_another_build(&plan.built_in));
    let foreign =
        Vec::from_iter(plan.tasks.iter().zip(records).filter(is_foreign).map(|own| files::name(&own.0.folder)));
    if !foreign.is_empty() {
        warnings.push(format!(
            "another release, or one with other presets or checkpoints, did {}; to repeat them, use another `--work`",
            listed(&foreign)
        ));
    }
    warnings
}

pub fn gather(plan: &Plan) -> Result<Ablation> {
    let (spec, records) = (&plan.spec, plan.tasks.iter().map(|task| task.record()).collect::<Result<Vec<_>>>()?);
    let runs = Vec::from_iter((0..plan.runs.len()).map(|index| run(plan, index, &records)));
    let variants = spec.variants.iter().map(|variant| {
        let scores =
            spec.metrics.iter().map(|own| Score { paper: variant.paper.get(&own.name).copied(), ..Score::default() });
        Variant { name: variant.name.clone(), against: variant.against.clone(), scores: scores.collect() }
    });
    let ablation = Ablation {
        format: FORMAT,
        experiment: spec.name.clone(),
        budget: spec.budget.clone(),
        title: spec.title.clone(),
        paper: spec.paper.clone(),
        note: spec.note.clone(),
        warnings: warnings(plan, &runs, &records),
        metrics: spec.metrics.clone(),
        variants: variants.collect(),
        runs,
    };
    Ok(ablation.scored())
}
