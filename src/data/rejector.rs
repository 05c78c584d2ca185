//! Valid crops, each beside turned, mirrored and misplaced crops of the same square.

use std::path::PathBuf;

use nalgebra::Vector2;

use super::suit::{Cloth, Needs, SuitData, jittered_crop};
use super::{Source, Split, Trainable};
use crate::base::Result;
use crate::base::random::Random;
use crate::nets::rejector::{Rejector, ValiditySample};
use crate::scene::Pixel;
use crate::vision::{GrayImage, rectify};

/// Of the synthetic squares: blank, half written or partly hidden.
const SPOILT_SHARE: f32 = 0.12;

impl Trainable for Rejector {
    type Data = SuitData;

    const PRESETS: &[(&str, &str)] = &[
        ("shipped", include_str!("presets/rejector.toml")),
        ("paper", include_str!("presets/rejector-paper.toml")),
        ("fine-tune", include_str!("presets/rejector-fine-tune.toml")),
    ];

    fn check(&self, data: &SuitData) -> Result<()> {
        data.check()
    }

    fn sources(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<ValiditySample>>> {
        let view = self.view.clone();
        data.sources(Needs::Squares, folders, split, seed, move |cloth, random| {
            crops(cloth, random)
                .into_iter()
                .map(|(crop, valid)| ValiditySample { input: view.encode(&crop), valid })
                .collect()
        })
    }

    fn illustrate(&self, sample: &ValiditySample) -> (GrayImage, String) {
        (sample.input.clone(), if sample.valid { "VALID" } else { "NO" }.into())
    }
}

fn crops(cloth: &Cloth, random: &mut Random) -> Vec<(GrayImage, bool)> {
    if let Cloth::Synthetic(swatches) = cloth
        && random.chance(SPOILT_SHARE)
    {
        let (image, square) = swatches.with_square(true, random);
        return vec![(jittered_crop(&image, &square.corners, random), false)];
    }
    let (image, square) = cloth.with_square(random);
    let upright = jittered_crop(&image, &square.corners, random);
    // Upside down is the turn most easily taken for upright.
    let turned = upright.turned(*random.pick(&[1, 2, 2, 2, 3]));
    let other = if random.chance(0.7) {
        upright.mirrored().turned(*random.pick(&[0, 0, 0, 0, 1, 2, 2, 2, 3]))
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
        let (first, heading) = (random.below(4), random.angle());
        let (moved, step) = match random.below(4) {
            // A neighbouring black square, or one stretched over a neighbour.
            0 => (*random.pick(&[2, 4]), square[(first + 1) % 4] - square[(first + 2) % 4]),
            // False corners, on a letter or a seam.
            _ => {
                let step =
                    Vector2::new(heading.cos(), heading.sin()).cast::<f64>() * f64::from(random.uniform(0.3..0.9));
                (*random.pick(&[1, 1, 2, 4]), across * step.x + down * step.y)
            }
        };
        (first..first + moved).for_each(|corner| quad[corner % 4] += step);
        if rectify::corner_sines(&quad).iter().all(|&sine| sine > 0.2) {
            return quad;
        }
    }
    square.map(|corner| corner + across)
}
