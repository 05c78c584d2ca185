//! Captures a person from optical markers: it labels the points, fills their gaps and fits a body.
//!
//! `cargo run --release --example capture -- out [TRIAL.c3d]`
//!
//! Without a trial it first renders a small synthetic scene. The take is written to `out/take`.
//! The other methods, such as `embercap::suit`, have a `capture` function of the same form.

use std::path::{Path, PathBuf};

use embercap::{Error, Event, Result, markers};

fn main() -> Result<()> {
    let mut arguments = std::env::args_os().skip(1).map(PathBuf::from);
    let Some(out) = arguments.next() else {
        return Err(Error::new("usage: capture OUT_FOLDER [TRIAL.c3d]"));
    };
    let input = match arguments.next() {
        Some(trial) => trial,
        None => render_scene(&out.join("scene"))?,
    };

    let options = markers::Options::default();
    let take = markers::capture(input, out.join("take"), &options, &print_progress)?;

    println!(
        "captured {} frames into {}",
        take.manifest().frames,
        take.folder().display()
    );
    println!(
        "open {} in a browser to see them",
        take.report_path().display()
    );
    Ok(())
}

/// Renders a second of a person who wears markers, and returns the folder with the footage and its
/// calibration.
fn render_scene(folder: &Path) -> Result<PathBuf> {
    let mut options = markers::synth::Options::default();
    options.scene.frames = 30;
    markers::synth::render(folder, &options, &print_progress)?;
    Ok(folder.to_owned())
}

/// The library prints nothing: it tells an observer, which can be a function like this one.
fn print_progress(event: Event<'_>) {
    match event {
        Event::StageStarted { name, .. } => println!("{name}..."),
        Event::Warning(warning) => println!("warning: {warning}"),
        _ => {}
    }
}
