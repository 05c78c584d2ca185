//! Video, decoded by the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, ChildStdout, Command, Stdio};
use std::thread::{self, JoinHandle};

use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Error, InFile, Result, files, limits};

const VIDEO_EXTENSIONS: [&str; 12] = [
    "mp4", "mov", "m4v", "avi", "mkv", "webm", "mts", "m2ts", "mpg", "mpeg", "mxf", "wmv",
];
/// The containers that have an index, with which seeking is exact.
const INDEXED_EXTENSIONS: [&str; 5] = ["mp4", "mov", "m4v", "mkv", "webm"];

/// Returns whether the extension is that of a video.
pub fn is_video(path: &Path) -> bool {
    VIDEO_EXTENSIONS.contains(&files::extension(path).as_str())
}

/// Returns a command that reads the first video stream of a local file, whatever its name looks
/// like, and whatever other sources it refers to. It starts at or before the timestamp `seek_time`,
/// in seconds.
fn ffmpeg_command(path: &Path, seek_time: Option<f64>) -> Command {
    let mut source = OsString::from("file:");
    source.push(path);

    let mut command = Command::new("ffmpeg");
    if let Some(seconds) = seek_time {
        command.args([
            "-copyts",
            "-seek_timestamp",
            "1",
            "-noaccurate_seek",
            "-ss",
            &format!("{seconds:.6}"),
        ]);
    }
    command.args(["-nostdin", "-loglevel", "error", "-xerror"]);
    // One thread each, since a capture runs a decoder for every camera.
    command.args(["-threads", "1"]);
    command
        .args(["-protocol_whitelist", "file", "-i"])
        .arg(source);
    command.args(["-map", "0:v:0"]).stdin(Stdio::null());
    // Ctrl-C should only reach embercap, which then ends the take cleanly.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    command
}

/// A line of ffmpeg's `framecrc` listing. Packets sort in the order in which they are shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Packet {
    /// The presentation time, in ticks of the video's clock.
    timestamp: i64,
    flags: u32,
}

impl Packet {
    const KEY_FLAG: u32 = 1;
    /// Marks a packet that an edit list has cut.
    const DISCARD_FLAG: u32 = 4;

    fn parse(line: &str) -> Option<Self> {
        let timestamp: i64 = line.split(',').nth(2)?.trim().parse().ok()?;
        // ffmpeg writes the smallest number for an unknown time.
        if timestamp == i64::MIN {
            return None;
        }
        let flags = line
            .split(", ")
            .find_map(|field| u32::from_str_radix(field.strip_prefix("F=0x")?, 16).ok());
        Some(Self {
            timestamp,
            flags: flags.unwrap_or(Self::KEY_FLAG),
        })
    }

    fn is_key_frame(&self) -> bool {
        self.flags & Self::KEY_FLAG != 0
    }

    fn is_discarded(&self) -> bool {
        self.flags & Self::DISCARD_FLAG != 0
    }
}

/// Returns the seconds in a tick, from a `framecrc` listing.
fn parse_time_base(listing: &str) -> Option<f64> {
    let fraction = listing
        .lines()
        .find_map(|line| line.strip_prefix("#tb 0: "))?;
    let (numerator, denominator) = fraction.split_once('/')?;
    Some(numerator.parse::<f64>().ok()? / denominator.parse::<f64>().ok()?)
}

/// The timestamps of a video's frames, and its key frames.
pub struct VideoTimestamps {
    /// The time of each frame in seconds, in ascending order.
    times: Vec<f64>,
    /// The frames that decoding can start from. There are none unless the file has an index and
    /// begins with one.
    key_frames: Vec<usize>,
}

