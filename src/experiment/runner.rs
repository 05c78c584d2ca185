//! Runs tasks, each as a process, so that one that crashes or runs out of memory takes no other with it.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use embercap_core::{Error, InFile, Result, files};

use super::plan::Plan;
use super::task::{CONFIG, LOG, Task};

const PAUSE: Duration = Duration::from_millis(10);
/// For a command to save its work, if Ctrl-C has reached it too.
const GRACE: Duration = Duration::from_secs(5);

pub trait Observer: Sync {
    /// With its place among the tasks to do, and their number.
    fn started(&self, task: &Task, place: usize, count: usize);
    fn is_waiting_for(&self, task: &Task);
    /// When a task has ended, well or not.
    fn ended(&self, task: &Task, failure: Option<&str>);
    fn wants_to_stop(&self) -> bool;
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Pending,
    /// Another process has it.
    Elsewhere,
    Running,
    Done,
    /// It failed or was stopped, or one that it needs did.
    Abandoned,
}

enum Next {
    Do(usize, File),
    Wait,
    Rest,
}

pub struct Runner<'a> {
    /// embercap itself.
    pub program: PathBuf,
    /// Flags for every command that does not set them, such as the device.
    pub defaults: Vec<(&'static str, String)>,
    /// Tasks at once.
    pub jobs: usize,
    /// After this no task starts, and trainings save and stop.
    pub deadline: Option<Instant>,
    pub observer: &'a dyn Observer,
}

/// The task's lock, unless another process holds it.
fn claim(task: &Task) -> Result<Option<File>> {
    let path = task.folder.join(".lock");
    std::fs::create_dir_all(&task.folder).in_file(&task.folder)?;
    let file = File::options().create(true).append(true).read(true).open(&path).in_file(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(cause)) => Err(Error::at(&path, format!("cannot be locked ({cause})"))
            .with_help("put `--work` on a file system that has locks")),
    }
}

/// A failed command's error, or else its last words.
fn complaint(task: &Task, status: ExitStatus) -> String {
    let log = String::from_utf8_lossy(&std::fs::read(task.folder.join(LOG)).unwrap_or_default()).into_owned();
    let words = match format!("\n{log}").rsplit_once("\nerror: ") {
        Some((_, error)) => error.split("\n\n").next().unwrap_or_default().replace("\n  ", "; "),
        None => format!("it ended with {status} {}", log.trim().lines().last().unwrap_or_default()),
    };
    Vec::from_iter(words.split_whitespace()).join(" ")
}

