"""The stage from a person's motion to their joint angles, which runs only if they are wanted."""

import numpy as np
from jaxtyping import Float

from lof_jax.body.humanity import why_not_a_body
from lof_jax.errors import InputError
from lof_jax.kinematics.fit import fit_body
from lof_jax.pipeline.fit import Reconstruction
from lof_jax.pipeline.load import Capture
from lof_jax.pipeline.summary import held_coordinates
from lof_jax.runtime.progress import while_working
from lof_jax.take import Kinematics


def require_human_joints(capture: Capture) -> None:
    """Raises before the detection, which may take long, if the joints' names rule a body out."""
    if objection := why_not_a_body(capture.joints):
        raise InputError(f"There can be no joint angles, because {objection}.")


class LazyBody:
    """One person's body, which is fitted once, when it is first asked for."""

    def __init__(
        self, result: Reconstruction, up: Float[np.ndarray, "3"], *, is_offered: bool = False
    ) -> None:
        """`is_offered` gives it also to the formats that can do without, if this is a person."""
        self._result, self._up = result, up
        self.is_offered = is_offered and not why_not_a_body(result.estimate.motion.skeleton)
        self._outcome: Kinematics | str | None = None

    def required(self) -> Kinematics:
        if isinstance(outcome := self._fitted(), str):
            raise InputError(outcome)
        return outcome

    def if_offered(self) -> Kinematics | None:
        outcome = self._fitted() if self.is_offered else None
        return None if isinstance(outcome, str) else outcome

    @property
    def summary(self) -> list[str]:
        """A line on what became of the body, once it has been asked for."""
        if isinstance(self._outcome, Kinematics):
            return [held_coordinates(self._outcome)]
        return [f"  {self._outcome}"] if self._outcome else []

    def _fitted(self) -> Kinematics | str:
        """The body, or why there is none."""
        if self._outcome is None:
            result, estimate = self._result, self._result.estimate
            try:
                with while_working("Finding the joint angles"):
                    self._outcome = fit_body(
                        result.cameras,
                        estimate.observations,
                        estimate.motion,
                        self._up,
                        body=result.body,
                    )
            except InputError as error:
                self._outcome = str(error)
        return self._outcome