impl VideoTimestamps {
    /// Reads the timestamps without decoding the frames. Returns `None` if the file does not state
    /// them.
    pub fn read(path: &Path) -> Option<Self> {
        let output = ffmpeg_command(path, None)
            .args(["-copyts", "-c", "copy", "-f", "framecrc", "-"])
            .output()
            .ok()?;
        if !output.status.success() {
            return None;
        }
        let listing = String::from_utf8(output.stdout).ok()?;
        let seconds_per_tick = parse_time_base(&listing)?;
        let mut packets: Vec<Packet> = listing
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(Packet::parse)
            .collect::<Option<_>>()?;

        let first_stored = packets.first().copied();
        packets.sort_unstable();
        let begins_with_key_frame =
            first_stored == packets.first().copied().filter(Packet::is_key_frame);
        let can_seek =
            begins_with_key_frame && INDEXED_EXTENSIONS.contains(&files::extension(path).as_str());

        packets.retain(|packet| !packet.is_discarded());
        Some(Self {
            times: packets
                .iter()
                .map(|packet| packet.timestamp as f64 * seconds_per_tick)
                .collect(),
            key_frames: (0..packets.len())
                .filter(|&frame| can_seek && packets[frame].is_key_frame())
                .collect(),
        })
    }

    /// Returns the seconds from the first frame to each frame.
    pub fn elapsed_seconds(&self) -> Vec<f64> {
        self.times.iter().map(|time| time - self.times[0]).collect()
    }

    pub fn frame_count(&self) -> usize {
        self.times.len()
    }

    /// Returns the last key frame at or before `frame`, if the video has that frame.
    pub fn key_frame_before(&self, frame: usize) -> Option<usize> {
        if frame >= self.frame_count() {
            return None;
        }
        let count = self
            .key_frames
            .partition_point(|&key_frame| key_frame <= frame);
        self.key_frames[..count].last().copied()
    }

    /// Returns where to start for a `frame`, or `None` if that is the start of the video.
    fn seek_to(&self, frame: usize) -> Result<Option<SeekTarget>> {
        let frame_count = self.frame_count();
        if frame >= frame_count {
            return Err(Error::new(format!(
                "has no frame {frame}, since it has {frame_count} frames"
            )));
        }
        let Some(key_frame) = self.key_frame_before(frame).filter(|_| frame > 0) else {
            return Ok(None);
        };

        Ok(Some(SeekTarget {
            key_frame_time: self.times[key_frame],
            // Nearer to the frame than to the previous one, since ffmpeg rounds to the video's clock.
            trim_time: 0.75 * self.times[frame] + 0.25 * self.times[frame - 1],
        }))
    }
}

/// Where to start in a video, in seconds.
#[derive(Clone, Copy)]
struct SeekTarget {
    /// The timestamp of the key frame to decode from.
    key_frame_time: f64,
    /// Frames before this time are dropped.
    trim_time: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum PixelFormat {
    Gray8,
    Gray16,
    Rgb8,
}

impl PixelFormat {
    fn bytes_per_pixel(self) -> usize {
        match self {
            Self::Gray8 => 1,
            Self::Gray16 => 2,
            Self::Rgb8 => 3,
        }
    }
}

/// Reads ffmpeg's log to its end, so that ffmpeg never blocks on it, and returns the first line.
fn first_log_line(log: ChildStderr) -> Option<String> {
    let lines = BufReader::new(log).split(b'\n').map_while(Result::ok);
    let first_line = lines.reduce(|first, _| first)?;
    Some(String::from_utf8_lossy(&first_line).into_owned())
}

/// A reader of a video's frames, rotated as a player would show them.
pub struct VideoReader {
    path: PathBuf,
    ffmpeg: Child,
    /// Raw frames in colour. In grey, it is YUV4MPEG2, which has a line of text at its start and
    /// before each frame.
    stream: BufReader<ChildStdout>,
    /// The thread that collects ffmpeg's first error message. It is `None` once the video has
    /// ended.
    log_thread: Option<JoinHandle<Option<String>>>,
    /// The width and the height in pixels.
    pub size: [usize; 2],
    pixel_format: PixelFormat,
    requested_rate: Option<f64>,
    /// The number of frames a second.
    pub rate: f64,
}

impl VideoReader {
    /// Opens a video in grey at a constant rate, which is the file's unless one is given. Going by
    /// the timestamps, the frame before a dropped one is repeated, and a surplus frame is left out.
    pub fn open(path: &Path, rate: Option<f64>) -> Result<Self> {
        let mut video = Self::spawn(path, rate, PixelFormat::Gray8, None)?;
        let header = video
            .read_line()?
            .ok_or_else(|| Error::at(path, "the video has no frames"))?;
        let field = |letter: char| {
            header
                .split_whitespace()
                .skip(1)
                .find_map(|field| field.strip_prefix(letter))
                .unwrap_or_default()
        };

        let (frames, seconds) = field('F').split_once(':').unwrap_or_default();
        video.rate =
            frames.parse::<f64>().unwrap_or_default() / seconds.parse::<f64>().unwrap_or(1.0);
        video.size = ['W', 'H'].map(|letter| field(letter).parse().unwrap_or_default());
        if field('C') == "mono16" {
            video.pixel_format = PixelFormat::Gray16;
        }
        limits::PIXELS
            .check(video.size[0] * video.size[1])
            .in_file(path)?;
        Ok(video)
    }

