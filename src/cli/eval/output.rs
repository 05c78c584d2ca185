//! What the subcommands of `eval` write into `--out`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::base::{Error, Result, files};
use crate::cli::context::Context;
use crate::cli::joined;
use crate::eval::{Confusion, Evaluation};
use crate::formats::picture::write_png;
use crate::formats::take::{ACCOUNT, REPORT};
use crate::report::matrix::confusion_picture;
use crate::report::sheet::contact_sheet;
use crate::report::{pose, scores, table};

pub fn check_output(out: Option<&Path>, context: &Context) -> Result<()> {
    let Some(out) = out else { return Ok(()) };
    context.check_output(out)?;
    if out.join(ACCOUNT).exists() {
        return Err(Error::at(out, "is a take, whose own report would be lost").with_help("choose another `--out`"));
    }
    Ok(())
}

/// As the scores name their data.
pub fn listed_paths(paths: &[PathBuf]) -> String {
    Vec::from_iter(paths.iter().map(|path| path.to_string_lossy())).join(", ")
}

/// Of a network or a pipeline that reads images.
pub fn write_image_scores(out: &Path, name: &str, result: &Value, evaluation: Evaluation) -> Result<()> {
    write_scores(out, result)?;
    evaluation.confusion.iter().try_for_each(|confusion| write_confusion(out, confusion))?;
    let worst = contact_sheet(&evaluation.worst.into_pictures());
    write_png(&out.join("worst.png"), &worst)?;
    files::write(&out.join(REPORT), scores::of_images(name, result, evaluation.confusion.as_ref(), &worst)?)
}

/// Of a `network` that gives joints or labels.
pub fn write_pose_scores(
    out: Option<&Path>,
    network: &str,
    scores: &Value,
    confusion: Option<&Confusion>,
    context: &Context,
) -> Result<()> {
    let Some(out) = out else {
        context.note("`--out DIR` writes a report with the curves or the confusion matrix");
        return Ok(());
    };
    write_scores(out, scores)?;
    confusion.iter().try_for_each(|confusion| write_confusion(out, confusion))?;
    pose::pck_plot(scores).iter().try_for_each(|plot| files::write(&out.join("pck.svg"), plot.to_svg()?.svg))?;
    files::write(&out.join(REPORT), pose::report(network, scores, confusion)?)
}

fn write_confusion(out: &Path, confusion: &Confusion) -> Result<()> {
    files::write(&out.join("confusion.csv"), table::confusion_csv(confusion))?;
    write_png(&out.join("confusion.png"), &confusion_picture(confusion))
}

pub fn write_scores(out: &Path, scores: &Value) -> Result<()> {
    files::write_json(&out.join("scores.json"), &joined(json!({ "format": 1 }), scores.clone()))
}
