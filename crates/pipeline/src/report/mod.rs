//! The reports of takes and of scores: pages, files and text.

mod matrix;
mod pose;
mod score_files;
mod scores;
mod table;
pub mod take;
mod text;

pub(crate) use self::score_files::write_take_scores;
pub use self::score_files::{
    check_score_folder, join_paths, write_image_scores, write_pose_scores, write_scores,
};
pub use self::text::{brief_take_metrics, image_scores_text, metrics_text, pose_scores_text};
