//! From a spec to its runs and their commands, all checked before any starts.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use toml::Value;

use embercap_core::settings::unknown;
use embercap_core::{Error, Result, files};

use super::fingerprint::fingerprint;
use super::metric_names as figures;
use super::placeholders::Scope;
use super::spec::{BUILT_IN_NAMES, Spec, Step, Variant};
use super::task::{Invocation, KEY_LENGTH, Task, is_output};

/// The flags that the runner sets.
const RESERVED: [&str; 7] = ["resume", "force", "json", "quiet", "max-minutes", "help", "version"];

#[derive(Clone, Copy)]
pub struct Length {
    pub steps: usize,
    pub batch_size: usize,
}

#[derive(Clone)]
pub struct Demands {
    /// The files and folders that a command reads, apart from other commands' outputs.
    pub inputs: Vec<String>,
    /// If it trains.
    pub length: Option<Length>,
}

/// What knows the command line.
pub trait Commands {
    /// Fails if the command would refuse its flags or settings. It must not do the work.
    fn examine(&self, invocation: &Invocation) -> Result<Demands>;

    /// A digest of the presets and checkpoints, which commands read without naming them.
    fn built_in(&self) -> String;
}

pub struct Run {
    pub variant: usize,
    pub seed: u32,
    /// For each metric, the tasks whose figures are averaged.
    pub(super) sources: Vec<Vec<usize>>,
    /// By step.
    pub(super) samples: BTreeMap<String, usize>,
}

pub struct Plan {
    pub spec: Spec,
    pub tasks: Vec<Task>,
    /// Seed after seed, so that the table fills evenly and more seeds change no run's number.
    pub runs: Vec<Run>,
    pub(super) built_in: String,
}

struct Planner<'a> {
    spec: &'a Spec,
    commands: &'a dyn Commands,
    work: &'a Path,
    data: Option<&'a Path>,
    tasks: Vec<Task>,
    fingerprints: HashMap<String, String>,
    examined: HashMap<String, Demands>,
    /// By step: the samples of the first variant that trains in it, and that variant.
    samples: HashMap<String, (usize, &'a str)>,
}

/// A run while it is planned.
struct Draft<'a> {
    variant: &'a Variant,
    seed: u32,
    /// Each step's tasks, or `None` while those that it needs are planned.
    steps: HashMap<String, Option<Vec<usize>>>,
    samples: BTreeMap<String, usize>,
}

impl<'a> Planner<'a> {
    fn tasks_of(&mut self, name: &str, draft: &mut Draft<'a>) -> Result<Vec<usize>> {
        let Some(step) = draft.variant.steps.get(name).and_then(Option::as_ref) else { return Ok(Vec::new()) };
        if let Some(tasks) = draft.steps.get(name) {
            return tasks.clone().ok_or_else(|| Error::new(format!("`{{{name}}}` needs its own output")));
        }
        draft.steps.insert(name.to_owned(), None);
        let tasks = (1..=step.repeat.unwrap_or(1)).map(|n| self.task(name, step, step.repeat.map(|_| n), draft));
        let tasks = tasks.collect::<Result<Vec<_>>>().map_err(|error| error.within(format!("step `{name}`")))?;
        draft.steps.insert(name.to_owned(), Some(tasks.clone()));
        Ok(tasks)
    }

    /// Those whose outputs a `step` means by a `name`: with as many repetitions only its twin, and otherwise all.
    fn named(
        &mut self,
        name: &str,
        step: &Step,
        repetition: Option<usize>,
        draft: &mut Draft<'a>,
    ) -> Result<Vec<usize>> {
        let Variant { steps, values, .. } = draft.variant;
        let known = steps.keys().chain(values.keys()).map(String::as_str).chain(BUILT_IN_NAMES);
        let other = steps.get(name).ok_or_else(|| unknown("step or value", name, known))?;
        let tasks = self.tasks_of(name, draft)?;
        let is_twin = other.as_ref().is_some_and(|other| other.repeat == step.repeat);
        Ok(repetition.filter(|_| is_twin).map_or_else(|| tasks.clone(), |n| vec![tasks[n - 1]]))
    }

