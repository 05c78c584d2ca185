//! Compares the names of files and cameras as people do: in any case and spelling, and by the
//! values of their numbers.

use std::cmp::Ordering;

use unicode_normalization::UnicodeNormalization;

/// Returns a name in lower case and in Unicode's composed form. macOS stores accents apart from
/// their letters.
pub fn fold_case(name: &str) -> String {
    name.nfc().collect::<String>().to_lowercase()
}

/// Splits a name into lower-case words and numbers without leading zeros: `Cam_01` is `cam`, `1`.
pub fn name_parts(name: &str) -> Vec<String> {
    let class = |character: &char| (character.is_ascii_digit(), character.is_alphabetic());
    let characters: Vec<char> = fold_case(name).chars().collect();
    characters
        .chunk_by(|left, right| class(left) == class(right))
        .filter(|run| run[0].is_alphanumeric())
        .map(strip_leading_zeros)
        .collect()
}

/// Drops the leading zeros of a non-empty run of characters, but never its last character.
fn strip_leading_zeros(run: &[char]) -> String {
    let start = run
        .iter()
        .position(|&character| character != '0')
        .unwrap_or(run.len() - 1);
    run[start..].iter().collect()
}

/// Returns the last number in a name, such as the frame number of `cam2_0041`.
pub fn last_number(name: &str) -> Option<u64> {
    name_parts(name)
        .iter()
        .rev()
        .find_map(|part| part.parse().ok())
}

/// Returns a sort key that puts `frame2` before `frame10`.
pub fn natural_key(name: &str) -> impl Ord + use<> {
    // Of two numbers without leading zeros, the one with fewer digits is smaller.
    let digit_count = |part: &str| part.bytes().take_while(u8::is_ascii_digit).count();
    let parts: Vec<_> = name_parts(name)
        .into_iter()
        .map(|part| (digit_count(&part), part))
        .collect();
    (parts, name.to_owned())
}

/// Compares two names by their [`natural_key`]s.
pub fn natural_order(left: &str, right: &str) -> Ordering {
    natural_key(left).cmp(&natural_key(right))
}

/// Makes a name safe as part of a file name: all but letters, digits and hyphens become
/// underscores.
pub fn sanitise_file_name(name: &str) -> String {
    name.replace(
        |character: char| !character.is_alphanumeric() && character != '-',
        "_",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_names_sort_by_value() {
        let mut names = ["f10.png", "f2.png", "f001.png"];
        names.sort_by(|left, right| natural_order(left, right));
        assert_eq!(names, ["f001.png", "f2.png", "f10.png"]);
        assert_eq!(name_parts("Cam_01"), name_parts("cam1"));
        assert_eq!(name_parts("00"), ["0"]);
        assert_eq!(name_parts("Came\u{301}ra 1"), name_parts("caméra_01"));
    }
}
