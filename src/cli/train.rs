use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Instant;

use indicatif::ProgressBar;
use toml::Table;

use super::context::Context;
use super::{Net, interrupt};
use crate::base::{Error, InFile, Result, files, settings};
use crate::body::MarkerSet;
use crate::data::Trainable;
use crate::experiment::Length;
use crate::formats::picture::write_png;
use crate::formats::take::REPORT;
use crate::nets::cornerdet::Cornerdet;
use crate::nets::foot::Foot;
use crate::nets::lift::Lift;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::recog::Recog;
use crate::nets::rejector::Rejector;
use crate::nets::{Checkpoint, Device, Seat, Trained};
use crate::report::sheet::contact_sheet;
use crate::report::training;
use crate::train::run::{self, Row, RunFolder};
use crate::train::{Config, Observer, Trainer};

/// The preset that `--init` implies, where a network has it.
const FINE_TUNE: &str = "fine-tune";
const CURVES: &str = "loss.svg";

/// Train a network from annotations, synthetic data or both
#[derive(clap::Args, Clone)]
pub struct Arguments {
    net: Net,
    /// The run's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Settings that differ from the preset's, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// `shipped` or `paper`; for the suit's networks also `fine-tune`, which `--init` implies; for marker-pose also `paper-cpm` or `paper-hourglass`; for marker-label `shipped`
    /// or `new-set`; for foot also `bootstrap` [default: shipped]
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// A folder of annotated images; for the marker networks, a folder or file of motions or of labelled
    /// trials; for foot, of COCO keypoint files and their images, of motions or of shoes; for lift, of motions; may be repeated
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set to train for; may be repeated [default: the preset's]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Vec<PathBuf>,
    /// A folder of TTF or OTF fonts for synthetic codes; may be repeated
    #[arg(long, value_name = "DIR")]
    fonts: Vec<PathBuf>,
    /// Fine-tune this checkpoint, or the built-in one with `shipped`
    #[arg(long, value_name = "CKPT")]
    init: Option<PathBuf>,
    /// Carry on with the run in --out, or start it if there is none
    #[arg(long)]
    resume: bool,
    /// Save and stop after this long
    #[arg(long, value_name = "N", value_parser = super::positive)]
    max_minutes: Option<f64>,
    /// The length of the run [default: the preset's]
    #[arg(long, value_name = "N")]
    steps: Option<u32>,
    /// Seeds the weights and the data [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u32>,
    /// Share each batch among these devices, as in cpu,cpu or wgpu:0,wgpu:1 [default: --device]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    devices: Vec<Seat>,
}

/// Calls a function with the type of a network.
macro_rules! for_network {
    ($net:expr, $function:ident $arguments:tt) => {
        match $net {
            Net::Cornerdet => $function::<Cornerdet> $arguments,
            Net::Rejector => $function::<Rejector> $arguments,
            Net::Recog => $function::<Recog> $arguments,
            Net::MarkerPose => $function::<MarkerPose> $arguments,
            Net::MarkerLabel => $function::<MarkerLabel> $arguments,
            Net::Foot => $function::<Foot> $arguments,
            Net::Lift => $function::<Lift> $arguments,
        }
    };
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    for_network!(arguments.net, train(arguments, context))
}

/// Checks a run's settings and builds its network, but reads no data and no file that `is_pending`.
pub fn examine(arguments: &Arguments, file: Table, is_pending: impl Fn(&Path) -> bool) -> Result<Length> {
    fn length<N: Trainable>(arguments: &Arguments, file: Table) -> Result<Length> {
        let Config { model, training, .. } = arguments.configure::<N>(file)?.0;
        Trained::fresh(model, Device::Cpu, 0).map(|_| Length { steps: training.steps, batch_size: training.batch_size })
    }

    let mut known = Arguments { config: None, data: Vec::new(), fonts: Vec::new(), ..arguments.clone() };
    known.marker_set.retain(|path| !is_pending(path));
    known.init.iter_mut().filter(|path| is_pending(path)).for_each(|path| *path = "shipped".into());
    for_network!(known.net, length(&known, file))
}

/// A digest of every network's presets and shipped checkpoint.
pub fn built_in() -> String {
    fn own<N: Trainable>() -> String {
        files::sha256(N::SHIPPED) + &String::from_iter(N::PRESETS.iter().map(|preset| preset.1))
    }
    let all = <Net as clap::ValueEnum>::value_variants().iter().map(|net| for_network!(net, own()));
    files::sha256(String::from_iter(all).as_bytes())
}

impl Arguments {
    /// For fine-tuning a checkpoint of `foot`, or the shipped one, on some `labels`.
    pub fn bootstrapping(out: PathBuf, labels: PathBuf, init: Option<PathBuf>, steps: Option<u32>) -> Self {
        let (preset, init, data) = (Some("bootstrap".into()), init.or(Some("shipped".into())), vec![labels]);
        Self {
            net: Net::Foot,
            out,
            config: None,
            preset,
            data,
            marker_set: Vec::new(),
            fonts: Vec::new(),
            init,
            resume: false,
            max_minutes: None,
            steps,
            seed: None,
            devices: Vec::new(),
        }
    }

