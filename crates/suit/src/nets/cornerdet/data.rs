//! Patches about corners, and about the places that are most easily taken for corners.

use std::path::PathBuf;

use nalgebra::Vector2;

use embercap_core::random::Random;
use embercap_core::scene::Pixel;
use embercap_core::vision::saddle;
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::{CornerSample, Cornerdet};
use crate::nets::data::{Needs, SuitData};
use crate::synth::swatch::Swatch;

/// Taken from one swatch.
const MOST_CORNERS: usize = 7;
const MOST_SADDLES: usize = 12;
/// A corner less than this many pixels outside the cell makes a patch neither right nor wrong.
const UNDECIDED_BAND: f64 = 1.0;

impl Recipe for Cornerdet {
    type Data = SuitData;

    const SUMMARY: &str = "Finds checkerboard corners";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "paper", toml: include_str!("presets/paper.toml") },
        Preset { name: "fine-tune", toml: include_str!("presets/fine-tune.toml") },
    ];

    fn validate_data(&self, data: &SuitData) -> Result<()> {
        data.check()
    }

    fn dataset(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
    ) -> Result<Dataset<CornerSample>> {
        let net = self.clone();
        data.sources(Needs::Corners, folders, split, seed, observer, move |cloth, random| {
            samples(&net, &cloth.with_corners(random).with_border_corners_unclear(), random)
        })
    }
}

fn samples(net: &Cornerdet, Swatch { image, annotation }: &Swatch, random: &mut Random) -> Vec<CornerSample> {
    let (half_cell, mut corners, mut saddles) =
        (net.cell as f64 / 2.0, annotation.corners.clone(), saddle::find(image));
    random.shuffle(&mut corners);
    corners.truncate(MOST_CORNERS);
    let is_empty = |centre: &Pixel| {
        let mut corners = annotation.corners.iter().chain(&annotation.unclear_corners);
        corners.all(|corner| (corner - centre).amax() > half_cell + UNDECIDED_BAND)
    };
    let mut near = |corner: Pixel, reach: f64| {
        net.patch_centre(corner + Vector2::from_fn(|_, _| f64::from(random.symmetric(reach as f32))))
    };
    let mut patches: Vec<(Pixel, Option<Pixel>)> = Vec::new();
    for &corner in &corners {
        // Once anywhere in the cell, and once as detection meets it.
        let met = saddles
            .iter()
            .map(|saddle| net.patch_centre(saddle.position))
            .find(|centre| (corner - centre).amax() < half_cell + 0.5);
        patches.extend(met.into_iter().chain([near(corner, half_cell - 0.5)]).map(|centre| (centre, Some(corner))));
    }
    let middle = Pixel::from([image.width() as f64 / 2.0; 2]);
    let elsewhere = [near(corners.first().copied().unwrap_or(middle), half_cell + 4.0), near(middle, middle.x - 4.0)];
    patches.extend(elsewhere.into_iter().filter(is_empty).map(|centre| (centre, None)));
    // Detection tries the promising saddles everywhere, and the strong ones near corners.
    saddles.retain(|saddle| is_empty(&net.patch_centre(saddle.position)));
    let promising = saddles.len().min(MOST_SADDLES / 2);
    saddles[promising..].sort_by(|a, b| b.strength.total_cmp(&a.strength));
    saddles.truncate(2 * MOST_SADDLES);
    random.shuffle(&mut saddles[promising..]);
    patches.extend(saddles.iter().take(MOST_SADDLES).map(|saddle| (net.patch_centre(saddle.position), None)));
    let sample = |(centre, corner): (Pixel, Option<Pixel>)| CornerSample {
        input: net.encode(image, centre),
        offset: corner.map(|corner| corner - centre),
    };
    patches.into_iter().map(sample).collect()
}

pub(super) fn illustrate(_: &Cornerdet, sample: &CornerSample) -> Illustration {
    Illustration::new(
        sample.input.clone(),
        sample.offset.map_or("NO".into(), |offset| format!("{:.1} {:.1}", offset.x, offset.y)),
    )
}
