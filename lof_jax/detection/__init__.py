"""From pictures to everyone's keypoints. Nothing here decides who is who."""