    pub fn misuse(&self) -> Option<&'static str> {
        let is_of_markers = matches!(self.net, Net::MarkerPose | Net::MarkerLabel);
        let is_of_suits = matches!(self.net, Net::Cornerdet | Net::Rejector | Net::Recog);
        (!(is_of_suits || self.fonts.is_empty()) || !(is_of_markers || self.marker_set.is_empty()))
            .then_some("`--fonts` is for the suit's networks, and `--marker-set` for marker-pose and marker-label")
    }

    /// Fails if one of them is not there, which is no fault of the settings.
    fn seats(&self, context: &Context) -> Result<Vec<Seat>> {
        self.devices.iter().try_for_each(|seat| seat.open(1).map(drop))?;
        Ok(if self.devices.is_empty() { vec![context.device.into()] } else { self.devices.clone() })
    }

    fn file(&self) -> Result<Table> {
        Ok(self.config.as_deref().map(settings::read).transpose()?.unwrap_or_default())
    }

    /// The settings `file`, with the flags laid over it.
    fn changes(&self, mut file: Table) -> Result<Table> {
        let absolute = |paths: &[PathBuf]| {
            let paths = paths.iter().map(|path| Ok(path.canonicalize().in_file(path)?.to_string_lossy().into_owned()));
            paths.collect::<Result<Vec<_>>>().map(|paths| (!paths.is_empty()).then_some(toml::Value::from(paths)))
        };
        let within = |key: &str, value: Option<toml::Value>| {
            value.map(|value| Table::from_iter([(key.to_owned(), value)]).into())
        };
        let sets = self.marker_set.iter().map(|set| toml::Value::try_from(MarkerSet::open(set)?).map_err(Error::new));
        let sets = Some(sets.collect::<Result<Vec<_>>>()?).filter(|sets| !sets.is_empty());
        let flags = [
            ("model", within("marker_sets", sets.map(Into::into))),
            ("preset", self.preset.clone().map(Into::into)),
            ("seed", self.seed.map(Into::into)),
            ("folders", absolute(&self.data)?),
            ("training", within("steps", self.steps.map(Into::into))),
            ("data", within("fonts", absolute(&self.fonts)?)),
        ];
        settings::overlay(
            &mut file,
            flags.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect(),
        );
        Ok(file)
    }

    fn resolve<N: Trainable>(&self, changes: Table, model: Option<&N>) -> Result<Config<N>> {
        Config::resolve(changes, model).map_err(|error| self.blame_settings(error))
    }

    fn blame_settings(&self, error: Error) -> Error {
        self.config.iter().fold(error, |error, path| error.in_file(path))
    }

    /// With the checkpoint of `--init`.
    fn configure<N: Trainable>(&self, file: Table) -> Result<(Config<N>, Option<Checkpoint>)> {
        let initial = self
            .init
            .as_deref()
            .map(|path| Checkpoint::or_shipped::<N>(Some(path).filter(|path| path.as_os_str() != "shipped")))
            .transpose()?;
        let mut changes = self.changes(file)?;
        if initial.is_some() && N::PRESETS.iter().any(|preset| preset.0 == FINE_TUNE) {
            changes.entry("preset").or_insert(FINE_TUNE.into());
        }
        let config = self.resolve(changes, initial.as_ref().map(Checkpoint::architecture).transpose()?.as_ref())?;
        Ok((config, initial))
    }

