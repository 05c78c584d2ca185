//! The frame that every report shares: one file that works offline.

use serde_json::Value;

use crate::html::Html;
use crate::metric_table;

/// Nothing is fetched from anywhere.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub struct Page {
    kind: &'static str,
    title: String,
    /// Each section's heading, for the links at the top.
    headings: Vec<&'static str>,
    body: Vec<Html>,
    scripts: Vec<&'static str>,
}

/// A figure at the top of a page: its name, its value with its unit, and what it means.
pub type Headline = (String, Option<String>, &'static str);

/// With about three digits, and as a percentage if `unit` says so.
pub fn amount(value: &Value, unit: &str) -> Option<String> {
    let value = value.as_f64()? * if unit == "%" { 100.0 } else { 1.0 };
    let decimals = if value.abs() >= 100.0 {
        0
    } else if value.abs() >= 1.0 {
        1 + usize::from(unit.is_empty())
    } else {
        2 + usize::from(unit.is_empty()) * 2
    };
    Some(format!("{value:.decimals$}{}{unit}", if unit == "%" || unit.is_empty() { "" } else { " " }))
}

pub fn card(title: &str, note: &str, content: impl IntoIterator<Item = Html>) -> Html {
    Html::element(
        "figure",
        &[("class", &"card")],
        [Html::element("figcaption", &[], [Html::of("h3", title), Html::of("p", note)])].into_iter().chain(content),
    )
}

/// A card of nested figures.
pub fn facts(title: &str, figures: &Value) -> Html {
    let row = |(name, value): (String, String)| {
        let depth = format!("padding-left:{}em", 0.5 * (name.len() - name.trim_start().len()) as f64);
        Html::element(
            "tr",
            &[],
            [Html::element("th", &[("style", &depth)], [Html::text(name.trim_start())]), Html::of("td", value)],
        )
    };
    card(title, "", [Html::element("table", &[("class", &"facts")], metric_table::rows(figures).into_iter().map(row))])
}

/// The first cell of a row is its name.
pub fn grid(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Html {
    let head = Html::element("tr", &[], headings.iter().map(|heading| Html::of("th", heading)));
    let rows =
        rows.into_iter().map(|cells| Html::element("tr", &[], cells.into_iter().map(|cell| Html::of("td", cell))));
    Html::block("scroll", [Html::element("table", &[("class", &"grid")], [head].into_iter().chain(rows))])
}

/// The same, with the headings as the first of the `rows`.
pub fn headed_grid(mut rows: Vec<Vec<String>>) -> Html {
    let headings = rows.remove(0);
    grid(&Vec::from_iter(headings.iter().map(String::as_str)), rows)
}

impl Page {
    pub fn new(kind: &'static str, title: impl Into<String>, headlines: Vec<Headline>) -> Self {
        let tile = |(name, value, meaning): Headline| {
            Some(Html::block("tile", [Html::of("h3", name), Html::of("b", value?), Html::of("p", meaning)]))
        };
        let body = vec![Html::block("tiles", headlines.into_iter().filter_map(tile))];
        Self { kind, title: title.into(), headings: Vec::new(), body, scripts: vec![include_str!("assets/page.js")] }
    }

    pub fn warn(&mut self, warnings: &[String]) {
        let list =
            Html::element("ul", &[("class", &"warnings")], warnings.iter().map(|warning| Html::of("li", warning)));
        self.body.extend((!warnings.is_empty()).then_some(list));
    }

    /// Cards stand two abreast. A section without content is left out.
    pub fn section(&mut self, heading: &'static str, cards: Vec<Html>) {
        if !cards.is_empty() {
            self.headings.push(heading);
            let content = [Html::of("h2", heading), Html::block("cards", cards)];
            self.body.push(Html::element("section", &[("id", &anchor(heading))], content));
        }
    }

    /// A section of one card, as wide as the page.
    pub fn wide_section(&mut self, heading: &'static str, card: Html) {
        self.section(heading, vec![Html::block("wide", [card])]);
    }

    pub fn script(&mut self, source: &'static str) {
        self.scripts.push(source);
    }

    pub fn finish(self) -> String {
        let link =
            |heading: &&str| Html::element("a", &[("href", &format!("#{}", anchor(heading)))], [Html::text(heading)]);
        let scripts = self.scripts.iter().map(|&source| Html::element("script", &[], [Html::trusted(source)]));
        format!(
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\"><link rel=\"icon\" href=\"data:,\">\
             <title>{title} · embercap</title><style>{}</style></head>\n\
             <body><header><span class=\"brand\">embercap</span><nav>{}</nav></header>\n\
             <main><p class=\"kind\">{}</p><h1>{title}</h1>{}</main>\n<footer>Made by embercap {}</footer>\n{}</body></html>\n",
            include_str!("assets/page.css"),
            Html::from_iter(self.headings.iter().map(link)),
            self.kind,
            Html::from_iter(self.body),
            env!("CARGO_PKG_VERSION"),
            Html::from_iter(scripts),
            title = Html::text(&self.title),
        )
    }
}

fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-")
}
