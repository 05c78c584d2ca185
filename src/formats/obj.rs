//! Wavefront OBJ files, and their libraries of materials.

use std::collections::HashMap;
use std::path::Path;

use super::words::{lines, number, numbers, on_line};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{Colour, Mesh, Point};

/// In the file's own axes and unit. Faces are cut into triangles.
#[derive(Default)]
pub struct Obj {
    pub mesh: Mesh,
    /// Of the vertices that have one.
    pub colours: Vec<Colour>,
    /// For each triangle: how many `usemtl` come before it, and its corners in a texture, with y down.
    pub patches: Vec<(usize, Option<[[f32; 2]; 3]>)>,
    /// What each `usemtl` names.
    pub materials: Vec<String>,
    pub libraries: Vec<String>,
}

pub fn read_obj(path: &Path) -> Result<Obj> {
    parse(&files::read_text(path)?).in_file(path)
}

/// The index that a `part` of a face's corner gives among so many.
fn index(corner: &str, part: usize, count: usize) -> Option<usize> {
    let number = corner.split('/').nth(part)?.parse::<i64>().ok()?;
    usize::try_from(if number < 0 { count as i64 + number } else { number - 1 }).ok().filter(|index| *index < count)
}

fn colour(line: usize, words: &[&str]) -> Result<Colour> {
    Ok(Colour::from_iterator(numbers(line, words, 3)?.into_iter().map(|channel| channel as f32)))
}

fn parse(text: &str) -> Result<Obj> {
    let (mut obj, mut texels) = (Obj::default(), Vec::new());
    for (line, words) in lines(text) {
        match words[..] {
            ["v", ..] => {
                obj.mesh.vertices.push(Point::from_slice(&numbers(line, &words[1..words.len().min(4)], 3)?));
                obj.colours.extend(words.get(4..7).map(|own| colour(line, own)).transpose()?);
            }
            ["vt", x, ..] => {
                let y = words.get(2).map_or(Ok(0.0), |y| number(line, y))?;
                texels.push([number(line, x)? as f32, 1.0 - y as f32]);
            }
            ["f", ref corners @ ..] => {
                let vertex = |word: &&str| {
                    index(word, 0, obj.mesh.vertices.len())
                        .ok_or_else(|| on_line(line, format!("\"{word}\" is no vertex")))
                };
                let (vertices, texel) = (corners.iter().map(vertex).collect::<Result<Vec<_>>>()?, |own: usize| {
                    Some(texels[index(corners[own], 1, texels.len())?])
                });
                let patch = |last: usize| Some([texel(0)?, texel(last - 1)?, texel(last)?]);
                obj.patches.extend((2..corners.len()).map(|last| (obj.materials.len(), patch(last))));
                obj.mesh.add_face(&vertices);
            }
            ["usemtl", ref name @ ..] => obj.materials.push(name.join(" ")),
            ["mtllib", ref name @ ..] => obj.libraries.push(name.join(" ")),
            _ => (),
        }
    }
    if obj.mesh.triangles.is_empty() { Err(Error::new("has no faces")) } else { Ok(obj) }
}

/// A material's diffuse colour, and the name of its texture.
pub type Finish = (Option<Colour>, Option<String>);

/// The materials of an MTL file, by name.
pub fn read_library(path: &Path) -> Result<HashMap<String, Finish>> {
    let (text, mut finishes) = (files::read_text(path)?, Vec::<(String, Finish)>::new());
    for (line, words) in lines(&text) {
        match (words[0].to_lowercase().as_str(), finishes.last_mut()) {
            ("newmtl", _) => finishes.push((words[1..].join(" "), (None, None))),
            ("kd", Some((_, own))) if words.len() == 4 => own.0 = Some(colour(line, &words[1..]).in_file(path)?),
            ("map_kd", Some((_, own))) => {
                let is_option =
                    |word: &&&str| word.starts_with('-') || ["on", "off"].contains(word) || word.parse::<f64>().is_ok();
                let options = words[1..].iter().take_while(is_option).count();
                own.1 = Some(words[1 + if options > 0 && words[1].starts_with('-') { options } else { 0 }..].join(" "));
            }
            _ => (),
        }
    }
    Ok(finishes.into_iter().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quads_and_relative_indices_are_read_and_a_missing_vertex_is_named() {
        let square = "v 0 0 0 1 1 1\nv 1 0 0\nv 1 1 0\nvt 0.5 0\nv 0 1 0\n";
        let obj = parse(&format!("{square}usemtl a b\nf 1/1 2/1 3/-1 -1//2")).unwrap();
        assert_eq!(obj.mesh.triangles, [[0, 1, 2], [0, 2, 3]]);
        assert_eq!((obj.patches, obj.materials), (vec![(1, Some([[0.5, 1.0]; 3])), (1, None)], vec!["a b".into()]));
        assert_eq!(parse(&format!("{square}f 1 2 5")).err().unwrap().to_string(), "line 6: \"5\" is no vertex");
    }
}