    /// Opens the same video from its start, for reading frames in colour.
    pub fn reopen_in_colour(&self) -> Result<Self> {
        self.respawn(PixelFormat::Rgb8, None)
    }

    /// Opens the same video from its start.
    pub fn reopen(&self) -> Result<Self> {
        self.reopen_from(None)
    }

    /// Opens the same video at a `frame` that has a key frame at or before it, and otherwise from its
    /// start. A frame past the last is an error.
    pub fn reopen_at(&self, timestamps: &VideoTimestamps, frame: usize) -> Result<Self> {
        self.reopen_from(timestamps.seek_to(frame).in_file(&self.path)?)
    }

    fn reopen_from(&self, target: Option<SeekTarget>) -> Result<Self> {
        let mut video = self.respawn(self.pixel_format, target)?;
        if self.pixel_format != PixelFormat::Rgb8 {
            // Skip the stream's header.
            video.read_line()?;
        }
        Ok(video)
    }

    fn respawn(&self, pixel_format: PixelFormat, target: Option<SeekTarget>) -> Result<Self> {
        let mut video = Self::spawn(&self.path, self.requested_rate, pixel_format, target)?;
        video.size = self.size;
        video.rate = self.rate;
        Ok(video)
    }

    /// Starts ffmpeg. The caller sets the size and the rate.
    fn spawn(
        path: &Path,
        requested_rate: Option<f64>,
        pixel_format: PixelFormat,
        target: Option<SeekTarget>,
    ) -> Result<Self> {
        let (output_formats, container) = match pixel_format {
            PixelFormat::Rgb8 => ("rgb24", "rawvideo"),
            PixelFormat::Gray8 | PixelFormat::Gray16 => ("gray|gray16le", "yuv4mpegpipe"),
        };
        let trim = target
            .map(|target| format!("trim=start={:.6},", target.trim_time))
            .unwrap_or_default();
        let resample = requested_rate
            .map(|rate| format!("fps={rate},"))
            .unwrap_or_default();
        let filters = format!("{trim}setpts=PTS-STARTPTS,{resample}format={output_formats}");

        let mut command = ffmpeg_command(path, target.map(|target| target.key_frame_time));
        command.args(["-vf", &filters, "-strict", "-1", "-f", container, "-"]);
        let mut ffmpeg = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|cause| {
                Error::at(
                    path,
                    format!("reading video needs the `ffmpeg` program ({cause})"),
                )
                .with_help("install ffmpeg, or give the frames as images")
            })?;
        let (Some(output), Some(log)) = (ffmpeg.stdout.take(), ffmpeg.stderr.take()) else {
            return Err(Error::at(path, "ffmpeg has no output"));
        };

        Ok(Self {
            path: path.to_owned(),
            ffmpeg,
            stream: BufReader::new(output),
            log_thread: Some(thread::spawn(|| first_log_line(log))),
            size: [0; 2],
            pixel_format,
            requested_rate,
            rate: 0.0,
        })
    }

