"""MediaPipe's own pose pipeline, for `videos.py`. It runs in an environment of its own.

For each line that it reads, it processes the videos on that many threads and prints the cost.
"""

import importlib
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import cv2


def follow(path: str) -> int:
    """The number of frames in which it finds a person."""
    video, found = cv2.VideoCapture(path), 0
    with POSE.Pose(model_complexity=1, enable_segmentation=False) as pose:
        while (read := video.read())[0]:
            found += bool(pose.process(cv2.cvtColor(read[1], cv2.COLOR_BGR2RGB)).pose_landmarks)
    return found


if __name__ == "__main__":
    POSE = importlib.import_module("mediapipe.python.solutions.pose")
    print("ready", flush=True)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        with ThreadPoolExecutor(int(line)) as pool:
            found = sum(pool.map(follow, sys.argv[1:]))
        print(
            json.dumps([time.perf_counter() - wall, time.process_time() - cpu, found]), flush=True
        )
