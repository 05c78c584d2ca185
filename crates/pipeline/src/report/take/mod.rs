//! A take's `report.html`.

mod angles;
mod body_fit;
mod cameras;
mod player;
mod wireframe;

use std::path::Path;

use serde_json::{Value, json};

use embercap_core::scene::{Material, Method, TakeManifest};
use embercap_core::statistics::fraction_of;
use embercap_core::{Result, files};
use embercap_io::c3d::C3dReader;
use embercap_io::ply::read_ply;
use embercap_io::take::{POINTS, REPORT, TEMPLATE, TakeBody};
use embercap_report::body_map::body_map;
use embercap_report::colours::ColourScale;
use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, format_amount, format_number, metrics_card};
use embercap_report::plot::{Plot, curve_by_frame};

use self::angles::joint_angle_cards;
use self::body_fit::BodyFitErrors;
use self::cameras::camera_cards;
use self::player::add_player;
use self::wireframe::overlay_card;
use crate::camera_log::CameraLog;

/// Writes the report into a take's `folder`, from the files there and from what the cameras saw.
pub fn write_report(folder: &Path, manifest: &TakeManifest, log: &CameraLog) -> Result<()> {
    let points = C3dReader::open(&folder.join(POINTS))?;
    let label_count = points.header.labels.len();
    let mut page = Page::new(
        "Take",
        files::folder_name(folder),
        headlines(manifest, label_count),
    );
    page.add_warnings(&manifest.warnings);

    let mut plots = vec![coverage_plot(points)?];
    let mut maps = Vec::new();
    let mut body = if TakeBody::is_in(folder) {
        Some(TakeBody::open(folder, manifest)?)
    } else {
        None
    };
    if let Some(body) = &mut body {
        let errors = BodyFitErrors::measure(body)?;
        add_player(&mut page, folder, body, &errors, &log.cameras)?;
        plots.push(errors.plot()?);
        maps.push(errors.error_map(body)?);
        maps.push(errors.gap_map(body)?);
        maps.extend(material_map(folder, body)?);
    }

    page.add_section("Through time", plots);
    if !log.stills.is_empty() {
        page.add_wide_section("On the images", overlay_card(log, body.as_mut())?);
    }
    page.add_section("On the body", maps);
    if let Some(body) = body.as_mut().filter(|_| manifest.method == Method::Fringe) {
        page.add_section("Joint angles", joint_angle_cards(body)?);
    }
    page.add_section("Cameras", camera_cards(log, label_count)?);
    page.add_section("Details", detail_cards(manifest));
    files::write(&folder.join(REPORT), page.finish())
}

fn headlines(manifest: &TakeManifest, label_count: usize) -> Vec<Headline> {
    let quality = &manifest.quality;
    let points_per_frame = quality["points_per_frame"].as_f64().unwrap_or(0.0);
    let coverage = points_per_frame / label_count as f64;
    vec![
        Headline::new(
            format!("Frames at {} Hz", manifest.rate as f32),
            Some(manifest.frames.to_string()),
            "in the take",
        ),
        Headline::new(
            "Points",
            Some(format!("{points_per_frame:.0}")),
            "measured in a frame",
        ),
        Headline::new(
            "Coverage",
            format_number(Some(coverage), "%"),
            "of all points",
        ),
        Headline::new(
            "Reprojection",
            format_amount(&quality["reprojection_px"]["mean"], "px"),
            "from the detections",
        ),
        Headline::new(
            "Body fit",
            format_amount(&quality["body"]["fit_mm"]["mean"], "mm"),
            "from the skinned body to the points",
        ),
    ]
}

fn coverage_plot(points: C3dReader) -> Result<Html> {
    let label_count = points.header.labels.len();
    let mut percentages = Vec::new();
    for frame in points {
        let measured_count = frame?.iter().flatten().count();
        percentages.push(fraction_of(100 * measured_count, label_count));
    }
    let plot = Plot {
        title: "Coverage",
        axes: ["frame", "%"],
        curves: vec![("", curve_by_frame(percentages))],
    };
    plot.to_card("The share of the points that was measured.")
}

/// Returns a map of the non-rigidity classes of a take's template, if it has one.
fn material_map(folder: &Path, TakeBody { model, .. }: &TakeBody) -> Result<Option<Html>> {
    let template_path = folder.join(TEMPLATE);
    if !template_path.exists() {
        return Ok(None);
    }

    // In the mesh, the template's vertices follow the labelled points.
    let mut classes = vec![None; model.point_labels.len()];
    classes.extend(
        read_ply(&template_path)?
            .materials
            .into_iter()
            .map(|material| Some(f64::from(material as u8))),
    );
    classes.truncate(model.mesh.vertices.len());

    let note = Material::ALL
        .map(|material| format!("{} {}", material as u8, material.name()))
        .join(", ");
    let scale = ColourScale { max: 7.0, unit: "" };
    body_map("Non-rigidity classes", &note, &model.mesh, &classes, &scale).map(Some)
}

fn detail_cards(manifest: &TakeManifest) -> Vec<Html> {
    // The cameras have a section of their own.
    let mut quality = manifest.quality.clone();
    quality["cameras"] = Value::Null;

    let provenance = json!({
        "method": manifest.method,
        "inputs": manifest.inputs,
        "settings": manifest.settings,
        "checkpoints": manifest.checkpoints,
    });
    vec![
        metrics_card("Figures", &quality),
        metrics_card("Made from", &provenance),
    ]
}
