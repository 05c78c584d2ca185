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
# Goes into names, to check that a report escapes them.
MARKUP = "<b id=injected>"
EMPTY_FRAME = 9
UNSEEN_CORNER = 700
VALIDATE_GLTF_JS = """
require("gltf-validator").validateBytes(new Uint8Array(require("fs").readFileSync(process.argv[1])))
    .then((report) => console.log(JSON.stringify(report.issues)));
"""


def from_y_up(points: Floats) -> Floats:
    return np.stack([points[..., 0], -points[..., 2], points[..., 1]], axis=-1)


def check_suit_capture(embercap: str, folder: Path) -> Path:
    """Captures a C3D that ezc3d writes, with an empty frame and a corner that is never seen. Returns the take."""
    run(embercap, "synth", "suit", "--points-only", "--motion", "range", "--frames", "24", "--out", folder / "scene")
    labels, points = read_c3d(folder / "scene/points.c3d")
    points[EMPTY_FRAME] = np.nan
    points[:, UNSEEN_CORNER] = np.nan

    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"] = [30]
    c3d["parameters"]["POINT"]["LABELS"]["value"] = labels
    c3d["data"]["points"] = np.concatenate([points.transpose(2, 1, 0), np.ones((1, len(labels), len(points)))])
    c3d.write(str(folder / "scene/theirs.c3d"))
    take = folder / f"take {MARKUP}"
    run(embercap, "capture", "suit", folder / "scene/theirs.c3d", "--out", take, "--export", "trc,obj", "--quiet")

    _, kept = read_c3d(take / "points.c3d")
    _, filled = read_c3d(take / "points-filled.c3d")
    _, truth = read_c3d(folder / "scene/truth/points.c3d")
    is_measured = ~np.isnan(points)
    assert np.array_equal(kept, points, equal_nan=True)
    assert np.array_equal(filled[is_measured], points[is_measured])
    assert np.linalg.norm(filled - truth, axis=2)[EMPTY_FRAME].mean() < 5

    residuals = ezc3d.c3d(str(take / "points-filled.c3d"))["data"]["meta_points"]["residuals"][0].T
    assert np.array_equal(residuals > 0, is_measured[..., 0])

    obj_lines = (take / f"obj/body_{EMPTY_FRAME:06}.obj").read_text().splitlines()
    vertices = np.array([line.split()[1:] for line in obj_lines if line[0] == "v"], float)
    assert np.abs(1000 * from_y_up(vertices)[: len(labels)] - filled[EMPTY_FRAME]).max() < 0.01
    print("ezc3d gets its own points back unchanged, with the gaps filled and marked")
    return take


def check_trc(trc: Path, c3d: Path, is_y_up: bool) -> None:
    table = opensim.TimeSeriesTableVec3(str(trc))
    labels, points = read_c3d(c3d)
    # The matrix is a view, so the flat table must outlive it.
    flat = table.flatten()
    trc_points = flat.getMatrix().to_numpy().reshape(points.shape)

    assert list(table.getColumnLabels()) == labels
    assert table.getTableMetaDataAsString("Units") == "mm"
    assert np.allclose(table.getIndependentColumn(), np.arange(len(points)) / 30)
    assert np.allclose(from_y_up(trc_points) if is_y_up else trc_points, points, rtol=0, atol=1e-3, equal_nan=True)
    print(f"OpenSim reads {trc.name} as ezc3d reads {c3d.name}")


def check_glb(path: Path) -> None:
    issues = json.loads(run("node", "-e", VALIDATE_GLTF_JS, path))
    assert issues["numErrors"] == issues["numWarnings"] == 0, issues
    print("The glTF validator has no error or warning")


def check_report(path: Path) -> None:
    print(run("node", SCRIPTS / "check-report.cjs", path), end="")


def check_suit_exports(embercap: str, take: Path) -> None:
    run(embercap, "convert", take / "points.c3d", take / "gaps.trc")
    check_trc(take / "gaps.trc", take / "points.c3d", is_y_up=False)
    for stem in ["points-filled", "joints"]:
        check_trc(take / f"{stem}.trc", take / f"{stem}.c3d", is_y_up=True)
    check_glb(take / "body.glb")
    check_report(take / "report.html")


def check_camera_report(embercap: str, folder: Path) -> None:
    """Checks the report of a take with markup in a camera's name."""
    scene = folder / "filmed"
    run(embercap, "synth", "suit", "--out", scene, "--frames", "2", "--cameras", "5", "--size", "1100x2160")
    rig = scene / "rig.toml"
    rig.write_text(rig.read_text().replace('"cam_01"', f'"cam_01 </script>{MARKUP}"'))
    run(embercap, "capture", "suit", scene, "--out", folder / "filmed take", "--quiet")
    check_report(folder / "filmed take/report.html")


def check_marker_take(embercap: str, folder: Path) -> None:
    scene = folder / "marked"
    take = folder / "marked take"
    run(embercap, "synth", "markers", "--out", scene, "--frames", "12")
    run(embercap, "capture", "markers", scene, "--out", take, "--export", "trc", "--quiet")
    check_trc(take / "points-filled.trc", take / "points-filled.c3d", is_y_up=True)
    check_glb(take / "body.glb")
    check_report(take / "report.html")


def check_monocular_take(embercap: str, folder: Path) -> None:
    scene = folder / "danced"
    take = folder / "danced take"
    run(embercap, "synth", "monocular", "--out", scene, "--frames", "12", "--size", "270x480")
    run(embercap, "capture", "monocular", scene, "--out", take, "--quiet")
    check_glb(take / "body.glb")
    check_report(take / "report.html")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    embercap = str(Path(parser.parse_args().embercap).resolve())

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        opensim.Logger.removeFileSink()
        take = check_suit_capture(embercap, folder)
        check_suit_exports(embercap, take)
        check_camera_report(embercap, folder)
        check_marker_take(embercap, folder)
        check_monocular_take(embercap, folder)


if __name__ == "__main__":
    main()
