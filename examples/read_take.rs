//! Reads the points, the joints and the mesh of a take, and exports it as a TRC file.
//!
//! `cargo run --release --example read_take -- out/take out/exports`
//!
//! The example `capture` makes such a take. Positions are in metres, with Z up.

use std::path::PathBuf;

use embercap::{Error, Point, Result, Take};

fn main() -> Result<()> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [take_folder, out] = arguments.as_slice() else {
        return Err(Error::new("usage: read_take TAKE_FOLDER OUT_FOLDER"));
    };

    let take = Take::open(take_folder)?;
    println!(
        "{} frames at {} Hz",
        take.manifest().frames,
        take.manifest().rate
    );

    let points = take.points()?;
    println!("{} points; in the first frame:", points.labels.len());
    print_first_frame(&points.labels, &points.frames);

    // The joints and the mesh need a take with a body.
    let joints = take.joints()?;
    println!("{} joints; in the first frame:", joints.labels.len());
    print_first_frame(&joints.labels, &joints.frames);

    let mesh = take.mesh(0)?;
    println!(
        "the mesh has {} vertices and {} triangles",
        mesh.vertices.len(),
        mesh.triangles.len()
    );

    // The extension chooses the format.
    let path = out.join("points.trc");
    take.export(&path)?;
    println!("wrote {}", path.display());
    Ok(())
}

/// Prints the first few positions. One is `None` where nothing was measured.
fn print_first_frame(labels: &[String], frames: &[Vec<Option<Point>>]) {
    let Some(frame) = frames.first() else { return };
    for (label, position) in labels.iter().zip(frame).take(5) {
        match position {
            Some(point) => println!(
                "  {label:<16} {:7.3} {:7.3} {:7.3}",
                point.x, point.y, point.z
            ),
            None => println!("  {label:<16} not seen"),
        }
    }
}
