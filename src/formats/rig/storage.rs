//! OpenCV's `FileStorage` as a tree, from XML, JSON or its own dialect of YAML. Scalars stay text.

use roxmltree::Node;
use serde_json::{Map, Value};

use crate::base::{Result, limits};
use crate::formats::words::on_line;
use crate::formats::{json, xml};

pub fn parse(text: &str) -> Result<Value> {
    match text.trim_start().chars().next() {
        Some('<') => Ok(of_element(xml::parse(text)?.root_element())),
        Some('{') => json::parse(text),
        _ => Yaml::new(text).block(0),
    }
}

fn scalar(text: &str) -> Value {
    text.trim().trim_matches(['"', '\'']).into()
}

fn of_element(node: Node) -> Value {
    let mut children = node.children().filter(Node::is_element).peekable();
    match children.peek().map(|first| first.tag_name().name()) {
        Some("_") => children.map(of_element).collect(),
        Some(_) => children.map(|child| (child.tag_name().name(), of_element(child))).collect(),
        None => match Vec::from_iter(node.text().unwrap_or_default().split_whitespace())[..] {
            [only] => scalar(only),
            ref words => words.iter().copied().map(scalar).collect(),
        },
    }
}

/// The lines that are left, the last first, each with its number and its indentation.
struct Yaml<'a>(Vec<(usize, usize, &'a str)>);

impl<'a> Yaml<'a> {
    fn new(text: &'a str) -> Self {
        let lines = (1..).zip(text.lines()).filter_map(|(number, line)| {
            let content = line.split(" #").next().unwrap_or_default().trim();
            let is_content =
                !content.is_empty() && !content.starts_with(['#', '%']) && !["---", "..."].contains(&content);
            is_content.then_some((number, line.len() - line.trim_start().len(), content))
        });
        Self(Vec::from_iter(lines).into_iter().rev().collect())
    }

    fn is_item(content: &str) -> bool {
        content == "-" || content.starts_with("- ")
    }

    /// The map, list or value that the next line begins.
    fn block(&mut self, depth: usize) -> Result<Value> {
        limits::NESTING.check(depth)?;
        let Some(&(line, indent, first)) = self.0.last() else { return Ok(Value::Null) };
        if !Self::is_item(first)
            && (first.starts_with(['[', '{', '"']) && !first.contains("\":") || !first.contains(':'))
        {
            self.0.pop();
            return self.value(line, first, depth);
        }
        let (is_list, mut items, mut fields) = (Self::is_item(first), Vec::new(), Map::new());
        while let Some((line, _, content)) = self.0.pop_if(|own| own.1 == indent && Self::is_item(own.2) == is_list) {
            if is_list {
                let rest = content[1..].trim();
                self.0.extend((!rest.is_empty()).then_some((line, indent + content.len() - rest.len(), rest)));
                items.push(self.below(indent + 1, depth)?);
                continue;
            }
            let (key, rest) = content.split_once(':').ok_or_else(|| on_line(line, "expected `key: value`"))?;
            let rest = match rest.trim() {
                tagged if tagged.starts_with('!') => tagged.split_once(' ').unwrap_or_default().1.trim(),
                rest => rest,
            };
            // A list may stand as far left as its key.
            let least = indent + usize::from(!self.0.last().is_some_and(|next| Self::is_item(next.2)));
            let value = if rest.is_empty() { self.below(least, depth)? } else { self.value(line, rest, depth)? };
            fields.insert(key.trim().trim_matches(['"', '\'']).to_owned(), value);
        }
        match self.0.last() {
            Some(next) if next.1 > indent || depth == 0 => Err(on_line(next.0, "its indentation makes no sense")),
            _ => Ok(if is_list { items.into() } else { fields.into() }),
        }
    }

    fn below(&mut self, least_indent: usize, depth: usize) -> Result<Value> {
        if self.0.last().is_some_and(|next| next.1 >= least_indent) { self.block(depth + 1) } else { Ok(Value::Null) }
    }

    /// A scalar, or brackets over any number of lines. Lists within them are joined into one.
    fn value(&mut self, line: usize, start: &'a str, depth: usize) -> Result<Value> {
        if !start.starts_with(['[', '{']) {
            return Ok(scalar(start));
        }
        let (mut text, mut open, mut next) = (String::new(), 0, start);
        loop {
            open += next.matches(['[', '{']).count() as isize - next.matches([']', '}']).count() as isize;
            limits::NESTING.check(depth + open.max(0) as usize)?;
            text.extend([next, " "]);
            if open <= 0 {
                break;
            }
            next = self.0.pop().ok_or_else(|| on_line(line, "the file is truncated: its bracket is never closed"))?.2;
        }
        // Of a matrix in braces, only its data matters.
        let list = text.split_once('[').and_then(|own| own.1.rsplit_once(']')).unwrap_or_default().0;
        Ok(list.split([',', '[', ']']).filter(|item| !item.trim().is_empty()).map(scalar).collect())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn yaml_and_xml_give_the_same_tree() {
        let yaml = "%YAML:1.0\n---\nnames:\n- \"01\"\n- b # note\nK: !!opencv-matrix\n   rows: 1\n   data:\n     [ 1.,\n   2e+1, ]\n";
        let xml = "<opencv_storage><names><_>\"01\"</_><_>b</_></names><K><rows>1</rows><data>1.\n 2e+1</data></K></opencv_storage>";
        let tree = json!({ "names": ["01", "b"], "K": { "rows": "1", "data": ["1.", "2e+1"] } });
        assert_eq!([parse(yaml).unwrap(), parse(xml).unwrap()], [tree.clone(), tree]);
        assert!(parse(&yaml[..yaml.len() - 3]).unwrap_err().to_string().starts_with("line 9: the file is truncated"));
    }

    #[test]
    fn deep_nesting_is_refused() {
        for text in ["- ".repeat(9999) + "a", "a: ".to_owned() + &"[".repeat(9999), "<a>".repeat(99_999)] {
            assert!(parse(&text).unwrap_err().to_string().contains("levels of nesting"));
        }
    }
}
