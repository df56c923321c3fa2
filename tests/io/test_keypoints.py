import gzip
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.inputs import find_sources
from lof_jax.io.keypoints.files import read_detections
from tests.io import saved

NAN = [np.nan, np.nan, 0]
NAMES = ["snout", "tail é"]
PERSON = np.array([[1200.5, 20.25], [np.nan, np.nan]])
FRAMES = {0: [PERSON], 1: [PERSON + 1, PERSON + 2], 3: [PERSON + 3]}
WRITERS = {
    "openpose": lambda folder: saved.openpose(folder / "cam1_json", FRAMES),
    "alphapose": lambda folder: saved.alphapose(folder / "a.json", FRAMES),
    "mmpose": lambda folder: saved.mmpose(folder / "a.json", FRAMES),
    "mmpose demo": lambda folder: saved.mmpose(folder / "a.json", FRAMES, NAMES),
    "deeplabcut": lambda folder: saved.deeplabcut(folder / "a.csv", FRAMES, NAMES),
    "sleap": lambda folder: saved.sleap(folder / "a.h5", FRAMES, NAMES),
}


def read(path):
    (source,) = find_sources(path)
    return read_detections(source.content)


def assert_is_the_take(detections):
    assert detections.span == range(4)
    assert detections.frames.tolist() == [0, 1, 1, 3]
    expected = [[[1200.5 + step, 20.25 + step, 0.75], NAN] for step in range(4)]
    np.testing.assert_array_equal(detections.points, expected)
    assert detections.joint_names in (None, tuple(NAMES))


@pytest.mark.parametrize(
    ("file", "frames", "shape", "row", "points"),
    [
        ("dlc_fly_Cam-A.csv", 50, (50, 12), 0, [[194.6980, 161.2993, 0.9946]]),
        ("dlc_multi_labels.csv", 4, (5, 3), 1, [[6, 7, 1]]),
        ("dlc_multi_labels_3index.csv", 4, (5, 3), 2, [[12, 13, 1], NAN]),
        ("sleap_two_tracks.analysis.h5", 3, (6, 2), 0, [[100, 200, 0.9], [150, 250, 0.85]]),
        ("sleap_no_dims.analysis.h5", 3, (3, 2), 2, [[102, 202, 0.9]]),
        ("sleap_frame_first.analysis.h5", 3, (3, 2), 2, [[102, 202, 0.9]]),
        ("coco_results.json", 1293, (125, 17), 0, [[36, 181, 1], NAN]),
        ("alphapose_halpe26.json", 30, (30, 26), 0, [[167.5078, 48.125, 0.7734]]),
    ],
)
def test_real_files_give_their_known_values(shared, file, frames, shape, row, points):
    detections = read(shared / "formats" / "keypoints" / file)
    assert (len(detections.span), detections.points.shape[:2]) == (frames, shape)
    np.testing.assert_allclose(detections.points[row, : len(points)], points, atol=1e-4)


def test_deeplabcuts_single_holds_landmarks_and_is_no_animal(shared):
    landmarks = read(shared / "formats" / "keypoints" / "dlc_multi_labels_3index.csv").landmarks
    assert (landmarks.joint_names, landmarks.frames[0]) == (("D", "E"), 1)
    assert landmarks.points[0, 0].tolist() == [22, 23, 1]


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_people_and_gaps(tmp_path, writer):
    assert_is_the_take(read(WRITERS[writer](tmp_path)))


def pandas_sample(folder, layout):
    """Written by pandas 3.0 with `to_hdf(format=layout)`."""
    content = (Path(__file__).parent / "samples" / f"pandas_{layout}.h5.gz").read_bytes()
    (folder / "a.h5").write_bytes(gzip.decompress(content))
    return folder / "a.h5"


@pytest.mark.parametrize("layout", ["table", "fixed"])
def test_deeplabcuts_hdf5_is_read_without_pandas(tmp_path, layout):
    detections = read(pandas_sample(tmp_path, layout))
    assert detections.joint_names == tuple(NAMES)
    np.testing.assert_array_equal(
        detections.points, [[[1, 2, 0.5], [3, 4, 0.75]], [[5, 6, 1], NAN]]
    )


