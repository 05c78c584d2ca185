//! The foot network's training data: labelled feet from COCO's keypoint files, and rendered ones.

use std::path::{Path, PathBuf};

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
use embercap_nn::{Dataset, Model, Preset, Recipe, Split, hold_out};
use embercap_synth::poses::read_poses;
use embercap_synth::sensor::SensorModel;

use super::{Foot, FootSample, LegOptions, predict_foot};
use crate::synth::feet::FootRenderer;

/// The number of images that [`FootRenderer::render`] makes at once.
pub const FEET_PER_RENDER: usize = 4;
/// A labelled image is halved until its shin is at most this many times as long as a crop's side.
const MAX_SHIN_IN_CROP_SIDES: f64 = 1.6;

/// The `[data]` table of the foot network's settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FootData {
    /// The fraction of the training samples that is rendered, when there are labelled images too.
    #[serde(rename = "synthetic_share")]
    synthetic_fraction: f64,
    /// The fraction of the images and of the motions that is held out.
    #[serde(rename = "validation_share")]
    validation_fraction: f64,
    /// Scales the errors of a crop's position, rotation and size.
    jitter: f32,
}

impl Default for FootData {
    fn default() -> Self {
        Self {
            synthetic_fraction: 0.5,
            validation_fraction: 0.08,
            jitter: 1.0,
        }
    }
}

/// The labelled images, and the motions and shoes for rendered feet, that some folders hold.
#[derive(Default)]
pub struct FootFiles {
    pub images: Vec<FootImage>,
    motions: Vec<PathBuf>,
    garments: Vec<PathBuf>,
}

impl FootFiles {
    /// Searches some files and folders. Fails if one of them is of no use.
    pub fn find(sources: &[PathBuf]) -> Result<Self> {
        let paths_by_source: Vec<Vec<PathBuf>> = sources
            .iter()
            .map(|source| list_files(source))
            .collect::<Result<_>>()?;
        let all_paths = paths_by_source.concat();

        let mut found = Self::default();
        for (source, paths) in sources.iter().zip(paths_by_source) {
            let earlier_count = found.count();
            for path in &paths {
                found.add(path, &all_paths)?;
            }

            // It may have the images or the legs for labels elsewhere.
            let may_support_others = sources.len() > 1
                && paths
                    .iter()
                    .any(|path| is_image(path) || files::extension(path) == "json");
            if found.count() == earlier_count && !may_support_others {
                let help = "give COCO keypoint JSON with feet, ankles and knees; BVH or AMC files; or .mhclo files";
                return Err(
                    Error::at(source, "holds no labelled feet, motions or shoes").with_help(help),
                );
            }
        }
        Ok(found)
    }

    /// Adds a file if it is of use. The images that labels name are looked for among `all_paths`.
    fn add(&mut self, path: &Path, all_paths: &[PathBuf]) -> Result<()> {
        match files::extension(path).as_str() {
            "json" => self
                .images
                .extend(read_feet(path, all_paths)?.unwrap_or_default()),
            "bvh" | "amc" => self.motions.push(path.to_owned()),
            _ if is_garment(path) => self.garments.push(path.to_owned()),
            _ => {}
        }
        Ok(())
    }

    fn count(&self) -> usize {
        self.images.len() + self.motions.len() + self.garments.len()
    }

    /// Reads the motions and the shoes, and returns a renderer that uses them.
    pub fn renderer(&self) -> Result<FootRenderer> {
        let poses = read_poses(&self.motions)?;
        let garments = self
            .garments
            .iter()
            .map(|path| read_garment(path))
            .collect::<Result<_>>()?;
        Ok(FootRenderer::new(poses, garments))
    }
}

fn list_files(source: &Path) -> Result<Vec<PathBuf>> {
    if source.is_file() {
        Ok(vec![source.to_owned()])
    } else {
        files::list_recursively(source)
    }
}

/// Returns a foot whose leg has the errors of a triangulated pose, scaled by `strength`.
pub fn jitter_leg(foot: &AnnotatedFoot, strength: f32, random: &mut Random) -> AnnotatedFoot {
    let mut draw = |deviation: f32| f64::from(random.normal(deviation * strength));
    let offset_in_shins = Vector2::new(draw(0.035), draw(0.035));
    let rotation = Rotation2::new(draw(0.1));
    let scale = draw(0.08).exp();

    let leg = foot.leg;
    let ankle = leg.ankle + offset_in_shins * leg.shin_length_px;
    let knee = ankle + rotation * (leg.knee - leg.ankle);
    AnnotatedFoot {
        leg: LowerLeg {
            ankle,
            knee,
            shin_length_px: leg.shin_length_px * scale,
            ..leg
        },
        ..*foot
    }
}

