//! Helpers for the formats that are written in XML. Names are compared without regard to case.

use roxmltree::{Document, Node};

use embercap_core::{Error, Result, limits};

/// Returns whether a tag ends in `/>`. `tag` is the text after its `<`.
fn is_self_closing(tag: &str) -> bool {
    let mut open_quote = None;
    for (index, character) in tag.char_indices() {
        match (open_quote, character) {
            (None, '>') => return tag[..index].ends_with('/'),
            (None, '"' | '\'') => open_quote = Some(character),
            (Some(quote), _) if quote == character => open_quote = None,
            _ => {}
        }
    }
    false
}

/// Refuses deep nesting, on which the recursive parser would overflow its stack.
fn check_nesting(text: &str) -> Result<()> {
    let mut depth = 0usize;
    for tag in text
        .split('<')
        .skip(1)
        .filter(|tag| !tag.starts_with(['?', '!']))
    {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !is_self_closing(tag) {
            depth += 1;
        }
        limits::NESTING.check(depth)?;
    }
    Ok(())
}

pub fn parse(text: &str) -> Result<Document<'_>> {
    check_nesting(text)?;
    Document::parse(text.trim_start())
        .map_err(|cause| Error::new(format!("is not whole XML: {cause}")))
}

pub fn is_named(node: &Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

pub fn children_named<'a, 'input>(
    node: Node<'a, 'input>,
    name: &str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| is_named(child, name))
}

/// Returns the trimmed value of an attribute.
pub fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    let attribute = node
        .attributes()
        .find(|attribute| attribute.name().eq_ignore_ascii_case(name))?;
    Some(attribute.value().trim())
}
