//! What a few frames of the video give a template: its shape, its colours and its classes.

use nalgebra::Vector4;

use super::likeness::{Marks, material_by_part};
use super::posing::Poser;
use super::projection::{Projection, sparse};
use super::segmentation::{Segmenter, Silhouette};
use super::silhouette::Matcher;
use super::{Cue, Likeness, MonocularSettings, Sighting};
use crate::base::{Error, Result};
use crate::body::{ActorModel, BodyFrame, Site, Skinning, WholeBody};
use crate::formats::labels::Labels;
use crate::scene::{Camera, Material, Mesh, Pose};
use crate::solve::decimation::decimated;
use crate::solve::edges::edges_of;
use crate::solve::fitter::{Fit, Subject, Terms, Weighted};
use crate::solve::least_squares::Loss;
use crate::vision::Planes;
use crate::vision::background::SURE;

/// The independent views that all frames of a sitting count for.
const WORTH: f64 = 4.0;

/// One frame of it.
struct Still {
    image: Planes,
    cue: Option<Cue>,
    sighting: Sighting,
    labels: Option<Labels>,
}

/// Frames in which the actor is seen. The `camera` stands at the origin, and has the size of their images.
pub struct Sitting<'a> {
    camera: &'a Camera,
    settings: &'a MonocularSettings,
    stills: Vec<Still>,
}

/// A template in one still.
struct View<'a> {
    mesh: Mesh,
    projection: Projection<'a>,
    silhouette: Silhouette,
}

impl<'a> Sitting<'a> {
    pub fn new(camera: &'a Camera, settings: &'a MonocularSettings) -> Self {
        Self { camera, settings, stills: Vec::new() }
    }

    pub fn add(&mut self, image: Planes, cue: Option<Cue>, sighting: Sighting, labels: Option<Labels>) {
        self.stills.push(Still { image, cue, sighting, labels });
    }

