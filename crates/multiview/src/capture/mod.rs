//! The stages of a capture: its inputs, the fit of its people, and their takes.

mod captured_person;
mod clouds;
mod feet;
mod flow;
mod foot_labels;
mod input;
mod rig_checks;
mod scene_fit;
mod take_files;
mod videos;

pub use self::clouds::CloudFiles;
pub use self::foot_labels::{LabelCounts, label_feet};
pub use self::input::{MultiviewInput, read_keypoints};
pub use self::scene_fit::{FittedPerson, KeypointSequence, SceneFit};
pub use self::take_files::write_person;
pub use crate::capture::captured_person::CapturedPerson;

use embercap_core::scene::Pixel;
use embercap_core::vision::GrayImage;

fn is_in_image(pixel: &Pixel, image: &GrayImage) -> bool {
    (0.0..image.width() as f64).contains(&pixel.x)
        && (0.0..image.height() as f64).contains(&pixel.y)
}
