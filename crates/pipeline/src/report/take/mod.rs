//! A take's `report.html`.

mod angles;
mod cameras;
mod player;
mod wireframe;

use std::path::Path;

use serde_json::{Value, json};

use embercap_core::scene::{Material, Method, TakeManifest};
use embercap_core::statistics::{Mean, fraction_of};
use embercap_core::{Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::c3d::C3dReader;
use embercap_io::ply::read_ply;
use embercap_io::take::{POINTS, REPORT, TEMPLATE, TakeBody};
use embercap_report::body_map::body_map;
use embercap_report::colours::Scale;
use embercap_report::html::Html;
use embercap_report::page::{Page, amount, facts};
use embercap_report::plot::{Plot, by_frame};

use crate::camera_log::CameraLog;

/// Millimetres from the skinned model to the measured points, and where each point came from.
struct Fit {
    by_frame: Vec<Mean>,
    by_point: Vec<Mean>,
    /// Two bits for each point of each frame.
    sources: Vec<u8>,
    /// The detail of markers and keypoints, which `body.glb` lacks: Y up, in tenths of a millimetre.
    offsets: Vec<u8>,
}

impl Fit {
    fn of(body: &mut TakeBody) -> Result<Self> {
        let (are_loose, TakeBody { model, frames, .. }) = (body.has_loose_points() || !body.has_surface_detail(), body);
        let mut fit = Self {
            by_frame: Vec::new(),
            by_point: vec![Mean::default(); model.point_labels.len()],
            sources: Vec::new(),
            offsets: Vec::new(),
        };
        for index in 0..frames.frame_count {
            let (frame, mut mean) = (frames.read(index)?, Mean::default());
            for (point, metres) in model.skinning_errors(&frame) {
                [&mut mean, &mut fit.by_point[point]].into_iter().for_each(|mean| mean.add(1000.0 * metres));
            }
            fit.by_frame.push(mean);
            let offsets = frame
                .detail
                .iter()
                .take(model.point_labels.len())
                .filter(|_| are_loose)
                .flat_map(|&offset| <[f64; 3]>::from(UpAxis::Y.export_vector(offset)));
            fit.offsets.extend(offsets.flat_map(|metres| ((1e4 * metres).round() as i16).to_le_bytes()));
            fit.sources.extend(
                frame.sources.chunks(4).map(|four| four.iter().rev().fold(0, |byte, &source| byte << 2 | source as u8)),
            );
        }
        Ok(fit)
    }

    fn maps(&self, body: &TakeBody) -> Result<Vec<Html>> {
        let errors = Vec::from_iter(self.by_point.iter().map(Mean::value));
        let gaps = Vec::from_iter(
            self.by_point
                .iter()
                .map(|mean| fraction_of(mean.count, body.frames.frame_count).map(|seen| 100.0 * (1.0 - seen))),
        );
        let (mesh, scale) = (&body.model.mesh, Scale::of(errors.iter().flatten().copied(), "mm"));
        Ok(vec![
            body_map(
                "Error of the skinned body",
                "Its mean distance from the measured points. Grey is never measured.",
                mesh,
                &errors,
                &scale,
            )?,
            body_map(
                "Gaps",
                "The share of frames in which a point is filled in.",
                mesh,
                &gaps,
                &Scale { top: 100.0, unit: "%" },
            )?,
        ])
    }
}

/// The classes of a take's template, if it has one.
fn materials_map(folder: &Path, TakeBody { model, .. }: &TakeBody) -> Result<Option<Html>> {
    let Some(path) = Some(folder.join(TEMPLATE)).filter(|path| path.exists()) else { return Ok(None) };
    let classes = read_ply(&path)?.materials.into_iter().map(|own| Some(f64::from(own as u8)));
    let values = Vec::from_iter(model.point_labels.iter().map(|_| None).chain(classes).take(model.mesh.vertices.len()));
    let note = Material::ALL.map(|own| format!("{} {}", own as u8, own.name())).join(", ");
    body_map("Non-rigidity classes", &note, &model.mesh, &values, &Scale { top: 7.0, unit: "" }).map(Some)
}

/// Writes it into the take's `folder`, from the files there and from what the cameras saw.
pub fn write_report(folder: &Path, take: &TakeManifest, log: &CameraLog) -> Result<()> {
    let (quality, points) = (&take.quality, C3dReader::open(&folder.join(POINTS))?);
    let labels = points.header.labels.len();
    let coverage = points
        .map(|frame| Ok(fraction_of(100 * frame?.iter().flatten().count(), labels)))
        .collect::<Result<Vec<_>>>()?;
    let per_frame = quality["points_per_frame"].as_f64().unwrap_or(0.0);
    let headlines = vec![
        (format!("Frames at {} Hz", take.rate as f32), Some(take.frames.to_string()), "in the take"),
        ("Points".into(), Some(format!("{per_frame:.0}")), "measured in a frame"),
        ("Coverage".into(), amount(&(per_frame / labels as f64).into(), "%"), "of all points"),
        ("Reprojection".into(), amount(&quality["reprojection_px"]["mean"], "px"), "from the detections"),
        ("Body fit".into(), amount(&quality["body"]["fit_mm"]["mean"], "mm"), "from the skinned body to the points"),
    ];
    let mut page = Page::new("Take", files::folder_name(folder), headlines);
    page.warn(&take.warnings);
    let plot = Plot { title: "Coverage", axes: ["frame", "%"], curves: vec![("", by_frame(coverage))] };
    let (mut plots, mut maps) = (vec![plot.to_card("The share of the points that was measured.")?], Vec::new());
    let mut body = TakeBody::is_in(folder).then(|| TakeBody::open(folder, take)).transpose()?;
    if let Some(body) = &mut body {
        let fit = Fit::of(body)?;
        player::add_to(&mut page, folder, body, &fit, &log.cameras)?;
        let plot = Plot {
            title: "Body fit",
            axes: ["frame", "mm"],
            curves: vec![("", by_frame(fit.by_frame.iter().map(Mean::value)))],
        };
        plots.push(plot.to_card("The mean distance from the skinned body to the measured points.")?);
        maps = fit.maps(body)?;
        maps.extend(materials_map(folder, body)?);
    }
    page.section("Through time", plots);
    page.section("On the images", wireframe::overlays(log, body.as_mut())?);
    page.section("On the body", maps);
    if let Some(body) = body.as_mut().filter(|_| take.method == Method::Fringe) {
        page.section("Joint angles", angles::cards(body)?);
    }
    page.section("Cameras", cameras::cards(log, labels)?);
    let mut figures = quality.clone();
    figures["cameras"] = Value::Null;
    let origin = json!({ "method": take.method, "inputs": take.inputs, "settings": take.settings, "checkpoints": take.checkpoints });
    page.section("Details", vec![facts("Figures", &figures), facts("Made from", &origin)]);
    files::write(&folder.join(REPORT), page.finish())
}
