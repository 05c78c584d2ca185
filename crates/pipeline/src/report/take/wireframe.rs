//! The mesh drawn over input images.

use embercap_core::Result;
use embercap_core::body::PointSource;
use embercap_core::scene::{Camera, Mesh, PixelWithDepth};
use embercap_core::vision::raster::{ProjectedVertex, rasterise};
use embercap_io::take::TakeBody;
use embercap_report::html::{Html, data_url};
use embercap_report::page::card;

use crate::camera_log::{CameraLog, FrameStills, Still};

/// A vertex this many metres behind the nearest surface is hidden.
const HIDDEN_DEPTH: f64 = 0.02;

/// How a vertex was found. An edge has the later kind of its two ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum VertexKind {
    Measured,
    Filled,
    /// It is no point that could be measured.
    Modelled,
}

impl VertexKind {
    const ALL: [Self; 3] = [Self::Measured, Self::Filled, Self::Modelled];

    /// Returns its name, which is also its class in the style sheet.
    fn name(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Filled => "filled",
            Self::Modelled => "modelled",
        }
    }
}

/// The body in one frame.
struct PosedSurface {
    mesh: Mesh,
    /// How each of the first vertices was found.
    sources: Vec<PointSource>,
}

impl PosedSurface {
    /// Reads a frame, unless it has nobody in it.
    fn read(body: &mut TakeBody, frame: usize) -> Result<Option<Self>> {
        if body.empty_frames.contains(&frame) {
            return Ok(None);
        }
        let model = &body.model;
        let mut frame = body.frames.read(frame)?;
        // A tracked surface is measured all over.
        frame.sources.resize(
            frame.sources.len().max(model.colours.len()),
            PointSource::Measured,
        );

        let mesh = Mesh {
            vertices: model.posed_vertices(&frame),
            triangles: model.mesh.triangles.clone(),
        };
        Ok(Some(Self {
            mesh,
            sources: frame.sources,
        }))
    }

    fn kind_of(&self, vertex: usize) -> VertexKind {
        match self.sources.get(vertex) {
            Some(PointSource::Measured) => VertexKind::Measured,
            Some(_) => VertexKind::Filled,
            None => VertexKind::Modelled,
        }
    }

    /// Returns the position of each vertex in the `still`, if the camera sees it there.
    fn visible_vertices(&self, camera: &Camera, still: &Still) -> Vec<Option<ProjectedVertex>> {
        let mesh = &self.mesh;
        let project = |position| {
            let PixelWithDepth { pixel, depth } = camera.project_for_drawing(position)?;
            let in_still = still.position_of(pixel);
            Some(ProjectedVertex {
                x: in_still.x,
                y: in_still.y,
                depth,
            })
        };
        let projected: Vec<Option<ProjectedVertex>> = mesh.vertices.iter().map(project).collect();
        let triangles: Vec<_> = mesh
            .triangles
            .iter()
            .map(|&[first, second, third]| {
                Some([projected[first]?, projected[second]?, projected[third]?])
            })
            .collect();

        let [width, height] = still.size;
        let fragments = rasterise(&triangles, 0..width, 0..height);
        let normals = mesh.vertex_normals();
        let camera_centre = camera.centre();
        let is_visible = |vertex: usize, &ProjectedVertex { x, y, depth }: &ProjectedVertex| {
            if !(0.0..width as f64).contains(&x) || !(0.0..height as f64).contains(&y) {
                return false;
            }
            let fragment = fragments[y as usize * width + x as usize];
            let nearest_depth = fragment.map_or(f64::MAX, |fragment| fragment.depth.into());
            let faces_camera = normals[vertex].dot(&(camera_centre - mesh.vertices[vertex])) > 0.0;
            faces_camera && depth - HIDDEN_DEPTH < nearest_depth
        };
        (0..projected.len())
            .map(|vertex| projected[vertex].filter(|position| is_visible(vertex, position)))
            .collect()
    }