/// The part of a labelled image around one foot. It is kept in bytes, to save memory.
struct FootWindow {
    image: image::GrayImage,
    foot: AnnotatedFoot,
}

/// Reads the window around each foot of an image, no finer than a crop of `crop_side` pixels needs.
fn read_windows(labelled: &FootImage, crop_side: usize) -> Result<Vec<FootWindow>> {
    let image = read_image(&labelled.path)?;
    let mut windows = Vec::new();
    for foot in &labelled.feet {
        let (corner, size) = foot.leg.crop_window();
        let mut window = image.crop(corner, size);
        let mut downscale = 1.0;
        while foot.leg.shin_length_px / downscale > MAX_SHIN_IN_CROP_SIDES * crop_side as f64 {
            window = filter::halve(&window);
            downscale *= 2.0;
        }
        windows.push(FootWindow {
            image: window.to_luma8(),
            foot: foot.in_window(corner, downscale),
        });
    }
    Ok(windows)
}

fn rendered_feet(network: Foot, renderer: FootRenderer, jitter: f32) -> Dataset<FootSample> {
    Dataset::from_groups(move |random| {
        let rendered = renderer.render(random);
        rendered
            .iter()
            .map(|(image, foot)| network.sample(image, &jitter_leg(foot, jitter, random)))
            .collect()
    })
}

/// Returns samples of labelled feet. For training they get a random sensor's noise, and jitter.
fn labelled_feet(
    network: Foot,
    windows: Vec<FootWindow>,
    jitter: f32,
    split: Split,
) -> Dataset<FootSample> {
    Dataset::from_fn(move |random| {
        let window = random.choose(&windows);
        let image = GrayImage::from_luma8(&window.image);
        if split != Split::Training {
            return network.sample(&image, &window.foot);
        }
        let noisy_image = SensorModel::random(1.0, random).record(&image, random);
        network.sample(&noisy_image, &jitter_leg(&window.foot, jitter, random))
    })
}

impl Recipe for Foot {
    const SUMMARY: &str = "Finds the toes, the heel and the ball of a foot";
    const PRESETS: &[Preset] = &[
        Preset {
            name: "shipped",
            toml: include_str!("presets/shipped.toml"),
        },
        Preset {
            name: "paper",
            toml: include_str!("presets/paper.toml"),
        },
        Preset {
            name: "bootstrap",
            toml: include_str!("presets/bootstrap.toml"),
        },
    ];

    type Data = FootData;

    fn validate_data(&self, data: &FootData) -> Result<()> {
        require_fraction(data.synthetic_fraction, "data.synthetic_share")?;
        require_fraction(data.validation_fraction, "data.validation_share")?;
        require(
            (0.0..=3.0).contains(&data.jitter),
            "data.jitter",
            "from 0 to 3",
        )
    }

    fn dataset(
        &self,
        data: &FootData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<FootSample>> {
        let mut found = FootFiles::find(folders)?;
        found.images = hold_out(found.images, data.validation_fraction, split, seed);
        found.motions = hold_out(found.motions, data.validation_fraction, split, seed);
        let windows_by_image: Vec<Vec<FootWindow>> = found
            .images
            .par_iter()
            .map(|image| read_windows(image, self.side))
            .collect::<Result<_>>()?;
        let windows: Vec<FootWindow> = windows_by_image.into_iter().flatten().collect();

        let synthetic_fraction = if windows.is_empty() {
            1.0
        } else if split == Split::Training {
            data.synthetic_fraction as f32
        } else {
            0.0
        };

        let mut parts = Vec::new();
        if synthetic_fraction > 0.0 {
            let weight = synthetic_fraction / FEET_PER_RENDER as f32;
            parts.push((
                weight,
                rendered_feet(self.clone(), found.renderer()?, data.jitter),
            ));
        }
        if synthetic_fraction < 1.0 {
            parts.push((
                1.0 - synthetic_fraction,
                labelled_feet(self.clone(), windows, data.jitter, split),
            ));
        }
        Ok(Dataset::mix(parts))
    }

    fn predict_file(model: &Model<Self>, path: &Path) -> Result<serde_json::Value> {
        Ok(serde_json::to_value(predict_foot(
            model,
            path,
            &LegOptions::default(),
        )?)?)
    }
}
