//! The report of a training run.

use image::RgbImage;

use embercap_core::Result;
use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, card, format_amount};
use embercap_report::plot::Plot;

use super::Validation;
use super::progress::Progress;

/// The remark under a headline that describes the best checkpoint.
const OF_BEST: &str = "of best.safetensors";

/// Plots the training and the validation loss.
pub fn loss_plot(history: &[Validation]) -> Plot<'static> {
    let curves = vec![
        (
            "training",
            curve(history, |validation| Some(validation.training_loss)),
        ),
        (
            "validation",
            curve(history, |validation| Some(validation.validation_loss)),
        ),
    ];
    Plot {
        title: "Loss",
        axes: ["step", "loss"],
        curves,
    }
}

/// Returns the report's page, with the contact sheet of training samples if there is one.
pub fn render_html(
    network: &str,
    progress: &Progress,
    contact_sheet: Option<&RgbImage>,
) -> Result<String> {
    let mut page = new_page(network, progress);
    page.add_section("Progress", plot_cards(progress)?);

    if let Some(sheet) = contact_sheet {
        let picture = Html::picture(sheet, "training samples")?;
        page.add_wide_section(
            "Samples",
            card(
                "What the network is shown",
                "Training samples with their labels.",
                [picture],
            ),
        );
    }
    Ok(page.finish())
}

/// Starts the page with its headlines.
fn new_page(network: &str, progress: &Progress) -> Page {
    let last = progress.history.last();
    let steps = last.map(|last| last.step.to_string());
    let minutes = last.and_then(|last| format_amount(&(last.seconds / 60.0).into(), "min"));
    let best_loss = progress
        .best()
        .and_then(|best| format_amount(&best.validation_loss.into(), ""));

    let mut headlines = vec![
        Headline::new("Steps", steps, "so far"),
        Headline::new("Time", minutes, "over all resumptions"),
        Headline::new("Validation loss", best_loss, OF_BEST),
    ];
    if let Some(best) = progress.best() {
        for (name, &mean) in &best.metrics {
            headlines.push(Headline::new(
                metric_title(name),
                format_amount(&mean.into(), ""),
                OF_BEST,
            ));
        }
    }
    Page::new("Training", network, headlines)
}

/// Plots the loss, each metric and the learning rate.
fn plot_cards(progress: &Progress) -> Result<Vec<Html>> {
    let history = &progress.history;
    let mut cards = vec![
        loss_plot(history).to_card("The training loss is the mean since the validation before.")?,
    ];

    if let Some(best) = progress.best() {
        for name in best.metrics.keys() {
            let means = curve(history, |validation| validation.metrics.get(name).copied());
            let plot = Plot {
                title: &metric_title(name),
                axes: ["step", ""],
                curves: vec![("", means)],
            };
            cards.push(plot.to_card("On the validation samples.")?);
        }
    }

    let rates = curve(history, |validation| {
        Some(1000.0 * validation.learning_rate)
    });
    let plot = Plot {
        title: "Learning rate",
        axes: ["step", "thousandths"],
        curves: vec![("", rates)],
    };
    cards.push(plot.to_card("At each validation.")?);
    Ok(cards)
}

/// Returns the step and a quantity, for each validation that has it.
fn curve(history: &[Validation], quantity: impl Fn(&Validation) -> Option<f64>) -> Vec<(f64, f64)> {
    history
        .iter()
        .filter_map(|validation| Some((validation.step as f64, quantity(validation)?)))
        .collect()
}

fn metric_title(name: &str) -> String {
    name.replace('_', " ")
}
