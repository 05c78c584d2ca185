//! The annotated pictures that an evaluation runs on.

use std::path::PathBuf;

use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::Annotation;
use embercap_core::vision::GrayImage;
use embercap_io::annotation::AnnotatedImage;
use embercap_nn::Split;

use crate::nets::data::{Needs, SuitData, usable_images};
use crate::synth::swatch::SwatchGenerator;

pub enum Examples {
    Annotated(Vec<AnnotatedImage>),
    /// Of the test split, whose hands no run trains on.
    Synthetic {
        swatches: SwatchGenerator,
        seed: u64,
        count: usize,
        with_corners: bool,
    },
}

pub struct Example {
    pub image: GrayImage,
    pub annotation: Annotation,
    /// The image is itself the rectified crop of its one square.
    pub is_crop: bool,
    pub writing: Option<String>,
}

impl Examples {
    /// The images in `folders`, or without any, `count` synthetic swatches.
    pub fn new(folders: &[PathBuf], needs: Needs, count: usize, seed: u64) -> Result<Self> {
        if !folders.is_empty() {
            return usable_images(folders, needs).map(Self::Annotated);
        }
        let alphabet = needs.alphabet().cloned().unwrap_or_default();
        Ok(Self::Synthetic {
            swatches: SuitData::default().swatches(&alphabet, Split::Test, seed)?,
            seed,
            count,
            with_corners: matches!(needs, Needs::Scenes),
        })
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Annotated(images) => images.len(),
            Self::Synthetic { count, .. } => *count,
        }
    }

    fn get(&self, index: usize) -> Result<Example> {
        match self {
            Self::Annotated(images) => Ok(Example {
                image: images[index].read_image()?,
                annotation: images[index].annotation.clone(),
                is_crop: images[index].is_crop,
                writing: images[index].lettering_style.clone(),
            }),
            Self::Synthetic { swatches, seed, with_corners, .. } => {
                let mut random = Random::new("test example", &[*seed, index as u64]);
                if *with_corners {
                    let swatch = swatches.corner_swatch(&mut random).with_border_corners_unclear();
                    return Ok(Example {
                        image: swatch.image,
                        annotation: swatch.annotation,
                        is_crop: false,
                        writing: None,
                    });
                }
                let (image, square) = swatches.square_swatch(false, &mut random);
                Ok(Example {
                    image,
                    annotation: Annotation { squares: vec![square], ..Annotation::default() },
                    is_crop: false,
                    writing: None,
                })
            }
        }
    }

    /// Runs `predict` on a few examples at a time in parallel, and `score` on each in order, up to the first failure.
    pub(super) fn for_each<P: Send>(
        &self,
        predict: impl Fn(&Example) -> Result<P> + Sync,
        mut score: impl FnMut(&Example, P),
        stepped: &dyn Fn(),
    ) -> Result<()> {
        let at_once = if let Self::Annotated(_) = self { 6 } else { 256 };
        for first in (0..self.count()).step_by(at_once) {
            let indices = (first..self.count().min(first + at_once)).into_par_iter();
            let predicted = |index| self.get(index).and_then(|example| Ok((predict(&example)?, example)));
            for result in indices.map(predicted).collect::<Vec<_>>() {
                let (prediction, example) = result?;
                score(&example, prediction);
                stepped();
            }
        }
        Ok(())
    }
}