    fn start<N: Trainable>(&self, folder: &RunFolder, context: &Context) -> Result<Trainer<N>> {
        let is_free = if self.resume && folder.is_stillborn() { Ok(()) } else { context.check_output(&self.out) };
        is_free.map_err(|error| match folder.is_resumable() {
            true => error.with_help("pass `--resume` to carry on with that run, or `--force` to overwrite it"),
            false => error,
        })?;
        let (config, initial) = self.configure(self.file()?)?;
        let trainer = Trainer::new(config, initial.as_ref(), &self.seats(context)?)
            .map_err(|error| self.blame_settings(error))?;
        RunFolder::FILES
            .iter()
            .chain(&[CURVES, REPORT])
            .try_for_each(|name| files::remove_if_present(&folder.path(name)))?;
        Ok(trainer)
    }

    fn resume<N: Trainable>(&self, folder: &RunFolder, context: &Context) -> Result<Trainer<N>> {
        let (state, path) = (folder.load()?, folder.path(run::CONFIG));
        state.weights.architecture::<N>()?;
        let stored = Config::<N>::stored(settings::read(&path)?).in_file(&path)?;
        let mut table = settings::to_table(&stored)?;
        settings::overlay(&mut table, self.changes(self.file()?)?);
        if self.resolve(table, None)? != stored {
            return Err(Error::at(&path, "this run has other settings than the ones given")
                .with_help("resume without them, edit this file, or start a new run with `--init`"));
        }
        Trainer::resume(stored, state, &self.seats(context)?)
    }
}

fn train<N: Trainable>(arguments: &Arguments, context: &Context) -> Result<()> {
    let (started, folder) = (Instant::now(), RunFolder(arguments.out.clone()));
    interrupt::listen();
    let resumes = arguments.resume && folder.is_resumable();
    let trainer: Trainer<N> =
        if resumes { arguments.resume(&folder, context)? } else { arguments.start(&folder, context)? };
    if trainer.validates_on_training_data {
        context.note("warning: with so few images all are trained on, and validation repeats them; `eval` on others is the real test");
    }
    let samples = contact_sheet(&trainer.illustrations(96));
    let bar =
        context.progress_bar("training", Some(trainer.config.training.steps)).with_position(trainer.step() as u64);
    bar.reset_eta();
    trainer.save(&folder)?;
    write_png(&folder.path("samples.png"), &samples)?;
    let outcome = trainer
        .run(&folder, &mut Terminal { context, arguments, folder: &folder, bar, started, network: N::NAME, samples })?;
    context.print(&outcome, || {
        let ending = if outcome.finished { "finished" } else { "saved; carry on with --resume" };
        let best =
            outcome.best.as_ref().map(|best| format!("{}: {}", folder.path(run::BEST).display(), describe(best)));
        format!("step {} of {}: {ending}\n{}", outcome.step, outcome.steps, best.unwrap_or_default())
    })?;
    if interrupt::is_requested() { Err(Error::at(&folder.0, "the run was interrupted, and is saved")) } else { Ok(()) }
}

fn describe(row: &Row) -> String {
    let metrics: String = row.metrics.iter().map(|(name, value)| format!(", {name} {value:.4}")).collect();
    format!(
        "step {}, {:.0} s, training loss {:.4}; validation loss {:.4}{metrics}",
        row.step, row.seconds, row.training_loss, row.validation_loss
    )
}

struct Terminal<'a> {
    context: &'a Context,
    arguments: &'a Arguments,
    folder: &'a RunFolder,
    bar: ProgressBar,
    started: Instant,
    network: &'static str,
    samples: image::RgbImage,
}

impl Observer for Terminal<'_> {
    fn stepped(&mut self, step: usize, loss: f64) -> ControlFlow<()> {
        self.bar.set_position(step as u64);
        self.bar.set_message(format!("loss {loss:.4}"));
        let is_late =
            self.arguments.max_minutes.is_some_and(|minutes| self.started.elapsed().as_secs_f64() >= 60.0 * minutes);
        if is_late || interrupt::is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn validated(&mut self, history: &[Row]) -> Result<()> {
        self.bar.suspend(|| history.last().iter().for_each(|row| self.context.note(describe(row))));
        files::write(&self.folder.path(CURVES), training::loss_plot(history).to_svg()?.svg)?;
        files::write(&self.folder.path(REPORT), training::report(self.network, history, &self.samples)?)
    }
}
