//! The mesh drawn over input images.

use std::fmt::Display;

use embercap_core::Result;
use embercap_core::body::PointSource;
use embercap_core::scene::{Camera, Mesh};
use embercap_core::vision::raster::{ProjectedVertex, rasterise};
use embercap_io::take::TakeBody;
use embercap_report::html::{Html, data_url};
use embercap_report::page::card;

use crate::camera_log::{CameraLog, Still};

/// Metres behind the nearest surface at which a vertex is hidden.
const HIDDEN_FROM: f64 = 0.02;
/// The classes of the sides: between measured points, at a filled one, and where nothing is measured.
const KINDS: [&str; 3] = ["measured", "filled", "modelled"];

/// The path of each kind of side that the camera sees.
fn paths(mesh: &Mesh, sources: &[PointSource], camera: &Camera, still: &Still) -> [String; 3] {
    let project = |vertex| {
        let (pixel, depth) = camera.project_for_drawing(vertex)?;
        let place = still.place(pixel);
        Some(ProjectedVertex { x: place.x, y: place.y, depth })
    };
    let (vertices, [width, height]) = (Vec::from_iter(mesh.vertices.iter().map(project)), still.size);
    let triangles =
        Vec::from_iter(mesh.triangles.iter().map(|&[a, b, c]| Some([vertices[a]?, vertices[b]?, vertices[c]?])));
    let (nearest, normals, eye) = (rasterise(&triangles, 0..width, 0..height), mesh.vertex_normals(), camera.centre());
    let shown = |vertex: usize| {
        let place = vertices[vertex]
            .filter(|place| (0.0..width as f64).contains(&place.x) && (0.0..height as f64).contains(&place.y))?;
        let depth =
            nearest[place.y as usize * width + place.x as usize].map_or(f64::MAX, |fragment| fragment.depth.into());
        (place.depth - HIDDEN_FROM < depth && normals[vertex].dot(&(eye - mesh.vertices[vertex])) > 0.0)
            .then_some(place)
    };
    let kind = |vertex: usize| sources.get(vertex).map_or(2, |&source| usize::from(source != PointSource::Measured));
    let mut paths = [const { String::new() }; 3];
    for [from, to] in mesh.half_edges().filter(|[from, to]| from < to) {
        if let (Some(start), Some(end)) = (shown(from), shown(to)) {
            // In half pixels, which keeps the numbers short.
            let [x, y, far_x, far_y] = [start.x, start.y, end.x, end.y].map(|coordinate| (2.0 * coordinate).round());
            paths[kind(from).max(kind(to))] += &format!("M{x} {y}l{} {}", far_x - x, far_y - y);
        }
    }
    paths
}

fn overlay(camera: &Camera, caption: &str, still: &Still, surface: Option<&(Mesh, Vec<PointSource>)>) -> Html {
    let [width, height] = still.size.map(|side| 2 * side);
    let image: [(_, &dyn Display); 3] =
        [("href", &data_url("image/jpeg", &still.jpeg)), ("width", &width), ("height", &height)];
    let paths = surface
        .into_iter()
        .flat_map(|(mesh, sources)| KINDS.into_iter().zip(paths(mesh, sources, camera, still)).rev());
    let drawing = [Html::element("image", &image, [])]
        .into_iter()
        .chain(paths.map(|(kind, path)| Html::element("path", &[("class", &kind), ("d", &path)], [])));
    let svg = Html::element("svg", &[("viewBox", &format!("0 0 {width} {height}"))], drawing);
    Html::element("button", &[("class", &"still")], [svg, Html::of("span", caption)])
}

pub fn overlays(log: &CameraLog, mut body: Option<&mut TakeBody>) -> Result<Vec<Html>> {
    let (mut tabs, mut sheets) = (Vec::new(), Vec::new());
    for (frame, stills) in &log.stills {
        let surface = body.as_mut().filter(|body| !body.empty_frames.contains(frame)).map(
            |TakeBody { model, frames, .. }| {
                frames.read(*frame).map(|mut frame| {
                    // A tracked surface is measured all over.
                    frame.sources.resize(frame.sources.len().max(model.colours.len()), PointSource::Measured);
                    (
                        Mesh { vertices: model.posed_vertices(&frame), triangles: model.mesh.triangles.clone() },
                        frame.sources,
                    )
                })
            },
        );
        let surface = surface.transpose()?;
        let (title, is_alone) = (format!("Frame {frame}"), log.cameras.len() == 1);
        let picture = |(camera, still): (&Camera, &Option<Still>)| {
            Some(overlay(camera, if is_alone { &title } else { &camera.name }, still.as_ref()?, surface.as_ref()))
        };
        // One camera's frames lie side by side.
        sheets.resize(if is_alone { 1 } else { sheets.len() + 1 }, Vec::new());
        sheets
            .last_mut()
            .into_iter()
            .for_each(|sheet| sheet.extend(log.cameras.iter().zip(stills).filter_map(picture)));
        tabs.extend((!is_alone).then(|| Html::of("button", title)));
    }
    let sheets = sheets.into_iter().map(|pictures| Html::block("sheet", pictures));
    let key = KINDS
        .into_iter()
        .filter(|_| body.as_ref().is_some_and(|body| body.model.colours.is_empty()))
        .map(|kind| Html::element("span", &[("class", &format!("key {kind}"))], [Html::text(kind)]));
    let (title, note) = match body {
        Some(_) => ("The mesh over each camera's image", "Click a picture to enlarge it."),
        None => ("What each camera saw", "The take has no mesh to draw over it."),
    };
    let content =
        [Html::block("bar", [Html::block("tabs", tabs)].into_iter().chain(key)), Html::block("sheets", sheets)];
    Ok(Vec::from_iter((!log.stills.is_empty()).then(|| Html::block("wide", [card(title, note, content)]))))
}