    /// Returns the next line of the stream, or `None` at a clean end.
    fn read_line(&mut self) -> Result<Option<String>> {
        let mut line = String::new();
        if self.stream.read_line(&mut line).in_file(&self.path)? == 0 {
            self.wait_for_exit()?;
            return Ok(None);
        }
        Ok(Some(line))
    }

    /// Waits for ffmpeg to end, and fails if it reported an error.
    fn wait_for_exit(&mut self) -> Result<()> {
        let Some(log_thread) = self.log_thread.take() else {
            return Ok(());
        };
        let status = self.ffmpeg.wait().in_file(&self.path)?;
        let message = match log_thread.join() {
            Ok(Some(message)) => message,
            _ if status.success() => return Ok(()),
            _ => status.to_string(),
        };
        // Drop prefixes such as `[h264 @ 0x55d0] `.
        let cause = message.rsplit("] ").next().unwrap_or_default().trim();
        Err(Error::at(
            &self.path,
            format!("the video is truncated or damaged (ffmpeg: {cause})"),
        ))
    }

    /// Returns the next frame's pixels without converting them, which is the quick way to skip a
    /// frame.
    pub fn next_raw_frame(&mut self) -> Result<Option<Vec<u8>>> {
        let has_ended = match self.pixel_format {
            PixelFormat::Rgb8 => self.stream.fill_buf().in_file(&self.path)?.is_empty(),
            PixelFormat::Gray8 | PixelFormat::Gray16 => self.read_line()?.is_none(),
        };
        if has_ended {
            self.wait_for_exit()?;
            return Ok(None);
        }

        let [width, height] = self.size;
        let mut bytes = vec![0; width * height * self.pixel_format.bytes_per_pixel()];
        if let Err(cause) = self.stream.read_exact(&mut bytes) {
            // ffmpeg's message, if it has one, says more.
            if cause.kind() == ErrorKind::UnexpectedEof {
                self.wait_for_exit()?;
            }
            return Err(Error::at(&self.path, cause));
        }
        Ok(Some(bytes))
    }

    /// Returns the next frame of a video that was reopened in colour, or `None` at its end.
    pub fn next_colour_frame(&mut self) -> Result<Option<ColourImage>> {
        let Some(bytes) = self.next_raw_frame()? else {
            return Ok(None);
        };
        let [width, height] = self.size;
        ColourImage::from_rgb(width, height, bytes)
            .map(Some)
            .in_file(&self.path)
    }

    /// Returns the next frame in grey, or `None` at the end of the video.
    pub fn next_frame(&mut self) -> Result<Option<GrayImage>> {
        let Some(bytes) = self.next_raw_frame()? else {
            return Ok(None);
        };
        if self.pixel_format == PixelFormat::Gray8 && !bytes.is_empty() {
            return Ok(Some(GrayImage::from_raw_bytes(self.size, &bytes)));
        }

        let (samples, _) = bytes.as_chunks();
        let pixels = samples
            .iter()
            .map(|&sample| f32::from(u16::from_le_bytes(sample)) / 65535.0)
            .collect();
        let [width, height] = self.size;
        GrayImage::from_pixels(width, height, pixels)
            .map(Some)
            .in_file(&self.path)
    }
}

impl Drop for VideoReader {
    fn drop(&mut self) {
        // Errors are ignored, since ffmpeg may have ended already.
        let _ = self.ffmpeg.kill();
        let _ = self.ffmpeg.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seeking_past_the_last_frame_is_an_error() {
        let timestamps = VideoTimestamps {
            times: vec![0.0, 1.0, 2.0],
            key_frames: vec![0],
        };
        assert!(timestamps.seek_to(0).unwrap().is_none());
        assert_eq!(timestamps.seek_to(2).unwrap().unwrap().trim_time, 1.75);

        let message = timestamps.seek_to(3).err().unwrap().to_string();
        assert!(message.contains("has no frame 3"), "{message}");
    }
}
