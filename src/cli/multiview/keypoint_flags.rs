//! The flags that `capture multiview` and `bootstrap` share.

use std::path::PathBuf;

use crate::KeypointLayout;
use crate::multiview::KeypointOptions;

#[derive(clap::Args)]
pub struct KeypointFlags {
    /// The layout of the keypoints [default: as the data shows]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<KeypointLayout>,
    /// The folder with each camera's keypoints [default: pose/ in INPUT]
    #[arg(long, value_name = "PATH")]
    pose: Option<PathBuf>,
    /// Capture so many people; several go to person-1/ and on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=50))]
    people: u8,
}

impl KeypointFlags {
    pub fn to_options(&self) -> KeypointOptions {
        let mut options = KeypointOptions::default();
        options.layout = self.keypoints;
        options.folder = self.pose.clone();
        options.people = self.people.into();
        options
    }
}
