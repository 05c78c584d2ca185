//! Cloth to print for a suit: the panels of the built-in one, or a plain sheet.

use std::collections::{BTreeMap, BTreeSet};

use embercap_core::body::Body;
use embercap_core::scene::{Alphabet, Code, GridCell, SuitLayout};
use embercap_core::{Error, Result};
use embercap_io::svg::{PaperPoint, SvgDrawing};

use super::cloth::is_white;
use super::suit::{self, FlatEdge, FlatTriangle, Suit};
use crate::synth::handwriting::printed_strokes;

/// The least cloth beyond a seam, in metres.
const SEAM_ALLOWANCE: f64 = 0.01;
/// The blank cloth around and between the panels, in metres.
const MARGIN: f64 = 0.03;
const BLACK: &str = "#000";
/// The colour of the seams, the notches and the ruler.
const GUIDE_COLOUR: &str = "#e0401c";
/// The panels in the order in which they lie on the built-in cloth, from left to right.
const PANEL_NAMES: [&str; 9] = [
    "trunk",
    "right sole",
    "left sole",
    "right foot",
    "left foot",
    "right arm",
    "left arm",
    "right leg",
    "left leg",
];

/// A drawing to print on cloth, and the layout of its codes.
pub struct ClothPattern {
    drawing: SvgDrawing,
    /// The corners around each code.
    pub layout: SuitLayout,
    /// The side of a square, in metres.
    pub square_side: f64,
}

impl ClothPattern {
    /// Returns the width and the height of the drawing, in metres.
    pub fn size(&self) -> [f64; 2] {
        self.drawing.size.into()
    }

    /// Returns the drawing as an SVG file that is true to scale.
    pub fn to_svg(&self) -> String {
        self.drawing.to_svg()
    }
}

/// Returns the pattern of a rectangular sheet, with squares of a `side` in metres.
pub fn sheet([columns, rows]: [usize; 2], side: f64, alphabet: &Alphabet) -> Result<ClothPattern> {
    let codes: Vec<Code> = alphabet.unambiguous_codes().collect();
    if columns.saturating_mul(rows) > 2 * codes.len() {
        return Err(Error::new(format!(
            "{columns}x{rows} squares need more than the {} codes of the alphabet {alphabet}",
            codes.len()
        )));
    }
    let cells_with_border = |border: i32| {
        (-border..rows as i32 + border).flat_map(move |row| {
            (-border..columns as i32 + border).map(move |column| [column, row])
        })
    };
    let codes: BTreeMap<GridCell, Code> = cells_with_border(0)
        .filter(|&cell| is_white(cell))
        .zip(codes)
        .collect();

    // The outer corners need squares on every side.
    let origin = PaperPoint::repeat(MARGIN + side);
    let size = PaperPoint::new(columns as f64, rows as f64) * side;
    let mut drawing = page_with_ruler(size + 2.0 * origin, side);
    draw_checker(
        &mut drawing,
        &cells_with_border(1).collect(),
        &codes,
        origin,
        side,
    );

    let (_, layout) = suit::build_layout(&codes)?;
    Ok(ClothPattern {
        drawing,
        layout,
        square_side: side,
    })
}

/// Returns the panels of a suit for someone of a `height`, on cloth of a `cloth_width`. Its squares
/// have a `side`, or else are the smallest that there are enough codes for. All lengths are in
/// metres.
pub fn sewing_pattern(
    height: f64,
    cloth_width: f64,
    side: Option<f64>,
    alphabet: &Alphabet,
) -> Result<ClothPattern> {
    let scale = height / mean_body_height();
    let (suit, side) = fully_coded_suit(scale, side, alphabet)?;

    let panels = cut_panels(side / scale, SEAM_ALLOWANCE / side);
    let mut panels: Vec<SizedPanel> = panels
        .into_iter()
        .zip(PANEL_NAMES)
        .map(|(panel, name)| SizedPanel::new(panel, name, side))
        .collect();
    panels.sort_by(|first, second| second.size.y.total_cmp(&first.size.y));
    let (positions, cloth_length) = pack_on_shelves(&panels, cloth_width)?;

    let mut drawing = page_with_ruler(PaperPoint::new(cloth_width, cloth_length), side);
    for (panel, position) in panels.iter().zip(positions) {
        draw_panel(&mut drawing, panel, position, &suit.codes, side);
    }
    Ok(ClothPattern {
        drawing,
        layout: suit.layout,
        square_side: side,
    })
}

