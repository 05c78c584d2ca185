//! The data settings and sources that the three networks share.

use std::collections::BTreeSet;
use std::path::PathBuf;

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use embercap_core::random::{Random, mix_seeds};
use embercap_core::scene::{Alphabet, CodedSquare, Pixel};
use embercap_core::settings::require_fraction;
use embercap_core::vision::{GrayImage, rectify};
use embercap_core::{Error, Observer, Result};
use embercap_io::annotation::{AnnotatedImage, AnnotationConstraints, AnnotationSet};
use embercap_nn::{Dataset, Split, hold_out};

use super::photographs::Photographs;
use crate::synth::lettering::Lettering;
use crate::synth::swatch::{Swatch, SwatchGenerator};

/// The `[data]` table in the training settings of the suit's networks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SuitData {
    /// The fraction of the training samples that are synthetic, when there are annotated images
    /// too.
    #[serde(rename = "synthetic_share")]
    synthetic_fraction: f64,
    /// The fraction of the annotated images that are held out.
    #[serde(rename = "validation_share")]
    validation_fraction: f64,
    /// With fewer annotated images than this, none can be spared, and validation repeats them.
    #[serde(rename = "hold_out_from")]
    min_images_to_hold_out: usize,
    /// Whether annotated images are warped and degraded.
    augment: bool,
    /// Folders or files of fonts.
    fonts: Vec<PathBuf>,
    /// The fraction of the synthetic codes that are printed, when there are fonts.
    #[serde(rename = "font_share")]
    font_fraction: f64,
}

impl Default for SuitData {
    fn default() -> Self {
        Self {
            synthetic_fraction: 0.5,
            validation_fraction: 0.15,
            min_images_to_hold_out: 0,
            augment: true,
            fonts: Vec::new(),
            font_fraction: 0.3,
        }
    }
}

/// Where pictures of cloth come from.
pub enum SwatchSource {
    Synthetic(SwatchGenerator),
    Annotated(Photographs),
}

impl SwatchSource {
    pub fn corner_swatch(&self, random: &mut Random) -> Swatch {
        match self {
            Self::Synthetic(generator) => generator.corner_swatch(random),
            Self::Annotated(photographs) => photographs.corner_swatch(random),
        }
    }

    pub fn square_swatch(&self, random: &mut Random) -> (GrayImage, CodedSquare) {
        match self {
            Self::Synthetic(generator) => generator.square_swatch(false, random),
            Self::Annotated(photographs) => photographs.square_swatch(random),
        }
    }
}

/// What an annotated image must have to be of use to a network.
#[derive(Clone, Copy)]
pub enum RequiredLabels<'a> {
    Corners,
    /// A whole image and not a crop. It need have no corner.
    WholeImage,
    Squares,
    /// Squares whose codes are of this alphabet.
    Codes(&'a Alphabet),
}

impl<'a> RequiredLabels<'a> {
    fn alphabet(self) -> Option<&'a Alphabet> {
        if let Self::Codes(alphabet) = self {
            Some(alphabet)
        } else {
            None
        }
    }

    fn are_in(self, image: &AnnotatedImage) -> bool {
        match self {
            Self::Corners => !image.annotation.corners.is_empty(),
            Self::WholeImage => !image.is_crop,
            Self::Squares | Self::Codes(_) => !image.annotation.squares.is_empty(),
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Corners => "corners",
            Self::WholeImage => "whole images",
            Self::Squares | Self::Codes(_) => "coded squares",
        }
    }
}

impl SuitData {
    pub(super) fn validate(&self) -> Result<()> {
        require_fraction(self.synthetic_fraction, "data.synthetic_share")?;
        require_fraction(self.validation_fraction, "data.validation_share")?;
        require_fraction(self.font_fraction, "data.font_share")
    }

    /// Returns the generator of a split's synthetic swatches. No two splits share a handwriting.
    pub(crate) fn swatch_generator(
        &self,
        labels: RequiredLabels,
        split: Split,
        seed: u64,
    ) -> Result<SwatchGenerator> {
        let alphabet = labels.alphabet().cloned().unwrap_or_default();
        Ok(SwatchGenerator {
            lettering: Lettering::new(&alphabet, &self.fonts, mix_seeds(&[seed, split as u64]))?,
            font_fraction: self.font_fraction as f32,
        })
    }

