//! Crops of feet, from COCO's keypoint files and from `synth`.

use std::path::PathBuf;

use nalgebra::{Rotation2, Vector2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::random::Random;
use embercap_core::scene::{AnnotatedFoot, LowerLeg};
use embercap_core::settings::{require, require_fraction};
use embercap_core::vision::{GrayImage, filter};
use embercap_core::{Error, Observer, Result, files};
use embercap_io::coco_feet::{FootImage, read_feet};
use embercap_io::images::{is_image, read_image};
use embercap_io::mhclo::{is_garment, read_garment};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split, hold_out};
use embercap_synth::poses::read_poses;
use embercap_synth::sensor::SensorModel;

use super::{Foot, FootSample};
use crate::synth::feet::FootRenderer;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FootData {
    /// Of the training samples, when there are labelled images too.
    synthetic_share: f64,
    /// Of the images and of the motions, held out.
    validation_share: f64,
    /// Scales the errors of a crop's place, turn and size.
    jitter: f32,
}

impl Default for FootData {
    fn default() -> Self {
        Self { synthetic_share: 0.5, validation_share: 0.08, jitter: 1.0 }
    }
}

/// What some folders hold.
#[derive(Default)]
pub struct FootFiles {
    pub images: Vec<FootImage>,
    motions: Vec<PathBuf>,
    garments: Vec<PathBuf>,
}

impl FootFiles {
    pub fn find(places: &[PathBuf]) -> Result<Self> {
        let list =
            |place: &PathBuf| if place.is_file() { Ok(vec![place.clone()]) } else { files::list_recursively(place) };
        let lists: Vec<Vec<PathBuf>> = places.iter().map(list).collect::<Result<_>>()?;
        let (all, mut found) = (lists.concat(), Self::default());
        for (place, list) in places.iter().zip(lists) {
            let count = |found: &Self| found.images.len() + found.motions.len() + found.garments.len();
            // It may have the images or the legs for labels elsewhere.
            let (before, may_serve) = (
                count(&found),
                places.len() > 1 && list.iter().any(|file| is_image(file) || files::extension(file) == "json"),
            );
            for file in &list {
                match files::extension(file).as_str() {
                    "json" => found.images.extend(read_feet(file, &all)?.into_iter().flatten()),
                    "bvh" | "amc" => found.motions.push(file.clone()),
                    _ => found.garments.extend(is_garment(file).then(|| file.clone())),
                }
            }
            if count(&found) == before && !may_serve {
                return Err(Error::at(place, "holds no labelled feet, motions or shoes").with_help(
                    "give COCO keypoint JSON with feet, ankles and knees; BVH or AMC files; or .mhclo files",
                ));
            }
        }
        Ok(found)
    }

    pub fn studio(&self) -> Result<FootRenderer> {
        Ok(FootRenderer::new(
            read_poses(&self.motions)?,
            self.garments.iter().map(|path| read_garment(path)).collect::<Result<_>>()?,
        ))
    }
}

/// The leg as a triangulated pose would give it.
pub fn jittered(foot: &AnnotatedFoot, jitter: f32, random: &mut Random) -> AnnotatedFoot {
    let LowerLeg { ankle, knee, shin_length_px: shin, .. } = foot.leg;
    let [x, y, turn, growth] = [0.035, 0.035, 0.1, 0.08].map(|usual| f64::from(random.normal(usual * jitter)));
    let moved = ankle + Vector2::new(x, y) * shin;
    AnnotatedFoot {
        leg: LowerLeg {
            ankle: moved,
            knee: moved + Rotation2::new(turn) * (knee - ankle),
            shin_length_px: shin * growth.exp(),
            ..foot.leg
        },
        ..*foot
    }
}

/// The surroundings of each foot, in bytes, and no finer than a crop of `side` pixels needs.
fn windows(image: &FootImage, side: usize) -> Result<Vec<(image::GrayImage, AnnotatedFoot)>> {
    let whole = read_image(&image.path)?;
    let window = |foot: &AnnotatedFoot| {
        let (corner, size) = foot.leg.crop_window();
        let (mut window, mut step) = (whole.crop(corner, size), 1.0);
        while foot.leg.shin_length_px / step > 1.6 * side as f64 {
            (window, step) = (filter::halve(&window), 2.0 * step);
        }
        (window.to_luma8(), foot.in_window(corner, step))
    };
    Ok(image.feet.iter().map(window).collect())
}

impl Recipe for Foot {
    type Data = FootData;
    const SUMMARY: &str = "Finds the toes, the heel and the ball of a foot";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "paper", toml: include_str!("presets/paper.toml") },
        Preset { name: "bootstrap", toml: include_str!("presets/bootstrap.toml") },
    ];

    fn validate_data(&self, data: &FootData) -> Result<()> {
        require_fraction(data.synthetic_share, "data.synthetic_share")?;
        require_fraction(data.validation_share, "data.validation_share")?;
        require((0.0..=3.0).contains(&data.jitter), "data.jitter", "from 0 to 3")
    }

    fn dataset(
        &self,
        data: &FootData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<FootSample>> {
        let (mut found, jitter, mut sources) = (FootFiles::find(folders)?, data.jitter, Vec::new());
        let images = hold_out(std::mem::take(&mut found.images), data.validation_share, split, seed);
        found.motions = hold_out(found.motions, data.validation_share, split, seed);
        let feet = images.par_iter().map(|image| windows(image, self.side)).collect::<Result<Vec<_>>>()?.concat();
        let synthetic = if feet.is_empty() {
            1.0
        } else if split == Split::Training {
            data.synthetic_share as f32
        } else {
            0.0
        };
        if synthetic > 0.0 {
            let (net, studio) = (self.clone(), found.studio()?);
            // A draw gives four pictures.
            sources.push((
                synthetic / 4.0,
                Dataset::from_groups(move |random| {
                    studio
                        .render(random)
                        .iter()
                        .map(|(image, foot)| net.sample(image, &jittered(foot, jitter, random)))
                        .collect()
                }),
            ));
        }
        if synthetic < 1.0 {
            let net = self.clone();
            sources.push((
                1.0 - synthetic,
                Dataset::from_groups(move |random| {
                    let (window, foot) = random.choose(&feet);
                    let image = GrayImage::from_luma8(window);
                    vec![match split {
                        Split::Training => net.sample(
                            &SensorModel::random(1.0, random).record(&image, random),
                            &jittered(foot, jitter, random),
                        ),
                        _ => net.sample(&image, foot),
                    }]
                }),
            ));
        }
        Ok(Dataset::mix(sources))
    }
}

pub(super) fn illustrate(_: &Foot, sample: &FootSample) -> Illustration {
    Illustration::new(Foot::marked(&sample.input, sample.truths), String::new())
}
