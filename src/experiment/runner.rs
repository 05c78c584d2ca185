//! Runs each task as a process, so that one that crashes or runs out of memory takes no other with
//! it.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

use embercap_core::{Error, InFile, Observer, Result, files};

use super::invocation::{CONFIG_FILE, Flag};
use super::plan::Plan;
use super::task::Task;

/// How often a worker looks whether its command has ended.
const PROCESS_POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How often an idle worker looks for a task.
const TASK_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Ctrl-C may reach a command this much sooner than it reaches this process.
const SIGNAL_DELAY: Duration = Duration::from_millis(50);
/// The time that a command gets to save its work, if Ctrl-C has reached it too.
const GRACE_PERIOD: Duration = Duration::from_secs(5);

/// Runs the commands of a [`Plan`]. Several processes may run the same plan at once.
#[derive(Debug, Clone)]
pub struct Runner {
    program: PathBuf,
    default_flags: Vec<Flag>,
    jobs: usize,
    deadline: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
enum TaskState {
    Pending,
    /// Another process holds its lock.
    RunningElsewhere,
    Running,
    Done,
    Failed,
    /// It was stopped, or a task that it depends on did not finish.
    Abandoned,
}

/// What a worker does next.
enum Assignment {
    Run { task: usize, lock: File },
    Wait,
    Stop,
}

/// What the workers of one call of [`Runner::run`] share.
struct Scheduler<'a> {
    runner: &'a Runner,
    plan: &'a Plan,
    observer: &'a dyn Observer,
    /// The state of each task that is needed, by its index in the plan.
    states: Mutex<BTreeMap<usize, TaskState>>,
}

impl Runner {
    /// Creates a runner that starts `program`, which is embercap itself, for one command at a time.
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self {
            program: program.into(),
            default_flags: Vec::new(),
            jobs: 1,
            deadline: None,
        }
    }

    /// Runs this many commands at once.
    pub fn with_jobs(mut self, jobs: usize) -> Self {
        self.jobs = jobs;
        self
    }

    /// Passes `--NAME=VALUE` to every command that does not set that flag itself.
    pub fn with_default_flag(mut self, name: &str, value: &str) -> Self {
        self.default_flags.push(Flag::with_value(name, value));
        self
    }

    /// Starts no command after the `deadline`, at which trainings save and stop.
    pub fn with_deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// Runs the commands that some `runs` of the plan still lack, and returns how many of those
    /// commands failed.
    ///
    /// A command's failure is recorded in its folder, and is no error here. Neither is being
    /// cancelled.
    pub fn run(&self, plan: &Plan, runs: &[usize], observer: &dyn Observer) -> Result<usize> {
        let tasks = plan.tasks_needed_by(runs, |task| plan.tasks[task].is_done());
        let states = tasks
            .iter()
            .map(|&task| (task, TaskState::Pending))
            .collect();
        let scheduler = Scheduler {
            runner: self,
            plan,
            observer,
            states: Mutex::new(states),
        };

        thread::scope(|scope| -> Result<()> {
            let workers: Vec<_> = (0..self.jobs.min(tasks.len()))
                .map(|_| scope.spawn(|| scheduler.work()))
                .collect();
            for worker in workers {
                worker.join().map_err(|_| Error::new("a worker failed"))??;
            }
            Ok(())
        })?;
        Ok(scheduler
            .states()
            .values()
            .filter(|&&state| state == TaskState::Failed)
            .count())
    }

    fn is_past_deadline(&self) -> bool {
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Starts a task's command, which prints its result into the file `stdout_path`.
    fn spawn(&self, task: &Task, lock: &File, stdout_path: &Path) -> Result<Child> {
        let invocation = &task.invocation;
        if !invocation.config.is_empty() {
            let settings = toml::to_string(&invocation.config).map_err(Error::new)?;
            files::write(&task.folder.join(CONFIG_FILE), settings)?;
        }

        let mut command = Command::new(&self.program);
        command.args(invocation.words(&task.folder)).arg("--json");
        command.arg(if invocation.is_resumable() {
            "--resume"
        } else {
            "--force"
        });
        command.args(
            self.default_flags
                .iter()
                .filter(|flag| !invocation.has_flag(&flag.name))
                .map(Flag::to_string),
        );
        if let Some(deadline) = self.deadline
            && invocation.is_training()
        {
            let seconds_left = deadline
                .saturating_duration_since(Instant::now())
                .as_secs_f64();
            command.arg(format!("--max-minutes={}", seconds_left.max(0.01) / 60.0));
        }

        // The command holds the lock too, so that nobody starts this task again while it outlives a
        // killed experiment.
        let log_path = task.log_path();
        command.stdin(lock.try_clone()?);
        command.stdout(File::create(stdout_path).in_file(stdout_path)?);
        command.stderr(File::create(&log_path).in_file(&log_path)?);
        command.spawn().in_file(&self.program)
    }
}

impl TaskState {
    /// Whether this process may still have to run it.
    fn is_open(self) -> bool {
        matches!(self, Self::Pending | Self::RunningElsewhere)
    }
}

