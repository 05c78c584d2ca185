//! Fine-tunes the foot network on a capture folder, with labels that its own detections give.

use std::path::{Path, PathBuf};

use embercap_core::body::WholeBody;
use embercap_core::{Device, Error, Observer, Result, output};
use embercap_nn::{Model, RunOptions, TrainedRun};

use crate::capture::{LabelCounts, MultiviewInput, label_feet};
use crate::nets::Foot;
use crate::{FootSource, KeypointOptions, Options};

/// Fewer labelled feet would be learnt by heart.
const MIN_LABELLED_FEET: usize = 16;

/// The options of [`bootstrap`]. Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BootstrapOptions {
    /// The calibration; by default the one in the capture folder.
    pub rig: Option<PathBuf>,
    /// Where the keypoints are, and how many people to find in them.
    pub keypoints: KeypointOptions,
    /// The names of cameras to leave out.
    pub without: Vec<String>,
    /// The checkpoint to start from, such as an earlier round's; by default the shipped one.
    pub checkpoint: Option<PathBuf>,
    /// The length of the training run; by default 300 steps.
    pub steps: Option<u32>,
    /// Where the network runs.
    pub device: Device,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

impl BootstrapOptions {
    /// The folder in the output that gets the training run.
    pub const RUN_FOLDER: &str = "run";
    /// The folder in the output that gets the labelled images.
    pub const LABELS_FOLDER: &str = "labels";

    fn capture_options(&self) -> Options {
        let mut options = Options {
            keypoints: self.keypoints.clone(),
            feet: Some(FootSource::Network),
            ..Options::default()
        };
        options.capture.rig = self.rig.clone();
        options.capture.without = self.without.clone();
        options
    }

    fn run_options(&self, labels: PathBuf) -> RunOptions {
        let mut options = RunOptions::default();
        options.preset = Some("bootstrap".into());
        options.init = Some(self.checkpoint.clone().unwrap_or_else(|| "shipped".into()));
        options.data = vec![labels];
        options.steps = self.steps;
        options.devices = vec![self.device.into()];
        options.overwrite = self.overwrite;
        options
    }
}

/// Fine-tunes the foot network on the videos and keypoints of the capture folder `input`, by
/// multi-view bootstrapping (Simon et al. 2017).
///
/// The labels go to `labels/` in `out`, and the training run to `run/`. Fails if the cameras agree
/// on too few feet.
pub fn bootstrap(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &BootstrapOptions,
    observer: &dyn Observer,
) -> Result<TrainedRun<Foot>> {
    let input = input.as_ref();
    let out = out.as_ref();
    output::check_folder(out, options.overwrite)?;
    let model = Model::load_or_pretrained(options.checkpoint.as_deref(), options.device)?;

    let labels = out.join(BootstrapOptions::LABELS_FOLDER);
    let LabelCounts { labelled, tried } =
        label_capture(input, &labels, &model, &options.capture_options(), observer)?;
    if labelled < MIN_LABELLED_FEET {
        let message = format!(
            "the cameras agree on only {labelled} of {tried} views of a foot, too few to learn from"
        );
        return Err(Error::at(input, message)
            .with_help("use a longer take, with the feet in view of three cameras"));
    }
    observer.note(format!(
        "{labelled} of {tried} views of a foot are model-labelled in {}",
        labels.display()
    ));

    embercap_nn::train(
        out.join(BootstrapOptions::RUN_FOLDER),
        &options.run_options(labels),
        observer,
    )
}

/// Fits the people of a capture folder, and writes labelled images of their feet into `labels`.
fn label_capture(
    folder: &Path,
    labels: &Path,
    model: &Model<Foot>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<LabelCounts> {
    let mut input = MultiviewInput::open(folder, options, observer)?;
    let mut scene = input.fit_keypoints(WholeBody::built_in(), options, observer)?;
    scene.smooth(None)?;

    observer.warn_all(&input.keypoints.warnings);
    observer.warn_all(&scene.warnings);
    for person in &scene.people {
        observer.warn_all(&person.warnings);
    }

    match &input.videos {
        Some(videos) => label_feet(model, &scene, videos, labels, observer),
        None => Ok(LabelCounts::default()),
    }
}
