//! The marker networks, and the data that they learn from.
//!
//! [`MarkerLabel`] says which marker each point of a cloud is. [`MarkerPose`] regresses every
//! marker and joint.

mod cloud_frame;
mod data;
mod labelled_trial;
mod marker_label;
mod marker_pose;
mod model_for_set;
mod vocabulary;

use embercap_nn::{NetworkEntry, entry};

pub use self::data::CloudData;
pub(crate) use self::labelled_trial::LabelledTrial;
pub(crate) use self::marker_label::region_probabilities;
pub use self::marker_label::{CloudView, LabelLogits, LabelProbabilities, MarkerLabel};
pub use self::marker_pose::{MarkerPose, PoseEstimate};
pub(crate) use self::model_for_set::{MarkerNetwork, ModelForSet};
pub use self::vocabulary::MarkerVocabulary;

/// Lists the networks, for the commands.
pub fn entries() -> Vec<Box<dyn NetworkEntry>> {
    vec![entry::<MarkerPose>(), entry::<MarkerLabel>()]
}
