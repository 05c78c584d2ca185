//! `experiment`.

mod examination;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Deserialize;

use embercap_core::text::listed;
use embercap_core::{Error, InFile, Result, files};
use embercap_io::shard::Shard;
use embercap_io::take::REPORT;

use self::examination::Examiner;
use super::cluster::ClusterOptions;
use super::context::Context;
use super::interrupt;
use crate::experiment::ablation::{Ablation, Status};
use crate::experiment::report::{self as ablation, tables};
use crate::experiment::{self, Observer, Plan, Runner, Spec, Task, gather};

const RESULTS: &str = "results.json";

/// Run an ablation's variants and seeds, carrying on with any that are begun, and write its tables
#[derive(clap::Args)]
pub struct Arguments {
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
    #[arg(long, value_name = "N", value_parser = super::positive)]
    max_minutes: Option<f64>,
    #[command(flatten)]
    cluster: ClusterOptions,
}

/// The experiment's folder, which several processes may write at once.
struct Tables<'a> {
    plan: &'a Plan,
    out: PathBuf,
    context: &'a Context,
    /// Another process may be trying a failed task again, and so have cleared its mark.
    saw_failure: AtomicBool,
}

impl Tables<'_> {
    fn lock(&self) -> Result<File> {
        let path = self.out.join(".lock");
        std::fs::create_dir_all(&self.out).in_file(&self.out)?;
        File::create(&path).and_then(|file| file.lock().map(|()| file)).in_file(&path)
    }

    fn check(&self) -> Result<()> {
        #[derive(Deserialize)]
        struct Owner {
            experiment: String,
            budget: Option<String>,
        }
        let (path, spec) = (self.out.join(RESULTS), &self.plan.spec);
        // The work of a first run may have begun between two looks at the folder.
        let free = self.context.check_output(&self.out);
        if free.is_ok() || !path.exists() {
            return free;
        }
        let owner: Owner = files::parse_versioned(&files::read_text(&path)?, experiment::FORMAT).in_file(&path)?;
        free.or_else(
            |error| if (&owner.experiment, &owner.budget) == (&spec.name, &spec.budget) { Ok(()) } else { Err(error) },
        )
    }

    fn write(&self) -> Result<Ablation> {
        let (_lock, ablation) = (self.lock()?, gather(self.plan)?);
        files::write_json(&self.out.join(RESULTS), &ablation)?;
        let pages = [
            ("results.md", tables::markdown(&ablation)),
            ("results.csv", tables::results_csv(&ablation)),
            ("runs.csv", tables::runs_csv(&ablation)),
            (REPORT, ablation::report(&ablation)),
        ];
        pages.iter().try_for_each(|(name, text)| files::write(&self.out.join(name), text)).map(|()| ablation)
    }
}

impl Observer for Tables<'_> {
    fn started(&self, task: &Task, place: usize, count: usize) {
        self.context.note(format!("[{place}/{count}] {}, in {}", task.label, files::name(&task.folder)));
    }

    fn is_waiting_for(&self, task: &Task) {
        self.context.note(format!("another process is doing {}", task.label));
    }

    fn ended(&self, task: &Task, failure: Option<&str>) {
        self.saw_failure.fetch_or(failure.is_some(), Ordering::Relaxed);
        failure.iter().for_each(|cause| self.context.warn(format!("{} failed: {cause}", task.label)));
    }

    fn wants_to_stop(&self) -> bool {
        interrupt::is_requested()
    }
}

/// Commands get their paths as text, and from the spec's folder.
fn absolute(path: &Path) -> Result<PathBuf> {
    let whole = std::path::absolute(path).in_file(path)?;
    if whole.to_str().is_some() { Ok(whole) } else { Err(Error::at(&whole, "is not a path in Unicode")) }
}

/// In turn, since neighbours in the list cost about the same.
fn share_of(runs: &[usize], shard: Shard) -> Vec<usize> {
    runs.iter().copied().skip(shard.number - 1).step_by(shard.count).collect()
}

