"""pip is pointed at a folder of our own, with no index."""

import dataclasses
import hashlib
import tarfile
import zipfile

import pytest

from lof_jax import InputError
from lof_jax.io.download import NpmPackage, Wheel


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    (tmp_path / "index").mkdir()
    path = tmp_path / "index" / "toy-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("toy/weights", "123")
        archive.writestr(
            "toy-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n"
        )
        archive.writestr("toy-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
    monkeypatch.setenv("LOF_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(path.parent))
    return Wheel(path.name, hashlib.sha256(path.read_bytes()).hexdigest(), "toy weights")


def test_it_is_fetched_once_and_a_damaged_copy_is_corrected(wheel, tmp_path):
    (path,) = wheel.extract(["toy/weights"])
    (tmp_path / "index" / wheel.file_name).unlink()
    path.write_text("1")
    assert wheel.extract(["toy/weights"])[0].read_text() == "123"


def test_another_hash_is_refused_and_not_cached(wheel, tmp_path):
    with pytest.raises(InputError, match="SHA-256"):
        dataclasses.replace(wheel, sha256="0" * 64).extract(["toy/weights"])
    assert not list(tmp_path.glob("cache/*"))


def test_offline_the_manual_route_is_given_and_works(wheel, tmp_path):
    carried = (tmp_path / "index" / wheel.file_name).rename(tmp_path / wheel.file_name)
    with pytest.raises(InputError, match=r"(?s)offline.*pip download.*toy==1\.0.*copy.*cache"):
        wheel.extract(["toy/weights"])
    (tmp_path / "cache").mkdir()
    carried.rename(tmp_path / "cache" / wheel.file_name)
    assert wheel.extract(["toy/weights"])[0].read_text() == "123"


def test_without_npm_the_manual_route_is_given_and_then_works(tmp_path, monkeypatch):
    monkeypatch.setenv("LOF_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", "")
    (tmp_path / "net").write_bytes(b"weights")
    with tarfile.open(made := tmp_path / "a-1.tgz", "w:gz") as archive:
        archive.add(tmp_path / "net", "package/net")
    package = NpmPackage(made.name, hashlib.sha256(made.read_bytes()).hexdigest(), "a net", "a@1")
    with pytest.raises(InputError, match=r"npm is not installed(.|\n)*npm pack a@1"):
        package.read("package/net")
    (tmp_path / "cache").mkdir(exist_ok=True)
    made.rename(tmp_path / "cache" / made.name)
    assert package.read("package/net") == b"weights"
