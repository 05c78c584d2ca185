"""Prints datasets/aruco.txt: the markers of OpenCV's dictionaries, as OpenCV draws them."""

import cv2

NAMES = ["4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "ARUCO_MIP_36H12"]
NAMES += ["APRILTAG_16H5", "APRILTAG_25H9", "APRILTAG_36H11"]

for name in NAMES:
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))
    side = dictionary.markerSize
    pictures = (dictionary.generateImageMarker(marker, side + 2) for marker in range(len(dictionary.bytesList)))
    words = (sum(1 << bit for bit, value in enumerate(own[1:-1, 1:-1].flat) if value) for own in pictures)
    print(name.lower().removesuffix("_1000"), side, *(f"{word:x}" for word in words))
