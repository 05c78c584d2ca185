//! The result of a capture.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use embercap_core::scene::{Mesh, Method, Motion, TakeManifest};
use embercap_core::{Error, InFile, Result};
use embercap_io::axes::UpAxis;
use embercap_io::export::ExportFormat;
use embercap_io::take::{
    FILLED_POINTS, JOINTS, POINTS, REPORT, TAKE_JSON, TakeBody, people_in, read_take,
};

use crate::Points;

/// The folder that a capture writes for one person.
///
/// Its files are read when they are asked for. Positions are in metres, with Z up.
#[derive(Debug, Clone)]
pub struct Take {
    folder: PathBuf,
    manifest: TakeManifest,
}

impl Take {
    pub(crate) fn new(folder: &Path, manifest: TakeManifest) -> Self {
        Self {
            folder: folder.to_owned(),
            manifest,
        }
    }

    /// Opens a take's folder. Only `take.json` is read now.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        Ok(Self::new(folder, read_take(folder)?))
    }

    /// Opens the take of each person in a folder of several people's, or the one take that the
    /// folder is.
    pub fn open_all(folder: impl AsRef<Path>) -> Result<Vec<Self>> {
        let people = people_in(folder.as_ref());
        if people.is_empty() {
            return Ok(vec![Self::open(folder)?]);
        }
        people.iter().map(Self::open).collect()
    }

    /// Returns its folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Returns what `take.json` holds.
    pub fn manifest(&self) -> &TakeManifest {
        &self.manifest
    }

    /// Returns the method that captured it.
    pub fn method(&self) -> Method {
        self.manifest.method
    }

    /// Returns its quality metrics as the `Quality` of its method.
    pub fn quality<Q: DeserializeOwned>(&self) -> Result<Q> {
        Q::deserialize(&self.manifest.quality).in_file(&self.folder.join(TAKE_JSON))
    }

    /// Returns the path of its report, a page for a browser.
    pub fn report_path(&self) -> PathBuf {
        self.folder.join(REPORT)
    }

    /// Reads the points as they were measured, with their gaps.
    pub fn points(&self) -> Result<Points> {
        self.read_points(POINTS)
    }

    /// Reads the points with their gaps filled in from the body. Fails if the take has no body.
    pub fn filled_points(&self) -> Result<Points> {
        self.read_points(FILLED_POINTS)
    }

    /// Reads the positions of the skeleton's joints. Fails if the take has no body.
    pub fn joints(&self) -> Result<Points> {
        self.read_points(JOINTS)
    }

    /// Reads the skeleton, with its pose in each frame. Fails if the take has no body.
    pub fn motion(&self) -> Result<Motion> {
        self.open_body()?.motion()
    }

    /// Reads the body's surface in a `frame`, counted from zero. Fails if the take has no body.
    ///
    /// The first vertices are the take's labelled points. Where a frame has nobody, the body stands
    /// as it last did.
    pub fn mesh(&self, frame: usize) -> Result<Mesh> {
        if frame >= self.manifest.frames {
            let cause = format!(
                "has {} frames, so there is no frame {frame}",
                self.manifest.frames
            );
            return Err(Error::at(&self.folder, cause));
        }
        let TakeBody {
            model, mut frames, ..
        } = self.open_body()?;
        let vertices = model.posed_vertices(&frames.read(frame)?);
        Ok(Mesh {
            vertices,
            triangles: model.mesh.triangles,
        })
    }

    /// Writes the take in the format that the extension of `path` names, over any file that is
    /// there.
    ///
    /// C3D, TRC and CSV get the points, filled if the take has a body. BVH gets the motion, and GLB
    /// the animated mesh. OBJ and PLY get a mesh for each frame: `body.obj` becomes
    /// `body_000000.obj` and so on. The up axis is the one that the format's usual readers expect.
    pub fn export(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let format = ExportFormat::from_path(path).ok_or_else(|| {
            Error::at(
                path,
                "is not a .c3d, .trc, .csv, .bvh, .glb, .obj or .ply file",
            )
        })?;
        format.write(&self.folder, &self.manifest, path, format.default_up())
    }

    fn read_points(&self, name: &str) -> Result<Points> {
        Points::read(self.folder.join(name), UpAxis::Z)
    }

    fn open_body(&self) -> Result<TakeBody> {
        TakeBody::open(&self.folder, &self.manifest)
    }
}

#[cfg(test)]
mod tests {
    use embercap_io::take::{folders_of_people, write_take};

    use super::*;
    use crate::{CommonQuality, Truth};

    fn stored_take(name: &str) -> Take {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/format-1");
        Take::open(fixtures.join(name)).unwrap()
    }

    #[test]
    fn the_points_joints_motion_and_mesh_of_a_take_agree() {
        let take = stored_take("multiview/take");
        let points = take.points().unwrap();
        let filled = take.filled_points().unwrap();
        let motion = take.motion().unwrap();

        assert_eq!(points.frames.len(), 2);
        assert_eq!(filled.labels, points.labels);
        assert!(filled.frames.iter().flatten().all(Option::is_some));

        let hips = take
            .joints()
            .unwrap()
            .track(&motion.skeleton.joints[0].name)
            .unwrap();
        assert!((hips[1].unwrap() - motion.poses[1].root).norm() < 1e-4);

        assert!(take.mesh(1).unwrap().vertices.len() > points.labels.len());
        assert!(take.mesh(2).unwrap_err().to_string().contains("no frame 2"));
    }

    #[test]
    fn a_take_without_a_body_has_points_but_no_motion() {
        let take = stored_take("take");

        assert_eq!(take.points().unwrap().frames.len(), 2);
        assert!(
            take.motion()
                .unwrap_err()
                .to_string()
                .contains("has no body")
        );
    }

    #[test]
    fn the_quality_of_every_stored_take_can_be_read() {
        for name in [
            "take",
            "body-take",
            "markers/take",
            "multiview/take",
            "fringe/take",
        ] {
            let take = stored_take(name);
            let quality: CommonQuality = take.quality().unwrap();
            assert_eq!(
                quality.body.is_some(),
                take.manifest().quality["body"].is_object(),
                "{name}"
            );
        }
    }

    #[test]
    fn a_folder_of_people_opens_as_a_take_for_each() {
        let take = stored_take("take");
        let folder = tempfile::tempdir().unwrap();
        let people = folders_of_people(folder.path(), 2);
        for person in &people {
            write_take(person, take.manifest()).unwrap();
        }

        let takes = Take::open_all(folder.path()).unwrap();
        assert!(takes.iter().map(Take::folder).eq(&people));
        assert_eq!(Take::open_all(take.folder()).unwrap().len(), 1);
    }

    #[test]
    fn a_take_scores_no_error_against_its_export() {
        let take = stored_take("multiview/take");
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("points.trc");
        take.export(&path).unwrap();

        let scores = take.score(&Truth::new(&path).with_up(UpAxis::Y)).unwrap();
        assert!(scores.metrics.error_mm.unwrap().max < 0.01);
        assert_eq!(scores.metrics.wrong_labels, Some(0));

        scores.write_report(folder.path()).unwrap();
        assert!(folder.path().join("scores.json").exists());
        assert!(take.export(folder.path().join("body.fbx")).is_err());
    }
}