    fn poser<'b>(&'b self, subject: &'b Subject, marks: &'b Marks) -> Poser<'b> {
        Poser { camera: self.camera, subject, marks, settings: &self.settings.pose }
    }

    /// The pose in each still, from its keypoints. Stills that give none are dropped.
    fn poses(&mut self, likeness: &Likeness) -> Result<Vec<Pose>> {
        let (subject, stills) = (Subject::of_actor(&likeness.model), std::mem::take(&mut self.stills));
        let poser = self.poser(&subject, &likeness.marks);
        let posed = |still: Still| {
            Some((poser.find(&still.sighting).filter(|own| poser.miss(&own.0, &still.sighting) < 0.1)?.0, still))
        };
        let (poses, stills): (Vec<Pose>, _) = stills.into_iter().filter_map(posed).unzip();
        self.stills = stills;
        if poses.is_empty() {
            Err(Error::new("no body fits the keypoints").with_help("check their layout, as `--keypoints` states it"))
        } else {
            Ok(poses)
        }
    }

    fn views<'b>(&self, likeness: &'b Likeness, poses: &[Pose]) -> Vec<Option<View<'b>>> {
        let (model, mut segmenter) = (&likeness.model, Segmenter::default());
        let view = |(still, pose): (&Still, &Pose)| {
            let vertices = model.vertices(&BodyFrame { pose: pose.clone(), detail: Vec::new(), sources: Vec::new() });
            let projection = Projection::new(self.camera, &vertices, likeness)?;
            let silhouette = segmenter.segment(likeness, &projection, (&still.image, still.cue.as_ref()), Some(1.0));
            Some(View { mesh: Mesh { vertices, triangles: model.mesh.triangles.clone() }, projection, silhouette })
        };
        self.stills.iter().zip(poses).map(view).collect()
    }

    /// Fits poses, and a shape if the `subject` has one, to the keypoints and to any `views` of a template. `site` gives its vertices.
    fn fit(
        &self,
        poser: &Poser,
        fit: Fit,
        likeness: &Likeness,
        views: &[Option<View>],
        site: &dyn Fn(usize) -> Site,
    ) -> Fit {
        let parts = likeness.parts();
        let outline = |View { projection, silhouette, .. }: &View| {
            let matcher = Matcher {
                projection,
                silhouette,
                materials: &likeness.materials,
                parts: Some(&parts),
                direction_sign: true,
            };
            let targets = Vec::from_iter(
                sparse(&projection.rim())
                    .iter()
                    .filter_map(|rim| matcher.target(rim, projection.vertices[rim.vertex]?.0)),
            );
            (Vec::from_iter(targets.iter().map(|own| site(own.vertex))), targets)
        };
        let outlines = Vec::from_iter((0..self.stills.len()).map(|own| views.get(own)?.as_ref().map(outline)));
        let terms = |((still, pose), outline): ((&Still, &Pose), _)| -> Terms {
            let mut terms = poser.terms(Some(&still.sighting), pose, Loss::Cauchy);
            if let &Some((ref sites, ref targets)) = outline {
                terms.push(poser.silhouette(Vec::as_slice(sites), Vec::as_slice(targets), pose));
            }
            vec![Box::new(Weighted(terms, (WORTH / self.stills.len() as f64).min(1.0)))]
        };
        let frames = self.stills.iter().zip(&fit.poses).zip(&outlines).map(terms).collect();
        poser.subject.fit(fit, frames, 4).0
    }

    /// The body that has the keypoints and the silhouettes of the stills. Its size is the likeliest for that build.
    pub fn portray(&mut self) -> Result<Likeness> {
        let template = WholeBody::with_rigid_hands();
        let (mesh, numbers) = decimated(&template.mean.mesh, self.settings.vertices);
        let (influences, edges) =
            (Vec::from_iter(numbers.iter().map(|&own| template.mean.influences[own])), edges_of(&mesh));
        let materials = Vec::from_iter(
            influences.iter().map(|own| material_by_part(&template.mean.skeleton.joints[own[0].0].name, 0.0)),
        );
        let shaped = |shape: &[f64]| {
            let body = template.with_shape(shape);
            let mesh = Mesh {
                vertices: numbers.iter().map(|&own| body.mesh.vertices[own]).collect(),
                triangles: mesh.triangles.clone(),
            };
            let model = ActorModel { mesh, influences: influences.clone(), points: Vec::new(), ..body };
            Likeness::new(model, shape, materials.clone(), edges.clone())
        };
        let mut fit = Fit { poses: self.poses(&shaped(&[]))?, shape: vec![0.0; template.shape_count()] };
        let (subject, marks) = (Subject::of_template(template, Skinning::Linear), Marks::of_anyone());
        for has_silhouettes in [false, true, true, true] {
            let likeness = shaped(&fit.shape);
            let views = if has_silhouettes { self.views(&likeness, &fit.poses) } else { Vec::new() };
            fit = self
                .fit(&self.poser(&subject, &marks), fit, &likeness, &views, &|vertex| template.vertex(numbers[vertex]));
        }
        let mut likeness = shaped(&fit.shape);
        self.observe(&mut likeness, &fit.poses);
        Ok(likeness)
    }

    /// Gives the template of a scan its colours, if it has none, and the classes that the stills' labels vote for.
    pub fn complete(&mut self, likeness: &mut Likeness) -> Result<()> {
        let mut fit = Fit { poses: self.poses(likeness)?, shape: Vec::new() };
        for _ in 0..2 {
            let (subject, views) = (Subject::of_actor(&likeness.model), self.views(likeness, &fit.poses));
            fit = self.fit(&self.poser(&subject, &likeness.marks), fit, likeness, &views, &|vertex| {
                likeness.site(vertex, Default::default())
            });
        }
        self.observe(likeness, &fit.poses);
        Ok(())
    }

    fn observe(&self, likeness: &mut Likeness, poses: &[Pose]) {
        /// The cosine of the slant up to which a vertex is seen.
        const FACING: f64 = 0.25;
        let count = likeness.materials.len();
        let (mut colours, mut votes) = (vec![Vector4::<f32>::zeros(); count], vec![[0.0; Material::ALL.len()]; count]);
        for (still, View { mesh, projection, silhouette }) in
            self.stills.iter().zip(self.views(likeness, poses)).filter_map(|own| Some((own.0, own.1?)))
        {
            for (vertex, normal) in mesh.vertex_normals().iter().enumerate() {
                let facing = -normal.dot(&mesh.vertices[vertex].coords.normalize());
                let Some(pixel) = projection.shown(vertex).filter(|_| facing > FACING) else { continue };
                let [x, y] = silhouette.outline.region.local(&pixel);
                if silhouette.outline.distance(&pixel).is_some_and(|pixels| pixels < -1.0)
                    && silhouette.evidence.sample(x, y) > -0.5 * SURE
                {
                    colours[vertex] += still.image.sample(pixel).push(1.0) * facing.powi(4) as f32;
                }
                let label = |Labels { size, materials }: &Labels| {
                    let place = |axis: usize| {
                        ((pixel[axis] + 0.5) * size[axis] as f64 / still.image.size()[axis] as f64) as usize
                    };
                    *materials.get(place(1) * size[0] + place(0).min(size[0] - 1))?
                };
                still
                    .labels
                    .iter()
                    .filter_map(label)
                    .for_each(|material| votes[vertex][material as usize - 1] += facing);
            }
        }
        if likeness.model.colours.is_empty() {
            likeness.paint(&Vec::from_iter(colours.iter().map(|sum| (sum.w > 0.0).then(|| sum.xyz() / sum.w))));
        }
        for (material, votes) in likeness.materials.iter_mut().zip(votes) {
            let winner =
                Material::ALL.into_iter().zip(votes).filter(|own| own.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
            *material = winner.map_or(*material, |own| own.0);
        }
    }
}
