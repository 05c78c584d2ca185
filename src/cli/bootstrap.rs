use std::path::PathBuf;

use super::capture::{KeypointOptions, Options, Scene};
use super::context::Context;
use super::train;
use crate::base::{Error, Result};
use crate::body::WholeBody;
use crate::capture::multiview::label_feet;
use crate::nets::Checkpoint;
use crate::nets::foot::Foot;

/// Fewer would be learnt by heart.
const LEAST_FEET: usize = 16;

/// Fine-tune the foot network on a capture folder, with labels that its own detections give in 3D
#[derive(clap::Args)]
pub struct Arguments {
    /// A capture folder with videos and keypoints
    input: PathBuf,
    /// Gets the labels in labels/, and the training run in run/
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The calibration [default: rig.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    keypoints: KeypointOptions,
    /// Leave out this camera of the rig; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
    /// Start from this checkpoint, such as an earlier round's [default: the shipped one]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The length of the run [default: 300]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    steps: Option<u32>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let Arguments { input, out, rig, keypoints, without, checkpoint, steps } = arguments;
    context.check_output(out)?;
    let network = Checkpoint::or_shipped::<Foot>(checkpoint.as_deref())?.load(context.device)?;
    let (options, labels) = (Options::for_feet(rig.clone(), keypoints.clone(), without.clone()), out.join("labels"));
    let mut scene = Scene::open(input, &options, context)?;
    let detections = std::mem::take(&mut scene.inputs.detections);
    let mut pipeline = scene.start(detections, WholeBody::built_in(), &options, &|_, _| ())?;

    pipeline.finish(None)?;
    let warnings = scene
        .inputs
        .warnings
        .iter()
        .chain(&pipeline.warnings)
        .chain(pipeline.remarks.iter().flat_map(|own| &own.warnings));
    context.warn_of_each(warnings);
    let bar = context.progress_bar("labelling", Some(pipeline.frames()));
    let counts = scene
        .reel
        .as_ref()
        .map(|reel| label_feet(&network, &pipeline.performers, reel, &labels, |frame| bar.set_position(frame as u64)));
    let [labelled, tried] = counts.transpose()?.unwrap_or_default();
    drop(bar);
    if labelled < LEAST_FEET {
        return Err(Error::at(
            input,
            format!("the cameras agree on only {labelled} of {tried} views of a foot, too few to learn from"),
        )
        .with_help("use a longer take, with the feet in view of three cameras"));
    }
    context.note(format!("{labelled} of {tried} views of a foot are model-labelled in {}", labels.display()));
    train::run(&train::Arguments::bootstrapping(out.join("run"), labels, checkpoint.clone(), *steps), context)
}
