//! Video, decoded by the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::{self, JoinHandle};

use crate::base::{Error, InFile, Result, files};
use crate::vision::GrayImage;

pub fn is_video(path: &Path) -> bool {
    ["mp4", "mov", "m4v", "avi", "mkv", "webm", "mts", "m2ts", "mpg", "mpeg", "mxf", "wmv"]
        .contains(&files::extension(path).as_str())
}

/// The frames of a video as brightness, turned as a player would show them.
pub struct Video {
    path: PathBuf,
    ffmpeg: Child,
    stream: BufReader<ChildStdout>,
    /// Collects ffmpeg's first complaint; `None` once the video has ended.
    complaint: Option<JoinHandle<Option<String>>>,
    size: [usize; 2],
    is_deep: bool,
    /// Frames a second.
    pub rate: f64,
}

impl Video {
    pub fn open(path: &Path) -> Result<Self> {
        let mut source = OsString::from("file:");
        source.push(path);
        let mut command = Command::new("ffmpeg");
        // One thread each, since a capture runs a decoder for every camera.
        command.args("-nostdin -loglevel error -xerror -threads 1 -i".split(' ')).arg(source);
        // A constant rate repeats the frame before a dropped one, which keeps the cameras in step.
        command.args(
            "-map 0:v:0 -vsync cfr -vf setpts=PTS-STARTPTS,format=gray|gray16le -strict -1 -f yuv4mpegpipe -"
                .split(' '),
        );
        // Ctrl-C is for embercap, which then ends the take in good order.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut ffmpeg =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(|cause| {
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
        let mut video = Self {
            path: path.to_owned(),
            ffmpeg,
            stream: BufReader::new(output),
            complaint: Some(complaint),
            size: [0; 2],
            is_deep: false,
            rate: 0.0,
        };
        let header = video.line()?.ok_or_else(|| Error::at(path, "the video has no frames"))?;
        let field = |letter: char| {
            header.split_whitespace().skip(1).find_map(|field| field.strip_prefix(letter)).unwrap_or_default()
        };
        let (frames, seconds) = field('F').split_once(':').unwrap_or_default();
        video.rate = frames.parse::<f64>().unwrap_or_default() / seconds.parse::<f64>().unwrap_or(1.0);
        (video.size, video.is_deep) =
            (['W', 'H'].map(|letter| field(letter).parse().unwrap_or_default()), field('C') == "mono16");
        Ok(video)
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

    pub fn next_frame(&mut self) -> Result<Option<GrayImage>> {
        if self.line()?.is_none() {
            return Ok(None);
        }
        let [width, height] = self.size;
        let mut bytes = vec![0; width * height * (1 + usize::from(self.is_deep))];
        if let Err(cause) = self.stream.read_exact(&mut bytes) {
            return if cause.kind() == ErrorKind::UnexpectedEof { self.finish() } else { Ok(()) }
                .and(Err(Error::at(&self.path, cause)));
        }
        let pixels = match self.is_deep {
            true => bytes.as_chunks().0.iter().map(|&pair| f32::from(u16::from_le_bytes(pair)) / 65535.0).collect(),
            false => bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect(),
        };
        GrayImage::from_pixels(width, height, pixels).map(Some).in_file(&self.path)
    }
}

impl Drop for Video {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.ffmpeg.kill();
        let _ = self.ffmpeg.wait();
    }
}
