//! `predict cornerdet`, `predict rejector`, `predict recog` and `predict suit`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::flags::ReaderFlags;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::predict::{PredictFlags, network_entry, print_predictions};
use crate::formats::read_layout;
use crate::nn::{Model, Network, Recipe};
use crate::suit::nets::{Cornerdet, Recog, Rejector};
use crate::suit::{PredictionFiles, predict_corners, predict_suit};
use crate::{Error, Result, files};

#[derive(clap::Args)]
struct PredictCornerdet {
    #[command(flatten)]
    common: PredictFlags,
    #[command(flatten)]
    labelme: LabelmeFlag,
}

/// Finds corners, codes and corner IDs with all three networks
#[derive(clap::Args)]
struct PredictSuit {
    /// Whole images
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    reader: ReaderFlags,
    /// Draw what is found: a PNG file for one image, or a folder
    #[arg(long, value_name = "PATH")]
    overlay: Option<PathBuf>,
    #[command(flatten)]
    labelme: LabelmeFlag,
}

#[derive(clap::Args)]
struct LabelmeFlag {
    /// Write what is found as NAME.json in this folder, to be corrected in LabelMe [default: beside
    /// each image]
    #[arg(long, value_name = "DIR")]
    labelme: Option<Option<PathBuf>>,
}

pub fn entries() -> [CommandEntry; 4] {
    const CROPS: &str = "Rectified crops of 104×104 pixels";
    [
        CommandEntry::new::<PredictCornerdet>("predict cornerdet")
            .about(Cornerdet::SUMMARY)
            .help("files", "Whole images")
            .example("photo.png --labelme"),
        network_entry(Rejector::NAME).help("files", CROPS),
        network_entry(Recog::NAME).help("files", CROPS),
        CommandEntry::new::<PredictSuit>("predict suit")
            .example("photo.png --overlay found.png")
            .example("photos/a.jpg photos/b.jpg --layout layout.json --labelme photos"),
    ]
}

impl Command for PredictCornerdet {
    fn run(&self, context: &Context) -> Result<()> {
        let PredictFlags { files, checkpoint } = &self.common;
        let mut labelme_paths = self.labelme.paths(files, context)?.into_iter();
        let model = Model::load_or_pretrained(checkpoint.as_deref(), context.device)?;
        print_predictions(files, |image| {
            predict_corners(&model, image, labelme_paths.next().as_deref())
        })
    }
}

impl Command for PredictSuit {
    fn run(&self, context: &Context) -> Result<()> {
        let mut labelme_paths = self.labelme.paths(&self.files, context)?.into_iter();
        let reader = self.reader.load_reader(context)?;
        let layout = self.reader.layout.as_deref().map(read_layout).transpose()?;
        let mut overlay_paths = self.overlay_paths(context)?.into_iter();

        print_predictions(&self.files, |image| {
            let mut outputs = PredictionFiles::default();
            outputs.labelme = labelme_paths.next();
            outputs.overlay = overlay_paths.next();
            predict_suit(&reader, image, layout.as_ref(), &outputs)
        })
    }
}

impl PredictSuit {
    /// Returns the overlay's file for each image, or none without `--overlay`.
    fn overlay_paths(&self, context: &Context) -> Result<Vec<PathBuf>> {
        let Some(target) = &self.overlay else {
            return Ok(Vec::new());
        };
        let paths = match files::extension(target).as_str() {
            "png" if self.files.len() == 1 => vec![target.clone()],
            "png" => {
                return Err(Error::usage(
                    "with several images, `--overlay` takes a folder",
                ));
            }
            "jpg" | "jpeg" => return Err(Error::usage("`--overlay` takes a PNG file or a folder")),
            _ => paths_named_after(&self.files, target, "-overlay.png"),
        };
        check_output_files(&paths, context)?;
        Ok(paths)
    }
}

impl LabelmeFlag {
    /// Returns the annotation's file for each image, or none without `--labelme`.
    fn paths(&self, images: &[PathBuf], context: &Context) -> Result<Vec<PathBuf>> {
        let paths = match &self.labelme {
            None => Vec::new(),
            Some(None) => images
                .iter()
                .map(|image| image.with_extension("json"))
                .collect(),
            Some(Some(folder)) if folder.is_file() => {
                return Err(Error::usage(
                    "`--labelme` takes a folder, or nothing after the images",
                ));
            }
            Some(Some(folder)) => paths_named_after(images, folder, ".json"),
        };
        // A file that is there may hold hours of corrections, so all are checked before any is
        // written.
        check_output_files(&paths, context)?;
        Ok(paths)
    }
}

/// Returns a file in `folder` for each image, with the image's stem and a `suffix`. They are
/// numbered if images share a name, as the frames of several cameras do.
fn paths_named_after(images: &[PathBuf], folder: &Path, suffix: &str) -> Vec<PathBuf> {
    let stems: Vec<String> = images.iter().map(|image| files::stem(image)).collect();
    let are_distinct = stems.iter().collect::<BTreeSet<_>>().len() == stems.len();

    let name = |number: usize, stem: &str| {
        if are_distinct {
            format!("{stem}{suffix}")
        } else {
            format!("{number}-{stem}{suffix}")
        }
    };
    (1..)
        .zip(&stems)
        .map(|(number, stem)| folder.join(name(number, stem)))
        .collect()
}

fn check_output_files(paths: &[PathBuf], context: &Context) -> Result<()> {
    for path in paths {
        context.check_output_file(path)?;
    }
    Ok(())
}
