//! The rims of meshes, and the triangles that join two.

use std::collections::{BTreeMap, HashSet, VecDeque};

use crate::scene::{Mesh, Point};

/// The sides that have a triangle on one hand only, in that triangle's direction.
pub fn open_sides(mesh: &Mesh) -> Vec<[usize; 2]> {
    let sides: HashSet<[usize; 2]> = mesh.sides().collect();
    mesh.sides().filter(|&[from, to]| !sides.contains(&[to, from])).collect()
}

/// The longest loop among some `sides`; empty if there is none.
pub fn longest_loop(sides: &[[usize; 2]], places: &[Point]) -> Vec<usize> {
    let (mut onward, mut longest): (BTreeMap<usize, Vec<usize>>, _) = (BTreeMap::new(), (0.0, Vec::new()));
    sides.iter().for_each(|&[from, to]| onward.entry(from).or_default().push(to));
    for &[start, _] in sides {
        let mut path: Vec<usize> = std::iter::successors(Some(start), |vertex| onward.get_mut(vertex)?.pop()).collect();
        let length: f64 = path.array_windows().map(|&[from, to]| (places[from] - places[to]).norm()).sum();
        if path.pop() == Some(start) && length > longest.0 {
            longest = (length, path);
        }
    }
    longest.1
}

/// For each vertex, the fewest sides that lead to it from one of the `seeds` without passing a `barred` vertex.
pub fn steps_from(mesh: &Mesh, seeds: &[usize], barred: &HashSet<usize>) -> Vec<Option<usize>> {
    let (neighbours, mut steps) = (mesh.neighbours(), vec![None; mesh.vertices.len()]);
    let mut queue = VecDeque::from_iter(seeds.iter().map(|&seed| (seed, 0)));
    while let Some((vertex, count)) = queue.pop_front() {
        if steps[vertex].is_none() && !barred.contains(&vertex) {
            steps[vertex] = Some(count);
            queue.extend(neighbours[vertex].iter().map(|&next| (next, count + 1)));
        }
    }
    steps
}

/// A band between two loops that face each other, each as [`longest_loop`] gives it.
pub fn zipped(first: &[usize], second: &[usize], places: &[Point]) -> Vec<[usize; 3]> {
    let mut second = Vec::from_iter(second.iter().rev().copied());
    let start = crate::body::nearest(second.iter().map(|&vertex| &places[vertex]), &places[first[0]]);
    second.rotate_left(start);
    let (mut done, mut band) = ([0, 0], Vec::new());
    while done != [first.len(), second.len()] {
        let ([own, next], [other, following]) = (
            [0, 1].map(|step| first[(done[0] + step) % first.len()]),
            [0, 1].map(|step| second[(done[1] + step) % second.len()]),
        );
        let is_shorter = (places[next] - places[other]).norm() < (places[following] - places[own]).norm();
        let takes_first = done[1] == second.len() || done[0] < first.len() && is_shorter;
        band.push(if takes_first { [next, own, other] } else { [other, following, own] });
        done[usize::from(!takes_first)] += 1;
    }
    band
}
