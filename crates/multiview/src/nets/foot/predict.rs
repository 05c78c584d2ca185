//! Runs the foot network on one image file.

use std::path::Path;

use serde::Serialize;

use embercap_core::scene::{FOOT_POINTS, LowerLeg, Pixel};
use embercap_core::{Error, Result};
use embercap_io::images::read_image;
use embercap_nn::Model;

use super::Foot;
use super::crop::leg_filling_image;

/// Which leg an image shows, and where. The default is a square crop of a right foot with the shin
/// pointing up.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LegOptions {
    /// The ankle and the knee in the image, unless it is a square crop.
    pub ankle_and_knee: Option<[Pixel; 2]>,
    /// Whether it is a left leg.
    pub is_left: bool,
}

impl LegOptions {
    /// Fails if the ankle and the knee are less than a pixel apart.
    pub fn validate(&self) -> Result<()> {
        if self
            .ankle_and_knee
            .is_some_and(|[ankle, knee]| (knee - ankle).norm() < 1.0)
        {
            return Err(Error::usage("`--ankle` and `--knee` must lie apart"));
        }
        Ok(())
    }
}

/// The points of one foot.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FootPrediction {
    /// The big toe, the small toe, the heel and the ball.
    pub points: Vec<FootPoint>,
}

/// One point of a foot, rounded to four decimals.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FootPoint {
    /// Which point it is, such as `Heel`.
    pub name: &'static str,
    /// Its column in the image, in pixels.
    pub x: f64,
    /// Its row in the image, in pixels.
    pub y: f64,
    /// From 0 to 1.
    pub confidence: f64,
}

/// Finds the points of one foot in the image at `path`.
pub fn predict_foot(
    model: &Model<Foot>,
    path: impl AsRef<Path>,
    options: &LegOptions,
) -> Result<FootPrediction> {
    options.validate()?;
    let path = path.as_ref();
    let image = read_image(path)?;
    let is_left = options.is_left;
    let leg = match options.ankle_and_knee {
        Some([ankle, knee]) => LowerLeg {
            is_left,
            ankle,
            knee,
            shin_length_px: (knee - ankle).norm(),
        },
        None if image.width() == image.height() => leg_filling_image(image.width(), is_left),
        None => {
            return Err(Error::at(path, "is no square crop of a foot")
                .with_help("place the crop with `--ankle X,Y --knee X,Y`"));
        }
    };

    let keypoints = model
        .predict(&[model.architecture().encode(&image, &leg)])
        .concat();
    let points = FOOT_POINTS
        .into_iter()
        .zip(keypoints)
        .map(|(name, keypoint)| FootPoint {
            name,
            x: round(keypoint.pixel.x),
            y: round(keypoint.pixel.y),
            confidence: round(keypoint.confidence),
        });
    Ok(FootPrediction {
        points: points.collect(),
    })
}

/// Rounds to four decimals, which is past what the network resolves.
fn round(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}
