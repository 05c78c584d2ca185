//! The wording that the methods' warnings share.

use std::fmt::Display;

use embercap_core::text::format_list;

/// Such as "2 frame(s) have nobody in them: 7, 8", unless there are no `items`.
pub fn counted<T: Display>(items: &[T], what: &str) -> Option<String> {
    (!items.is_empty()).then(|| format!("{} {what}: {}", items.len(), format_list(items)))
}

/// Of the frames that `BodyWriter::push_nobody` writes.
pub fn nobody_in(frames: &[usize]) -> Option<String> {
    counted(frames, "frame(s) have nobody in them, and no points or joints")
}
