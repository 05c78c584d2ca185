//! `eval lift`.

use std::path::PathBuf;

use serde_json::json;

use super::output::{check_output, listed_paths, write_pose_scores};
use crate::base::Result;
use crate::cli::context::Context;
use crate::cli::joined;
use crate::data::lift::find_motions;
use crate::eval::lift::evaluate;
use crate::nets::lift::Lift;
use crate::nets::{Checkpoint, Network};
use crate::report::pose;

#[derive(clap::Args)]
pub struct Windows {
    /// BVH or AMC motions, of which keypoints are made; may be repeated [default: the built-in exercises]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the figures and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of windows of keypoints
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the bodies, the cameras and the detector
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The keypoints have no noise, gaps or swapped sides
    #[arg(long)]
    clean: bool,
}

impl Windows {
    pub fn score(&self, context: &Context) -> Result<()> {
        check_output(self.out.as_deref(), context)?;
        let network = Checkpoint::or_shipped::<Lift>(self.checkpoint.as_deref())?.load(context.device)?;
        let places = listed_paths(&self.data);
        let places = if places.is_empty() { places } else { format!(", moved by {places}") };
        let data = format!("{}synthetic keypoints{places}", if self.clean { "clean " } else { "" });
        let figures =
            evaluate(&network, &find_motions(&self.data)?, self.samples as usize, (!self.clean).into(), self.seed)?;
        let scores = joined(json!({ "data": data }), figures);
        write_pose_scores(self.out.as_deref(), Lift::NAME, &scores, None, context)?;
        context.print(&scores, || pose::text(&scores))
    }
}