fn mean_body_height() -> f64 {
    let mean = Body::built_in().with_shape(&[], &[]);
    let vertices = mean.posed(&mean.skeleton.rest_pose()).vertices;
    let heights = vertices.iter().map(|vertex| vertex.z);
    heights.clone().fold(f64::MIN, f64::max) - heights.fold(f64::MAX, f64::min)
}

/// Returns a suit with a code for every square, and the side of its squares on a body `scale` times
/// the mean one.
fn fully_coded_suit(scale: f64, side: Option<f64>, alphabet: &Alphabet) -> Result<(Suit, f64)> {
    /// Sides are tried in steps of half a millimetre.
    const STEPS_PER_METRE: f64 = 2e3;
    let codes: Vec<Code> = alphabet.unambiguous_codes().collect();
    let estimate = suit::SQUARE_SIDE * scale * (600.0 / codes.len().max(1) as f64).sqrt();
    let candidates = match side {
        Some(side) => vec![side],
        None => (0..20)
            .map(|step| (estimate * STEPS_PER_METRE + f64::from(step)).floor() / STEPS_PER_METRE)
            .collect(),
    };

    for side in candidates {
        if (0.5 * estimate..0.1).contains(&side)
            && let Ok(suit) = Suit::new(side / scale, codes.iter().copied())
            && suit.is_fully_coded
        {
            return Ok((suit, side));
        }
    }
    Err(Error::new(format!(
        "the {} codes of the alphabet {alphabet} do not suffice for such squares",
        codes.len()
    ))
    .with_help("leave out `--square` for the smallest that they do, or give more symbols"))
}

/// A piece of a panel's outline.
struct SeamEdge {
    ends: FlatEdge,
    /// The number that it shares with the edge that it is sewn to, if it is numbered.
    notch: Option<usize>,
}

/// One piece of cloth, measured in squares.
#[derive(Default)]
struct Panel {
    cells: BTreeSet<GridCell>,
    seams: Vec<SeamEdge>,
}

impl Panel {
    /// Adds the squares that lie under a triangle, or within `allowance` squares of it.
    fn cover(&mut self, [a, b, c]: FlatTriangle, allowance: f64) {
        const STEPS: i32 = 8;
        let offsets = [-allowance, 0.0, allowance];
        for u in 0..=STEPS {
            for v in 0..=STEPS - u {
                let sample =
                    a + ((b - a) * f64::from(u) + (c - a) * f64::from(v)) / f64::from(STEPS);
                for dx in offsets {
                    self.cells.extend(offsets.map(|dy| {
                        [
                            (sample.x + dx).floor() as i32,
                            (sample.y + dy).floor() as i32,
                        ]
                    }));
                }
            }
        }
    }
}

