//! `experiment SPEC`.

mod validator;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use self::validator::StepValidator;
use super::cluster::ClusterFlags;
use super::command::{Command, CommandEntry};
use super::context::Context;
use super::{interrupt, values};
use crate::experiment::{ExperimentResults, Plan, ResultsFolder, RunStatus, Runner, Spec};
use crate::files::{self, InFile};
use crate::formats::REPORT;
use crate::pipeline::Shard;
use crate::text::format_list;
use crate::{Error, Result};

/// Run an ablation's variants and seeds, carrying on with any that are begun, and write its tables
#[derive(clap::Args)]
struct Experiment {
    /// A TOML file, such as those in experiments/
    spec: PathBuf,
    /// One of the spec's budgets, such as smoke, cpu or paper [default: cpu, if it has one]
    #[arg(long, value_name = "NAME")]
    budget: Option<String>,
    /// Gets the tables and the report [default: runs/SPEC-BUDGET]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Gets each command's work, which experiments share [default: work/ in --out]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,
    /// What {data} stands for in the spec [default: $EMBERCAP_DATA]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Check the spec and list its runs; write nothing
    #[arg(long, conflicts_with_all = ["run", "report", "shard", "merge", "slurm"])]
    list: bool,
    /// Do only this run: its number in the list, VARIANT/SEED, or a variant; may be repeated
    #[arg(long, value_name = "RUN", conflicts_with = "report")]
    run: Vec<String>,
    /// Only write the tables, from the runs that are done
    #[arg(long, conflicts_with_all = ["shard", "merge", "slurm"])]
    report: bool,
    /// Commands at once, which share the threads
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: u16,
    /// After this long, start nothing more, and save and stop the trainings
    #[arg(long, value_name = "N", value_parser = values::positive)]
    max_minutes: Option<f64>,
    #[command(flatten)]
    cluster: ClusterFlags,
}

/// The folders of an experiment. Those that its commands get are absolute, since these run in the
/// spec's folder.
struct Folders {
    /// The results' folder as the user named it, for messages.
    out_as_given: PathBuf,
    out: PathBuf,
    work: PathBuf,
    data: Option<PathBuf>,
    /// The working directory in which this process started.
    start: PathBuf,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Experiment>("experiment")
        .example("experiments/recog-data.toml --budget smoke")
        .example("my-ablation.toml --list")
        .example("my-ablation.toml --shard 2/8")
        .example("my-ablation.toml --run 3 --out my-ablation")
}

impl Command for Experiment {
    fn run(&self, context: &Context) -> Result<()> {
        let started = Instant::now();
        let spec = Spec::read(&self.spec, self.budget.as_deref())?;
        let folders = self.folders(&spec)?;

        // A spec's paths start from its own folder.
        std::env::set_current_dir(files::parent_folder(&self.spec)).in_file(&self.spec)?;
        let validator = StepValidator::new(&folders.work);
        let plan = Plan::new(spec, &folders.work, folders.data.as_deref(), &validator)
            .in_file(&self.spec)?;
        if self.list {
            let results = ExperimentResults::gather(&plan)?;
            return context.print(&results, || results.runs_table());
        }

        let mut runs = plan.select_runs(&self.run).in_file(&self.spec)?;
        let results_folder = ResultsFolder::checked(&folders.out, &plan, context.force)?;
        let mut results = results_folder.gather_and_write()?;
        if let Some(shard_count) = self.cluster.slurm {
            let shards = unfinished_shards(&results, &runs, shard_count.into());
            return self
                .cluster
                .submit(&shards, "", &folders.start, &folders.out, context);
        }
        if let Some(shard) = self.cluster.shard {
            runs = runs_of_shard(&runs, shard);
        }

        let mut failed_commands = 0;
        if self.cluster.merge {
            check_all_done(&results, &runs).in_file(&folders.out_as_given)?;
        } else if !self.report {
            interrupt::install_handler();
            // The tables are brought up to date even if the runner fails.
            let outcome = self.runner(started, context)?.run(&plan, &runs, context);
            let updated = results_folder.gather_and_write();
            failed_commands = outcome?;
            results = updated?;
        }

        self.print(&results, &runs, &folders.out_as_given, context)?;
        check_succeeded(&results, &runs, failed_commands).in_file(&folders.out_as_given)
    }
}

