//! Phrases for messages.

use std::fmt::Display;

/// Joins the first few items with commas, and says how many more there are.
pub fn format_list<T: Display>(items: &[T]) -> String {
    const MAX_SHOWN: usize = 6;

    let shown: Vec<String> = items.iter().take(MAX_SHOWN).map(T::to_string).collect();
    match items.len() {
        0 => "none".into(),
        1..=MAX_SHOWN => shown.join(", "),
        count => format!("{} and {} more", shown.join(", "), count - MAX_SHOWN),
    }
}
