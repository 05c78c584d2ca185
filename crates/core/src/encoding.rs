//! Decodes text files, whichever encoding they were saved in.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::string::FromUtf8Error;
use std::sync::{Mutex, OnceLock};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, Result};

/// The code page that the user named. Every reader needs it, so it is kept for the process and not
/// passed to each.
static FALLBACK_ENCODING: OnceLock<&'static Encoding> = OnceLock::new();

/// The files whose encoding was guessed to be Windows-1252.
static GUESSED_FILES: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// Looks up an encoding by a name such as `windows-1251`, `cp1250` or `shift_jis`.
pub fn find_code_page(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().to_lowercase();
    let label = match name.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        label => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// Sets the code page in which this process reads text that is not Unicode. Only the first call has
/// an effect.
pub fn set_fallback(encoding: &'static Encoding) {
    FALLBACK_ENCODING.get_or_init(|| encoding);
}

/// Returns the files so far that were read as Windows-1252 because they look like it.
pub fn files_read_as_windows_1252() -> Vec<PathBuf> {
    GUESSED_FILES
        .lock()
        .map(|paths| paths.iter().cloned().collect())
        .unwrap_or_default()
}

/// Detects UTF-16 by its byte-order mark or, without one, by the zero bytes beside ASCII
/// characters.
fn detect_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    const SAMPLED_UNITS: usize = 200;

    if let Some((encoding, _)) = Encoding::for_bom(bytes)
        && encoding != UTF_8
    {
        return Some(encoding);
    }

    let (units, _) = bytes.as_chunks::<2>();
    let sample = &units[..units.len().min(SAMPLED_UNITS)];
    let is_mostly_ascii = |high_byte: usize| {
        let ascii_count = sample
            .iter()
            .filter(|unit| unit[high_byte] == 0 && unit[1 - high_byte] != 0)
            .count();
        2 * ascii_count > sample.len()
    };
    if is_mostly_ascii(1) {
        Some(UTF_16LE)
    } else if is_mostly_ascii(0) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Returns whether the first bytes of a file can be text. Zero bytes may only pad its end, unless
/// it is UTF-16.
pub fn may_be_text(start: &[u8]) -> bool {
    if detect_utf16(start).is_some() {
        return true;
    }
    let has_inner_zero = start.windows(2).any(|pair| pair[0] == 0 && pair[1] != 0);
    !has_inner_zero && start.first() != Some(&0)
}

/// Returns the legacy code page that an XML declaration names.
fn declared_xml_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes
        .strip_prefix(b"<?xml")?
        .split(|&byte| byte == b'>')
        .next()?;
    let (_, attribute) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let name = attribute.split(['"', '\'']).nth(1)?;
    find_code_page(name).filter(|&encoding| encoding.is_ascii_compatible() && encoding != UTF_8)
}

/// Returns whether text looks like Windows-1252.
///
/// Western languages have an accent or a symbol here and there. Other scripts fill whole words with
/// non-ASCII bytes.
fn looks_western(bytes: &[u8]) -> bool {
    const COMMON_SYMBOLS: &str = "\u{a0}°µ²³±©®§£«»·¿¡ºª´½";
    const RARE_SYMBOLS: &str = "ƒ‚ˆ†‡";

    let is_common = |symbol: char| {
        (symbol >= '\u{c0}' || COMMON_SYMBOLS.contains(symbol)) && !RARE_SYMBOLS.contains(symbol)
    };
    let is_plausible = |run: &[u8]| {
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(run);
        run.len() <= 2 && str::from_utf8(run).is_err() && text.chars().all(is_common)
    };
    bytes
        .split(u8::is_ascii)
        .filter(|run| !run.is_empty())
        .all(is_plausible)
}

/// Decodes the `bytes` of the file at `path`, and drops any byte-order mark.
pub fn decode(bytes: Vec<u8>, path: &Path) -> Result<String> {
    let mut text = match detect_utf16(&bytes) {
        Some(encoding) => decode_strictly(encoding, &bytes, path)?,
        None => String::from_utf8(bytes).or_else(|error| decode_legacy(&error, path))?,
    };
    let mark_length = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..mark_length);
    Ok(text)
}

/// Decodes bytes, and fails on any that `encoding` does not allow.
fn decode_strictly(encoding: &'static Encoding, bytes: &[u8], path: &Path) -> Result<String> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.map(String::from)
        .ok_or_else(|| Error::at(path, format!("is not valid {} text", encoding.name())))
}

/// Decodes text that is not UTF-8, in the code page that it declares, that the user named, or that
/// it looks like.
fn decode_legacy(not_utf8: &FromUtf8Error, path: &Path) -> Result<String> {
    let bytes = not_utf8.as_bytes();
    if let Some(encoding) = declared_xml_encoding(bytes).or(FALLBACK_ENCODING.get().copied()) {
        return decode_strictly(encoding, bytes, path);
    }

    if looks_western(bytes) {
        if let Ok(mut paths) = GUESSED_FILES.lock() {
            paths.insert(path.to_owned());
        }
        return decode_strictly(WINDOWS_1252, bytes, path);
    }

    let valid_prefix = &bytes[..not_utf8.utf8_error().valid_up_to()];
    let line = 1 + valid_prefix.iter().filter(|&&byte| byte == b'\n').count();
    Err(Error::at(
        path,
        format!("line {line} is not UTF-8 text, and its code page is ambiguous"),
    )
    .with_help("save the file as UTF-8, or name its encoding, as in `--encoding windows-1251`"))
}

/// Decodes a name inside a binary file. It never fails, since a wrong letter is better than no
/// points.
pub fn decode_name(bytes: &[u8]) -> String {
    if let Ok(name) = str::from_utf8(bytes) {
        return name.to_owned();
    }
    let encoding = FALLBACK_ENCODING.get().unwrap_or(&WINDOWS_1252);
    let (name, _) = encoding.decode_without_bom_handling(bytes);
    name.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode_bytes(bytes: &[u8]) -> Result<String> {
        decode(bytes.to_vec(), Path::new("a.csv"))
    }

    #[test]
    fn unicode_is_read_with_or_without_its_mark() {
        for bytes in [
            &b"\xef\xbb\xbfab"[..],
            b"\xff\xfea\0b\0",
            b"\xfe\xff\0a\0b",
            b"a\0b\0",
            b"\0a\0b",
        ] {
            assert_eq!(decode_bytes(bytes).unwrap(), "ab");
        }
    }

    #[test]
    fn western_text_is_read_and_noted_and_other_code_pages_are_not_guessed() {
        assert_eq!(
            decode_bytes(b"Kn\xf6chel, Gr\xf6\xdfe in \xb5m").unwrap(),
            "Knöchel, Größe in µm"
        );
        assert!(files_read_as_windows_1252().contains(&"a.csv".into()));

        let russian: &[u8] = b"a\n\xca\xee\xeb\xe5\xed\xee";
        let japanese = b"a\n\x83J\x83\x81";
        let damaged = b"\xc3\xb6\n\xf6";
        for bytes in [russian, japanese, damaged] {
            let error = decode_bytes(bytes).unwrap_err().to_string();
            assert!(
                error.contains("line 2") && error.contains("--encoding"),
                "{error}"
            );
        }
    }

    #[test]
    fn xml_is_read_as_it_declares() {
        assert!(
            decode_bytes(b"<?xml version='1.0' encoding='windows-1251'?><\xed\xee\xf1/>")
                .unwrap()
                .ends_with("<нос/>")
        );
    }
}
