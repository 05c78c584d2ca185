//! Writes the folder of an evaluation: `scores.json`, a report, and its pictures.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

use embercap_core::{Error, Result, files, output};
use embercap_io::images::write_png;
use embercap_io::take::{REPORT, TAKE_JSON};
use embercap_report::sheet::contact_sheet;

use super::matrix::confusion_picture;
use super::scores::{image_scores_page, take_scores_page};
use super::{pose, table};
use crate::eval::{Confusion, Evaluation, TakeScores};

const SCORES_FORMAT: u32 = 1;

#[derive(Serialize)]
struct ScoresFile {
    format: u32,
    #[serde(flatten)]
    scores: Value,
}

/// Fails if scores may not be written into `folder`: if it is a take, or holds files that may not
/// be overwritten.
pub fn check_score_folder(folder: &Path, overwrite: bool) -> Result<()> {
    output::check_folder(folder, overwrite)?;
    if folder.join(TAKE_JSON).exists() {
        return Err(
            Error::at(folder, "is a take, whose own report would be lost")
                .with_help("choose another `--out`"),
        );
    }
    Ok(())
}

/// Joins paths with commas, as scores name their data.
pub fn join_paths(paths: &[PathBuf]) -> String {
    let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    names.join(", ")
}

/// Writes `scores.json` into `folder`. The `scores` must serialise as an object.
pub fn write_scores(folder: &Path, scores: &impl Serialize) -> Result<()> {
    let file = ScoresFile {
        format: SCORES_FORMAT,
        scores: serde_json::to_value(scores)?,
    };
    files::write_json(&folder.join("scores.json"), &file)
}

/// Writes the `scores` of a network or pipeline that reads images, with a report that has the
/// confusion matrix and the worst errors of its `evaluation`. `subject` names what was scored.
pub fn write_image_scores<M>(
    folder: &Path,
    subject: &str,
    scores: &impl Serialize,
    evaluation: Evaluation<M>,
) -> Result<()> {
    let scores = serde_json::to_value(scores)?;
    write_scores(folder, &scores)?;
    if let Some(confusion) = &evaluation.confusion {
        write_confusion(folder, confusion)?;
    }

    let worst_errors = contact_sheet(&evaluation.worst.into_pictures());
    write_png(&folder.join("worst.png"), &worst_errors)?;

    let page = image_scores_page(
        subject,
        &scores,
        evaluation.confusion.as_ref(),
        &worst_errors,
    )?;
    files::write(&folder.join(REPORT), page)
}

/// Writes the `scores` of a `network` that gives joints or labels, with a report of its curves or
/// its `confusion`.
pub fn write_pose_scores(
    folder: &Path,
    network: &str,
    scores: &impl Serialize,
    confusion: Option<&Confusion>,
) -> Result<()> {
    let scores = serde_json::to_value(scores)?;
    write_scores(folder, &scores)?;
    if let Some(confusion) = confusion {
        write_confusion(folder, confusion)?;
    }
    if let Some(plot) = pose::pck_plot(&scores) {
        files::write(&folder.join("pck.svg"), plot.to_svg()?.svg)?;
    }
    files::write(
        &folder.join(REPORT),
        pose::pose_scores_page(network, &scores, confusion)?,
    )
}

pub fn write_take_scores(folder: &Path, scores: &TakeScores) -> Result<()> {
    write_scores(folder, &scores.metrics)?;
    files::write(&folder.join(REPORT), take_scores_page(scores)?)
}

fn write_confusion(folder: &Path, confusion: &Confusion) -> Result<()> {
    files::write(
        &folder.join("confusion.csv"),
        table::confusion_csv(confusion),
    )?;
    write_png(&folder.join("confusion.png"), &confusion_picture(confusion))
}
