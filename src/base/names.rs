//! Names of files and cameras as people mean them: in any case and spelling, and in the order of their numbers.

use std::cmp::Ordering;

use unicode_normalization::UnicodeNormalization;

/// In lower case, with each accent on its letter, which macOS stores apart.
pub fn folded(name: &str) -> String {
    name.nfc().collect::<String>().to_lowercase()
}

/// Splits a name into lower-case words and numbers without leading zeros: `Cam_01` is `cam`, `1`.
pub fn name_parts(name: &str) -> Vec<String> {
    let characters: Vec<char> = folded(name).chars().collect();
    characters
        .chunk_by(|a, b| (a.is_ascii_digit(), a.is_alphabetic()) == (b.is_ascii_digit(), b.is_alphabetic()))
        .filter(|run| run[0].is_alphanumeric())
        .map(|run| run[run.iter().position(|&c| c != '0').unwrap_or(run.len() - 1)..].iter().collect())
        .collect()
}

/// The last number in a name, which is a frame's.
pub fn last_number(name: &str) -> Option<u64> {
    name_parts(name).iter().rev().find_map(|part| part.parse().ok())
}

/// Sorts `frame2` before `frame10`.
pub fn natural_key(name: &str) -> impl Ord + use<> {
    let digits = |part: &str| part.bytes().take_while(u8::is_ascii_digit).count();
    (Vec::from_iter(name_parts(name).into_iter().map(|part| (digits(&part), part))), name.to_owned())
}

pub fn natural_order(a: &str, b: &str) -> Ordering {
    natural_key(a).cmp(&natural_key(b))
}

/// A name that is safe as part of a file's.
pub fn for_a_file(name: &str) -> String {
    name.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_names_sort_by_value() {
        let mut names = ["f10.png", "f2.png", "f001.png"];
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, ["f001.png", "f2.png", "f10.png"]);
        assert_eq!(name_parts("Cam_01"), name_parts("cam1"));
        assert_eq!(name_parts("00"), ["0"]);
        assert_eq!(name_parts("Came\u{301}ra 1"), name_parts("caméra_01"));
    }
}
