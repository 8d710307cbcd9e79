"""GMS (Bian et al., CVPR 2017), for an interpreter that has opencv-contrib: `python gms.py in.npz out.npy`."""

import sys

import cv2
import numpy as np

THRESHOLDS = 2, 4, 6

if __name__ == "__main__":
    data, contrib = np.load(sys.argv[1]), cv2.xfeatures2d  # type: ignore[attr-defined]
    keypoints = [[cv2.KeyPoint(x, y, 1) for x, y in data[side].tolist()] for side in ("source", "image")]
    matches = [cv2.DMatch(row, row, 0) for row in range(len(keypoints[0]))]
    kept = np.zeros((len(THRESHOLDS), len(matches)), bool)
    for row, threshold in enumerate(THRESHOLDS):
        found = contrib.matchGMS(
            *data["sizes"].tolist(), *keypoints, matches, withRotation=True, withScale=True, thresholdFactor=threshold
        )
        kept[row, [match.queryIdx for match in found]] = True
    np.save(sys.argv[2], kept)
