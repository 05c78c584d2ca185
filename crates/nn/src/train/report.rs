//! The report of a training run.

use image::RgbImage;

use embercap_core::Result;
use embercap_report::html::Html;
use embercap_report::page::{Page, amount, card};
use embercap_report::plot::Plot;

use super::Validation;
use super::progress::Progress;

fn curve(history: &[Validation], value: impl Fn(&Validation) -> Option<f64>) -> Vec<(f64, f64)> {
    history.iter().filter_map(|row| Some((row.step as f64, value(row)?))).collect()
}

pub fn loss_plot(history: &[Validation]) -> Plot<'static> {
    let curves = vec![
        ("training", curve(history, |row| Some(row.training_loss))),
        ("validation", curve(history, |row| Some(row.validation_loss))),
    ];
    Plot { title: "Loss", axes: ["step", "loss"], curves }
}

pub fn html(network: &str, progress: &Progress, samples: Option<&RgbImage>) -> Result<String> {
    let history = &progress.history;
    let (last, best) = (history.last(), progress.best());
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
    if let Some(samples) = samples {
        let sheet = card(
            "What the network is shown",
            "Training samples with their labels.",
            [Html::picture(samples, "training samples")?],
        );
        page.wide_section("Samples", sheet);
    }
    Ok(page.finish())
}
