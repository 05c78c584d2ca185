//! The names of the numbers that commands print, so that a misspelt one is noticed before any is computed.

use embercap_core::Result;
use embercap_core::settings::unknown;

// Dots part the levels of a name, and bars the choices at a level. `*` is any name, and `**` anything below.
const SUMMARY: &str = "mean|median|p95|p99|max";
const CORNERS: &str = "corners|recall|precision|missed|false_corners|unclear_corners|recall_with_unclear";
const POSE: &str = "mpjpe_mm|rms_pjpe_mm|mpmpe_mm|rms_pmpe_mm|map_50mm|mpjae_deg|rms_pjae_deg";
const FEET: &str = "points|mean_error_px|median_error_px|pck_5|pck_10";

/// Of the command that begins with these `words`.
fn patterns(words: &[&str]) -> String {
    match words {
        ["eval", "cornerdet", ..] => format!("images|{CORNERS} error_px.{SUMMARY}"),
        ["eval", "rejector", ..] => "images|crops|precision|recall|mirror_images_that_are_codes accepted.\
            rotations_and_mirror_images|rotations|mirror_images_that_are_no_code|mirror_images_that_are_codes"
            .into(),
        ["eval", "recog", ..] => "images|codes|accuracy|symbol_accuracy by_writing.*.codes|accuracy".into(),
        ["eval", "suit", ..] => format!(
            "images detection.{CORNERS} detection.error_px.{SUMMARY} squares|corners_of_squares.annotated|labelled|mislabelled"
        ),
        ["eval", "marker-pose", ..] => format!("clouds|{POSE} by_joint|by_action.*.{POSE} pck.**"),
        ["eval", "marker-label", ..] => "clouds|accuracy|ghost_recall by_action.*.accuracy".into(),
        ["eval", "lift", ..] => format!("windows|aligned_limb_error_mm|{POSE} by_joint|by_action.*.{POSE} pck.**"),
        ["eval", "foot", ..] => format!("feet|pck_step|{FEET} by_point.*.{FEET} pck.**"),
        ["eval", "take", ..] => format!(
            "frames|points|coverage|wrong_labels|body_joint_error_mm|finger_joint_error_mm|foot_error_mm \
             longest_loss_frames vertex_error_mm.all|loose|head aligned_limb_error_mm.{SUMMARY} \
             error_mm|reprojection_px|fit_mm|joint_error_mm|surface_error_mm.{SUMMARY} \
             filled.points filled.error_mm|step_mm.{SUMMARY} filled.never_seen.points|mean_error_mm \
             pose.{POSE} pose.by_joint|by_action.*.{POSE} pose.pck.** \
             beyond_limits_deg joint_error_through_time_mm.first_fifth|last_fifth|worst_frame \
             scans.views|points|right_period|coverage scans.distance_mm.{SUMMARY} \
             silhouette.overlap|deviation|images silhouette.by_camera.* people.**"
        ),
        ["train" | "bootstrap", ..] => {
            "step|steps best.step|seconds|learning_rate|training_loss|validation_loss best.metrics.*".into()
        }
        ["capture", ..] => "frames|rate quality|settings|people.**".into(),
        _ => "**".into(),
    }
}

/// Fails unless a `command` can print the number with this dotted `name`.
pub fn check(command: &str, name: &str) -> Result<()> {
    let patterns = patterns(&Vec::from_iter(command.split_whitespace())) + " seconds";
    let mut left: Vec<Vec<&str>> = patterns.split_whitespace().map(|pattern| pattern.split('.').collect()).collect();
    let levels: Vec<&str> = name.split('.').collect();
    for (depth, level) in levels.iter().enumerate() {
        let choices =
            Vec::from_iter(left.iter().filter_map(|pattern| pattern.get(depth)).flat_map(|own| own.split('|')));
        if choices.contains(&"**") {
            return Ok(());
        }
        left.retain(|own| own.get(depth).is_some_and(|own| own.split('|').any(|own| own == *level || own == "*")));
        if left.is_empty() {
            return Err(unknown(&format!("figure of `{command}`"), level, choices));
        }
    }
    match left.iter().map(|pattern| pattern.get(levels.len())).collect::<Option<Vec<_>>>() {
        Some(below) => Err(format!("`{name}` is no number, but holds {}", below[0].replace('|', ", ")).into()),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_checked_level_by_level() {
        for name in ["coverage", "filled.error_mm.p95", "silhouette.by_camera.left", "people.0.coverage", "seconds"] {
            check("eval take", name).unwrap();
        }
        let error = |name| check("eval take", name).unwrap_err().to_string();
        assert!(error("filled.eror_mm.p95").contains("did you mean `error_mm`"));
        assert!(error("error_mm").contains("holds mean, median"));
        assert!(error("coverage.mean").contains("`mean`"));
    }
}