def test_a_pickle_in_hdf5_runs_nothing(tmp_path):
    class Call:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with h5py.File(path := pandas_sample(tmp_path, "table"), "r+") as file:
        attributes = file["df_with_missing/table"].attrs
        attributes["values_block_0_kind"] = np.bytes_(pickle.dumps(Call(), protocol=0))
    with pytest.raises(InputError, match="would run"):
        read(path)
    assert not (tmp_path / "ran").exists()


def test_hdf5_is_not_followed_into_other_files_or_huge_arrays(tmp_path):
    other = saved.sleap(tmp_path / "other.h5", FRAMES, NAMES)
    with h5py.File(path := WRITERS["sleap"](tmp_path), "r+") as file:
        del file["tracks"]
        file["tracks"] = h5py.ExternalLink(other, "tracks")
    with pytest.raises(InputError, match="does not itself hold"):
        read(path)
    with h5py.File(path, "r+") as file:
        del file["tracks"]
        file.create_dataset("tracks", (1, 2, 2, 10**10), float, chunks=(1, 2, 2, 100))
    with pytest.raises(InputError, match="more than 2 GB"):
        read(path)


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "resave",
    [
        european,
        lambda text: "sep=;\n" + european(text).replace("\n", ";;\r\n"),
        lambda text: "My take, 2024\n\n" + text.replace("\n", "\n,,\n\n"),
        lambda text: text.replace(",", "\t").replace("bodyparts", "BodyParts").replace("x", "X"),
        lambda text: text.replace(",", " , ").replace("é", "e\u0301"),
        lambda text: text.replace("0.0,0.0,0.0", ",,").replace("1200.5", "1.2005E+03"),
        lambda text: text.replace("\n", ",note\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_csv_as_people_save_it_gives_the_clean_result(tmp_path, resave, encoding):
    path = WRITERS["deeplabcut"](tmp_path)
    path.write_bytes(resave(path.read_text("utf-8")).encode(encoding))
    assert_is_the_take(read(tmp_path))


@pytest.mark.parametrize(
    ("resave", "cause"),
    [
        (lambda text: european(text).replace("1200,5", "1.200"), "may group thousands"),
        (lambda text: european(text).replace("1200,5", "1.200,5"), "line 5: `snout` holds"),
        (lambda text: text.replace(".", ","), "line 5: .* save the file with semicolons"),
        (lambda text: text.replace("\n3,", "\n1,"), "frame 1 has two rows"),
        (lambda text: text.replace("\n3,", "\n1700000000000,"), "numbered from 0 to 17"),
        (lambda text: text.replace("likelihood", "z"), "2D output"),
        (lambda text: text[: text.rindex("23.25") + 2], "cut short"),
    ],
)
def test_an_ambiguous_csv_is_refused_with_the_cause(tmp_path, resave, cause):
    path = WRITERS["deeplabcut"](tmp_path)
    path.write_text(resave(path.read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match=f"a.csv: .*{cause}"):
        read(path)


def test_an_openpose_folder_survives_strays_and_empty_people(tmp_path):
    folder = WRITERS["openpose"](tmp_path)
    first = folder / "take_000000000000_keypoints.json"
    for name in ("._" + first.name, f"{first.stem} - Copy.json", f"{first.stem} (1).json"):
        (folder / name).write_text(first.read_text())
    for name in ("settings.json", "Thumbs.db", "notes_2024.json"):
        (folder / name).write_text("{}")
    nobody = json.dumps({"people": [{}, {"pose_keypoints_2d": []}]})
    (folder / "take_000000000002_keypoints.json").write_text(nobody, "utf-16")
    first.write_text(first.read_text().replace("0.0, 0.0, 0.0", "NaN, NaN, NaN"))
    assert_is_the_take(read(folder))


@pytest.mark.parametrize("writer", WRITERS)
def test_a_point_without_a_score_counts_in_full(tmp_path, writer):
    path = WRITERS[writer](tmp_path)
    if writer == "sleap":
        with h5py.File(path, "r+") as file:
            file["point_scores"][...] = np.nan
    else:
        for file in path.iterdir() if path.is_dir() else [path]:
            nothing = "" if writer == "deeplabcut" else "null"
            file.write_text(file.read_text("utf-8").replace("0.75", nothing), "utf-8")
    expected = [[[1200.5 + step, 20.25 + step, 1], NAN] for step in range(4)]
    np.testing.assert_array_equal(read(path).points, expected)
