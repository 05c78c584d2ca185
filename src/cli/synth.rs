use std::path::{Path, PathBuf};

use serde_json::json;

use super::context::Context;
use crate::base::{Error, Result, files};
use crate::body::MarkerSet;
use crate::formats::board::read_board;
use crate::formats::mhclo::{is_garment, read_garment};
use crate::scene::keypoints::Layout;
use crate::scene::{Board, Garment};
use crate::synth::board;
use crate::synth::fringe::{Framing, FringeShoot, shoot_board};
use crate::synth::markers::shoot::MarkerShoot;
use crate::synth::monocular::shoot::{MonocularShoot, Staging};
use crate::synth::multiview::shoot::{Cast, MultiviewShoot};
use crate::synth::script::Script;
use crate::synth::shoot::Shoot;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Subject {
    /// An actor in the coded suit
    Suit,
    /// Markers, as depth sensors see them
    Markers,
    /// People in clothes, with their keypoints and point clouds
    Multiview,
    /// One camera on someone in a skirt that swings, with their scan and their keypoints
    Monocular,
    /// Stations of structured light, on someone who turns and reaches across their body
    Fringe,
    /// A calibration board, before the cameras that `suit` has for the same seed, count and size
    Board,
}

/// Render a capture folder, with its truth in truth/
#[derive(clap::Args)]
pub struct Arguments {
    method: Subject,
    /// The capture folder to write
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Seeds the body, the handwriting or the markers, the motion, the cameras and the light
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The length of the take [default: 60; for suit 4; for monocular 120; for fringe 40, or 18 poses of a board]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1_000_000))]
    frames: Option<u32>,
    /// Frames a second [default: 30; for fringe 20]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
    /// Cameras in the ring [default: 4; for suit and board 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// Of each image, in pixels; the person fills about three quarters of the height [default: 4000x2160;
    /// for markers 720x720; for multiview 960x960; for monocular 540x960; for fringe 640x480]
    #[arg(long, value_name = "WxH", value_parser = image_size)]
    size: Option<[usize; 2]>,
    /// A BVH or AMC file, or walk, jacks, squat, stretch, range, turn, dance or cross [default: one of the first four; for monocular dance; for fringe cross]
    #[arg(long, value_name = "FILE|NAME")]
    motion: Option<PathBuf>,
    /// Print the codes in this TTF or OTF font [default: handwritten]
    #[arg(long, value_name = "FILE")]
    font: Option<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set [default: vicon53]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Option<PathBuf>,
    /// In place of images, write points.c3d with the points that the cameras would measure; for multiview,
    /// just the keypoints and the clouds
    #[arg(long)]
    points_only: bool,
    /// For board: as for `calibrate` [default: charuco:5x7:120mm]. For fringe: film this board, to calibrate the stations
    #[arg(long, value_name = "SPEC", value_parser = super::calibrate::board)]
    board: Option<Board>,
    #[command(flatten)]
    cast: CastOptions,
    /// For monocular: a board hides the actor for a second from this frame on
    #[arg(long, value_name = "FRAME")]
    hide_from: Option<u32>,
    /// For fringe: so many about the stage [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=12))]
    stations: Option<u8>,
    /// For fringe: the stations see the actor from the waist up, as the paper's do
    #[arg(long)]
    waist_up: bool,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct CastOptions {
    /// For multiview: so many people, who walk past each other [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=8))]
    people: Option<u8>,
    /// For multiview and monocular: the detector's layout [default: body25, with a face, and for multiview hands]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<Layout>,
    /// For multiview, monocular and fringe: a folder of MakeHuman's .mhclo outfits and shoes [default: made-up ones]
    #[arg(long, value_name = "DIR")]
    clothes: Option<PathBuf>,
    /// For multiview: write no point clouds, and no true silhouettes or surfaces
    #[arg(long)]
    no_clouds: bool,
}

impl CastOptions {
    pub fn staging(&self, hidden_from: Option<usize>) -> Result<Staging> {
        self.cast().map(|Cast { layout, wardrobe, .. }| Staging { layout, wardrobe, hidden_from })
    }

    pub fn cast(&self) -> Result<Cast> {
        let mut wardrobe = Vec::new();
        if let Some(folder) = &self.clothes {
            wardrobe = files::list_recursively(folder)?
                .iter()
                .filter(|path| is_garment(path))
                .map(|path| read_garment(path))
                .collect::<Result<_>>()?;
            if wardrobe.is_empty() {
                return Err(Error::at(folder, "holds no .mhclo files"));
            }
        }
        Ok(Cast {
            people: self.people.unwrap_or(1).into(),
            layout: self.keypoints.unwrap_or(Layout::Body25),
            wardrobe,
            has_clouds: !self.no_clouds,
        })
    }
}

/// Who is filmed, and in what.
pub enum Costume {
    Suit,
    Markers(MarkerSet),
    Clothes(Cast),
    Skirt(Staging),
    Board(Board),
    /// The cameras of its script are stations.
    Fringes(Vec<Garment>, Framing),
    LitBoard(Board, Framing),
}

