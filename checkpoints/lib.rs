//! The bytes of the shipped checkpoints. A model card lies beside each file.

pub static CORNERDET: &[u8] = include_bytes!("cornerdet.safetensors");
pub static FOOT: &[u8] = include_bytes!("foot.safetensors");
pub static LIFT: &[u8] = include_bytes!("lift.safetensors");
pub static MARKER_LABEL: &[u8] = include_bytes!("marker-label.safetensors");
pub static MARKER_POSE: &[u8] = include_bytes!("marker-pose.safetensors");
pub static RECOG: &[u8] = include_bytes!("recog.safetensors");
pub static REJECTOR: &[u8] = include_bytes!("rejector.safetensors");
