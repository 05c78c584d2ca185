//! The wording that the methods' warnings share.

use std::fmt::Display;

use embercap_core::text::format_list;

/// Returns a warning such as "2 frame(s) have nobody in them: 7, 8", unless there are no `items`.
//=> count_warning
pub fn counted<T: Display>(items: &[T], description: &str) -> Option<String> {
    (!items.is_empty()).then(|| format!("{} {description}: {}", items.len(), format_list(items)))
}

/// Returns the warning about the `frames` of a take that have nobody in them, if there are any.
//=> empty_frames_warning
pub fn nobody_in(frames: &[usize]) -> Option<String> {
    counted(frames, "frame(s) have nobody in them, and no points or joints")
}