    fn invocation(
        &mut self,
        step: &Step,
        repetition: Option<usize>,
        draft: &mut Draft<'a>,
    ) -> Result<(Invocation, Vec<usize>)> {
        let (values, seed, mut needs) = (&draft.variant.values, draft.seed, BTreeSet::new());
        let others = &mut |name: &str| {
            if name == "data" {
                let missing = Error::new("`{data}` is not set").with_help("pass `--data DIR`, or set EMBERCAP_DATA");
                return Ok(vec![self.data.ok_or(missing)?.display().to_string()]);
            }
            let tasks = self.named(name, step, repetition, draft)?;
            needs.extend(&tasks);
            let out =
                |&task: &usize| self.tasks[task].folder.join(&self.tasks[task].invocation.out).display().to_string();
            Ok(tasks.iter().map(out).collect())
        };
        let (mut scope, mut flags) = (Scope { values, seed, repetition, others }, Vec::new());
        let inputs = step.input.iter().map(|input| scope.words(input)).collect::<Result<Vec<_>>>()?.concat();
        for (key, value) in &step.flags {
            let flag = key.replace('_', "-");
            if RESERVED.contains(&flag.as_str()) {
                return Err(Error::new(format!("`{key}` is for `experiment` to set")));
            }
            match value {
                Value::Boolean(true) => flags.push((flag, None)),
                _ => {
                    let words = scope.words(value).map_err(|error| error.within(format!("`{key}`")))?;
                    flags.extend(words.into_iter().map(|word| (flag.clone(), Some(word))));
                }
            }
        }
        let (command, out) = (Vec::from_iter(step.command.split_whitespace()).join(" "), step.out.clone());
        let mut invocation =
            Invocation { command, inputs, flags, config: step.config.clone(), out: out.unwrap_or("out".into()) };
        if invocation.is("train") && !invocation.has("seed") && !step.config.contains_key("seed") {
            invocation.flags.push(("seed".into(), Some(seed.to_string())));
        }
        Ok((invocation, needs.into_iter().collect()))
    }

    fn examine(&mut self, invocation: &Invocation) -> Result<Demands> {
        // A large network takes seconds to build, and its seed changes nothing that is checked.
        let mut unseeded = invocation.clone();
        unseeded.flags.retain(|(flag, value)| {
            flag != "seed" || value.as_ref().is_none_or(|own| own.parse::<u32>().is_err()) || !invocation.is("train")
        });
        let key = serde_json::to_string(&unseeded)?;
        let demands = self.examined.get(&key).cloned().map_or_else(|| self.commands.examine(invocation), Ok)?;
        Ok(self.examined.entry(key).or_insert(demands).clone())
    }

    /// The steps in which a variant sees as many samples as the first one does.
    fn fair_steps(&mut self, name: &str, step: &Step, own: Length, variant: &'a Variant) -> Result<usize> {
        let samples = own.steps.saturating_mul(own.batch_size);
        let (wanted, first) = *self.samples.entry(name.to_owned()).or_insert((samples, &variant.name));
        match samples == wanted || !self.spec.same_samples {
            true => Ok(own.steps),
            false if step.has_own_length => {
                Err(Error::new(format!("it trains on {samples} samples, and \"{first}\" on {wanted}"))
                    .with_help("leave out its `steps`, or write `same_samples = false` at the top of the spec"))
            }
            false => Ok((wanted.saturating_add(own.batch_size / 2) / own.batch_size).max(1)),
        }
    }

    /// Named after the command and what it reads, but not after where that lies.
    fn folder_for(&mut self, invocation: &Invocation, inputs: &[String]) -> Result<PathBuf> {
        let (mut portable, mut prints) = (invocation.clone(), Vec::new());
        for input in inputs {
            let print = self.fingerprints.get(input).cloned().map_or_else(|| fingerprint(input.as_ref()), Ok);
            let print = print.map_err(|error| Error::new(format!("cannot read {}", error.in_one_line())))?;
            prints.push(self.fingerprints.entry(input.clone()).or_insert(print).clone());
        }
        for word in portable.inputs.iter_mut().chain(portable.flags.iter_mut().filter_map(|flag| flag.1.as_mut())) {
            let path = Path::new(word);
            if let Some(within) = path.strip_prefix(self.work).ok().filter(|_| is_output(path, self.work)) {
                *word = within.display().to_string();
            } else if let Some(index) = inputs.iter().position(|input| input == word) {
                *word = prints[index].clone();
            }
        }
        portable.flags.sort_by(|a, b| a.0.cmp(&b.0));
        prints.sort();
        let key = files::sha256(&serde_json::to_vec(&(portable, prints))?);
        let name = invocation.command.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
        Ok(self.work.join(format!("{name}-{}", &key[..KEY_LENGTH])))
    }

