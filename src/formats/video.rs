//! Video, decoded by the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::{self, JoinHandle};

use crate::base::{Error, InFile, Result, files, limits};
use crate::vision::{ColourImage, GrayImage};

pub fn is_video(path: &Path) -> bool {
    ["mp4", "mov", "m4v", "avi", "mkv", "webm", "mts", "m2ts", "mpg", "mpeg", "mxf", "wmv"]
        .contains(&files::extension(path).as_str())
}

/// Each has the bytes of a pixel as its number.
#[derive(Clone, Copy, PartialEq)]
enum Samples {
    Gray = 1,
    DeepGray,
    Colour,
}

/// The frames of a video, turned as a player would show them.
pub struct Video {
    path: PathBuf,
    ffmpeg: Child,
    stream: BufReader<ChildStdout>,
    /// Collects ffmpeg's first complaint; `None` once the video has ended.
    complaint: Option<JoinHandle<Option<String>>>,
    pub size: [usize; 2],
    samples: Samples,
    resampling: Option<f64>,
    /// Frames a second.
    pub rate: f64,
}

/// ffmpeg on the first video stream of a file, whatever its name looks like, and whatever other sources it names.
/// It starts at or before the timestamp `from`, in seconds.
fn ffmpeg_on(path: &Path, from: Option<f64>) -> Command {
    let (mut command, mut source) = (Command::new("ffmpeg"), OsString::from("file:"));
    source.push(path);
    if let Some(seconds) = from {
        command.args(format!("-copyts -seek_timestamp 1 -noaccurate_seek -ss {seconds:.6}").split(' '));
    }
    // One thread each, since a capture runs a decoder for every camera.
    command.args("-nostdin -loglevel error -xerror -threads 1 -protocol_whitelist file -i".split(' '));
    command.arg(source).args(["-map", "0:v:0"]).stdin(Stdio::null());
    // Ctrl-C is for embercap, which then ends the take in good order.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    command
}

/// The timestamps of a video's frames, in seconds and in order.
pub struct Stamps {
    all: Vec<f64>,
    /// The frames that decoding can start from. There are none unless the file has an index and begins with one.
    keys: Vec<usize>,
}

impl Stamps {
    /// Decodes nothing. `None` if the file does not tell them.
    pub fn read(path: &Path) -> Option<Self> {
        /// The flags of a key frame, and of a packet that an edit has cut.
        const KEY: u32 = 1;
        const DISCARDED: u32 = 4;
        let output = ffmpeg_on(path, None).args("-copyts -c copy -f framecrc -".split(' ')).output().ok()?;
        let listing = String::from_utf8(output.stdout).ok().filter(|_| output.status.success())?;
        let (ticks, seconds) = listing.lines().find_map(|line| line.strip_prefix("#tb 0: "))?.split_once('/')?;
        let (tick, mut packets) = (ticks.parse::<f64>().ok()? / seconds.parse::<f64>().ok()?, Vec::new());
        for packet in listing.lines().filter(|line| !line.starts_with('#')) {
            let flags = packet.split(", ").find_map(|field| u32::from_str_radix(field.strip_prefix("F=0x")?, 16).ok());
            let stamp = packet.split(',').nth(2)?.trim().parse::<i64>().ok().filter(|stamp| *stamp > i64::MIN)?;
            packets.push((stamp, flags.unwrap_or(KEY)));
        }
        let first = packets.first().copied();
        packets.sort_unstable();
        let can_seek = first == packets.first().copied().filter(|own| own.1 & KEY != 0)
            && ["mp4", "mov", "m4v", "mkv", "webm"].contains(&files::extension(path).as_str());
        packets.retain(|own| own.1 & DISCARDED == 0);
        Some(Self {
            all: packets.iter().map(|own| own.0 as f64 * tick).collect(),
            keys: (0..packets.len()).filter(|&frame| can_seek && packets[frame].1 & KEY != 0).collect(),
        })
    }

    /// From the first frame to each.
    pub fn seconds(&self) -> Vec<f64> {
        self.all.iter().map(|stamp| stamp - self.all[0]).collect()
    }

    pub fn frames(&self) -> usize {
        self.all.len()
    }

    /// The last one that is not after `frame`, if the video has that frame.
    pub fn key_before(&self, frame: usize) -> Option<usize> {
        self.keys[..self.keys.partition_point(|key| *key <= frame)].last().copied().filter(|_| frame < self.frames())
    }
}

impl Video {
    /// At a constant rate, which is its own unless one is given. By the frames' times, the one before a dropped one
    /// is repeated, and one too many is left out.
    pub fn open(path: &Path, rate: Option<f64>) -> Result<Self> {
        let mut video = Self::start(path, rate, Samples::Gray, None)?;
        let header = video.line()?.ok_or_else(|| Error::at(path, "the video has no frames"))?;
        let field = |letter: char| {
            header.split_whitespace().skip(1).find_map(|field| field.strip_prefix(letter)).unwrap_or_default()
        };
        let (frames, seconds) = field('F').split_once(':').unwrap_or_default();
        video.rate = frames.parse::<f64>().unwrap_or_default() / seconds.parse::<f64>().unwrap_or(1.0);
        video.size = ['W', 'H'].map(|letter| field(letter).parse().unwrap_or_default());
        video.samples = if field('C') == "mono16" { Samples::DeepGray } else { Samples::Gray };
        limits::PIXELS.check(video.size[0] * video.size[1]).in_file(path)?;
        Ok(video)
    }

