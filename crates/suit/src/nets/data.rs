//! The data settings and sources that the three suit networks share.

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
use embercap_nn::{Dataset, Split};

use super::annotated::Photographs;
use crate::synth::lettering::Lettering;
use crate::synth::swatch::{Swatch, SwatchGenerator};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SuitData {
    /// Of the training samples, when there are annotated images too.
    synthetic_share: f64,
    /// Of the annotated images, held out.
    validation_share: f64,
    /// With fewer annotated images than this, none can be spared, and validation repeats them.
    hold_out_from: usize,
    /// Whether annotated images are warped and degraded.
    augment: bool,
    /// Folders or files of fonts.
    fonts: Vec<PathBuf>,
    /// Of the synthetic codes, when there are fonts.
    font_share: f64,
}

impl Default for SuitData {
    fn default() -> Self {
        Self {
            synthetic_share: 0.5,
            validation_share: 0.15,
            hold_out_from: 0,
            augment: true,
            fonts: Vec::new(),
            font_share: 0.3,
        }
    }
}

/// Where pictures of cloth come from.
pub(super) enum Cloth {
    Synthetic(SwatchGenerator),
    Annotated(Photographs),
}

impl Cloth {
    pub fn with_corners(&self, random: &mut Random) -> Swatch {
        match self {
            Self::Synthetic(swatches) => swatches.corner_swatch(random),
            Self::Annotated(photographs) => photographs.with_corners(random),
        }
    }

    pub fn with_square(&self, random: &mut Random) -> (GrayImage, CodedSquare) {
        match self {
            Self::Synthetic(swatches) => swatches.square_swatch(false, random),
            Self::Annotated(photographs) => photographs.with_square(random),
        }
    }
}

/// What a network learns from.
#[derive(Clone, Copy)]
pub enum Needs<'a> {
    Corners,
    /// Whole images, even those with no corner.
    Scenes,
    Squares,
    Codes(&'a Alphabet),
}

impl<'a> Needs<'a> {
    pub fn alphabet(self) -> Option<&'a Alphabet> {
        if let Self::Codes(alphabet) = self { Some(alphabet) } else { None }
    }
}

impl SuitData {
    pub(super) fn check(&self) -> Result<()> {
        require_fraction(self.synthetic_share, "data.synthetic_share")?;
        require_fraction(self.validation_share, "data.validation_share")?;
        require_fraction(self.font_share, "data.font_share")
    }

    pub fn swatches(&self, alphabet: &Alphabet, split: Split, seed: u64) -> Result<SwatchGenerator> {
        Ok(SwatchGenerator {
            lettering: Lettering::new(alphabet, &self.fonts, mix_seeds(&[seed, split as u64]))?,
            font_fraction: self.font_share as f32,
        })
    }

    /// Validation uses held-out images where there are some, since they are what the user cares for.
    pub(super) fn sources<S: Send + 'static>(
        &self,
        needs: Needs,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
        samples: impl Fn(&Cloth, &mut Random) -> Vec<S> + Clone + Send + Sync + 'static,
    ) -> Result<Dataset<S>> {
        let all = usable_images(folders, needs)?;
        let is_trained_on =
            BTreeSet::from_iter(all.iter().map(|image| &image.original_image)).len() < self.hold_out_from;
        let images = if is_trained_on { all } else { self.split(all, split, seed) };
        let synthetic_share = match split {
            _ if images.is_empty() => 1.0,
            Split::Training => self.synthetic_share,
            Split::Validation | Split::Test => 0.0,
        };
        let source = |weight: f64, cloth| {
            let samples = samples.clone();
            (weight as f32, Dataset::from_groups(move |random| samples(&cloth, random)))
        };
        let mut sources = Vec::new();
        if synthetic_share > 0.0 {
            let alphabet = needs.alphabet().cloned().unwrap_or_default();
            sources.push(source(synthetic_share, Cloth::Synthetic(self.swatches(&alphabet, split, seed)?)));
        }
        if synthetic_share < 1.0 {
            let photographs = Photographs::read(&images, self.augment && split == Split::Training)?;
            sources.push(source(1.0 - synthetic_share, Cloth::Annotated(photographs)));
            if is_trained_on && split == Split::Validation {
                observer.warn("with so few images all are trained on, and validation repeats them; `eval` on others is the real test");
            }
        }
        Ok(Dataset::mix(sources))
    }

    /// By image, never by crop of an image.
    fn split(&self, mut images: Vec<AnnotatedImage>, split: Split, seed: u64) -> Vec<AnnotatedImage> {
        let mut seen = BTreeSet::new();
        let wholes = images
            .iter()
            .map(|image| image.original_image.clone())
            .filter(|whole| seen.insert(whole.clone()))
            .collect();
        let wholes = BTreeSet::from_iter(embercap_nn::hold_out(wholes, self.validation_share, split, seed));
        images.retain(|image| wholes.contains(&image.original_image));
        images
    }
}

/// The annotated images in `folders` that have what is needed. Fails with a list of all faulty annotations.
pub fn usable_images(folders: &[PathBuf], needs: Needs) -> Result<Vec<AnnotatedImage>> {
    let mut images = AnnotationSet::find(folders, AnnotationConstraints { alphabet: needs.alphabet(), layout: None })?
        .into_valid_images()?;
    let (wanted, has_some): (_, fn(&AnnotatedImage) -> bool) = match needs {
        Needs::Corners => ("corners", |image| !image.annotation.corners.is_empty()),
        Needs::Scenes => ("whole images", |image| !image.is_crop),
        Needs::Squares | Needs::Codes(_) => ("coded squares", |image| !image.annotation.squares.is_empty()),
    };
    images.retain(has_some);
    if let Some(folder) = folders.iter().find(|folder| !images.iter().any(|image| image.comes_from(folder))) {
        return Err(Error::at(folder, format!("has no annotated {wanted}")));
    }
    Ok(images)
}

/// The crop of a quad whose corners are a little off, as a detector's are.
pub fn jittered_crop(image: &GrayImage, quad: &[Pixel; 4], random: &mut Random) -> GrayImage {
    let shortest = rectify::side_lengths(quad).into_iter().fold(f64::MAX, f64::min);
    let deviation = random.uniform(0.005..0.04) * shortest as f32;
    rectify::rectify(
        image,
        &quad.map(|corner| corner + Vector2::new(random.normal(deviation), random.normal(deviation)).cast()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_image_is_in_both_splits_nor_are_its_crops() {
        let wholes = |split| -> Vec<PathBuf> {
            let crops = (0..60).map(|crop| AnnotatedImage {
                path: crop.to_string().into(),
                lettering_style: None,
                annotation: Default::default(),
                is_crop: true,
                original_image: (crop % 20).to_string().into(),
                annotation_path: PathBuf::new(),
                search_folder: PathBuf::new(),
            });
            SuitData::default().split(crops.collect(), split, 3).into_iter().map(|crop| crop.original_image).collect()
        };
        let (training, validation) = (wholes(Split::Training), wholes(Split::Validation));
        assert_eq!((training.len(), validation.len()), (3 * 17, 3 * 3));
        assert!(validation.iter().all(|path| !training.contains(path)));
    }
}