impl Experiment {
    fn folders(&self, spec: &Spec) -> Result<Folders> {
        let default_name = match spec.budget() {
            Some(budget) => format!("{}-{budget}", spec.name()),
            None => spec.name().to_owned(),
        };
        let out_as_given = self
            .out
            .clone()
            .unwrap_or_else(|| Path::new("runs").join(default_name));
        let out = absolute_unicode_path(&out_as_given)?;
        let work = absolute_unicode_path(&self.work.clone().unwrap_or_else(|| out.join("work")))?;
        let data = match self
            .data
            .clone()
            .or_else(|| std::env::var_os("EMBERCAP_DATA").map(PathBuf::from))
        {
            Some(data) if !data.as_os_str().is_empty() => Some(absolute_unicode_path(&data)?),
            _ => None,
        };
        Ok(Folders {
            out_as_given,
            out,
            work,
            data,
            start: std::env::current_dir()?,
        })
    }

    /// Returns a runner whose commands inherit this one's device and encoding, and share its
    /// threads.
    fn runner(&self, started: Instant, context: &Context) -> Result<Runner> {
        let jobs = usize::from(self.jobs);
        let threads_per_job = (rayon::current_num_threads() / jobs).clamp(1, 1024);
        let mut runner = Runner::new(std::env::current_exe()?)
            .with_jobs(jobs)
            .with_default_flag("device", &context.device.to_string())
            .with_default_flag("threads", &threads_per_job.to_string());
        if let Some(encoding) = context.encoding {
            runner = runner.with_default_flag("encoding", encoding.name());
        }

        if let Some(minutes) = self.max_minutes
            && let Ok(time_limit) = Duration::try_from_secs_f64(60.0 * minutes)
            && let Some(deadline) = started.checked_add(time_limit)
        {
            runner = runner.with_deadline(deadline);
        }
        Ok(runner)
    }

    fn print(
        &self,
        results: &ExperimentResults,
        runs: &[usize],
        out: &Path,
        context: &Context,
    ) -> Result<()> {
        for warning in results.warnings() {
            context.warn(warning);
        }
        let waiting = count_runs(results, runs, RunStatus::Waiting);
        if waiting > 0 && !self.report {
            context.note(format!(
                "{waiting} run(s) are left; the same command carries on"
            ));
        }
        context.print(results, || {
            format!(
                "{}\nOpen {}",
                results.results_table(),
                out.join(REPORT).display()
            )
        })
    }
}

/// Makes a path absolute. It must be Unicode, since commands get their paths as text.
fn absolute_unicode_path(path: &Path) -> Result<PathBuf> {
    let absolute = std::path::absolute(path).in_file(path)?;
    if absolute.to_str().is_none() {
        return Err(Error::at(&absolute, "is not a path in Unicode"));
    }
    Ok(absolute)
}

/// Deals the runs out to the shards in turn, since neighbours in the list cost about the same.
fn runs_of_shard(runs: &[usize], shard: Shard) -> Vec<usize> {
    runs.iter()
        .copied()
        .skip(shard.number - 1)
        .step_by(shard.count)
        .collect()
}

fn unfinished_shards(
    results: &ExperimentResults,
    runs: &[usize],
    shard_count: usize,
) -> Vec<Shard> {
    let is_unfinished =
        |&shard: &Shard| !unfinished_run_numbers(results, &runs_of_shard(runs, shard)).is_empty();
    Shard::all(shard_count).filter(is_unfinished).collect()
}

/// Returns the numbers, counted from 1, of those `runs` that are not done.
fn unfinished_run_numbers(results: &ExperimentResults, runs: &[usize]) -> Vec<usize> {
    runs.iter()
        .filter(|&&run| results.status(run) != RunStatus::Done)
        .map(|run| run + 1)
        .collect()
}

fn count_runs(results: &ExperimentResults, runs: &[usize], status: RunStatus) -> usize {
    runs.iter()
        .filter(|&&run| results.status(run) == status)
        .count()
}

fn check_all_done(results: &ExperimentResults, runs: &[usize]) -> Result<()> {
    let unfinished = unfinished_run_numbers(results, runs);
    if unfinished.is_empty() {
        return Ok(());
    }
    let cause = format!(
        "runs are missing, failed, or of other settings or checkpoints: {}",
        format_list(&unfinished)
    );
    Err(Error::new(cause)
        .with_help("`--run N` does one of them; results.md has those that are done"))
}

/// Fails if the experiment was interrupted, or if one of the `runs` failed.
fn check_succeeded(
    results: &ExperimentResults,
    runs: &[usize],
    failed_commands: usize,
) -> Result<()> {
    if interrupt::is_requested() {
        return Err(Error::new("the experiment was interrupted, and is saved"));
    }

    // Another process may be trying a failed command again, and so have cleared the record of its
    // failure.
    let failed_runs =
        count_runs(results, runs, RunStatus::Failed).max(usize::from(failed_commands > 0));
    if failed_runs > 0 {
        return Err(
            Error::new(format!("{failed_runs} of {} runs failed", runs.len()))
                .with_help("results.md has the causes; the same command tries them again"),
        );
    }
    Ok(())
}
