"""Has ezc3d, OpenSim, Khronos's glTF validator and Chromium open a take, and agree with it."""

import argparse
import json
import tempfile
from pathlib import Path

import ezc3d
import numpy as np
import opensim

from peers import Floats, read_c3d, run

SCRIPTS = Path(__file__).parent
MARKUP = "<b id=injected>"
VALIDATE = """
require("gltf-validator").validateBytes(new Uint8Array(require("fs").readFileSync(process.argv[1])))
    .then((report) => console.log(JSON.stringify(report.issues)));
"""


def from_y_up(points: Floats) -> Floats:
    return np.stack([points[..., 0], -points[..., 2], points[..., 1]], axis=-1)


def capture(embercap: str, desk: Path) -> Path:
    """From a C3D that ezc3d writes, with an empty frame and a corner that is never seen."""
    run(embercap, "synth", "suit", "--points-only", "--motion", "range", "--frames", "24", "--out", desk / "scene")
    labels, points = read_c3d(desk / "scene/points.c3d")
    points[9], points[:, 700] = np.nan, np.nan
    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"] = [30]
    c3d["parameters"]["POINT"]["LABELS"]["value"] = labels
    c3d["data"]["points"] = np.concatenate([points.transpose(2, 1, 0), np.ones((1, len(labels), len(points)))])
    c3d.write(str(desk / "scene/theirs.c3d"))
    take = desk / f"take {MARKUP}"
    run(embercap, "capture", "suit", desk / "scene/theirs.c3d", "--out", take, "--export", "trc,obj", "--quiet")

    kept, filled = (read_c3d(take / name)[1] for name in ["points.c3d", "points-filled.c3d"])
    is_measured = ~np.isnan(points)
    assert np.array_equal(kept, points, equal_nan=True) and np.array_equal(filled[is_measured], points[is_measured])
    assert np.linalg.norm(filled - read_c3d(desk / "scene/truth/points.c3d")[1], axis=2)[9].mean() < 5
    residuals = ezc3d.c3d(str(take / "points-filled.c3d"))["data"]["meta_points"]["residuals"][0].T
    assert np.array_equal(residuals > 0, is_measured[..., 0])
    mesh = [line.split()[1:] for line in (take / "obj/body_000009.obj").read_text().splitlines() if line[0] == "v"]
    assert np.abs(1000 * from_y_up(np.array(mesh, float))[: len(labels)] - filled[9]).max() < 0.01
    print("ezc3d gets its own points back unchanged, with the gaps filled and marked")
    return take


def check_trc(trc: Path, c3d: Path, is_y_up: bool) -> None:
    table, (labels, points) = opensim.TimeSeriesTableVec3(str(trc)), read_c3d(c3d)
    # The matrix is a view, so the flat table must outlive it.
    flat = table.flatten()
    theirs = flat.getMatrix().to_numpy().reshape(points.shape)
    assert list(table.getColumnLabels()) == labels and table.getTableMetaDataAsString("Units") == "mm"
    assert np.allclose(table.getIndependentColumn(), np.arange(len(points)) / 30)
    assert np.allclose(from_y_up(theirs) if is_y_up else theirs, points, rtol=0, atol=1e-3, equal_nan=True)
    print(f"OpenSim reads {trc.name} as ezc3d reads {c3d.name}")


def check_glb(path: Path) -> None:
    issues = json.loads(run("node", "-e", VALIDATE, path))
    assert issues["numErrors"] == issues["numWarnings"] == 0, issues
    print("The glTF validator has no error or warning")


def check_camera_report(embercap: str, desk: Path) -> None:
    """With markup for a camera's name."""
    scene = desk / "filmed"
    run(embercap, "synth", "suit", "--out", scene, "--frames", "2", "--cameras", "5", "--size", "1100x2160")
    rig = scene / "rig.toml"
    rig.write_text(rig.read_text().replace('"cam_01"', f'"cam_01 </script>{MARKUP}"'))
    run(embercap, "capture", "suit", scene, "--out", desk / "filmed take", "--quiet")
    print(run("node", SCRIPTS / "check-report.cjs", desk / "filmed take/report.html"), end="")


def check_marker_take(embercap: str, desk: Path) -> None:
    scene, take = desk / "marked", desk / "marked take"
    run(embercap, "synth", "markers", "--out", scene, "--frames", "12")
    run(embercap, "capture", "markers", scene, "--out", take, "--export", "trc", "--quiet")
    check_trc(take / "points-filled.trc", take / "points-filled.c3d", is_y_up=True)
    check_glb(take / "body.glb")
    print(run("node", SCRIPTS / "check-report.cjs", take / "report.html"), end="")


def check_monocular_take(embercap: str, desk: Path) -> None:
    scene, take = desk / "danced", desk / "danced take"
    run(embercap, "synth", "monocular", "--out", scene, "--frames", "12", "--size", "270x480")
    run(embercap, "capture", "monocular", scene, "--out", take, "--quiet")
    check_glb(take / "body.glb")
    print(run("node", SCRIPTS / "check-report.cjs", take / "report.html"), end="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    binary = str(Path(parser.parse_args().embercap).resolve())
    with tempfile.TemporaryDirectory() as name:
        opensim.Logger.removeFileSink()
        folder = capture(binary, Path(name))
        run(binary, "convert", folder / "points.c3d", folder / "gaps.trc")
        check_trc(folder / "gaps.trc", folder / "points.c3d", is_y_up=False)
        for stem in ["points-filled", "joints"]:
            check_trc(folder / f"{stem}.trc", folder / f"{stem}.c3d", is_y_up=True)
        check_glb(folder / "body.glb")
        print(run("node", SCRIPTS / "check-report.cjs", folder / "report.html"), end="")
        check_camera_report(binary, Path(name))
        check_marker_take(binary, Path(name))
        check_monocular_take(binary, Path(name))
