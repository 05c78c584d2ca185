//! Builds HTML in which all text is escaped, so that no user's name for anything can become markup.

use std::fmt::{self, Display};

use base64::prelude::*;
use image::RgbImage;

use embercap_core::Result;
use embercap_io::images::encode_png;

/// Markup that is safe to put in a page.
#[derive(Clone, Default)]
pub struct Html {
    markup: String,
}

impl Html {
    /// Escapes text.
    pub fn text(text: impl Display) -> Self {
        let mut markup = text.to_string();
        for (character, entity) in [
            ('&', "&amp;"),
            ('<', "&lt;"),
            ('>', "&gt;"),
            ('"', "&quot;"),
            ('\'', "&#39;"),
        ] {
            markup = markup.replace(character, entity);
        }
        Self { markup }
    }

    /// Takes markup as it is. It must hold nothing that comes from a user.
    pub fn trusted(markup: impl Into<String>) -> Self {
        Self {
            markup: markup.into(),
        }
    }

    /// Returns an element. Its name and keys are literals and its values are escaped, so nothing
    /// else becomes markup.
    pub fn element(
        name: &'static str,
        attributes: &[(&'static str, &dyn Display)],
        content: impl IntoIterator<Item = Self>,
    ) -> Self {
        let attributes: String = attributes
            .iter()
            .map(|(key, value)| format!(" {key}=\"{}\"", Self::text(value)))
            .collect();
        if name == "img" {
            return Self::trusted(format!("<img{attributes}>"));
        }
        let content: Self = content.into_iter().collect();
        Self::trusted(format!("<{name}{attributes}>{content}</{name}>"))
    }

    /// Returns a `div` of a class.
    pub fn div(class: &'static str, content: impl IntoIterator<Item = Self>) -> Self {
        Self::element("div", &[("class", &class)], content)
    }

    /// Returns an element that holds only text.
    pub fn text_element(name: &'static str, text: impl Display) -> Self {
        Self::element(name, &[], [Self::text(text)])
    }

    /// Embeds a picture as PNG.
    pub fn picture(picture: &RgbImage, description: &str) -> Result<Self> {
        let source = data_url("image/png", &encode_png(picture)?);
        Ok(Self::element(
            "img",
            &[("src", &source), ("alt", &description)],
            [],
        ))
    }

    /// Embeds JSON for a script to read. No `<` is left in it that could end the element.
    pub fn json_data(id: &'static str, json: &serde_json::Value) -> Self {
        let escaped = Self::trusted(json.to_string().replace('<', "\\u003c"));
        Self::element(
            "script",
            &[("type", &"application/json"), ("id", &id)],
            [escaped],
        )
    }
}

/// Returns a URL that holds the `bytes` themselves.
pub fn data_url(media_type: &str, bytes: &[u8]) -> String {
    format!("data:{media_type};base64,{}", BASE64_STANDARD.encode(bytes))
}

impl FromIterator<Html> for Html {
    fn from_iter<T: IntoIterator<Item = Self>>(parts: T) -> Self {
        Self {
            markup: parts.into_iter().map(|part| part.markup).collect(),
        }
    }
}

impl Display for Html {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.markup)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_become_markup() {
        let name = "</script><b x=\"1\">&";
        let content = [Html::text(name), Html::json_data("names", &name.into())];

        let markup = Html::element("p", &[("title", &name)], content).to_string();

        assert_eq!(markup.matches('<').count(), 4, "{markup}");
        assert_eq!(markup.matches("&quot;").count(), 4, "{markup}");
    }
}
