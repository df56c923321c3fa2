import pytest

from lof_jax import InputError, load_skeleton

HORSE = """
joints = ["withers", "near_hoof", "off_hoof"]
limbs = [["withers", "off_hoof"], ["withers", "near_hoof"]]
flexible = [["off_hoof", "withers"]]
mirror_pairs = [["near_hoof", "off_hoof"]]
"""


def test_a_users_skeleton_is_read(tmp_path):
    (tmp_path / "horse.toml").write_text(HORSE)
    horse = load_skeleton(tmp_path / "horse.toml")
    assert (horse.name, horse.parents, horse.rigid) == ("horse", (-1, 0, 0), (True, False))
    assert horse.mirror_pairs == ((1, 2),)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("limbs", "bones", "`bones` means nothing"),
        ('["withers", "off', '["tail", "off', "'tail'"),
        ("joints", "format_version = 2\njoints", "Upgrade"),
        ("joints", 'format_version = "1"\njoints', "should be 1, without quotes"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, cause):
    (tmp_path / "horse.toml").write_text(HORSE.replace(old, new))
    with pytest.raises(InputError, match=f"horse.toml.*{cause}"):
        load_skeleton(tmp_path / "horse.toml")