/// Returns the panels of tights whose squares are `side` metres on the mean body, with `allowance`
/// squares to spare.
fn cut_panels(side: f64, allowance: f64) -> Vec<Panel> {
    /// One in so many edges of a seam is numbered.
    const EDGES_PER_NOTCH: usize = 5;
    let tights = &Body::built_in().tights;
    let flat = suit::flat_triangles(side);

    // Each edge is given as its vertices on the body, and its ends on the cloth.
    let edges_of = |triangle: usize| {
        [[0, 1], [1, 2], [2, 0]].map(|corners| {
            (
                corners.map(|i| tights[triangle][i]),
                corners.map(|i| flat[triangle][i]),
            )
        })
    };
    let flat_edges: BTreeMap<[usize; 2], FlatEdge> = (0..flat.len()).flat_map(edges_of).collect();

    let left_of = |triangle: usize| {
        flat[triangle]
            .iter()
            .map(|corner| corner.x)
            .fold(f64::MAX, f64::min)
    };
    let mut left_to_right: Vec<usize> = (0..flat.len()).collect();
    left_to_right.sort_by(|&first, &second| left_of(first).total_cmp(&left_of(second)));

    let mut panels: Vec<Panel> = Vec::new();
    let mut rightmost = f64::MIN;
    let mut notches = BTreeMap::new();
    for triangle in left_to_right {
        // The panels lie side by side, with a gap between them.
        if left_of(triangle) > rightmost + 1.0 {
            panels.push(Panel::default());
        }
        rightmost = flat[triangle]
            .iter()
            .map(|corner| corner.x)
            .fold(rightmost, f64::max);
        let Some(panel) = panels.last_mut() else {
            continue;
        };
        panel.cover(flat[triangle], allowance);

        for ([from, to], ends) in edges_of(triangle) {
            let opposite = flat_edges.get(&[to, from]);
            let is_inside_panel = opposite == Some(&[ends[1], ends[0]]);
            if is_inside_panel {
                continue;
            }
            let mut notch = None;
            if opposite.is_some() && from.min(to) % EDGES_PER_NOTCH == 0 {
                let next_number = notches.len() + 1;
                notch = Some(
                    *notches
                        .entry([from.min(to), from.max(to)])
                        .or_insert(next_number),
                );
            }
            panel.seams.push(SeamEdge { ends, notch });
        }
    }
    panels
}

/// A panel with its name and its bounding box in metres.
struct SizedPanel {
    panel: Panel,
    name: &'static str,
    top_left: PaperPoint,
    size: PaperPoint,
}

impl SizedPanel {
    fn new(panel: Panel, name: &'static str, side: f64) -> Self {
        let corners = panel.cells.iter().map(|&cell| top_left_of(cell));
        let min = corners
            .clone()
            .reduce(|min, corner| min.zip_map(&corner, f64::min))
            .unwrap_or_default();
        let max = corners
            .reduce(|max, corner| max.zip_map(&corner, f64::max))
            .unwrap_or_default();
        Self {
            panel,
            name,
            top_left: min * side,
            size: (max - min).add_scalar(1.0) * side,
        }
    }
}

/// Puts each panel in the first row that has room for it. The panels must be sorted with the
/// tallest first. Returns their top left corners, and the length of cloth that they take.
fn pack_on_shelves(panels: &[SizedPanel], cloth_width: f64) -> Result<(Vec<PaperPoint>, f64)> {
    // The next free position on each shelf.
    let mut shelves: Vec<PaperPoint> = Vec::new();
    let mut positions = Vec::new();
    let mut cloth_length = MARGIN;
    for SizedPanel { name, size, .. } in panels {
        let needed_width = size.x + 2.0 * MARGIN;
        if needed_width > cloth_width {
            return Err(Error::new(format!(
                "the {name} needs cloth {:.0} mm wide",
                1000.0 * needed_width
            )));
        }
        let shelf = shelves
            .iter()
            .position(|free| free.x + size.x + MARGIN <= cloth_width)
            .unwrap_or(shelves.len());
        if shelf == shelves.len() {
            shelves.push(PaperPoint::new(MARGIN, cloth_length));
            cloth_length += size.y + MARGIN;
        }
        positions.push(shelves[shelf]);
        shelves[shelf].x += size.x + MARGIN;
    }
    Ok((positions, cloth_length))
}

