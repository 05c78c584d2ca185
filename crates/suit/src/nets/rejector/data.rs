//! RejectorNet's training data: valid crops, each beside rotated, mirrored and misplaced crops of
//! the same square.

use std::path::{Path, PathBuf};

use nalgebra::Vector2;
use serde_json::Value;

use embercap_core::random::Random;
use embercap_core::scene::Pixel;
use embercap_core::vision::{GrayImage, rectify};
use embercap_core::{Observer, Result};
use embercap_nn::convnet::CropView;
use embercap_nn::{Dataset, Model, Preset, Recipe, Split};

use super::{Rejector, ValiditySample};
use crate::nets::data::{RequiredLabels, SuitData, SwatchSource, jittered_crop};
use crate::predict::predict_validity;

/// The fraction of the synthetic squares that are blank, half written or partly hidden.
const ILLEGIBLE_FRACTION: f32 = 0.12;

impl Recipe for Rejector {
    type Data = SuitData;

    const SUMMARY: &str = "Accepts crops with a legible, upright code";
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
    ) -> Result<Dataset<ValiditySample>> {
        let view = self.view.clone();
        data.dataset(
            RequiredLabels::Squares,
            folders,
            split,
            seed,
            observer,
            move |source, random| draw_samples(&view, source, random),
        )
    }

    fn predict_file(model: &Model<Self>, path: &Path) -> Result<Value> {
        Ok(serde_json::to_value(predict_validity(model, path)?)?)
    }
}

/// Draws one illegible crop, or a valid crop and two invalid ones of the same square.
fn draw_samples(
    view: &CropView,
    source: &SwatchSource,
    random: &mut Random,
) -> Vec<ValiditySample> {
    let sample = |crop: &GrayImage, is_valid| ValiditySample {
        input: view.encode(crop),
        is_valid,
    };

    if let SwatchSource::Synthetic(generator) = source
        && random.chance(ILLEGIBLE_FRACTION)
    {
        let (image, square) = generator.square_swatch(true, random);
        return vec![sample(
            &jittered_crop(&image, &square.corners, random),
            false,
        )];
    }

    let (image, square) = source.square_swatch(random);
    let upright = jittered_crop(&image, &square.corners, random);
    // Upside down is the rotation that is most easily taken for upright.
    let rotated = upright.rotated(*random.choose(&[1, 2, 2, 2, 3]));
    let mirrored_or_misplaced = if random.chance(0.7) {
        upright
            .mirrored()
            .rotated(*random.choose(&[0, 0, 0, 0, 1, 2, 2, 2, 3]))
    } else {
        rectify::rectify(&image, &random_wrong_quad(&square.corners, random))
    };
    vec![
        sample(&upright, true),
        sample(&rotated, false),
        sample(&mirrored_or_misplaced, false),
    ]
}

/// Draws a convex, clockwise quad near a square that is not the square.
fn random_wrong_quad(square: &[Pixel; 4], random: &mut Random) -> [Pixel; 4] {
    const ATTEMPTS: usize = 20;

    let across = square[1] - square[0];
    let down = square[3] - square[0];
    for _ in 0..ATTEMPTS {
        let first = random.index(4);
        let heading = random.angle();
        let (moved_count, displacement) = if random.index(4) == 0 {
            // A neighbouring black square, or one that is stretched over a neighbour.
            (
                *random.choose(&[2, 4]),
                square[(first + 1) % 4] - square[(first + 2) % 4],
            )
        } else {
            // False corners, on a letter or a seam.
            let step = Vector2::new(heading.cos(), heading.sin()).cast::<f64>()
                * f64::from(random.uniform(0.3..0.9));
            (
                *random.choose(&[1, 1, 2, 4]),
                across * step.x + down * step.y,
            )
        };

        let mut quad = *square;
        for corner in first..first + moved_count {
            quad[corner % 4] += displacement;
        }
        if rectify::corner_sines(&quad).iter().all(|&sine| sine > 0.2) {
            return quad;
        }
    }
    square.map(|corner| corner + across)
}
