"""Prints datasets/aruco.txt: the markers of OpenCV's dictionaries, as OpenCV draws them."""

import cv2

NAMES = ["4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "ARUCO_MIP_36H12"]
NAMES += ["APRILTAG_16H5", "APRILTAG_25H9", "APRILTAG_36H11"]

for name in NAMES:
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))
    side = dictionary.markerSize
    words = []
    for marker in range(len(dictionary.bytesList)):
        # The image has one pixel for each cell, and a border of one cell.
        cells = dictionary.generateImageMarker(marker, side + 2)[1:-1, 1:-1]
        words.append(sum(1 << bit for bit, is_white in enumerate(cells.flat) if is_white))
    print(name.lower().removesuffix("_1000"), side, *(f"{word:x}" for word in words))
