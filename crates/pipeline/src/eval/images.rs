//! The result of scoring a network or a pipeline on annotated images.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::vision::GrayImage;

use super::Confusion;

/// What an evaluation on images finds.
pub struct Evaluation<M> {
    /// The metrics, which serialise as an object.
    pub metrics: M,
    /// The confusion matrix, if the images are classified.
    pub confusion: Option<Confusion>,
    /// Pictures of the worst errors.
    pub worst: Gallery,
}

impl<M: Clone> Evaluation<M> {
    /// Returns the scores as they are printed and stored, with the name of the `data` and the
    /// number of `images`.
    pub fn to_scores(&self, data: impl Into<String>, images: usize) -> ImageScores<M> {
        ImageScores {
            data: data.into(),
            images,
            metrics: self.metrics.clone(),
            confusion: self.confusion.clone(),
        }
    }
}

/// The metrics of an [`Evaluation`], with the data that they were measured on.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ImageScores<M> {
    /// Where the images came from.
    pub data: String,
    /// The number of images.
    pub images: usize,
    /// The metrics of the network or pipeline.
    #[serde(flatten)]
    pub metrics: M,
    /// The confusion matrix, if the images are classified.
    pub confusion: Option<Confusion>,
}

/// The worst errors, as pictures with captions, in bounded memory.
#[derive(Default)]
pub struct Gallery {
    /// The worst first.
    entries: Vec<GalleryEntry>,
}

struct GalleryEntry {
    error: f64,
    image: GrayImage,
    caption: String,
}

impl Gallery {
    const MAX_PICTURES: usize = 48;

    /// Keeps a picture and its caption if the `error` is among the worst so far. Only then is
    /// `draw` called.
    pub fn keep_if_among_worst(&mut self, error: f64, draw: impl FnOnce() -> (GrayImage, String)) {
        let rank = self.entries.partition_point(|entry| entry.error >= error);
        if rank < Self::MAX_PICTURES {
            let (image, caption) = draw();
            self.entries.insert(
                rank,
                GalleryEntry {
                    error,
                    image,
                    caption,
                },
            );
            self.entries.truncate(Self::MAX_PICTURES);
        }
    }

    /// Returns the pictures with their captions, the worst first.
    pub fn into_pictures(self) -> Vec<(GrayImage, String)> {
        self.entries
            .into_iter()
            .map(|entry| (entry.image, entry.caption))
            .collect()
    }
}
