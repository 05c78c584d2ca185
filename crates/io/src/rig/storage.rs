//! Parses OpenCV's `FileStorage` into a tree, from XML, JSON or OpenCV's dialect of YAML. Scalars
//! stay text.

use roxmltree::Node;
use serde_json::{Map, Value};

use embercap_core::{Result, limits};

use crate::words::line_error;
use crate::{json, xml};

pub fn parse(text: &str) -> Result<Value> {
    match text.trim_start().chars().next() {
        Some('<') => Ok(element_to_tree(xml::parse(text)?.root_element())),
        Some('{') => json::parse(text),
        _ => YamlParser::new(text).parse_block(0),
    }
}

fn unquote(text: &str) -> &str {
    text.trim().trim_matches(['"', '\''])
}

fn parse_scalar(text: &str) -> Value {
    unquote(text).into()
}

fn element_to_tree(element: Node) -> Value {
    let mut children = element.children().filter(Node::is_element).peekable();
    match children.peek().map(|first| first.tag_name().name()) {
        // OpenCV names the items of a list `_`.
        Some("_") => children.map(element_to_tree).collect(),
        Some(_) => children
            .map(|child| (child.tag_name().name(), element_to_tree(child)))
            .collect(),
        None => {
            let words: Vec<&str> = element
                .text()
                .unwrap_or_default()
                .split_whitespace()
                .collect();
            match words[..] {
                [word] => parse_scalar(word),
                _ => words.into_iter().map(parse_scalar).collect(),
            }
        }
    }
}

#[derive(Clone, Copy)]
struct YamlLine<'a> {
    number: usize,
    indent: usize,
    /// The line without its indentation and its comment.
    content: &'a str,
}

impl<'a> YamlLine<'a> {
    /// Returns `None` for a blank line, a comment, a directive or a document marker.
    fn parse(number: usize, text: &'a str) -> Option<Self> {
        let content = text.split(" #").next().unwrap_or_default().trim();
        if content.is_empty()
            || content.starts_with(['#', '%'])
            || ["---", "..."].contains(&content)
        {
            return None;
        }
        Some(Self {
            number,
            indent: text.len() - text.trim_start().len(),
            content,
        })
    }

    fn is_list_item(&self) -> bool {
        self.content == "-" || self.content.starts_with("- ")
    }

    fn has_key(&self) -> bool {
        let starts_like_value = self.content.starts_with(['[', '{', '"']);
        self.content
            .contains(if starts_like_value { "\":" } else { ":" })
    }
}

/// Removes a leading tag such as `!!opencv-matrix`.
fn strip_tag(text: &str) -> &str {
    if !text.starts_with('!') {
        return text;
    }
    text.split_once(' ').map_or("", |(_, rest)| rest.trim())
}

struct YamlParser<'a> {
    /// The lines that are still to be parsed, with the next at the end.
    remaining: Vec<YamlLine<'a>>,
}

impl<'a> YamlParser<'a> {
    fn new(text: &'a str) -> Self {
        let mut remaining: Vec<YamlLine> = (1..)
            .zip(text.lines())
            .filter_map(|(number, line)| YamlLine::parse(number, line))
            .collect();
        remaining.reverse();
        Self { remaining }
    }