pub fn image_size(text: &str) -> Result<[usize; 2], String> {
    let side = |text: &str| text.parse().ok().filter(|side| (64..=8192).contains(side));
    let size = text.split_once(['x', 'X', '×']).and_then(|(width, height)| Some([side(width)?, side(height)?]));
    size.ok_or_else(|| "it must be a width and a height from 64 to 8192, such as 4000x2160".to_owned())
}

impl Arguments {
    pub fn misuse(&self) -> Option<&'static str> {
        match (self.method, &self.font, &self.marker_set, self.cast == CastOptions::default()) {
            (Subject::Fringe, ..) => (self.font.is_some()
                || self.marker_set.is_some()
                || self.points_only
                || self.cameras.is_some()
                || self.hide_from.is_some()
                || self.cast != CastOptions { clothes: self.cast.clothes.clone(), ..Default::default() })
            .then_some(
                "`synth fringe` takes `--stations` in place of `--cameras`, and no flag that is for another method",
            ),
            _ if self.stations.is_some() || self.waist_up => {
                Some("`--stations` and `--waist-up` are for `synth fringe`")
            }
            (Subject::Monocular, None, None, _) if self.board.is_none() => (self.points_only
                || self.cameras.is_some_and(|own| own > 1)
                || self.cast.people.is_some()
                || self.cast.no_clouds)
                .then_some(
                    "`synth monocular` has one camera and one person, and takes no `--points-only` or `--no-clouds`",
                ),
            _ if self.hide_from.is_some() => Some("`--hide-from` is for `synth monocular`"),
            (Subject::Board, None, None, true) if self.motion.is_none() && !self.points_only => None,
            _ if self.board.is_some() => {
                Some("`--board` is for `synth board`, which takes no `--motion` or `--points-only`")
            }
            (Subject::Suit, _, None, true)
            | (Subject::Markers, None, _, true)
            | (Subject::Multiview, None, None, _) => None,
            _ => Some(
                "`--font` is for `synth suit`, `--marker-set` for `synth markers`, and `--people`, `--keypoints`, `--clothes` and `--no-clouds` for `synth multiview`",
            ),
        }
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let &Arguments { ref out, seed, frames, rate, cameras, size, ref motion, ref font, points_only, .. } = arguments;
    let (costume, usual) = match arguments.method {
        Subject::Board => (
            Costume::Board(arguments.board.map_or_else(|| read_board("charuco:5x7:120mm"), Ok)?),
            (60, 16, [4000, 2160]),
        ),
        Subject::Fringe => {
            let (stations, framing) =
                (arguments.stations.unwrap_or(3), if arguments.waist_up { Framing::WaistUp } else { Framing::Whole });
            match arguments.board {
                Some(board) => (Costume::LitBoard(board, framing), (18, stations, [640, 480])),
                None => (Costume::Fringes(arguments.cast.cast()?.wardrobe, framing), (40, stations, [640, 480])),
            }
        }
        Subject::Suit => (Costume::Suit, (4, 16, [4000, 2160])),
        Subject::Markers => {
            let name = arguments.marker_set.as_deref().unwrap_or("vicon53".as_ref());
            (Costume::Markers(MarkerSet::open(name)?), (60, 4, [720, 720]))
        }
        Subject::Multiview => (Costume::Clothes(arguments.cast.cast()?), (60, 4, [960, 960])),
        Subject::Monocular => {
            (Costume::Skirt(arguments.cast.staging(arguments.hide_from.map(|own| own as usize))?), (120, 1, [540, 960]))
        }
    };
    let (frames, cameras, size) =
        (frames.unwrap_or(usual.0) as usize, cameras.unwrap_or(usual.1).into(), size.unwrap_or(usual.2));
    let (usual_rate, sensors) =
        if matches!(arguments.method, Subject::Fringe) { (20.0, "station") } else { (30.0, "camera") };
    let rate = rate.unwrap_or(usual_rate);
    context.check_output(out)?;
    render(
        Script { seed, frames, rate, cameras, size, motion: motion.clone(), font: font.clone(), points_only },
        costume,
        out,
        context,
    )?;
    let result = json!({ "out": out.to_string_lossy(), "frames": frames, "cameras": cameras });
    context.print(&result, || format!("{}: {frames} frame(s) from {cameras} {sensors}(s)", out.display()))
}

pub fn render(script: Script, costume: Costume, out: &Path, context: &Context) -> Result<()> {
    let cameras = script.cameras;
    let bar = context.progress_bar("rendering", Some(script.frames * cameras));
    match costume {
        Costume::Clothes(cast) => MultiviewShoot::new(script, cast)?.write(out, || bar.inc(cameras as u64)),
        Costume::Skirt(staging) => MonocularShoot::new(script, staging)?.write(out, || bar.inc(1)),
        Costume::Markers(set) => MarkerShoot::new(script, set)?.write(out, || bar.inc(cameras as u64)),
        Costume::Board(board) => board::shoot(&script, &board, out, || bar.inc(1)),
        Costume::Fringes(wardrobe, framing) => FringeShoot::new(script, &wardrobe, framing)?.write(out, || bar.inc(1)),
        Costume::LitBoard(board, framing) => shoot_board(&script, &board, framing, out, || bar.inc(1)),
        Costume::Suit => Shoot::new(script)?.write(out, || bar.inc(1)),
    }
}
