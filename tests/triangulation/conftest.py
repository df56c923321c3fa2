import jax
import pytest

from tests.conftest import shape_checks


@pytest.fixture(autouse=True)
def strict():
    """An axis that broadcasts by accident is an error here, and so is a wrong annotation."""
    with jax.numpy_rank_promotion("raise"), shape_checks(True):
        yield
