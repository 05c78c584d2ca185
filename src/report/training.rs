//! The report of a training run.

use image::RgbImage;

use super::html::Html;
use super::page::{Page, amount, card};
use super::plot::Plot;
use crate::base::Result;
use crate::train::run::Row;

fn curve(history: &[Row], value: impl Fn(&Row) -> Option<f64>) -> Vec<(f64, f64)> {
    history.iter().filter_map(|row| Some((row.step as f64, value(row)?))).collect()
}

pub fn loss_plot(history: &[Row]) -> Plot<'static> {
    let curves = vec![
        ("training", curve(history, |row| Some(row.training_loss))),
        ("validation", curve(history, |row| Some(row.validation_loss))),
    ];
    Plot { title: "Loss", axes: ["step", "loss"], curves }
}

pub fn report(network: &str, history: &[Row], samples: &RgbImage) -> Result<String> {
    let (last, best) = (history.last(), history.iter().min_by(|a, b| a.validation_loss.total_cmp(&b.validation_loss)));
    let metrics = || best.into_iter().flat_map(|best| &best.metrics);
    let mut headlines = vec![
        ("Steps".into(), last.map(|row| row.step.to_string()), "so far"),
        ("Time".into(), last.and_then(|row| amount(&(row.seconds / 60.0).into(), "min")), "over all resumptions"),
        ("Validation loss".into(), best.and_then(|row| amount(&row.validation_loss.into(), "")), "of best.safetensors"),
    ];
    headlines.extend(
        metrics().map(|(name, &value)| (name.replace('_', " "), amount(&value.into(), ""), "of best.safetensors")),
    );
    let mut page = Page::new("Training", network, headlines);
    let mut cards = vec![loss_plot(history).to_card("The training loss is the mean since the validation before.")?];
    for (name, _) in metrics() {
        let (title, curves) =
            (name.replace('_', " "), vec![("", curve(history, |row| row.metrics.get(name).copied()))]);
        cards.push(Plot { title: &title, axes: ["step", ""], curves }.to_card("On the validation samples.")?);
    }
    let curves = vec![("", curve(history, |row| Some(1000.0 * row.learning_rate)))];
    cards.push(Plot { title: "Learning rate", axes: ["step", "thousandths"], curves }.to_card("At each validation.")?);
    page.section("Progress", cards);
    let sheet = card(
        "What the network is shown",
        "Training samples with their labels.",
        [Html::picture(samples, "training samples")?],
    );
    page.wide_section("Samples", sheet);
    Ok(page.finish())
}