    fn task(&mut self, name: &str, step: &Step, repetition: Option<usize>, draft: &mut Draft<'a>) -> Result<usize> {
        let (mut invocation, needs) = self.invocation(step, repetition, draft)?;
        let Demands { inputs, length } = self.examine(&invocation)?;
        if let Some(length) = length {
            let steps = self.fair_steps(name, step, length, draft.variant)?;
            invocation.flags.retain(|flag| flag.0 != "steps");
            invocation.flags.push(("steps".into(), Some(steps.to_string())));
            draft.samples.insert(name.to_owned(), steps.saturating_mul(length.batch_size));
        }
        let folder = self.folder_for(&invocation, &inputs)?;
        Ok(self.tasks.iter().position(|task| task.folder == folder).unwrap_or_else(|| {
            let number = repetition.map(|n| format!(" {n}")).unwrap_or_default();
            let label = format!("{name}{number} of {}/{}", draft.variant.name, draft.seed);
            self.tasks.push(Task { label, invocation, folder, needs });
            self.tasks.len() - 1
        }))
    }

    fn run(&mut self, index: usize, seed: u32) -> Result<Run> {
        let (spec, mut sources) = (self.spec, Vec::new());
        let mut draft = Draft { variant: &spec.variants[index], seed, steps: HashMap::new(), samples: BTreeMap::new() };
        for name in draft.variant.steps.keys() {
            self.tasks_of(name, &mut draft)?;
        }
        for metric in &spec.metrics {
            let (step, figure) = metric.figure.split_once('.').unwrap_or((&metric.figure, ""));
            let (tasks, known) =
                (self.tasks_of(step, &mut draft)?, || spec.variants.iter().flat_map(|own| own.steps.keys()));
            let checked = match tasks.first() {
                Some(&task) => figures::check(&self.tasks[task].invocation.command, figure),
                None if known().any(|name| name == step) => Ok(()),
                None => Err(unknown("step", step, known().map(String::as_str))),
            };
            checked.map_err(|error| error.within(format!("metric \"{}\"", metric.name)))?;
            sources.push(tasks);
        }
        if sources.iter().all(Vec::is_empty) {
            return Err(Error::new("it has none of the metrics' steps"));
        }
        Ok(Run { variant: index, seed, sources, samples: draft.samples })
    }
}

impl Plan {
    /// The tasks get their folders in `work`. `data` is what `{data}` stands for.
    pub fn new(spec: Spec, work: &Path, data: Option<&Path>, commands: &dyn Commands) -> Result<Self> {
        let (tasks, fingerprints, examined, samples) = Default::default();
        let mut planner = Planner { spec: &spec, commands, work, data, tasks, fingerprints, examined, samples };
        let mut runs = Vec::new();
        for round in 0..spec.variants.iter().map(|variant| variant.seeds.len()).max().unwrap_or(0) {
            for (index, variant) in spec.variants.iter().enumerate().filter(|own| round < own.1.seeds.len()) {
                let run = planner.run(index, variant.seeds[round]);
                runs.push(run.map_err(|error| error.within(format!("variant \"{}\"", variant.name)))?);
            }
        }
        Ok(Self { tasks: planner.tasks, spec, runs, built_in: commands.built_in() })
    }

    /// The run that is named by its number from one, or as `VARIANT/SEED`; or all those of a variant.
    pub fn select(&self, wanted: &str) -> Result<Vec<usize>> {
        let names = Vec::from_iter(
            self.runs.iter().map(|run| format!("{}/{}", self.spec.variants[run.variant].name, run.seed)),
        );
        let is_meant = |index: &usize| match wanted.parse::<usize>() {
            Ok(number) => number == index + 1,
            Err(_) => names[*index] == wanted || self.spec.variants[self.runs[*index].variant].name == wanted,
        };
        Some(Vec::from_iter((0..names.len()).filter(is_meant))).filter(|runs| !runs.is_empty()).ok_or_else(|| {
            Error::new(format!("`{wanted}` is none of its {} runs", names.len()))
                .with_help("`--list` numbers and names them")
        })
    }

    /// The tasks that some `runs` need, in an order that works. One that `is_had` needs no others.
    pub(super) fn needed_by(&self, runs: &[usize], is_had: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut pending = Vec::from_iter(runs.iter().flat_map(|&run| self.runs[run].sources.concat()));
        let mut needed = BTreeSet::new();
        while let Some(task) = pending.pop() {
            if !needed.contains(&task) && !is_had(task) {
                needed.insert(task);
                pending.extend(&self.tasks[task].needs);
            }
        }
        needed.into_iter().collect()
    }
}
