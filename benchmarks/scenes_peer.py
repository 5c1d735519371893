"""Prints as JSON the cuts that PySceneDetect's adaptive detector finds, at its defaults.

Run as a script, by the Python of an environment that has PySceneDetect.
"""

import json
import sys

from scenedetect import AdaptiveDetector, detect

if __name__ == "__main__":
    shots = detect(sys.argv[1], AdaptiveDetector())
    print(json.dumps({"cuts": [{"frame": start.frame_num} for start, _ in shots[1:]]}))
