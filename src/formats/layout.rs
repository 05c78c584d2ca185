//! Suit layouts: our `layout.json`, and Chen et al.'s `CID_list.txt`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::words::on_line;
use crate::base::{Error, InFile, Result, files};
use crate::scene::{Code, LayoutSquare, SuitLayout};

const FORMAT: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LayoutFile {
    #[serde(rename = "format")]
    _format: u32,
    corners: usize,
    squares: Vec<LayoutSquare>,
}

/// Reads `layout.json` or `CID_list.txt`, told apart by their contents.
pub fn read_layout(path: &Path) -> Result<SuitLayout> {
    let text = files::read_text(path)?;
    let is_json = text.trim_start().starts_with('{') || files::extension(path) == "json";
    (if is_json { parse_json(&text) } else { parse_corner_list(&text) }).in_file(path)
}

fn parse_json(text: &str) -> Result<SuitLayout> {
    let LayoutFile { corners, squares, .. } = files::parse_versioned(text, FORMAT)?;
    SuitLayout::new(corners, squares)
}

/// Each line is a corner: its codes, each followed by the corner's index in it, then a number.
fn parse_corner_list(text: &str) -> Result<SuitLayout> {
    let lines: Vec<(usize, &str)> =
        (1..).zip(text.trim_end().lines()).filter(|(_, line)| !line.trim_start().starts_with('#')).collect();
    let mut squares: BTreeMap<Code, [Option<usize>; 4]> = BTreeMap::new();
    for (corner, &(line, content)) in lines.iter().enumerate() {
        let tokens: Vec<&str> = content.split_whitespace().collect();
        let tokens = match tokens[..] {
            [ref codes @ .., last] if last.parse::<i64>().is_ok() => codes,
            [] => return Err(on_line(line, "it is blank, which would shift the IDs of the corners below it")),
            _ => return Err(on_line(line, "it does not end in a number")),
        };
        for token in tokens {
            let parts = token.split_at_checked(2).and_then(|(code, index)| {
                Some((code.parse().ok()?, index.parse().ok().filter(|&index: &usize| index < 4)?))
            });
            let (code, index) = parts.ok_or_else(|| {
                on_line(line, format!("\"{token}\" is not a code followed by a corner index from 0 to 3"))
            })?;
            if let Some(first) = squares.entry(code).or_default()[index].replace(corner) {
                return Err(on_line(
                    line,
                    format!("code {code} is repeated: its corner {index} is on line {} too", lines[first].0),
                ));
            }
        }
    }
    let square = |(code, corners): (Code, [Option<usize>; 4])| match corners.iter().position(Option::is_none) {
        Some(index) => Err(Error::new(format!("code {code} has no corner {index}"))),
        None => Ok(LayoutSquare { code, corners: corners.map(Option::unwrap_or_default) }),
    };
    SuitLayout::new(lines.len(), squares.into_iter().map(square).collect::<Result<_>>()?)
}

/// With a line for each square, so that it can be corrected by hand.
pub fn layout_json(layout: &SuitLayout) -> String {
    let squares: Vec<String> = layout
        .squares()
        .iter()
        .map(|LayoutSquare { code, corners }| format!("    {{\"code\": \"{code}\", \"corners\": {corners:?}}}"))
        .collect();
    format!(
        "{{\n  \"format\": {FORMAT},\n  \"corners\": {},\n  \"squares\": [\n{}\n  ]\n}}\n",
        layout.corner_count(),
        squares.join(",\n")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIST: &str = "A70 5\nA71 6\nA72 110 7\nA73 8\n111 9\n112 10\n113 123";

    #[test]
    fn a_corner_list_and_its_json_are_the_same_layout() {
        let layout = parse_corner_list(LIST).unwrap();
        assert_eq!(layout.square("11".parse().unwrap()).unwrap().corners, [2, 4, 5, 6]);
        assert_eq!(parse_json(&layout_json(&layout)).unwrap(), layout);
    }

    #[test]
    fn a_repeated_code_is_named_in_both_formats() {
        let error = parse_corner_list(&LIST.replace("111 9", "A71 9")).unwrap_err();
        assert!(error.to_string().contains("line 5: code A7 is repeated"), "{error}");
        let error =
            parse_json(&layout_json(&parse_corner_list(LIST).unwrap()).replace("\"11\"", "\"A7\"")).unwrap_err();
        assert!(error.to_string().contains("code A7 is repeated"), "{error}");
    }
}
