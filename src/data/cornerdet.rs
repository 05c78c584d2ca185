//! Patches about corners, and about the places that are most easily taken for corners.

use std::path::PathBuf;

use nalgebra::Vector2;

use super::suit::{Needs, SuitData};
use super::{Source, Split, Trainable};
use crate::base::Result;
use crate::base::random::Random;
use crate::nets::cornerdet::{CornerSample, Cornerdet};
use crate::scene::Pixel;
use crate::synth::swatch::Swatch;
use crate::vision::{GrayImage, saddle};

const MOST_OF_A_KIND: usize = 7;
/// A corner less than this many pixels outside the cell makes a patch neither right nor wrong.
const UNDECIDED_BAND: f64 = 1.0;
/// Corners nearer than this to the image's border are never candidates.
const BORDER: f64 = 4.0;

impl Trainable for Cornerdet {
    type Data = SuitData;

    const PRESETS: &[(&str, &str)] =
        &[("shipped", include_str!("presets/cornerdet.toml")), ("paper", include_str!("presets/cornerdet-paper.toml"))];

    fn sources(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<CornerSample>>> {
        let net = self.clone();
        data.sources(Needs::Corners, folders, split, seed, move |cloth, random| {
            samples(&net, &cloth.with_corners(random), random)
        })
    }

    fn illustrate(&self, sample: &CornerSample) -> (GrayImage, String) {
        (sample.input.clone(), sample.offset.map_or("NO".into(), |offset| format!("{:.1} {:.1}", offset.x, offset.y)))
    }
}

fn samples(net: &Cornerdet, Swatch { image, annotation }: &Swatch, random: &mut Random) -> Vec<CornerSample> {
    let (half_cell, last) = (net.cell as f64 / 2.0, (image.width() - 1) as f64);
    let mut corners: Vec<Pixel> = annotation
        .corners
        .iter()
        .copied()
        .filter(|corner| corner.iter().all(|place| (BORDER..last - BORDER).contains(place)))
        .collect();
    random.shuffle(&mut corners);
    corners.truncate(MOST_OF_A_KIND);
    let mut near = |corner: Pixel, reach: f64| {
        net.patch_centre(corner + Vector2::from_fn(|_, _| f64::from(random.around(reach as f32))))
    };
    let mut samples = Vec::new();
    for &corner in &corners {
        let centre = near(corner, half_cell - 0.5);
        samples.push(CornerSample { input: net.encode(image, centre), offset: Some(corner - centre) });
    }
    let mut wrong: Vec<Pixel> = corners.iter().take(1).map(|&corner| near(corner, half_cell + 4.0)).collect();
    wrong.push(near(Pixel::new(last / 2.0, last / 2.0), last / 2.0 - BORDER));
    wrong.extend(saddle::find(image).iter().map(|saddle| net.patch_centre(saddle.position)));
    let is_empty = |centre: &Pixel| {
        annotation
            .corners
            .iter()
            .chain(&annotation.unclear_corners)
            .all(|corner| (corner - centre).amax() > half_cell + UNDECIDED_BAND)
    };
    samples.extend(
        wrong
            .into_iter()
            .filter(is_empty)
            .take(MOST_OF_A_KIND)
            .map(|centre| CornerSample { input: net.encode(image, centre), offset: None }),
    );
    samples
}
