"""Encodes test audio as phones, browsers and cameras do."""

import io
import tempfile
from pathlib import Path

import av
import numpy as np
import soxr


class _Pipe:
    def __init__(self):
        self.data = io.BytesIO()
        self.write = self.data.write


def encode(wave, container, codec, rate=48000, *, piped=False, video=None, delay=0.0, tracks=1, **options):
    """`wave` is at 16 kHz, mono or frames by two channels. A `piped` muxer cannot go back to fill in lengths."""
    frames = soxr.resample(wave.reshape(len(wave), -1), 16000, rate)
    layout, pipe = ("mono", "stereo")[frames.shape[1] - 1], _Pipe()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "media")
        with av.open(pipe if piped else str(file), "w", container, container_options=options) as output:
            picture = output.add_stream(video, 25, width=32, height=32) if video else None
            sounds = [output.add_stream(codec, rate, layout=layout) for _ in range(tracks)]
            for sound in sounds:
                sound.codec_context.bit_rate = 12200 if "amr" in codec else 64000
                sound.codec_context.options = {"strict": "experimental"}
            shown = 0
            for start in range(0, len(frames), rate // 5):
                while picture and shown / 25 < delay + start / rate + 0.2:
                    image = av.VideoFrame.from_ndarray(np.full((32, 32, 3), shown % 256, np.uint8), "rgb24")
                    image.pts, shown = shown, shown + 1
                    output.mux(picture.encode(image))
                for sound in sounds:
                    frame = av.AudioFrame.from_ndarray(frames[start : start + rate // 5].reshape(1, -1), "flt", layout)
                    frame.sample_rate, frame.pts = rate, start + round(delay * rate)
                    output.mux(sound.encode(frame))
            for stream in filter(None, [picture, *sounds]):
                output.mux(stream.encode(None))
        return pipe.data.getvalue() if piped else file.read_bytes()
