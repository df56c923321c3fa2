"""The keypoint files of other programs: everyone whom one camera saw."""
