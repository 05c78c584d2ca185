//! CornerdetNet's training data: patches around corners, and around what is most easily taken for a
//! corner.

use std::path::{Path, PathBuf};

use nalgebra::Vector2;
use serde_json::Value;

use embercap_core::random::Random;
use embercap_core::scene::Pixel;
use embercap_core::vision::saddle::{self, Saddle};
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Model, Preset, Recipe, Split};

use super::{CornerSample, Cornerdet};
use crate::nets::data::{RequiredLabels, SuitData};
use crate::predict::predict_corners;
use crate::synth::swatch::Swatch;

/// The most corners that are taken from one swatch.
const MAX_CORNERS: usize = 7;
/// The most saddles at no corner that are taken from one swatch.
const MAX_SADDLES: usize = 12;
/// A corner less than this many pixels outside the cell makes a patch neither positive nor
/// negative.
const AMBIGUOUS_MARGIN: f64 = 1.0;

impl Recipe for Cornerdet {
    type Data = SuitData;

    const SUMMARY: &str = "Finds checkerboard corners";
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
            name: "fine-tune",
            toml: include_str!("presets/fine-tune.toml"),
        },
    ];

    fn validate_data(&self, data: &SuitData) -> Result<()> {
        data.validate()
    }

    fn dataset(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
    ) -> Result<Dataset<CornerSample>> {
        let network = self.clone();
        data.dataset(
            RequiredLabels::Corners,
            folders,
            split,
            seed,
            observer,
            move |source, random| {
                let swatch = source.corner_swatch(random).with_border_corners_unclear();
                draw_samples(&network, &swatch, random)
            },
        )
    }

    fn predict_file(model: &Model<Self>, path: &Path) -> Result<Value> {
        Ok(serde_json::to_value(predict_corners(model, path, None)?)?)
    }
}

/// Cuts positive and negative patches from one swatch.
fn draw_samples(network: &Cornerdet, swatch: &Swatch, random: &mut Random) -> Vec<CornerSample> {
    let Swatch { image, annotation } = swatch;
    let half_cell = network.cell as f64 / 2.0;
    let sample = |centre: Pixel, corner: Option<Pixel>| CornerSample {
        input: network.encode(image, centre),
        offset: corner.map(|corner| corner - centre),
    };
    let has_no_corner = |centre: Pixel| {
        let mut corners = annotation.corners.iter().chain(&annotation.unclear_corners);
        corners.all(|corner| (corner - centre).amax() > half_cell + AMBIGUOUS_MARGIN)
    };

    let mut saddles = saddle::find(image);
    let mut corners = annotation.corners.clone();
    random.shuffle(&mut corners);
    corners.truncate(MAX_CORNERS);

    // Each corner is shown once as detection meets it, and once anywhere in the cell.
    let mut samples = Vec::new();
    for &corner in &corners {
        let mut saddle_centres = saddles
            .iter()
            .map(|saddle| network.patch_centre(saddle.position));
        if let Some(centre) =
            saddle_centres.find(|centre| (corner - centre).amax() < half_cell + 0.5)
        {
            samples.push(sample(centre, Some(corner)));
        }
        samples.push(sample(
            random_centre_near(network, corner, half_cell - 0.5, random),
            Some(corner),
        ));
    }

    let middle = Pixel::from([image.width() as f64 / 2.0; 2]);
    let beside_corner = random_centre_near(
        network,
        corners.first().copied().unwrap_or(middle),
        half_cell + 4.0,
        random,
    );
    let anywhere = random_centre_near(network, middle, middle.x - 4.0, random);
    for centre in [beside_corner, anywhere] {
        if has_no_corner(centre) {
            samples.push(sample(centre, None));
        }
    }

    saddles.retain(|saddle| has_no_corner(network.patch_centre(saddle.position)));
    for saddle in choose_hard_negatives(saddles, random) {
        samples.push(sample(network.patch_centre(saddle.position), None));
    }
    samples
}

/// Draws the centre of a patch that lies up to `max_offset` pixels from `target` along each axis.
fn random_centre_near(
    network: &Cornerdet,
    target: Pixel,
    max_offset: f64,
    random: &mut Random,
) -> Pixel {
    let offset = Vector2::from_fn(|_, _| f64::from(random.symmetric(max_offset as f32)));
    network.patch_centre(target + offset)
}

/// Picks the saddles with the best corner scores, which come first, and some of the strongest
/// others. Detection tries the former everywhere, and the latter near corners.
fn choose_hard_negatives(mut saddles: Vec<Saddle>, random: &mut Random) -> Vec<Saddle> {
    let best_scoring = saddles.len().min(MAX_SADDLES / 2);
    saddles[best_scoring..].sort_by(|left, right| right.strength.total_cmp(&left.strength));
    saddles.truncate(2 * MAX_SADDLES);
    random.shuffle(&mut saddles[best_scoring..]);
    saddles.truncate(MAX_SADDLES);
    saddles
}