    /// Returns an SVG path for each kind of edge that the camera sees, with the measured ones on
    /// top.
    fn edge_paths(&self, camera: &Camera, still: &Still) -> Vec<Html> {
        let visible = self.visible_vertices(camera, still);
        let mut paths = VertexKind::ALL.map(|_| String::new());
        for [from, to] in self.mesh.half_edges().filter(|[from, to]| from < to) {
            let (Some(start), Some(end)) = (visible[from], visible[to]) else {
                continue;
            };
            // Whole half pixels keep the numbers short.
            let [x, y, end_x, end_y] =
                [start.x, start.y, end.x, end.y].map(|coordinate| (2.0 * coordinate).round());
            let kind = self.kind_of(from).max(self.kind_of(to));
            paths[kind as usize] += &format!("M{x} {y}l{} {}", end_x - x, end_y - y);
        }

        let by_kind = VertexKind::ALL.into_iter().zip(paths).rev();
        by_kind
            .map(|(kind, path)| Html::element("path", &[("class", &kind.name()), ("d", &path)], []))
            .collect()
    }
}

/// Returns a card with the log's stills, and the mesh over them if there is a `body`.
pub fn overlay_card(log: &CameraLog, mut body: Option<&mut TakeBody>) -> Result<Html> {
    let has_one_camera = log.cameras.len() == 1;
    let mut tabs = Vec::new();
    let mut sheets = Vec::new();
    for FrameStills { frame, by_camera } in &log.stills {
        let surface = match &mut body {
            Some(body) => PosedSurface::read(body, *frame)?,
            None => None,
        };
        let frame_title = format!("Frame {frame}");
        let pictures = log
            .cameras
            .iter()
            .zip(by_camera)
            .filter_map(|(camera, still)| {
                let caption = if has_one_camera {
                    &frame_title
                } else {
                    &camera.name
                };
                Some(overlay(camera, caption, still.as_ref()?, surface.as_ref()))
            });
        sheets.push(pictures.collect::<Html>());
        tabs.push(Html::text_element("button", frame_title));
    }
    if has_one_camera {
        // Its frames lie side by side on one sheet.
        sheets = vec![sheets.into_iter().collect()];
        tabs.clear();
    }

    let mut bar = vec![Html::div("tabs", tabs)];
    if body
        .as_ref()
        .is_some_and(|body| body.model.colours.is_empty())
    {
        bar.extend(VertexKind::ALL.map(legend_entry));
    }
    let sheets = sheets
        .into_iter()
        .map(|pictures| Html::div("sheet", [pictures]));
    let content = [Html::div("bar", bar), Html::div("sheets", sheets)];
    Ok(match body {
        Some(_) => card(
            "The mesh over each camera's image",
            "Click a picture to enlarge it.",
            content,
        ),
        None => card(
            "What each camera saw",
            "The take has no mesh to draw over it.",
            content,
        ),
    })
}

fn legend_entry(kind: VertexKind) -> Html {
    Html::element(
        "span",
        &[("class", &format!("key {}", kind.name()))],
        [Html::text(kind.name())],
    )
}

/// Returns one still with the `surface` over it. Its coordinates are in half pixels.
fn overlay(camera: &Camera, caption: &str, still: &Still, surface: Option<&PosedSurface>) -> Html {
    let [width, height] = still.size.map(|side| 2 * side);
    let source = data_url("image/jpeg", &still.jpeg);
    let mut layers = vec![Html::element(
        "image",
        &[("href", &source), ("width", &width), ("height", &height)],
        [],
    )];
    if let Some(surface) = surface {
        layers.extend(surface.edge_paths(camera, still));
    }

    let svg = Html::element(
        "svg",
        &[("viewBox", &format!("0 0 {width} {height}"))],
        layers,
    );
    Html::element(
        "button",
        &[("class", &"still")],
        [svg, Html::text_element("span", caption)],
    )
}