impl Arguments {
    fn runner<'a>(&self, observer: &'a Tables, started: Instant) -> Result<Runner<'a>> {
        let Context { device, encoding, .. } = observer.context;
        let (cores, jobs) = (rayon::current_num_threads(), usize::from(self.jobs));
        let mut defaults = vec![("device", device.to_string()), ("threads", (cores / jobs).clamp(1, 1024).to_string())];
        defaults.extend(encoding.map(|own| ("encoding", own.name().to_owned())));
        let limit = self.max_minutes.and_then(|minutes| Duration::try_from_secs_f64(60.0 * minutes).ok());
        let deadline = limit.and_then(|limit| started.checked_add(limit));
        Ok(Runner { program: std::env::current_exe()?, defaults, jobs, deadline, observer })
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let (started, path) = (Instant::now(), &arguments.spec);
    let spec = Spec::read(path, arguments.budget.as_deref())?;
    let name = Vec::from_iter([spec.name.as_str()].into_iter().chain(spec.budget.as_deref())).join("-");
    let shown = arguments.out.clone().unwrap_or_else(|| Path::new("runs").join(name));
    let out = absolute(&shown)?;
    let work = absolute(&arguments.work.clone().unwrap_or_else(|| out.join("work")))?;
    let data = arguments.data.clone().or(std::env::var_os("EMBERCAP_DATA").map(PathBuf::from));
    let data = data.filter(|data| !data.as_os_str().is_empty()).map(|data| absolute(&data)).transpose()?;
    let start_folder = std::env::current_dir()?;
    // A spec's paths are from its own folder.
    std::env::set_current_dir(files::folder_of(path)).in_file(path)?;
    let plan = Plan::new(spec, &work, data.as_deref(), &Examiner { work: &work }).in_file(path)?;
    if arguments.list {
        let ablation = gather(&plan)?;
        return context.print(&ablation, || tables::listing(&ablation));
    }
    let mut chosen = match &arguments.run[..] {
        [] => Vec::from_iter(0..plan.runs.len()),
        names => names.iter().map(|name| plan.select(name)).collect::<Result<Vec<_>>>().in_file(path)?.concat(),
    };
    let tables = Tables { plan: &plan, out, context, saw_failure: AtomicBool::new(false) };
    let mut ablation = tables.check().and_then(|()| tables.write())?;
    let cluster = &arguments.cluster;
    let undone = |runs: &[usize]| {
        Vec::from_iter(runs.iter().filter(|&&run| ablation.runs[run].status != Status::Done).map(|run| run + 1))
    };
    if let Some(count) = cluster.slurm {
        let shards =
            Vec::from_iter(Shard::all(count.into()).filter(|own| !undone(&share_of(&chosen, *own)).is_empty()));
        return cluster.submit(&shards, "", [&start_folder, &tables.out], context);
    } else if cluster.merge && !undone(&chosen).is_empty() {
        let cause =
            format!("runs are missing, failed, or of other settings or checkpoints: {}", listed(&undone(&chosen)));
        return Err(
            Error::at(&shown, cause).with_help("`--run N` does one of them; results.md has those that are done")
        );
    }
    cluster.shard.iter().for_each(|shard| chosen = share_of(&chosen, *shard));
    if !arguments.report && !cluster.merge {
        interrupt::listen();
        let outcome = arguments.runner(&tables, started)?.run(&plan, &chosen);
        ablation = outcome.and(tables.write())?;
    }
    context.warn_of_each(&ablation.warnings);
    let [failed, waiting] = [Status::Failed, Status::Waiting]
        .map(|own| chosen.iter().filter(|&&run| ablation.runs[run].status == own).count());
    if waiting > 0 && !arguments.report {
        context.note(format!("{waiting} run(s) are left; the same command carries on"));
    }
    context.print(&ablation, || format!("{}\nOpen {}", tables::summary(&ablation), shown.join(REPORT).display()))?;
    match failed.max(tables.saw_failure.into_inner().into()) {
        _ if interrupt::is_requested() => Err(Error::at(&shown, "the experiment was interrupted, and is saved")),
        0 => Ok(()),
        failed => Err(Error::at(&shown, format!("{failed} of {} runs failed", chosen.len()))
            .with_help("results.md has the causes; the same command tries them again")),
    }
}
