//! Runs the binary as a user would.

#![allow(dead_code, reason = "each test program uses a part")]

mod clouds;
pub mod keypoints;
pub mod outputs;
pub mod table;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use embercap::{ColourImage, Detection, KeypointLayout, read_colour_image};
use serde_json::Value;
use tempfile::TempDir;

/// An empty folder to run commands in.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Copies a file, or a folder with all that it holds.
    pub fn copy_in(&self, source: &Path, name: &str) {
        match std::fs::read_dir(source) {
            Ok(entries) => entries
                .map(Result::unwrap)
                .for_each(|entry| self.copy_in(&entry.path(), &format!("{name}/{}", entry.file_name().display()))),
            Err(_) => self.write(name, std::fs::read(source).unwrap()),
        }
    }

    /// A frame of a `scene` of `synth monocular`, with the people in it.
    pub fn filmed(&self, scene: &str, frame: usize, layout: KeypointLayout) -> (ColourImage, Vec<Detection>) {
        let file: Value =
            serde_json::from_slice(&self.read(&format!("{scene}/pose/cam_01_json/{frame:06}_keypoints.json"))).unwrap();
        let person = |own: &Value| {
            let numbers = Vec::from_iter(list(own, "pose_keypoints_2d").iter().filter_map(Value::as_f64));
            Detection::new(layout, numbers.as_chunks().0)
        };
        let image = read_colour_image(&self.path(&format!("{scene}/videos/cam_01/{frame:06}.jpg"))).unwrap();
        (image, list(&file, "people").iter().map(person).collect())
    }

    /// `arguments` are parted by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_embercap"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    /// The JSON object of a command that must succeed.
    pub fn run(&self, arguments: &str) -> Value {
        let Output { status, stdout, stderr } = self.command(arguments).arg("--json").output().unwrap();
        assert!(status.success(), "{arguments}: {}", String::from_utf8_lossy(&stderr));
        serde_json::from_slice(&stdout).unwrap()
    }

    /// The same for a `capture suit` whose body is not looked at, and so need not be refined.
    pub fn run_unrefined(&self, arguments: &str) -> Value {
        self.write("unrefined.toml", "body.refinement_rounds = 0");
        self.run(&format!("{arguments} --config unrefined.toml"))
    }

    /// Checks that a command ends with status 1 and an error that holds each of `words`.
    pub fn fails(&self, arguments: &str, words: &[&str]) {
        let Output { status, stderr, .. } = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&stderr);
        assert_eq!(status.code(), Some(1), "{arguments}: {message}");
        assert!(words.iter().all(|word| message.contains(word)), "{arguments}: expected {words:?} in: {message}");
    }
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

pub fn number(value: &Value, pointer: &str) -> f64 {
    value.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no number at {pointer} in {value}"))
}

pub fn list<'a>(value: &'a Value, key: &str) -> &'a [Value] {
    value[key].as_array().unwrap()
}

pub fn warns(take: &Value, words: &str) -> bool {
    list(take, "warnings").iter().any(|warning| warning.as_str().unwrap().contains(words))
}
