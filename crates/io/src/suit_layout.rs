//! Suit layouts: embercap's `layout.json`, and Chen et al.'s `CID_list.txt`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use embercap_core::scene::{Code, LayoutSquare, SuitLayout};
use embercap_core::{Error, InFile, Result, files};

use crate::words::line_error;

const FORMAT_VERSION: u32 = 1;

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
    let layout = if is_json {
        parse_json(&text)
    } else {
        parse_corner_list(&text)
    };
    layout.in_file(path)
}

fn parse_json(text: &str) -> Result<SuitLayout> {
    let LayoutFile {
        corners, squares, ..
    } = files::parse_versioned(text, FORMAT_VERSION)?;
    SuitLayout::new(corners, squares)
}

/// Parses `CID_list.txt`. Each line is a corner: its codes, each followed by the corner's index in
/// that code's square, and then a number.
fn parse_corner_list(text: &str) -> Result<SuitLayout> {
    let lines: Vec<(usize, &str)> = (1..)
        .zip(text.trim_end().lines())
        .filter(|(_, content)| !content.trim_start().starts_with('#'))
        .collect();

    let mut corners_by_code: BTreeMap<Code, [Option<usize>; 4]> = BTreeMap::new();
    for (corner, &(line, content)) in lines.iter().enumerate() {
        let tokens: Vec<&str> = content.split_whitespace().collect();
        let code_tokens = match tokens[..] {
            [ref code_tokens @ .., last] if last.parse::<i64>().is_ok() => code_tokens,
            [] => {
                return Err(line_error(
                    line,
                    "it is blank, which would shift the IDs of the corners below it",
                ));
            }
            _ => return Err(line_error(line, "it does not end in a number")),
        };
        for token in code_tokens {
            let Some((code, index)) = parse_code_and_index(token) else {
                return Err(line_error(
                    line,
                    format!("\"{token}\" is not a code followed by a corner index from 0 to 3"),
                ));
            };
            if let Some(earlier_corner) =
                corners_by_code.entry(code).or_default()[index].replace(corner)
            {
                let (earlier_line, _) = lines[earlier_corner];
                let cause = format!(
                    "code {code} is repeated: its corner {index} is on line {earlier_line} too"
                );
                return Err(line_error(line, cause));
            }
        }
    }

    let mut squares = Vec::new();
    for (code, corners) in corners_by_code {
        if let Some(index) = corners.iter().position(Option::is_none) {
            return Err(Error::new(format!("code {code} has no corner {index}")));
        }
        squares.push(LayoutSquare {
            code,
            corners: corners.map(Option::unwrap_or_default),
        });
    }
    SuitLayout::new(lines.len(), squares)
}

/// Parses a token such as `A72`, which is corner 2 of the code `A7`.
fn parse_code_and_index(token: &str) -> Option<(Code, usize)> {
    let (code, index) = token.split_at_checked(2)?;
    let index = index.parse().ok().filter(|&index: &usize| index < 4)?;
    Some((code.parse().ok()?, index))
}

/// Returns the text of `layout.json`. Each square has one line, so that the file can be corrected
/// by hand.
pub fn layout_to_json(layout: &SuitLayout) -> String {
    let square_lines: Vec<String> = layout
        .squares()
        .iter()
        .map(|LayoutSquare { code, corners }| {
            format!("    {{\"code\": \"{code}\", \"corners\": {corners:?}}}")
        })
        .collect();
    format!(
        "{{\n  \"format\": {FORMAT_VERSION},\n  \"corners\": {},\n  \"squares\": [\n{}\n  ]\n}}\n",
        layout.corner_count(),
        square_lines.join(",\n")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const CORNER_LIST: &str = "A70 5\nA71 6\nA72 110 7\nA73 8\n111 9\n112 10\n113 123";

    #[test]
    fn a_corner_list_and_its_json_are_the_same_layout() {
        let layout = parse_corner_list(CORNER_LIST).unwrap();
        assert_eq!(
            layout.square("11".parse().unwrap()).unwrap().corners,
            [2, 4, 5, 6]
        );
        assert_eq!(parse_json(&layout_to_json(&layout)).unwrap(), layout);
    }

    #[test]
    fn a_repeated_code_is_named_in_both_formats() {
        let error = parse_corner_list(&CORNER_LIST.replace("111 9", "A71 9")).unwrap_err();
        assert!(
            error.to_string().contains("line 5: code A7 is repeated"),
            "{error}"
        );

        let json = layout_to_json(&parse_corner_list(CORNER_LIST).unwrap());
        let error = parse_json(&json.replace("\"11\"", "\"A7\"")).unwrap_err();
        assert!(error.to_string().contains("code A7 is repeated"), "{error}");
    }
}
