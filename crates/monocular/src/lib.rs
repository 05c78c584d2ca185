//! Capture of a person and their clothes from one video and its 2D keypoints (LiveCap, Habermann et
//! al. 2019).
//!
//! A rigged and coloured template is made from a scan of the actor, or from the video itself. In
//! each frame, the network [`nets::Lift`] turns the keypoints into joints in space, the template is
//! posed to fit those and the silhouette, and its surface is then deformed to fit the image.
//!
//! [`capture()`] turns a video into a take, as `embercap capture monocular` does:
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_monocular::{Options, Quality, capture};
//!
//! let mut options = Options::default();
//! options.keypoints = Some("dance_json".into());
//! options.scan = Some("actor.glb".into());
//!
//! let take = capture("dance.mp4", "my-take", &options, &Silent)?;
//! println!("the actor is {:.2} m tall", take.quality::<Quality>()?.height_m);
//! # Ok::<(), embercap_core::Error>(())
//! ```
//!
//! [`MonocularTracker`] does the same in memory, a frame at a time.

#![warn(missing_docs)]

mod capture;
pub mod eval;
pub mod nets;
mod options;
mod pipeline;
mod quality;
mod solve;
pub mod synth;

pub use self::capture::{MonocularActor, MonocularFrame, MonocularTracker};
pub use self::options::Options;
pub use self::pipeline::{MonocularMethod, capture};
pub use self::quality::{MaterialCounts, Quality, SilhouetteOverlap, SilhouetteQuality};
pub use self::solve::{MonocularSettings, PoseSettings, SurfaceSettings};
