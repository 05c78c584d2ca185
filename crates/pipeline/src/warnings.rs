//! The wording that the methods' warnings share.

use std::fmt::Display;

use embercap_core::text::format_list;

/// Returns a warning such as "2 frame(s) have nobody in them: 7, 8", unless there are no `items`.
pub fn count_warning<T: Display>(items: &[T], description: &str) -> Option<String> {
    (!items.is_empty()).then(|| format!("{} {description}: {}", items.len(), format_list(items)))
}

/// Returns the warning about the `frames` of a take that have nobody in them, if there are any.
pub fn empty_frames_warning(frames: &[usize]) -> Option<String> {
    count_warning(
        frames,
        "frame(s) have nobody in them, and no points or joints",
    )
}
