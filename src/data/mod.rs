//! Samples for each network, from annotations or from `synth`, and batches of them.
//!
//! A network joins the training framework by implementing [`Trainable`] in a file of this folder.

mod annotated;
pub mod clouds;
mod cornerdet;
pub mod foot;
pub mod lift;
mod loader;
mod marker_label;
mod marker_pose;
mod recog;
mod rejector;
mod suit;

use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use loader::{Loader, Source};
pub use suit::{Needs, SuitData, usable_images};

use crate::base::Result;
use crate::base::random::Random;
use crate::nets::Network;
use crate::vision::GrayImage;

/// Splits share no image, hand or random number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Split {
    Training,
    Validation,
    Test,
}

/// The part of some files that belongs to a split. At least one is left to train on.
fn hold_out<T>(mut files: Vec<T>, share: f64, split: Split, seed: u64) -> Vec<T> {
    Random::new("split", &[seed]).shuffle(&mut files);
    let held_out = ((files.len() as f64 * share).ceil() as usize).min(files.len().saturating_sub(1));
    let training = files.split_off(held_out);
    if split == Split::Training { training } else { files }
}

/// A picture of dots, each with its brightness. Their places run from −0.5 to 0.5, with y down.
fn dotted(dots: impl IntoIterator<Item = ([f32; 2], f32)>) -> GrayImage {
    const SIDE: usize = 96;
    let mut picture = GrayImage::filled(SIDE, SIDE, 0.0);
    for (place, level) in dots {
        let [x, y] = place.map(|own| (((own + 0.5) * SIDE as f32) as usize).min(SIDE - 2));
        [0, 1, SIDE, SIDE + 1].iter().for_each(|step| picture.pixels_mut()[y * SIDE + x + step] = level);
    }
    picture
}

pub trait Trainable: Network {
    /// The `[data]` table of its settings.
    type Data: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync;

    /// Whole settings files, by name. The first is the default. One may be `based_on` another.
    const PRESETS: &[(&str, &str)];

    /// Fails if a setting is out of range. It reads no files.
    fn check(&self, data: &Self::Data) -> Result<()>;

    /// The sources of a split, from the user's annotated `folders` and from `synth`.
    fn sources(
        &self,
        data: &Self::Data,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<Self::Sample>>>;

    /// A sample as a picture with a caption, for the contact sheet.
    fn illustrate(&self, sample: &Self::Sample) -> (GrayImage, String);
}