/// Draws a panel with its name, seams and notches. `position` is its top left corner on the page.
fn draw_panel(
    drawing: &mut SvgDrawing,
    sized: &SizedPanel,
    position: PaperPoint,
    codes: &BTreeMap<GridCell, Code>,
    side: f64,
) {
    let SizedPanel {
        panel,
        name,
        top_left,
        ..
    } = sized;
    let on_page = |in_squares: PaperPoint| position - top_left + in_squares * side;
    draw_checker(
        drawing,
        &panel.cells,
        codes,
        on_page(PaperPoint::zeros()),
        side,
    );
    drawing.add_caption(position - PaperPoint::y() * 0.003, 0.01, name);
    drawing.stroke_polylines(
        "seam",
        GUIDE_COLOUR,
        0.0008,
        panel.seams.iter().map(|seam| seam.ends.map(on_page).into()),
    );

    for seam in &panel.seams {
        let Some(notch) = seam.notch else { continue };
        let [from, to] = seam.ends;
        let outward =
            PaperPoint::new(from.y - to.y, to.x - from.x).normalize() * 0.55 * SEAM_ALLOWANCE;
        let centre = on_page(0.5 * (from + to)) + outward;
        draw_text(
            drawing,
            "notch",
            GUIDE_COLOUR,
            &notch.to_string(),
            centre,
            0.5 * SEAM_ALLOWANCE,
        );
    }
}

/// Returns a blank page with a ruler in its upper margin, by which to check the scale of the print.
fn page_with_ruler(size: PaperPoint, side: f64) -> SvgDrawing {
    let mut drawing = SvgDrawing::new(size);
    let start = PaperPoint::new(MARGIN, 0.4 * MARGIN);
    drawing.fill_rectangles(GUIDE_COLOUR, [[start, start + PaperPoint::new(0.1, 0.002)]]);
    drawing.add_caption(
        start - PaperPoint::y() * 0.002,
        0.005,
        &format!("100 mm; squares of {:.1} mm", 1000.0 * side),
    );
    drawing
}

fn top_left_of([column, row]: GridCell) -> PaperPoint {
    PaperPoint::new(column.into(), row.into())
}

/// Draws some `cells` and their codes, with the top left corner of cell `[0, 0]` at the `origin`.
fn draw_checker(
    drawing: &mut SvgDrawing,
    cells: &BTreeSet<GridCell>,
    codes: &BTreeMap<GridCell, Code>,
    origin: PaperPoint,
    side: f64,
) {
    let on_diagonal =
        |cell: GridCell, fraction: f64| origin + top_left_of(cell).add_scalar(fraction) * side;
    let black_cells = cells.iter().copied().filter(|&cell| !is_white(cell));
    drawing.fill_rectangles(
        BLACK,
        black_cells.map(|cell| [on_diagonal(cell, 0.0), on_diagonal(cell, 1.0)]),
    );

    for &cell in cells {
        if let Some(code) = codes.get(&cell) {
            draw_text(
                drawing,
                &format!("code {code}"),
                BLACK,
                &code.to_string(),
                on_diagonal(cell, 0.5),
                0.54 * side,
            );
        }
    }
}

/// Draws text as pen strokes, in a path of an SVG `class`.
fn draw_text(
    drawing: &mut SvgDrawing,
    class: &str,
    colour: &'static str,
    text: &str,
    centre: PaperPoint,
    height: f64,
) {
    let on_page = |stroke: Vec<PaperPoint>| {
        stroke
            .into_iter()
            .map(|knot| centre + knot * height)
            .collect()
    };
    drawing.stroke_polylines(
        class,
        colour,
        0.15 * height,
        text_strokes(text).into_iter().map(on_page),
    );
}

/// Returns the strokes of a text that is one unit high and centred on the origin.
fn text_strokes(text: &str) -> Vec<Vec<PaperPoint>> {
    const GAP: f64 = 0.3;
    const MAX_WIDTH: f64 = 1.35;
    let mut strokes: Vec<Vec<PaperPoint>> = Vec::new();
    let mut left = 0.0;
    for (symbol_width, symbol_strokes) in text.chars().map(printed_strokes) {
        for stroke in symbol_strokes {
            strokes.push(
                stroke
                    .iter()
                    .map(|knot| knot.cast() + PaperPoint::x() * left)
                    .collect(),
            );
        }
        left += f64::from(symbol_width) + GAP;
    }

    let width = left - GAP;
    let squeeze = (MAX_WIDTH / width).min(1.0);
    for knot in strokes.iter_mut().flatten() {
        *knot = PaperPoint::new((knot.x - 0.5 * width) * squeeze, knot.y - 0.5);
    }
    strokes
}