    fn peek(&self) -> Option<YamlLine<'a>> {
        self.remaining.last().copied()
    }

    /// Parses the list, map or value that begins on the next line.
    fn parse_block(&mut self, depth: usize) -> Result<Value> {
        limits::NESTING.check(depth)?;
        let Some(first) = self.peek() else {
            return Ok(Value::Null);
        };
        let block = if first.is_list_item() {
            self.parse_list(first.indent, depth)?
        } else if first.has_key() {
            self.parse_map(first.indent, depth)?
        } else {
            self.remaining.pop();
            return self.parse_value(first.number, first.content, depth);
        };

        match self.peek() {
            Some(next) if next.indent > first.indent || depth == 0 => {
                Err(line_error(next.number, "its indentation makes no sense"))
            }
            _ => Ok(block),
        }
    }

    fn parse_list(&mut self, indent: usize, depth: usize) -> Result<Value> {
        let mut elements = Vec::new();
        while let Some(line) = self
            .remaining
            .pop_if(|line| line.indent == indent && line.is_list_item())
        {
            // What follows the dash is parsed as if it stood on a line of the same number, further
            // to the right.
            let content = line.content[1..].trim();
            if !content.is_empty() {
                let indent = indent + line.content.len() - content.len();
                self.remaining.push(YamlLine {
                    number: line.number,
                    indent,
                    content,
                });
            }
            elements.push(self.parse_nested_block(indent + 1, depth)?);
        }
        Ok(elements.into())
    }

    fn parse_map(&mut self, indent: usize, depth: usize) -> Result<Value> {
        let mut fields = Map::new();
        while let Some(line) = self
            .remaining
            .pop_if(|line| line.indent == indent && !line.is_list_item())
        {
            let (key, rest) = line
                .content
                .split_once(':')
                .ok_or_else(|| line_error(line.number, "expected `key: value`"))?;
            let rest = strip_tag(rest.trim());
            let field = if rest.is_empty() {
                // A list may stand as far left as its key.
                let is_list = self.peek().is_some_and(|next| next.is_list_item());
                self.parse_nested_block(if is_list { indent } else { indent + 1 }, depth)?
            } else {
                self.parse_value(line.number, rest, depth)?
            };
            fields.insert(unquote(key).to_owned(), field);
        }
        Ok(fields.into())
    }

    /// Parses the next block if it is indented far enough, and otherwise returns null.
    fn parse_nested_block(&mut self, min_indent: usize, depth: usize) -> Result<Value> {
        match self.peek() {
            Some(next) if next.indent >= min_indent => self.parse_block(depth + 1),
            _ => Ok(Value::Null),
        }
    }

    /// Parses a scalar, or brackets over any number of lines. Nested lists are flattened into one.
    fn parse_value(&mut self, line: usize, start: &'a str, depth: usize) -> Result<Value> {
        if !start.starts_with(['[', '{']) {
            return Ok(parse_scalar(start));
        }
        let text = self.join_bracketed_lines(line, start, depth)?;

        // Of a matrix in braces, only the list of its data matters.
        let after_opening = text.split_once('[').map_or("", |(_, rest)| rest);
        let list = after_opening.rsplit_once(']').map_or("", |(list, _)| list);
        Ok(list
            .split([',', '[', ']'])
            .filter(|element| !element.trim().is_empty())
            .map(parse_scalar)
            .collect())
    }

    /// Joins `start` and the following lines, up to that on which all brackets are closed.
    fn join_bracketed_lines(
        &mut self,
        line: usize,
        start: &'a str,
        depth: usize,
    ) -> Result<String> {
        let mut text = String::new();
        let mut open_brackets: usize = 0;
        let mut content = start;
        loop {
            open_brackets += content.matches(['[', '{']).count();
            open_brackets = open_brackets.saturating_sub(content.matches([']', '}']).count());
            limits::NESTING.check(depth + open_brackets)?;
            text.extend([content, " "]);
            if open_brackets == 0 {
                return Ok(text);
            }

            let Some(next) = self.remaining.pop() else {
                return Err(line_error(
                    line,
                    "the file is truncated: its bracket is never closed",
                ));
            };
            content = next.content;
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn yaml_and_xml_give_the_same_tree() {
        let yaml = "%YAML:1.0\n---\nnames:\n- \"01\"\n- b # note\n\
                    K: !!opencv-matrix\n   rows: 1\n   data:\n     [ 1.,\n   2e+1, ]\n";
        let xml = "<opencv_storage><names><_>\"01\"</_><_>b</_></names>\
                   <K><rows>1</rows><data>1.\n 2e+1</data></K></opencv_storage>";
        let tree = json!({ "names": ["01", "b"], "K": { "rows": "1", "data": ["1.", "2e+1"] } });
        assert_eq!(parse(yaml).unwrap(), tree);
        assert_eq!(parse(xml).unwrap(), tree);

        let error = parse(&yaml[..yaml.len() - 3]).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("line 9: the file is truncated")
        );
    }

    #[test]
    fn deep_nesting_is_refused() {
        for text in [
            "- ".repeat(9999) + "a",
            "a: ".to_owned() + &"[".repeat(9999),
            "<a>".repeat(99_999),
        ] {
            assert!(
                parse(&text)
                    .unwrap_err()
                    .to_string()
                    .contains("levels of nesting")
            );
        }
    }
}