impl Runner<'_> {
    /// Does what some `runs` still lack. A task that fails is recorded, and is no error here.
    pub fn run(&self, plan: &Plan, runs: &[usize]) -> Result<()> {
        let order = plan.needed_by(runs, |task| plan.tasks[task].is_done());
        let states = Mutex::new(BTreeMap::from_iter(order.iter().map(|&task| (task, State::Pending))));
        let states = || states.lock().unwrap_or_else(PoisonError::into_inner);
        let work = || -> Result<()> {
            while !self.observer.wants_to_stop() && self.deadline.is_none_or(|deadline| Instant::now() < deadline) {
                let next = self.next(plan, &mut states())?;
                match next {
                    Next::Do(task, lock) => {
                        let state = self.attempt(&plan.tasks[task], lock, &plan.built_in);
                        states().insert(task, state.clone().unwrap_or(State::Abandoned));
                        state?;
                    }
                    Next::Wait => sleep(10 * PAUSE),
                    Next::Rest => break,
                }
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let workers = Vec::from_iter((0..self.jobs.min(order.len())).map(|_| scope.spawn(work)));
            workers.into_iter().try_for_each(|own| own.join().unwrap_or_else(|_| Err(Error::new("a worker failed"))))
        })
    }

    /// Claims the first task whose inputs are there.
    fn next(&self, plan: &Plan, states: &mut BTreeMap<usize, State>) -> Result<Next> {
        let is_open = |state: State| matches!(state, State::Pending | State::Elsewhere);
        for index in Vec::from_iter(states.iter().filter(|own| is_open(*own.1)).map(|own| *own.0)) {
            let task = &plan.tasks[index];
            let needs = Vec::from_iter(task.needs.iter().filter_map(|need| states.get(need).copied()));
            if needs.contains(&State::Abandoned) {
                states.insert(index, State::Abandoned);
            } else if needs.iter().all(|&state| state == State::Done) {
                match claim(task)? {
                    Some(_) if task.is_done() => drop(states.insert(index, State::Done)),
                    Some(lock) => {
                        states.insert(index, State::Running);
                        self.observer.started(
                            task,
                            states.values().filter(|own| !is_open(**own)).count(),
                            states.len(),
                        );
                        return Ok(Next::Do(index, lock));
                    }
                    None if states.insert(index, State::Elsewhere) == Some(State::Pending) => {
                        self.observer.is_waiting_for(task)
                    }
                    None => {}
                }
            }
        }
        Ok(if states.values().copied().any(is_open) { Next::Wait } else { Next::Rest })
    }

    fn start(&self, task: &Task, lock: &File, [output, log]: [&PathBuf; 2]) -> Result<Child> {
        let (Task { invocation, folder, .. }, mut command) = (task, Command::new(&self.program));
        if !invocation.config.is_empty() {
            files::write(&folder.join(CONFIG), toml::to_string(&invocation.config).map_err(Error::new)?)?;
        }
        let resumes = invocation.is("train") || invocation.is("capture");
        command.args(invocation.words(folder)).args(["--json", if resumes { "--resume" } else { "--force" }]);
        let defaults = self.defaults.iter().filter(|own| !invocation.has(own.0));
        command.args(defaults.map(|(flag, value)| format!("--{flag}={value}")));
        let left =
            self.deadline.filter(|_| invocation.is("train")).map(|own| own.saturating_duration_since(Instant::now()));
        command.args(left.map(|left| format!("--max-minutes={}", left.as_secs_f64().max(0.01) / 60.0)));
        // The lock goes with it, so that nobody starts this task again while it outlives a killed experiment.
        command.stdin(lock.try_clone()?);
        command.stdout(File::create(output).in_file(output)?).stderr(File::create(log).in_file(log)?);
        command.spawn().in_file(&self.program)
    }

    fn wait_for(&self, mut child: Child) -> Result<ExitStatus> {
        let mut asked = None;
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            if self.observer.wants_to_stop() && asked.get_or_insert_with(Instant::now).elapsed() > GRACE {
                child.kill()?;
            }
            sleep(PAUSE);
        }
    }

    fn attempt(&self, task: &Task, lock: File, built_in: &str) -> Result<State> {
        // A later release's result is not overwritten.
        task.record()?;
        task.set_failure(None)?;
        let ([output, log], started) = ([".output", LOG].map(|name| task.folder.join(name)), Instant::now());
        let status = self.wait_for(self.start(task, &lock, [&output, &log])?)?;
        let (seconds, printed) = (started.elapsed().as_secs_f64(), files::read(&output)?);
        files::remove_if_present(&output)?;
        let failure = match serde_json::from_slice::<serde_json::Value>(&printed).ok().filter(|_| status.success()) {
            Some(output) if output["finished"] == false => return Ok(State::Abandoned),
            Some(output) => task.finish(output, seconds, built_in).map(|()| None)?,
            None => {
                // Ctrl-C may reach the command a moment before it reaches this process.
                sleep(5 * PAUSE);
                if self.observer.wants_to_stop() {
                    return Ok(State::Abandoned);
                }
                Some(complaint(task, status))
            }
        };
        task.set_failure(failure.as_deref())?;
        self.observer.ended(task, failure.as_deref());
        Ok(if failure.is_none() { State::Done } else { State::Abandoned })
    }
}
