//! Scores against known truth.

mod confusion;
pub mod limbs;
pub mod pose;
mod scans;
mod surface;
pub mod take;
mod tracks;
mod vertices;

pub use confusion::Confusion;
pub use tracks::Errors;

use embercap_core::vision::GrayImage;

/// What an evaluation finds.
pub struct Evaluation {
    /// Named figures; an object.
    pub figures: serde_json::Value,
    pub confusion: Option<Confusion>,
    pub worst: Gallery,
}

/// The worst errors, as pictures with captions, in bounded memory.
#[derive(Default)]
pub struct Gallery(Vec<(f64, GrayImage, String)>);

impl Gallery {
    const SIZE: usize = 48;

    /// `picture` is drawn only if the error is among the worst so far.
    pub fn offer(&mut self, badness: f64, picture: impl FnOnce() -> (GrayImage, String)) {
        let rank = self.0.partition_point(|other| other.0 >= badness);
        if rank < Self::SIZE {
            let (image, caption) = picture();
            self.0.insert(rank, (badness, image, caption));
            self.0.truncate(Self::SIZE);
        }
    }

    /// The worst first.
    pub fn into_pictures(self) -> Vec<(GrayImage, String)> {
        self.0.into_iter().map(|(_, image, caption)| (image, caption)).collect()
    }
}
