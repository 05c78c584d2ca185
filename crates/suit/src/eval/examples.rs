//! The annotated images that an evaluation runs on.

use std::path::PathBuf;

use rayon::prelude::*;

use embercap_core::random::Random;
use embercap_core::scene::{Annotation, Code, CodedSquare};
use embercap_core::vision::{GrayImage, Pyramid, rectify};
use embercap_core::{Observer, Result, Stage};
use embercap_io::annotation::AnnotatedImage;
use embercap_nn::Split;
use embercap_pipeline::eval::Evaluation;
use embercap_pipeline::report::join_paths;

use super::SuitEvaluation;
use crate::nets::data::{RequiredLabels, SuitData, find_usable_images};
use crate::synth::swatch::{Swatch, SwatchGenerator};

/// The annotated images that are predicted at once. They may be large.
const IMAGES_AT_ONCE: usize = 6;
const SWATCHES_AT_ONCE: usize = 256;

/// The images to evaluate on. The default is 2000 synthetic swatches.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct EvalData {
    /// Folders of annotated images. Without any, synthetic swatches are used.
    pub folders: Vec<PathBuf>,
    /// The number of synthetic swatches.
    pub samples: usize,
    /// The seed of the synthetic swatches.
    pub seed: u64,
}

impl Default for EvalData {
    fn default() -> Self {
        Self {
            folders: Vec::new(),
            samples: 2000,
            seed: 1,
        }
    }
}

/// An image with its truth.
pub struct Example {
    pub image: GrayImage,
    pub annotation: Annotation,
    /// Whether the image is itself the rectified crop of its one square.
    pub is_crop: bool,
    pub lettering_style: Option<String>,
}

impl Example {
    pub fn whole_image(image: GrayImage, annotation: Annotation) -> Self {
        Self {
            image,
            annotation,
            is_crop: false,
            lettering_style: None,
        }
    }

    /// Returns the upright crop of each annotated square.
    pub fn crops(&self) -> Vec<GrayImage> {
        let squares = &self.annotation.squares;
        if self.is_crop {
            return vec![self.image.clone(); squares.len()];
        }
        let pyramid = Pyramid::new(&self.image);
        let crop = |square: &CodedSquare| {
            rectify::rectify_from_pyramid(&pyramid, &square.corners, rectify::CROP_SIDE)
        };
        squares.iter().map(crop).collect()
    }

    /// Returns the code of each annotated square.
    pub fn codes(&self) -> impl Iterator<Item = Code> {
        self.annotation.squares.iter().map(|square| square.code)
    }
}

/// The examples of one evaluation, which are read or drawn when they are needed.
pub struct Examples<'a> {
    data: &'a EvalData,
    source: ExampleSource,
}

/// Synthetic swatches are of the test split, whose handwritings no run trains on.
enum ExampleSource {
    Annotated(Vec<AnnotatedImage>),
    CornerSwatches(SwatchGenerator),
    SquareSwatches(SwatchGenerator),
}

impl<'a> Examples<'a> {
    pub fn open(data: &'a EvalData, labels: RequiredLabels) -> Result<Self> {
        let generator = || SuitData::default().swatch_generator(labels, Split::Test, data.seed);
        let source = match labels {
            _ if !data.folders.is_empty() => {
                ExampleSource::Annotated(find_usable_images(&data.folders, labels)?)
            }
            RequiredLabels::Corners | RequiredLabels::WholeImage => {
                ExampleSource::CornerSwatches(generator()?)
            }
            RequiredLabels::Squares | RequiredLabels::Codes(_) => {
                ExampleSource::SquareSwatches(generator()?)
            }
        };
        Ok(Self { data, source })
    }

    /// Runs `predict` on a few examples at a time in parallel, and `score` on each in order, up to
    /// the first failure.
    pub fn predict_and_score<P: Send>(
        &self,
        predict: impl Fn(&Example) -> Result<P> + Sync,
        mut score: impl FnMut(&Example, P),
        observer: &dyn Observer,
    ) -> Result<()> {
        let count = self.count();
        let at_once = if matches!(self.source, ExampleSource::Annotated(_)) {
            IMAGES_AT_ONCE
        } else {
            SWATCHES_AT_ONCE
        };
        let load_and_predict = |index: usize| -> Result<(Example, P)> {
            let example = self.load(index)?;
            let prediction = predict(&example)?;
            Ok((example, prediction))
        };

        let stage = Stage::start(observer, "scoring", Some(count));
        for start in (0..count).step_by(at_once) {
            let results: Vec<_> = (start..count.min(start + at_once))
                .into_par_iter()
                .map(load_and_predict)
                .collect();
            for result in results {
                let (example, prediction) = result?;
                score(&example, prediction);
                stage.advance()?;
            }
        }
        Ok(())
    }

    /// Adds the name and the size of the data to the evaluation of a `subject`.
    pub fn to_suit_evaluation<M: Clone>(
        &self,
        subject: &'static str,
        evaluation: Evaluation<M>,
    ) -> SuitEvaluation<M> {
        let folders = &self.data.folders;
        let data_name = if folders.is_empty() {
            "synthetic swatches".to_owned()
        } else {
            join_paths(folders)
        };
        SuitEvaluation {
            subject,
            scores: evaluation.to_scores(data_name, self.count()),
            evaluation,
        }
    }

    fn count(&self) -> usize {
        match &self.source {
            ExampleSource::Annotated(images) => images.len(),
            ExampleSource::CornerSwatches(_) | ExampleSource::SquareSwatches(_) => {
                self.data.samples
            }
        }
    }

    fn load(&self, index: usize) -> Result<Example> {
        let mut random = Random::new("test example", &[self.data.seed, index as u64]);
        match &self.source {
            ExampleSource::Annotated(images) => {
                let annotated = &images[index];
                Ok(Example {
                    image: annotated.read_image()?,
                    annotation: annotated.annotation.clone(),
                    is_crop: annotated.is_crop,
                    lettering_style: annotated.lettering_style.clone(),
                })
            }
            ExampleSource::CornerSwatches(generator) => {
                let Swatch { image, annotation } = generator
                    .corner_swatch(&mut random)
                    .with_border_corners_unclear();
                Ok(Example::whole_image(image, annotation))
            }
            ExampleSource::SquareSwatches(generator) => {
                let (image, square) = generator.square_swatch(false, &mut random);
                Ok(Example::whole_image(
                    image,
                    Annotation {
                        squares: vec![square],
                        ..Annotation::default()
                    },
                ))
            }
        }
    }
}