impl Scheduler<'_> {
    fn states(&self) -> MutexGuard<'_, BTreeMap<usize, TaskState>> {
        self.states.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs tasks one after another, until none is left or it is time to stop.
    fn work(&self) -> Result<()> {
        while !self.observer.is_cancelled() && !self.runner.is_past_deadline() {
            match self.next_assignment()? {
                Assignment::Run { task, lock } => {
                    let outcome = self.run_task(&self.plan.tasks[task], lock);
                    self.states()
                        .insert(task, outcome.clone().unwrap_or(TaskState::Abandoned));
                    outcome?;
                }
                Assignment::Wait => thread::sleep(TASK_POLL_INTERVAL),
                Assignment::Stop => break,
            }
        }
        Ok(())
    }

    /// Claims the first task whose dependencies are done.
    fn next_assignment(&self) -> Result<Assignment> {
        let mut states = self.states();
        let open_tasks: Vec<usize> = states
            .keys()
            .copied()
            .filter(|task| states[task].is_open())
            .collect();
        for index in open_tasks {
            let task = &self.plan.tasks[index];
            let dependency_states: Vec<TaskState> = task
                .dependencies
                .iter()
                .filter_map(|dependency| states.get(dependency).copied())
                .collect();
            if dependency_states
                .iter()
                .any(|state| matches!(state, TaskState::Failed | TaskState::Abandoned))
            {
                states.insert(index, TaskState::Abandoned);
                continue;
            }
            if dependency_states
                .iter()
                .any(|&state| state != TaskState::Done)
            {
                continue;
            }

            let Some(lock) = try_lock(task)? else {
                let previous_state = states.insert(index, TaskState::RunningElsewhere);
                if previous_state == Some(TaskState::Pending) {
                    self.observer
                        .note(format!("another process is doing {}", task.label));
                }
                continue;
            };
            if task.is_done() {
                states.insert(index, TaskState::Done);
                continue;
            }

            states.insert(index, TaskState::Running);
            let number = states.values().filter(|state| !state.is_open()).count();
            self.observer.note(format!(
                "[{number}/{}] {}, in {}",
                states.len(),
                task.label,
                files::name(&task.folder)
            ));
            return Ok(Assignment::Run { task: index, lock });
        }

        let is_any_open = states.values().any(|state| state.is_open());
        Ok(if is_any_open {
            Assignment::Wait
        } else {
            Assignment::Stop
        })
    }

    /// Runs a task's command, and records its result or its failure.
    fn run_task(&self, task: &Task, lock: File) -> Result<TaskState> {
        // This fails on the record of a later release, which must not be overwritten.
        task.read_record()?;
        task.clear_failure()?;

        let stdout_path = task.folder.join(".output");
        let started = Instant::now();
        let status = self.wait_for(self.runner.spawn(task, &lock, &stdout_path)?)?;
        let seconds = started.elapsed().as_secs_f64();
        let stdout = files::read(&stdout_path)?;
        files::remove_if_present(&stdout_path)?;

        if status.success()
            && let Ok(output) = serde_json::from_slice::<Value>(&stdout)
        {
            if output["finished"] == false {
                return Ok(TaskState::Abandoned);
            }
            task.write_record(output, seconds, &self.plan.built_in_digest)?;
            return Ok(TaskState::Done);
        }

        thread::sleep(SIGNAL_DELAY);
        if self.observer.is_cancelled() {
            return Ok(TaskState::Abandoned);
        }
        let cause = failure_cause(task, status);
        task.write_failure(&cause)?;
        self.observer
            .warn(format!("{} failed: {cause}", task.label));
        Ok(TaskState::Failed)
    }

    /// Waits for a command to end. Once the work is cancelled, it kills the command after a grace
    /// period.
    fn wait_for(&self, mut process: Child) -> Result<ExitStatus> {
        let mut cancelled_at = None;
        loop {
            if let Some(status) = process.try_wait()? {
                return Ok(status);
            }
            if self.observer.is_cancelled()
                && cancelled_at.get_or_insert_with(Instant::now).elapsed() > GRACE_PERIOD
            {
                process.kill()?;
            }
            thread::sleep(PROCESS_POLL_INTERVAL);
        }
    }
}

/// Returns the task's lock, unless another process holds it.
fn try_lock(task: &Task) -> Result<Option<File>> {
    task.create_folder()?;
    let path = task.folder.join(".lock");
    let file = File::options()
        .create(true)
        .append(true)
        .read(true)
        .open(&path)
        .in_file(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(cause)) => {
            Err(Error::at(&path, format!("cannot be locked ({cause})"))
                .with_help("put `--work` on a file system that has locks"))
        }
    }
}

/// Returns the error in a failed command's log, or else the log's last line, as one line.
fn failure_cause(task: &Task, status: ExitStatus) -> String {
    let bytes = std::fs::read(task.log_path()).unwrap_or_default();
    let log = String::from_utf8_lossy(&bytes);
    let cause = match format!("\n{log}").rsplit_once("\nerror: ") {
        Some((_, error)) => error
            .split("\n\n")
            .next()
            .unwrap_or_default()
            .replace("\n  ", "; "),
        None => format!(
            "it ended with {status} {}",
            log.trim().lines().last().unwrap_or_default()
        ),
    };
    cause.split_whitespace().collect::<Vec<_>>().join(" ")
}
