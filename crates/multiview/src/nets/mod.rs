//! The method's network, [`Foot`].
//!
//! ```no_run
//! use embercap_core::Device;
//! use embercap_multiview::nets::{Foot, predict_foot};
//! use embercap_nn::Model;
//!
//! let model = Model::<Foot>::pretrained(Device::Cpu)?;
//! for point in predict_foot(&model, "crop.png", &Default::default())?.points {
//!     println!("{}: {}, {}", point.name, point.x, point.y);
//! }
//! # Ok::<(), embercap_core::Error>(())
//! ```

pub(crate) mod foot;

pub use embercap_core::scene::LowerLeg;
pub use embercap_core::scene::keypoints::DetectedKeypoint;

pub use self::foot::{
    Foot, FootInput, FootKeypoints, FootPoint, FootPrediction, FootSample, LegOptions, predict_foot,
};

/// Lists the networks, for code that chooses one by name.
pub fn entries() -> Vec<Box<dyn embercap_nn::NetworkEntry>> {
    vec![embercap_nn::entry::<Foot>()]
}
