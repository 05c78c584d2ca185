use std::path::PathBuf;

use serde_json::json;

use super::context::Context;
use crate::base::{Result, files};
use crate::body::MarkerSet;
use crate::capture::markers::SetMaker;
use crate::formats::axes::Up;
use crate::formats::trial::Trial;
use crate::nets::Checkpoint;
use crate::nets::marker_label::MarkerLabel;

/// Make the file of a marker set from a labelled trial
#[derive(clap::Args)]
pub struct Arguments {
    /// C3D, TRC or CSV files of one person each; NAME-joints.trc beside one gives its joints
    #[arg(required = true, value_name = "TRIAL")]
    trials: Vec<PathBuf>,
    /// The file to write, in TOML; its name is the set's
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Keep the markers of this set, and only adjust their places
    #[arg(long, value_name = "NAME|FILE")]
    like: Option<PathBuf>,
    /// Labels that are no markers on the body
    #[arg(long, value_name = "LABELS", value_delimiter = ',')]
    without: Vec<String>,
    /// The up axis of the trials [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    /// Multiply the lengths, if the trials state a wrong unit
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = super::positive)]
    scale: f64,
    /// Use this checkpoint of marker-label in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

pub fn run(
    Arguments { trials: paths, out, like, without, up, scale, checkpoint }: &Arguments,
    context: &Context,
) -> Result<()> {
    context.check_output_file(out)?;
    let mut trials = paths.iter().map(|path| Trial::read(path, up.unwrap_or_default())).collect::<Result<Vec<_>>>()?;
    let frames = trials.iter_mut().flat_map(|trial| trial.markers.iter_mut().chain(&mut trial.joints));
    frames.flatten().flatten().for_each(|point| *point *= *scale);
    let network = Checkpoint::or_shipped::<MarkerLabel>(checkpoint.as_deref())?.load(context.device)?;
    let like = like.as_ref().map(MarkerSet::open).transpose()?;
    let made = SetMaker { name: files::stem(out), trials: &trials, like, without, network: &network }.make()?;
    files::write(out, made.set.to_toml())?;
    context.warn_of_each(&made.warnings);
    let result = json!({ "out": out.to_string_lossy(), "markers": made.set.labels(), "fit_mm": made.fit_mm, "height_m": made.height, "agreement": made.agreement, "warnings": made.warnings });
    context.print(&result, || {
        let (out, trial) = (out.display(), paths[0].display());
        format!(
            "{out}: {} markers, {:.1} mm from a fitted body of {:.2} m\nTrain for it with: embercap train marker-label --init shipped \
             --preset new-set --marker-set {out} --data {trial} --out DIR",
            made.set.markers.len(),
            made.fit_mm, made.height)
    })
}
