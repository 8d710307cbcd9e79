"""vidstab, in the peers' environment: INPUT OUTPUT WINDOW."""

import sys

import cv2
from vidstab import VidStab

if __name__ == "__main__":
    cv2.destroyAllWindows = lambda: None  # it calls this, which a headless OpenCV lacks
    VidStab().stabilize(sys.argv[1], sys.argv[2], int(sys.argv[3]), border_type="replicate", show_progress=False)
