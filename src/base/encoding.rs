//! From the bytes of a text file to its characters, however it was saved.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Error, Result};

/// The user's code page. Every reader needs it, so it is kept for the process and not handed to each.
static STATED: OnceLock<&'static Encoding> = OnceLock::new();
static GUESSED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// By a name such as `windows-1251`, `cp1250` or `shift_jis`.
pub fn code_page(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().to_lowercase();
    let of_windows = [("cp932", "shift_jis"), ("cp936", "gbk"), ("cp949", "euc-kr"), ("cp950", "big5")];
    let label = of_windows.iter().find(|own| own.0 == name).map_or(name.as_str(), |own| own.1);
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// From now on, text that is not Unicode is read in this code page.
pub fn assume(code_page: &'static Encoding) {
    STATED.get_or_init(|| code_page);
}

/// The files so far that were taken for Windows-1252 because they look it.
pub fn guessed() -> Vec<PathBuf> {
    GUESSED.lock().map(|paths| paths.iter().cloned().collect()).unwrap_or_default()
}

/// By its mark or, without one, by the zeros beside ASCII characters.
fn utf16_of(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.as_chunks::<2>().0.iter().take(200);
    let has_zeros =
        |high: usize| 2 * pairs().filter(|pair| pair[high] == 0 && pair[1 - high] != 0).count() > pairs().len();
    let marked = Encoding::for_bom(bytes).map(|own| own.0).filter(|own| *own != UTF_8);
    marked.or([(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|own| has_zeros(own.0)).map(|own| own.1))
}

/// Whether the first bytes of a file can be text.
pub fn may_be_text(start: &[u8]) -> bool {
    utf16_of(start).is_some() || !start.windows(2).any(|pair| pair[0] == 0 && pair[1] != 0) && start.first() != Some(&0)
}

fn declared_by_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let name = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    code_page(name).filter(|own| own.is_ascii_compatible() && *own != UTF_8)
}

/// Western languages have an accent or a sign here and there. Other scripts fill whole words with such bytes.
fn looks_western(bytes: &[u8]) -> bool {
    let is_plausible = |run: &[u8]| {
        let is_usual = |sign: char| sign >= '\u{c0}' || "\u{a0}°µ²³±©®§£«»·¿¡ºª´½".contains(sign);
        let text = WINDOWS_1252.decode_without_bom_handling(run).0;
        run.len() <= 2
            && str::from_utf8(run).is_err()
            && text.chars().all(|sign| is_usual(sign) && !"ƒ‚ˆ†‡".contains(sign))
    };
    bytes.split(u8::is_ascii).filter(|run| !run.is_empty()).all(is_plausible)
}

/// The text of the file at `path`, without a byte-order mark.
pub fn decode(bytes: Vec<u8>, path: &Path) -> Result<String> {
    let strictly = |encoding: &'static Encoding, bytes: &[u8]| {
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        text.map(String::from).ok_or_else(|| Error::at(path, format!("is not valid {} text", encoding.name())))
    };
    let mut text = match utf16_of(&bytes) {
        Some(encoding) => strictly(encoding, &bytes)?,
        None => String::from_utf8(bytes).or_else(|error| {
            let bytes = error.as_bytes();
            if let Some(encoding) = declared_by_xml(bytes).or(STATED.get().copied()) {
                return strictly(encoding, bytes);
            } else if looks_western(bytes) {
                GUESSED.lock().into_iter().for_each(|mut paths| _ = paths.insert(path.to_owned()));
                return strictly(WINDOWS_1252, bytes);
            }
            let line = 1 + bytes[..error.utf8_error().valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            Err(Error::at(path, format!("line {line} is not UTF-8 text, and its code page is ambiguous"))
                .with_help("save the file as UTF-8, or name its encoding, as in `--encoding windows-1251`"))
        })?,
    };
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Ok(text)
}

/// A name inside a binary file, where a wrong letter is better than no points.
pub fn decode_name(bytes: &[u8]) -> String {
    let legacy = || STATED.get().unwrap_or(&WINDOWS_1252).decode_without_bom_handling(bytes).0.into_owned();
    str::from_utf8(bytes).map_or_else(|_| legacy(), str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String> {
        decode(bytes.to_vec(), Path::new("a.csv"))
    }

    #[test]
    fn unicode_is_read_with_or_without_its_mark() {
        for bytes in [&b"\xef\xbb\xbfab"[..], b"\xff\xfea\0b\0", b"\xfe\xff\0a\0b", b"a\0b\0", b"\0a\0b"] {
            assert_eq!(decoded(bytes).unwrap(), "ab");
        }
    }

    #[test]
    fn western_text_is_read_and_noted_and_other_code_pages_are_not_guessed() {
        assert_eq!(decoded(b"Kn\xf6chel, Gr\xf6\xdfe in \xb5m").unwrap(), "Knöchel, Größe in µm");
        assert!(guessed().contains(&"a.csv".into()));
        let [russian, japanese, damaged] =
            [&b"a\n\xca\xee\xeb\xe5\xed\xee"[..], b"a\n\x83J\x83\x81", b"\xc3\xb6\n\xf6"];
        for bytes in [russian, japanese, damaged] {
            let error = decoded(bytes).unwrap_err().to_string();
            assert!(error.contains("line 2") && error.contains("--encoding"), "{error}");
        }
    }

    #[test]
    fn xml_is_read_as_it_declares() {
        assert!(decoded(b"<?xml version='1.0' encoding='windows-1251'?><\xed\xee\xf1/>").unwrap().ends_with("<нос/>"));
    }
}
