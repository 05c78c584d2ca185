//! Markup in which text stays text, whoever named it.

use std::fmt::{self, Display};

use base64::prelude::*;
use image::RgbImage;

use embercap_core::Result;
use embercap_io::images::encode_png;

/// Markup that is safe to put in a page.
#[derive(Clone, Default)]
pub struct Html(String);

impl Html {
    pub fn text(text: impl Display) -> Self {
        let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
        Self(entities.iter().fold(text.to_string(), |text, (sign, entity)| text.replace(sign, entity)))
    }

    /// For markup that is our own.
    pub fn trusted(markup: impl Into<String>) -> Self {
        Self(markup.into())
    }

    /// Names are literals and values are escaped, so nothing else can become markup.
    pub fn element(
        name: &'static str,
        attributes: &[(&'static str, &dyn Display)],
        content: impl IntoIterator<Item = Self>,
    ) -> Self {
        let attributes: String =
            attributes.iter().map(|(key, value)| format!(" {key}=\"{}\"", Self::text(value))).collect();
        match name {
            "img" => Self(format!("<img{attributes}>")),
            _ => Self(format!("<{name}{attributes}>{}</{name}>", Self::from_iter(content))),
        }
    }

    pub fn block(class: &'static str, content: impl IntoIterator<Item = Self>) -> Self {
        Self::element("div", &[("class", &class)], content)
    }

    /// An element of text alone.
    pub fn of(name: &'static str, text: impl Display) -> Self {
        Self::element(name, &[], [Self::text(text)])
    }

    pub fn picture(picture: &RgbImage, description: &str) -> Result<Self> {
        Ok(Self::element("img", &[("src", &data_url("image/png", &encode_png(picture)?)), ("alt", &description)], []))
    }

    /// JSON for a script to read. No `<` is left in it that could end the element.
    pub fn data(id: &'static str, value: &serde_json::Value) -> Self {
        Self::element(
            "script",
            &[("type", &"application/json"), ("id", &id)],
            [Self(value.to_string().replace('<', "\\u003c"))],
        )
    }
}

pub fn data_url(kind: &str, bytes: &[u8]) -> String {
    format!("data:{kind};base64,{}", BASE64_STANDARD.encode(bytes))
}

impl FromIterator<Html> for Html {
    fn from_iter<T: IntoIterator<Item = Self>>(parts: T) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

impl Display for Html {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_become_markup() {
        let name = "</script><b x=\"1\">&";
        let markup =
            Html::element("p", &[("title", &name)], [Html::text(name), Html::data("names", &name.into())]).to_string();
        assert_eq!((markup.matches('<').count(), markup.matches("&quot;").count()), (4, 4), "{markup}");
    }
}
