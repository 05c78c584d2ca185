pub mod cloud_frame;
pub mod data;
pub mod marker_label;
pub mod marker_pose;
pub mod vocabulary;

/// Lists the networks, for the commands.
pub fn entries() -> Vec<Box<dyn embercap_nn::NetworkEntry>> {
    vec![embercap_nn::entry::<marker_pose::MarkerPose>(), embercap_nn::entry::<marker_label::MarkerLabel>()]
}
