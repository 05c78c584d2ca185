//! The frame that every report shares: one file that works offline.

use serde_json::Value;

use crate::html::Html;
use crate::metric_table::{MetricRow, metric_rows};

/// Forbids the page to fetch anything.
const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// What a table shows for a missing value.
pub const NO_VALUE: &str = "–";

/// A report, while its sections are added.
pub struct Page {
    kind: &'static str,
    title: String,
    /// Each section's heading, for the links at the top.
    headings: Vec<&'static str>,
    body: Vec<Html>,
    scripts: Vec<&'static str>,
}

/// A metric at the top of a page.
pub struct Headline {
    name: String,
    value: Option<String>,
    meaning: &'static str,
}

impl Headline {
    /// The `value` includes its unit. A headline without one is left off the page.
    pub fn new(name: impl Into<String>, value: Option<String>, meaning: &'static str) -> Self {
        Self {
            name: name.into(),
            value,
            meaning,
        }
    }
}

impl Page {
    /// Starts a page, with a tile for each headline that has a value. The `kind` of report stands
    /// above the `title`.
    pub fn new(kind: &'static str, title: impl Into<String>, headlines: Vec<Headline>) -> Self {
        let tiles = headlines.into_iter().filter_map(|headline| {
            Some(Html::div(
                "tile",
                [
                    Html::text_element("h3", headline.name),
                    Html::text_element("b", headline.value?),
                    Html::text_element("p", headline.meaning),
                ],
            ))
        });
        Self {
            kind,
            title: title.into(),
            headings: Vec::new(),
            body: vec![Html::div("tiles", tiles)],
            scripts: vec![include_str!("assets/page.js")],
        }
    }

    /// Adds a list of warnings, if there are any.
    pub fn add_warnings(&mut self, warnings: &[String]) {
        if !warnings.is_empty() {
            let items = warnings
                .iter()
                .map(|warning| Html::text_element("li", warning));
            self.body
                .push(Html::element("ul", &[("class", &"warnings")], items));
        }
    }

    /// Adds a section whose cards stand two abreast. A section without cards is left out.
    pub fn add_section(&mut self, heading: &'static str, cards: Vec<Html>) {
        if cards.is_empty() {
            return;
        }
        self.headings.push(heading);
        let content = [Html::text_element("h2", heading), Html::div("cards", cards)];
        self.body.push(Html::element(
            "section",
            &[("id", &anchor(heading))],
            content,
        ));
    }

    /// Adds a section of one card, as wide as the page.
    pub fn add_wide_section(&mut self, heading: &'static str, card: Html) {
        self.add_section(heading, vec![Html::div("wide", [card])]);
    }

    /// Adds JavaScript, which runs after the scripts that were added before it.
    pub fn add_script(&mut self, source: &'static str) {
        self.scripts.push(source);
    }

    /// Returns the HTML file.
    pub fn finish(self) -> String {
        let kind = self.kind;
        let title = Html::text(&self.title);
        let style = include_str!("assets/page.css");
        let version = env!("CARGO_PKG_VERSION");
        let links: Html = self.headings.into_iter().map(link_to_section).collect();
        let body: Html = self.body.into_iter().collect();
        let scripts: Html = self
            .scripts
            .into_iter()
            .map(|source| Html::element("script", &[], [Html::trusted(source)]))
            .collect();

        format!(
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{CONTENT_SECURITY_POLICY}\">\
             <link rel=\"icon\" href=\"data:,\">\
             <title>{title} · embercap</title><style>{style}</style></head>\n\
             <body><header><span class=\"brand\">embercap</span><nav>{links}</nav></header>\n\
             <main><p class=\"kind\">{kind}</p><h1>{title}</h1>{body}</main>\n\
             <footer>Made by embercap {version}</footer>\n{scripts}</body></html>\n"
        )
    }
}

fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-")
}

fn link_to_section(heading: &str) -> Html {
    Html::element(
        "a",
        &[("href", &format!("#{}", anchor(heading)))],
        [Html::text(heading)],
    )
}

/// Formats a JSON number like [`format_number`]. Returns `None` for any other value.
pub fn format_amount(value: &Value, unit: &str) -> Option<String> {
    format_number(value.as_f64(), unit)
}

/// Formats a finite number with about three digits and its `unit`. A fraction becomes a percentage
/// if that is `%`.
pub fn format_number(number: Option<f64>, unit: &str) -> Option<String> {
    let number = number.filter(|number| number.is_finite())?;
    let shown = if unit == "%" { number * 100.0 } else { number };

    let decimals = if shown.abs() >= 100.0 {
        0
    } else if shown.abs() >= 1.0 {
        1
    } else {
        2
    };
    Some(match unit {
        // A number without a unit, such as an accuracy, needs more digits to be of use.
        "" => format!("{shown:.*}", 2 * decimals),
        "%" => format!("{shown:.decimals$}%"),
        _ => format!("{shown:.decimals$} {unit}"),
    })
}

/// Returns a box with a title and a note above its `content`.
pub fn card(title: &str, note: &str, content: impl IntoIterator<Item = Html>) -> Html {
    let caption = Html::element(
        "figcaption",
        &[],
        [
            Html::text_element("h3", title),
            Html::text_element("p", note),
        ],
    );
    Html::element(
        "figure",
        &[("class", &"card")],
        [caption].into_iter().chain(content),
    )
}

/// Returns a card that lists nested metrics.
pub fn metrics_card(title: &str, metrics: &Value) -> Html {
    let table_row = |MetricRow { depth, name, value }: MetricRow| {
        let heading = Html::element(
            "th",
            &[("style", &format!("padding-left:{depth}em"))],
            [Html::text(name)],
        );
        Html::element("tr", &[], [heading, Html::text_element("td", value)])
    };
    let rows = metric_rows(metrics).into_iter().map(table_row);
    card(
        title,
        "",
        [Html::element("table", &[("class", &"facts")], rows)],
    )
}

/// Returns a table. The first cell of each row is the row's name.
pub fn html_table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Html {
    let mut table_rows = vec![Html::element(
        "tr",
        &[],
        headings
            .iter()
            .map(|heading| Html::text_element("th", heading)),
    )];
    for cells in rows {
        table_rows.push(Html::element(
            "tr",
            &[],
            cells.into_iter().map(|cell| Html::text_element("td", cell)),
        ));
    }
    Html::div(
        "scroll",
        [Html::element("table", &[("class", &"grid")], table_rows)],
    )
}

/// Returns a table whose headings are the first of the `rows`.
pub fn html_table_from_rows(mut rows: Vec<Vec<String>>) -> Html {
    let first_row = rows.remove(0);
    let headings: Vec<&str> = first_row.iter().map(String::as_str).collect();
    html_table(&headings, rows)
}
