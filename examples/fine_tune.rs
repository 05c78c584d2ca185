//! Fine-tunes the shipped network that reads a suit's codes, and scores it before and after.
//!
//! `cargo run --release --example fine_tune -- runs/recog [FOLDER_OF_ANNOTATED_IMAGES]`
//!
//! Without a folder it trains on synthetic crops, which the network knows well already, so the
//! metrics hardly change.

use std::path::PathBuf;

use embercap::nn::{self, Metrics, RunFolder, RunOptions};
use embercap::suit::nets::Recog;
use embercap::{Device, Error, Event, Result, Silent};

const TEST_SAMPLES: usize = 200;

fn main() -> Result<()> {
    let mut arguments = std::env::args_os().skip(1).map(PathBuf::from);
    let Some(out) = arguments.next() else {
        return Err(Error::new(
            "usage: fine_tune OUT_FOLDER [FOLDER_OF_ANNOTATED_IMAGES]",
        ));
    };
    let data: Vec<PathBuf> = arguments.collect();

    // Without a checkpoint's path, it scores the shipped weights.
    let network = nn::entry::<Recog>();
    let before = network.evaluate(None, &data, TEST_SAMPLES, Device::Cpu, &Silent)?;

    // These are the flags and settings of `embercap train recog`. A real run keeps the preset's
    // length, and takes minutes.
    let mut options = RunOptions::default();
    options.init = Some("shipped".into());
    options.data = data.clone();
    options.steps = Some(20);
    options.set("training", "batch_size", 16);
    options.set("training", "learning_rate", 1e-4);
    options.set("training", "validate_every", 10);
    options.set("training", "validation_samples", 64);
    nn::train::<Recog>(&out, &options, &print_messages)?;

    let checkpoint = RunFolder::new(out).best_path();
    let after = network.evaluate(Some(&checkpoint), &data, TEST_SAMPLES, Device::Cpu, &Silent)?;

    print_metrics("before", &before);
    print_metrics("after", &after);
    println!(
        "to capture with it, add {} to `CaptureOptions::checkpoints`",
        checkpoint.display()
    );
    Ok(())
}

fn print_messages(event: Event<'_>) {
    match event {
        Event::Note(note) => println!("{note}"),
        Event::Warning(warning) => println!("warning: {warning}"),
        _ => {}
    }
}

fn print_metrics(title: &str, scores: &Metrics) {
    let percent_right = 100.0 * scores.metrics["accuracy"];
    println!(
        "{title}: loss {:.4}, {percent_right:.1}% of {} codes right",
        scores.loss, scores.samples
    );
}
