"""MediaPipe's face models (Google, Apache-2.0), from the last `mediapipe` wheel that carries them."""

from ..models.pinned import Pinned

NEAR_DETECTOR = "mediapipe/modules/face_detection/face_detection_short_range.tflite"
FAR_DETECTOR = "mediapipe/modules/face_detection/face_detection_full_range_sparse.tflite"
MESH = "mediapipe/modules/face_landmark/face_landmark.tflite"

FACES = Pinned(
    name="faces",
    source="mediapipe",
    version="0.10.21",
    megabytes=36,
    files={
        NEAR_DETECTOR: "bbff11cebd1eb27a1e004cae0b0e63ec8c551cbf34a4451148b4908b8db3eca8",
        FAR_DETECTOR: "2c3728e6da56f21e21a320433396fb06d40d9088f2247c05e5635a688d45dfe1",
        MESH: "1055cb9d4a9ca8b8c688902a3a5194311138ba256bcc94e336d8373a5f30c814",
    },
)
