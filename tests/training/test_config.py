from pathlib import Path

import pytest

from lof_jax import InputError
from lof_jax.training.config import read_experiment

CONFIGS = Path(__file__).parents[2] / "experiments" / "configs"
TINY = Path(__file__).with_name("tiny.toml")


@pytest.mark.parametrize(
    ("name", "method", "fields", "side"),
    [
        ("paper/human36m", "compound", "lof", 384),
        ("paper/totalcapture", "compound", "lof", 320),
        ("paper/totalcapture-stereo", "compound", "lof", 320),
        ("paper/ablation-baseline", "linear", "none", 320),
        ("paper/ablation-lof", "linear", "lof", 320),
        ("paper/ablation-paf", "compound", "paf", 320),
        ("lof-small", "compound", "lof", 96),
        ("joints-small", "linear", "none", 96),
        ("shipped/lof-2", "compound", "lof", 96),
        ("shipped/lof-3", "compound", "lof", 96),
        ("shipped/joints-2", "linear", "none", 96),
        ("shipped/joints-3", "linear", "none", 96),
        ("fine-tune", "compound", "lof", 96),
        ("ablation/end-to-end", "linear", "lof", 64),
        ("fusion/concatenation", "fusion", "none", 64),
        ("paper/canonical-fusion", "fusion", "none", 256),
    ],
)
def test_the_committed_experiments_are_valid(name, method, fields, side):
    experiment = read_experiment(CONFIGS / f"{name}.toml")
    network = experiment.network
    assert (experiment.method, network.fields, network.input_hw) == (method, fields, (side, side))


def test_overrides_replace_single_settings():
    experiment = read_experiment(TINY, ["maps.steps=7", "data.name=totalcapture:G2"])
    assert (experiment.maps.steps, experiment.maps.schedule) == (7, "cosine")
    assert experiment.data.name == "totalcapture:G2"


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("maps.step=3", "`maps.step` is no setting"),
        ("network.width=3", "`network.width` is no setting"),
        ("batch_size=0", "`batch_size` is wrong"),
        ("network.fields=none", 'method = "linear"'),
        ("network.input_hw=[20, 20]", "multiples of 8"),
        ("format_version=2", "Upgrade"),
        ("format_version=one", "should be 1"),
        ("seed", "no override"),
    ],
)
def test_no_setting_is_ignored_in_silence(override, cause):
    with pytest.raises(InputError, match=cause):
        read_experiment(TINY, [override])
