//! The contents of the built-in data files, which `README.md` describes and credits.

pub static ARUCO: &str = include_str!("aruco.txt");
pub static BODY: &[u8] = include_bytes!("body.safetensors");
pub static CMU41: &str = include_str!("marker-sets/cmu41.toml");
pub static SUIT_LAYOUT: &str = include_str!("suit-layout.json");
pub static VICON53: &str = include_str!("marker-sets/vicon53.toml");
