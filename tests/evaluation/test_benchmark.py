import json

import pytest

from lof_jax.cli import main
from lof_jax.models.store import SHIPPED


@pytest.mark.slow
def test_limbs_improve_the_shipped_model_on_unseen_stereo_pairs(capsys):
    assert (SHIPPED / "lof-small.safetensors").stat().st_size < 10e6
    command = "evaluate lof-small synthetic --views 2 --ablation --json --limit 48"
    assert main(command.split()) == 0
    report = json.loads(capsys.readouterr().out)
    errors, by_angle = report["mpjpe_mm"], report["mpjpe_mm_by_angle"]
    assert report["view_subsets"] == 6
    assert errors["compound"] < min(0.92 * errors["linear"], 90)
    assert errors["compound"] != errors["compound+co-fixing"] < 1.02 * errors["compound"]
    assert by_angle["compound"]["0-30"] < 0.85 * by_angle["linear"]["0-30"]
    assert main(command.replace("lof-small", "joints-small").split()) == 0
    assert errors["compound"] < 0.95 * json.loads(capsys.readouterr().out)["mpjpe_mm"]["linear"]


def test_too_few_views_are_refused(capsys):
    assert main(["evaluate", "lof-small", "synthetic", "--views", "1"]) == 2
    assert "2 to 4" in capsys.readouterr().err
