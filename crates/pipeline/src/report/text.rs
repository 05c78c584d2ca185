//! Scores as text for a terminal.

use serde::Serialize;
use serde_json::{Value, json};

use embercap_report::metric_table;

use super::{pose, table};
use crate::eval::{ImageScores, TakeMetrics};

/// Returns a line for each metric that is not null, indented by its depth.
pub fn metrics_text(metrics: &impl Serialize) -> String {
    metric_table::format_metrics(&json!(metrics))
}

/// Returns the metrics of some images, followed by their confusion matrix.
pub fn image_scores_text<M: Serialize>(scores: &ImageScores<M>) -> String {
    let mut metrics = json!(scores);
    metrics["confusion"] = Value::Null;
    let confusion = scores
        .confusion
        .as_ref()
        .map(table::confusion_text)
        .unwrap_or_default();
    format!("{}\n{confusion}", metrics_text(&metrics))
}

/// Returns the totals of scores that hold flattened pose metrics, followed by their tables by joint
/// and by action.
pub fn pose_scores_text(scores: &impl Serialize) -> String {
    pose::text(&json!(scores))
}

/// Returns a take's metrics without the tables and curves of its pose, for [`metrics_text`].
pub fn brief_take_metrics(metrics: &TakeMetrics) -> Value {
    let mut brief = json!(metrics);
    if metrics.pose.is_some() {
        brief["pose"] = pose::totals(&brief["pose"]);
    }
    brief
}
