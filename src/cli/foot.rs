//! `eval foot` and `predict foot`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::context::Context;
use super::eval::{check_output, write_scores};
use super::predict::rounded;
use crate::base::{Error, Result, files};
use crate::data::foot::FootFiles;
use crate::eval::foot::evaluate;
use crate::formats::picture::{read_image, write_png};
use crate::formats::take::REPORT;
use crate::nets::foot::{Crop, Foot};
use crate::nets::{Checkpoint, Trained};
use crate::report::sheet::contact_sheet;
use crate::report::{foot, table};
use crate::scene::keypoints::Detected;
use crate::scene::{FOOT_POINTS, Leg, Pixel};

#[derive(clap::Args)]
pub struct Feet {
    /// COCO keypoint files with their images; or motions and shoes for rendered feet; may be repeated
    /// [default: rendered feet]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the figures, the curves and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of rendered feet
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the rendered feet
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Feet {
    pub fn score(&self, context: &Context) -> Result<()> {
        self.out.iter().try_for_each(|out| check_output(out, context))?;
        let (network, found) = (
            Checkpoint::or_shipped::<Foot>(self.checkpoint.as_deref())?.load(context.device)?,
            FootFiles::find(&self.data)?,
        );
        let labelled: usize = found.images.iter().map(|image| image.feet.len()).sum();
        let bar = context.progress_bar("scoring", Some(if labelled > 0 { labelled } else { self.samples as usize }));
        let evaluation = evaluate(&network, &found, self.samples as usize, self.seed, |feet| bar.inc(feet as u64))?;
        drop(bar);
        let data = if labelled > 0 {
            Vec::from_iter(self.data.iter().map(|place| place.to_string_lossy())).join(", ")
        } else {
            "synthetic feet".into()
        };
        let scores = super::joined(json!({ "data": data }), evaluation.figures);
        match &self.out {
            Some(out) => {
                let worst = contact_sheet(&evaluation.worst.into_pictures());
                write_scores(out, &scores)?;
                write_png(&out.join("worst.png"), &worst)?;
                files::write(&out.join("pck.svg"), foot::pck_plot(&scores).to_svg()?.svg)?;
                files::write(&out.join(REPORT), foot::report(&scores, &worst)?)?;
            }
            None => context.note("`--out DIR` writes a report with the curves and the worst errors"),
        }
        context.print(&scores, || table::figures(&foot::in_brief(&scores)))
    }
}

#[derive(clap::Args)]
pub struct LegOptions {
    /// For foot: the ankle in the image [default: the image is a square crop with the shin pointing up]
    #[arg(long, value_name = "X,Y", value_parser = pixel, requires = "knee", allow_hyphen_values = true)]
    ankle: Option<Pixel>,
    /// For foot: the knee in the image
    #[arg(long, value_name = "X,Y", value_parser = pixel, requires = "ankle", allow_hyphen_values = true)]
    knee: Option<Pixel>,
    /// For foot: it is a left one
    #[arg(long)]
    left: bool,
}

fn pixel(text: &str) -> Result<Pixel, String> {
    let number = |text: &str| text.trim().parse().ok().filter(|own: &f64| own.abs() < 1e6);
    text.split_once(',')
        .and_then(|(x, y)| Some(Pixel::new(number(x)?, number(y)?)))
        .ok_or_else(|| "it must be two numbers, such as 410,1075".to_owned())
}

impl LegOptions {
    pub fn is_used(&self) -> bool {
        self.ankle.is_some() || self.left
    }

    pub fn predict(&self, network: &Trained<Foot>, file: &Path) -> Result<Value> {
        let image = read_image(file)?;
        let leg = match self.ankle.zip(self.knee) {
            Some((ankle, knee)) if (knee - ankle).norm() < 1.0 => {
                super::misused("`--ankle` and `--knee` must lie apart")
            }
            Some((ankle, knee)) => Leg { is_left: self.left, ankle, knee, shin: (knee - ankle).norm() },
            None if image.width() == image.height() => Crop::filling(image.width(), self.left),
            None => {
                return Err(Error::at(file, "is no square crop of a foot")
                    .with_help("place the crop with `--ankle X,Y --knee X,Y`"));
            }
        };
        let points =
            FOOT_POINTS.into_iter().zip(network.find(&[(network.architecture.encode(&image, &leg), leg)]).concat());
        let point = |(name, own): (_, Detected)| json!({ "name": name, "x": rounded(own.pixel.x), "y": rounded(own.pixel.y), "confidence": rounded(own.confidence) });
        Ok(json!({ "points": Vec::from_iter(points.map(point)) }))
    }
}
