//! XML, for the formats that are written in it.

use roxmltree::{Document, Node};

use crate::base::{Error, Result, limits};

/// Whether a tag, from after its `<`, closes itself.
fn is_empty(tag: &str) -> bool {
    let mut quote = None;
    let end = tag.find(|sign| {
        if quote == Some(sign) || quote.is_none() && "\"'".contains(sign) {
            quote = quote.xor(Some(sign));
        }
        sign == '>' && quote.is_none()
    });
    end.is_some_and(|end| tag[..end].ends_with('/'))
}

pub fn parse(text: &str) -> Result<Document<'_>> {
    // The parser takes a call for each level.
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_empty(tag)) };
        limits::NESTING.check(depth)?;
    }
    Document::parse(text.trim_start()).map_err(|cause| Error::new(format!("is not whole XML: {cause}")))
}

/// In any case.
pub fn is_named(node: &Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

pub fn children<'a, 'b>(node: Node<'a, 'b>, name: &str) -> impl Iterator<Item = Node<'a, 'b>> {
    node.children().filter(move |child| is_named(child, name))
}

/// In any case.
pub fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|own| own.name().eq_ignore_ascii_case(name)).map(|own| own.value().trim())
}
