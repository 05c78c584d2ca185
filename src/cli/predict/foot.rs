//! `predict foot`.

use std::path::Path;

use serde_json::{Value, json};

use super::rounded;
use crate::base::{Error, Result};
use crate::cli::misused;
use crate::formats::picture::read_image;
use crate::nets::Trained;
use crate::nets::foot::{Crop, Foot};
use crate::scene::keypoints::Detected;
use crate::scene::{FOOT_POINTS, Leg, Pixel};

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
            Some((ankle, knee)) if (knee - ankle).norm() < 1.0 => misused("`--ankle` and `--knee` must lie apart"),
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