    /// Mixes the samples that `draw` makes of synthetic swatches and of the images in `folders`.
    /// Validation uses held-out images alone where there are some, since they are what the user
    /// cares for.
    pub(super) fn dataset<S: Send + 'static>(
        &self,
        labels: RequiredLabels,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
        draw: impl Fn(&SwatchSource, &mut Random) -> Vec<S> + Clone + Send + Sync + 'static,
    ) -> Result<Dataset<S>> {
        let all_images = find_usable_images(folders, labels)?;
        let originals: BTreeSet<&PathBuf> = all_images
            .iter()
            .map(|image| &image.original_image)
            .collect();
        let trains_on_all = originals.len() < self.min_images_to_hold_out;
        let images = if trains_on_all {
            all_images
        } else {
            self.images_of_split(all_images, split, seed)
        };

        let synthetic_fraction = match split {
            _ if images.is_empty() => 1.0,
            Split::Training => self.synthetic_fraction,
            Split::Validation | Split::Test => 0.0,
        };
        let weighted_part = |weight: f64, source: SwatchSource| {
            let draw = draw.clone();
            (
                weight as f32,
                Dataset::from_groups(move |random| draw(&source, random)),
            )
        };

        let mut parts = Vec::new();
        if synthetic_fraction > 0.0 {
            let generator = self.swatch_generator(labels, split, seed)?;
            parts.push(weighted_part(
                synthetic_fraction,
                SwatchSource::Synthetic(generator),
            ));
        }
        if synthetic_fraction < 1.0 {
            let photographs = Photographs::read(&images, self.augment && split == Split::Training)?;
            parts.push(weighted_part(
                1.0 - synthetic_fraction,
                SwatchSource::Annotated(photographs),
            ));
            if trains_on_all && split == Split::Validation {
                observer.warn(
                    "with so few images all are trained on, and validation repeats them; `eval` on others is the real test",
                );
            }
        }
        Ok(Dataset::mix(parts))
    }

    /// Returns the images of a split. The crops of one image stay together.
    fn images_of_split(
        &self,
        mut images: Vec<AnnotatedImage>,
        split: Split,
        seed: u64,
    ) -> Vec<AnnotatedImage> {
        let mut seen = BTreeSet::new();
        let mut originals = Vec::new();
        for image in &images {
            if seen.insert(&image.original_image) {
                originals.push(image.original_image.clone());
            }
        }

        let kept: BTreeSet<PathBuf> = hold_out(originals, self.validation_fraction, split, seed)
            .into_iter()
            .collect();
        images.retain(|image| kept.contains(&image.original_image));
        images
    }
}

/// Returns the annotated images in `folders` that have the `labels`. Fails with a list of all
/// faulty annotations.
pub fn find_usable_images(
    folders: &[PathBuf],
    labels: RequiredLabels,
) -> Result<Vec<AnnotatedImage>> {
    let constraints = AnnotationConstraints {
        alphabet: labels.alphabet(),
        layout: None,
    };
    let mut images = AnnotationSet::find(folders, constraints)?.into_valid_images()?;
    images.retain(|image| labels.are_in(image));

    for folder in folders {
        if !images.iter().any(|image| image.comes_from(folder)) {
            return Err(Error::at(
                folder,
                format!("has no annotated {}", labels.description()),
            ));
        }
    }
    Ok(images)
}

/// Rectifies a quad whose corners are a little off, as a detector's are.
pub fn jittered_crop(image: &GrayImage, quad: &[Pixel; 4], random: &mut Random) -> GrayImage {
    let shortest_side = rectify::side_lengths(quad)
        .into_iter()
        .fold(f64::MAX, f64::min);
    let deviation = random.uniform(0.005..0.04) * shortest_side as f32;
    let jittered = quad.map(|corner| {
        corner + Vector2::new(random.normal(deviation), random.normal(deviation)).cast()
    });
    rectify::rectify(image, &jittered)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Splits three crops of each of twenty images, and returns the image of each crop in the
    /// split.
    fn originals_in(split: Split) -> Vec<PathBuf> {
        let crops = (0..60).map(|crop| AnnotatedImage {
            path: crop.to_string().into(),
            lettering_style: None,
            annotation: Default::default(),
            is_crop: true,
            original_image: (crop % 20).to_string().into(),
            annotation_path: PathBuf::new(),
            search_folder: PathBuf::new(),
        });
        let kept = SuitData::default().images_of_split(crops.collect(), split, 3);
        kept.into_iter().map(|crop| crop.original_image).collect()
    }

    #[test]
    fn no_image_is_in_both_splits_nor_are_its_crops() {
        let training = originals_in(Split::Training);
        let validation = originals_in(Split::Validation);
        assert_eq!(training.len(), 3 * 17);
        assert_eq!(validation.len(), 3 * 3);
        assert!(validation.iter().all(|path| !training.contains(path)));
    }
}
