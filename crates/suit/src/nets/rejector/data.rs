//! Valid crops, each beside turned, mirrored and misplaced crops of the same square.

use std::path::PathBuf;

use nalgebra::Vector2;

use embercap_core::random::Random;
use embercap_core::scene::Pixel;
use embercap_core::vision::{GrayImage, rectify};
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::{Rejector, ValiditySample};
use crate::nets::data::{Cloth, Needs, SuitData, jittered_crop};

/// Of the synthetic squares: blank, half written or partly hidden.
const SPOILT_SHARE: f32 = 0.12;

impl Recipe for Rejector {
    type Data = SuitData;

    const SUMMARY: &str = "Accepts crops with a legible, upright code";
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
    ) -> Result<Dataset<ValiditySample>> {
        let view = self.view.clone();
        data.sources(Needs::Squares, folders, split, seed, observer, move |cloth, random| {
            crops(cloth, random)
                .into_iter()
                .map(|(crop, valid)| ValiditySample { input: view.encode(&crop), valid })
                .collect()
        })
    }
}

fn crops(cloth: &Cloth, random: &mut Random) -> Vec<(GrayImage, bool)> {
    if let Cloth::Synthetic(swatches) = cloth
        && random.chance(SPOILT_SHARE)
    {
        let (image, square) = swatches.square_swatch(true, random);
        return vec![(jittered_crop(&image, &square.corners, random), false)];
    }
    let (image, square) = cloth.with_square(random);
    let upright = jittered_crop(&image, &square.corners, random);
    // Upside down is the turn most easily taken for upright.
    let turned = upright.rotated(*random.choose(&[1, 2, 2, 2, 3]));
    let other = if random.chance(0.7) {
        upright.mirrored().rotated(*random.choose(&[0, 0, 0, 0, 1, 2, 2, 2, 3]))
    } else {
        rectify::rectify(&image, &wrong_quad(&square.corners, random))
    };
    vec![(upright, true), (turned, false), (other, false)]
}

/// A convex, clockwise quad near a square that is not the square.
fn wrong_quad(square: &[Pixel; 4], random: &mut Random) -> [Pixel; 4] {
    let (across, down) = (square[1] - square[0], square[3] - square[0]);
    for _ in 0..20 {
        let mut quad = *square;
        let (first, heading) = (random.index(4), random.angle());
        let (moved, step) = match random.index(4) {
            // A neighbouring black square, or one stretched over a neighbour.
            0 => (*random.choose(&[2, 4]), square[(first + 1) % 4] - square[(first + 2) % 4]),
            // False corners, on a letter or a seam.
            _ => {
                let step =
                    Vector2::new(heading.cos(), heading.sin()).cast::<f64>() * f64::from(random.uniform(0.3..0.9));
                (*random.choose(&[1, 1, 2, 4]), across * step.x + down * step.y)
            }
        };
        (first..first + moved).for_each(|corner| quad[corner % 4] += step);
        if rectify::corner_sines(&quad).iter().all(|&sine| sine > 0.2) {
            return quad;
        }
    }
    square.map(|corner| corner + across)
}

pub(super) fn illustrate(_: &Rejector, sample: &ValiditySample) -> Illustration {
    Illustration::new(sample.input.clone(), if sample.valid { "VALID" } else { "NO" })
}
