//! Helpers that run the binary as a user would, and read what it writes.

#![allow(dead_code, reason = "each test program uses a part")]

mod clouds;
pub mod keypoints;
pub mod obj;
pub mod outputs;
pub mod table;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use embercap::{Camera, ColourImage, Detection, KeypointLayout, read_colour_image, read_rig};
use serde_json::Value;
use tempfile::TempDir;

/// A temporary folder to run commands in. Its methods take paths relative to it.
pub struct TestDir(TempDir);

impl TestDir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn exists(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// Writes a file, and creates the folders above it.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn read_text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn read_json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// Returns the cameras of a rig file.
    pub fn read_cameras(&self, name: &str) -> Vec<Camera> {
        read_rig(&self.path(name)).unwrap().cameras
    }

    /// Returns the 32-bit floats of a `.npy` file that `decode` wrote.
    pub fn read_npy(&self, name: &str) -> Vec<f32> {
        const HEADER_BYTES: usize = 128;
        let bytes = self.read(name);
        let (words, _) = bytes[HEADER_BYTES..].as_chunks();
        words.iter().map(|&word| f32::from_le_bytes(word)).collect()
    }

    /// Returns a frame of a `scene` of `synth monocular`, with the people who are detected in it.
    pub fn read_monocular_frame(
        &self,
        scene: &str,
        frame: usize,
        layout: KeypointLayout,
    ) -> (ColourImage, Vec<Detection>) {
        let image = read_colour_image(&self.path(&format!("{scene}/videos/cam_01/{frame:06}.jpg")))
            .unwrap();
        let file = self.read_json(&format!(
            "{scene}/pose/cam_01_json/{frame:06}_keypoints.json"
        ));
        let people = list(&file, "people")
            .iter()
            .map(|person| Detection::new(layout, &keypoints::triples(person)));
        (image, people.collect())
    }

    /// Returns the paths in a folder, sorted by name.
    pub fn entries(&self, folder: &str) -> Vec<PathBuf> {
        entries(&self.path(folder))
    }

    /// Replaces every `old` with `new` in a text file.
    pub fn replace_in(&self, name: &str, old: &str, new: &str) {
        self.write(name, self.read_text(name).replace(old, new));
    }

    /// Copies a file, or a folder with all that it holds.
    pub fn copy_in(&self, source: &Path, name: &str) {
        if !source.is_dir() {
            return self.write(name, fs::read(source).unwrap());
        }
        for path in entries(source) {
            self.copy_in(&path, &format!("{name}/{}", file_name(&path)));
        }
    }

    pub fn copy(&self, from: &str, to: &str) {
        self.copy_in(&self.path(from), to);
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    pub fn remove_file(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    pub fn remove_dir(&self, name: &str) {
        fs::remove_dir_all(self.path(name)).unwrap();
    }

    /// Prepares the binary with `arguments`, which are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_embercap"));
        command
            .current_dir(self.0.path())
            .args(arguments.split_whitespace());
        command
    }

    /// Prepares `ffmpeg` with `arguments`, which are separated by spaces.
    pub fn ffmpeg(&self, arguments: &str) -> Command {
        let mut command = Command::new("ffmpeg");
        command
            .current_dir(self.0.path())
            .args(arguments.split_whitespace());
        command
    }

    /// Runs a command to its end, whether it succeeds or not.
    pub fn output(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// Runs a command that must succeed, and returns the result that it prints with `--json`.
    pub fn run(&self, arguments: &str) -> Value {
        let output = self.command(arguments).arg("--json").output().unwrap();
        assert!(output.status.success(), "{arguments}: {}", stderr(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Runs a `capture suit` without refining its body, which saves time where the body does not
    /// matter.
    pub fn run_unrefined(&self, arguments: &str) -> Value {
        self.write("unrefined.toml", "body.refinement_rounds = 0");
        self.run(&format!("{arguments} --config unrefined.toml"))
    }

    /// Checks that a command ends with status 1, and with an error that holds each of the
    /// `phrases`.
    #[track_caller]
    pub fn assert_fails(&self, arguments: &str, phrases: &[&str]) {
        let output = self.output(arguments);
        let message = stderr(&output);
        assert_eq!(output.status.code(), Some(1), "{arguments}: {message}");
        for phrase in phrases {
            assert!(
                message.contains(phrase),
                "{arguments}: expected {phrase:?} in: {message}"
            );
        }
    }
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

/// Returns the paths in a folder, sorted by name.
pub fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    paths
}

pub fn file_name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub fn has_ffmpeg() -> bool {
    Command::new("ffmpeg").arg("-version").output().is_ok()
}

/// Returns the number at a JSON `pointer`, such as `/error_mm/mean`.
#[track_caller]
pub fn number(json: &Value, pointer: &str) -> f64 {
    json.pointer(pointer)
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no number at {pointer} in {json}"))
}

/// Returns the array under a `key`.
#[track_caller]
pub fn list<'a>(json: &'a Value, key: &str) -> &'a [Value] {
    json[key].as_array().unwrap()
}

/// Returns whether any warning of a command's `result` holds the `phrase`.
pub fn warns(result: &Value, phrase: &str) -> bool {
    list(result, "warnings")
        .iter()
        .any(|warning| warning.as_str().unwrap().contains(phrase))
}

/// Returns the codes in a result of `predict suit`.
pub fn codes(view: &Value) -> Vec<&str> {
    list(view, "quads")
        .iter()
        .map(|quad| quad["code"].as_str().unwrap())
        .collect()
}

pub fn camera_named<'a>(cameras: &'a [Camera], name: &str) -> &'a Camera {
    cameras.iter().find(|camera| camera.name == name).unwrap()
}

/// Returns the distance between two cameras, in metres.
pub fn baseline(first: &Camera, second: &Camera) -> f64 {
    (first.camera_from_world * second.camera_from_world.inverse())
        .translation
        .vector
        .norm()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn max(values: &[f64]) -> f64 {
    values.iter().copied().reduce(f64::max).unwrap()
}
