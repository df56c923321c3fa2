"""The public repositories that the data comes from, each at one commit."""

import subprocess
from pathlib import Path
from typing import NamedTuple


class Repository(NamedTuple):
    repository: str
    """Its owner and name on GitHub."""
    commit: str
    folder: str

    def read(self, clones: Path, path: str) -> bytes:
        """From the clone's history, so it does not matter what is checked out or was edited."""
        clone = clones / self.repository.partition("/")[2]
        if not clone.is_dir():
            raise SystemExit(
                f"{clone} is missing. Run\n"
                f"    git clone https://github.com/{self.repository} {clone}"
            )
        file = f"{self.commit}:{self.folder}/{path}"
        done = subprocess.run(["git", "-C", clone, "cat-file", "blob", file], capture_output=True)
        if done.returncode:
            raise SystemExit(
                f"{clone} does not hold {file} ({done.stderr.decode(errors='replace').strip()}). "
                f"Clone {self.repository} again, with all of its branches and history."
            )
        return done.stdout

    def text(self, clones: Path, path: str) -> str:
        return self.read(clones, path).decode("latin-1")

    def copy(self, clones: Path, path: str, target: Path) -> Path:
        content = self.read(clones, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
        return target


# The first three are recordings of OpenCap (Uhlrich et al. 2023), and state no licence.
WALK = Repository(
    "willwng/opencap-overlay", "15ae7d25c0662ba11806b6c0698f23003a933aac", "examples/walk"
)
SPRINT = Repository(
    "willwng/opencap-overlay", "3667b13d6d78f84cd1bbed52aacab3e434822441", "examples/sprint"
)
STANDING = Repository(
    "wanglihx/SAM4Dcap-core",
    "b784efaf5f6106847b0166c9de572ad1431bc1be",
    "SAM4Dcap/opencap/output/Data/subject2_Session0",
)
# BSD-3-Clause. Later releases have the demo's videos, but not its OpenPose output.
POSE2SIM = Repository(
    "perfanalytics/pose2sim", "26797d9bfa0a32f539849d8c3b144548282a220f", "Pose2Sim/Demo/pose-2d"
)
# BSD-2-Clause.
NIMBLE = Repository("keenon/nimblephysics", "c405b056fc35068027e03e0c384e84e12870b475", "data")

# Copies of the CMU Graphics Lab Motion Capture Database (mocap.cs.cmu.edu), which was created with
# funding from NSF EIA-0196217, and is free for all uses but the resale of the data.
CMU = Repository(
    "maxxgx/motion-graphs",
    "45372d896ea84ca1b7f14b69f76d74f60106b8e3",
    "MotionGraphs/resources/mocap",
)
CMU_PLAYGROUND = Repository(
    "cyun9601/CMU-MOCAP-Data",
    "2bedcd3b002488f7053d2b8c42690beddbf6620a",
    "data/CMU/asfamc/subjects",
)
# In Bruce Hahne's conversion to BVH.
CMU_WALKS = Repository(
    "franciscovalentecastro/Mocap-Data-Utilities",
    "25b6ae2cbfe89949b40a3127b74aee6aa0905dfb",
    "sample-mocap-data/Walking/BVH",
)