    /// The same from its start, for [`Self::next_in_colour`].
    pub fn in_colour(&self) -> Result<Self> {
        let mut video = Self::start(&self.path, self.resampling, Samples::Colour, None)?;
        (video.size, video.rate) = (self.size, self.rate);
        Ok(video)
    }

    /// The same from a `frame` on that has a [key frame](Stamps::key_before) after the first, or else from its start.
    pub fn reopened(&self, from: Option<(&Stamps, usize)>) -> Result<Self> {
        let from = from.and_then(|(stamps, frame)| {
            // Nearer to the frame than to the one before, since ffmpeg rounds to the video's clock.
            let just_before = 0.75 * stamps.all[frame] + 0.25 * stamps.all[frame.checked_sub(1)?];
            Some([stamps.all[stamps.key_before(frame)?], just_before])
        });
        let mut video = Self::start(&self.path, self.resampling, self.samples, from)?;
        (video.size, video.rate) = (self.size, self.rate);
        if self.samples != Samples::Colour {
            video.line()?;
        }
        Ok(video)
    }

    /// `from` has the timestamps of a key frame to decode from, and of the first frame to give.
    fn start(path: &Path, resampling: Option<f64>, samples: Samples, from: Option<[f64; 2]>) -> Result<Self> {
        let (mut command, filter) = (
            ffmpeg_on(path, from.map(|own| own[0])),
            resampling.map(|rate| format!("fps={rate},")).unwrap_or_default(),
        );
        let cut = from.map(|own| format!("trim=start={:.6},", own[1])).unwrap_or_default();
        let [pixels, stream] =
            if samples == Samples::Colour { ["rgb24", "rawvideo"] } else { ["gray|gray16le", "yuv4mpegpipe"] };
        command.args([
            "-vf",
            &format!("{cut}setpts=PTS-STARTPTS,{filter}format={pixels}"),
            "-strict",
            "-1",
            "-f",
            stream,
            "-",
        ]);
        let mut ffmpeg = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(|cause| {
            Error::at(path, format!("reading video needs the `ffmpeg` program ({cause})"))
                .with_help("install ffmpeg, or give the frames as images")
        })?;
        let (Some(output), Some(log)) = (ffmpeg.stdout.take(), ffmpeg.stderr.take()) else {
            return Err(Error::at(path, "ffmpeg has no output"));
        };
        let complaint = thread::spawn(|| {
            BufReader::new(log)
                .split(b'\n')
                .map_while(Result::ok)
                .reduce(|first, _| first)
                .map(|line| String::from_utf8_lossy(&line).into_owned())
        });
        Ok(Self {
            path: path.to_owned(),
            ffmpeg,
            stream: BufReader::new(output),
            complaint: Some(complaint),
            size: [0; 2],
            samples,
            resampling,
            rate: 0.0,
        })
    }

    /// The next line of the stream, or `None` at a clean end.
    fn line(&mut self) -> Result<Option<String>> {
        let mut line = String::new();
        if self.stream.read_line(&mut line).in_file(&self.path)? > 0 {
            Ok(Some(line))
        } else {
            self.finish().map(|()| None)
        }
    }

    fn finish(&mut self) -> Result<()> {
        let Some(complaint) = self.complaint.take() else { return Ok(()) };
        let status = self.ffmpeg.wait().in_file(&self.path)?;
        match complaint.join().ok().flatten().or((!status.success()).then(|| status.to_string())) {
            Some(cause) => Err(Error::at(
                &self.path,
                format!(
                    "the video is truncated or damaged (ffmpeg: {})",
                    cause.rsplit("] ").next().unwrap_or_default().trim()
                ),
            )),
            None => Ok(()),
        }
    }

    /// The next frame's pixels as they come, which is the quick way past a frame.
    pub fn next_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        let has_ended = match self.samples {
            Samples::Colour => self.stream.fill_buf().in_file(&self.path)?.is_empty(),
            _ => self.line()?.is_none(),
        };
        if has_ended {
            return self.finish().map(|()| None);
        }
        let mut bytes = vec![0; self.size[0] * self.size[1] * self.samples as usize];
        if let Err(cause) = self.stream.read_exact(&mut bytes) {
            return if cause.kind() == ErrorKind::UnexpectedEof { self.finish() } else { Ok(()) }
                .and(Err(Error::at(&self.path, cause)));
        }
        Ok(Some(bytes))
    }

    pub fn next_in_colour(&mut self) -> Result<Option<ColourImage>> {
        self.next_bytes()?
            .map(|bytes| ColourImage::from_rgb(self.size[0], self.size[1], bytes).in_file(&self.path))
            .transpose()
    }

    pub fn next_frame(&mut self) -> Result<Option<GrayImage>> {
        let Some(bytes) = self.next_bytes()? else { return Ok(None) };
        if self.samples == Samples::Gray && !bytes.is_empty() {
            return Ok(Some(GrayImage::of_bytes(self.size, &bytes)));
        }
        let pixels = bytes.as_chunks().0.iter().map(|&pair| f32::from(u16::from_le_bytes(pair)) / 65535.0).collect();
        GrayImage::from_pixels(self.size[0], self.size[1], pixels).map(Some).in_file(&self.path)
    }
}

impl Drop for Video {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.ffmpeg.kill();
        let _ = self.ffmpeg.wait();
    }
}
