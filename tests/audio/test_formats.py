"""Every usual format is read to its real end, from a path and from a pipe. The samples themselves are compared."""

import contextlib
import io
import os
import socket
import struct
import sys
import threading
import tracemalloc
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr
from media import encode
from support import HTTP, LIGHTS, WEATHER, audio, openai_client

from streamrec import AudioError
from streamrec.audio.files import duration, open_audio, read_mono

FIRST, SECOND = audio("weather"), audio("lights")
BOTH = np.concatenate([FIRST, SECOND])


def stereo(wave):
    return np.stack([wave, wave], axis=1)


def sndfile(wave, kind, subtype=None, rate=16000):
    file = io.BytesIO()
    soundfile.write(file, soxr.resample(wave, 16000, rate), rate, subtype, format=kind)
    return file.getvalue()


def without_xing(mp3):
    """The second frame on. The first holds the Xing header."""
    return mp3[mp3.index(mp3[:2], mp3.index(b"Xing") + 160) :]


FORMATS = {
    "m4a, index last": lambda wave: encode(wave, "ipod", "aac", 44100),
    "m4a, alac": lambda wave: encode(wave, "ipod", "alac", 16000),
    "mp4, index first": lambda wave: encode(stereo(wave), "mp4", "aac", video="mpeg4", movflags="faststart"),
    "mp4, fragments": lambda wave: encode(
        wave, "mp4", "aac", piped=True, movflags="empty_moov", frag_duration="500000"
    ),
    "mov": lambda wave: encode(wave, "mov", "pcm_s16be", video="mpeg4"),
    "3gp": lambda wave: encode(wave, "3gp", "aac", 8000),
    "webm, live": lambda wave: encode(wave, "webm", "libopus", piped=True),
    "mkv": lambda wave: encode(stereo(wave), "matroska", "ac3", video="mpeg4"),
    "aac": lambda wave: encode(wave, "adts", "aac", 22050),
    "ac3": lambda wave: encode(wave, "ac3", "ac3", 44100),
    "mp2": lambda wave: encode(wave, "mp2", "mp2", 24000),
    "mp3": lambda wave: encode(wave, "mp3", "libmp3lame", 44100),
    "mp3, no xing": lambda wave: without_xing(sndfile(wave, "MP3", rate=44100)),
    "mp3 in wav": lambda wave: encode(wave, "wav", "libmp3lame", 16000),
    "opus": lambda wave: encode(wave, "ogg", "libopus"),
    "vorbis": lambda wave: sndfile(wave, "OGG", "VORBIS"),
    "flac": lambda wave: sndfile(wave, "FLAC"),
    "flac, no length": lambda wave: encode(wave, "flac", "flac", 16000, piped=True),
    "wav": lambda wave: encode(wave, "wav", "pcm_s16le", 16000),
    "aiff": lambda wave: sndfile(wave, "AIFF"),
    "caf": lambda wave: encode(wave, "caf", "alac", 16000),
    "wma": lambda wave: encode(wave, "asf", "wmav2", 32000),
    "avi": lambda wave: encode(wave, "avi", "pcm_s16le", 16000, video="mpeg4"),
    "flv": lambda wave: encode(wave, "flv", "aac", 44100),
    "ts": lambda wave: encode(wave, "mpegts", "aac", video="mpeg2video"),
    "m2ts": lambda wave: encode(wave, "mpegts", "ac3", video="mpeg2video", mpegts_m2ts_mode="1"),
    "mpg": lambda wave: encode(wave, "mpeg", "mp2", 44100, video="mpeg1video"),
}


@cache
def encoded(name):
    return FORMATS[name](BOTH)


@contextlib.contextmanager
def piped(data, monkeypatch, size=4093, stays_open=False):
    reading, writing = os.pipe()

    def write():
        with contextlib.suppress(BrokenPipeError):
            for start in range(0, len(data), size):
                os.write(writing, data[start : start + size])
        if not stays_open:
            os.close(writing)

    (writer := threading.Thread(target=write)).start()
    with open(reading, "rb") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield "-"
    writer.join()
    if stays_open:
        os.close(writing)


def decode(name, **options):
    """The first channel at 16 kHz, and the error that ended it."""
    blocks, error = [], ""
    with closing(open_audio(name, **options)) as source:
        try:
            for block in source.blocks():
                assert block.shape[1] == source.channels
                blocks.append(block[:, 0])
        except AudioError as cause:
            error = str(cause)
    return soxr.resample(np.concatenate(blocks), source.sample_rate, 16000), error


@pytest.fixture
def saved(tmp_path):
    def save(data, name="recording"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.fixture(params=["path", "pipe"])
def read(request, saved, monkeypatch):
    def from_pipe(data):
        with piped(data, monkeypatch) as name:
            return decode(name)

    return from_pipe if request.param == "pipe" else lambda data: decode(saved(data))


def place(part, wave):
    """When `part` begins in `wave`, in seconds. It fails if it is not all there."""
    size = 1 << (len(wave) + len(part)).bit_length()
    start = np.fft.irfft(np.fft.rfft(wave, size) * np.fft.rfft(part, size).conj()).argmax()
    found = np.pad(wave, (0, len(part)))[start : start + len(part)]
    for half in slice(len(part) // 2), slice(len(part) // 2, None):
        assert np.corrcoef(found[half], part[half])[0, 1] > 0.8
    return start / 16000


@pytest.mark.parametrize("name", FORMATS)
def test_a_whole_file(read, name):
    wave, error = read(encoded(name))
    assert error == "" and place(BOTH, wave) < 0.15
    assert len(wave) / 16000 == pytest.approx(len(BOTH) / 16000, abs=0.3)


@pytest.mark.parametrize(
    "name", [name for name in FORMATS if not name.startswith(("m4a", "mov", "3gp", "caf", "mpg", "m2ts"))]
)
def test_a_cut_file_says_so_and_keeps_the_rest(saved, name):
    """Of those left out, MPEG-PS and M2TS cannot show a cut, and the others have their index at the end."""
    wave, error = decode(saved(encoded(name)[: len(encoded(name)) * 17 // 20]))
    assert f"cut off or damaged after {len(wave) / 16000:.1f} s" in error
    assert place(FIRST, wave) < 0.15


@pytest.mark.parametrize("name", ["mp4, index first", "webm, live", "aac", "mp3", "opus", "flac"])
def test_a_cut_pipe_says_so_too(monkeypatch, name):
    with piped(encoded(name)[: len(encoded(name)) * 17 // 20], monkeypatch) as pipe:
        wave, error = decode(pipe)
    assert "Standard input is cut off" in error and place(FIRST, wave) < 0.15


def test_an_mp4_that_lost_its_index(read):
    with pytest.raises(AudioError, match="without its index"):
        read(encoded("m4a, index last")[:20000])


@pytest.mark.parametrize("name", ["m4a, index last", "mp3", "aac", "opus", "flac", "flac, no length"])
def test_damage_in_the_middle_is_named_and_passed_over(saved, name):
    data, noise = encoded(name), np.random.default_rng(0).bytes(900)
    wave, error = decode(saved(data[: len(data) // 3] + noise + data[len(data) // 3 + len(noise) :]))
    assert "damaged" in error and place(SECOND, wave) > 1


def cover_art():
    picture = np.random.default_rng(0).bytes(70_000)
    body = b"APIC" + struct.pack(">IH", len(picture), 0) + picture
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


JOINED = {
    "mp3 with tags": lambda: [
        cover_art(),
        FORMATS["mp3"](FIRST),
        b"TAG" + bytes(125),
        cover_art(),
        sndfile(SECOND, "MP3"),
    ],
    "mp3, tags last": lambda: [sndfile(FIRST, "MP3"), sndfile(SECOND, "MP3"), cover_art(), b"TAG" + bytes(125)],
    "mp3, rate and channels change": lambda: [sndfile(FIRST, "MP3"), sndfile(stereo(SECOND), "MP3", rate=44100)],
    "mp3 with a tag at each end": lambda: [
        sndfile(FIRST, "MP3"),
        b"TAG" + bytes(125),
        sndfile(SECOND, "MP3"),
        b"TAG" + bytes(125),
    ],
    "aac, rate and channels change": lambda: [
        encode(stereo(FIRST), "adts", "aac"),
        FORMATS["aac"](SECOND),
        b"TAG" + bytes(125),
    ],
    "ogg, codec changes": lambda: [FORMATS["vorbis"](FIRST), FORMATS["opus"](stereo(SECOND))],
    "webm": lambda: [FORMATS["webm, live"](FIRST), FORMATS["webm, live"](SECOND)],
    "flac": lambda: [sndfile(FIRST, "FLAC"), sndfile(stereo(SECOND), "FLAC", rate=22050)],
    "wav": lambda: [sndfile(FIRST, "WAV"), b"LIST\4\0\0\0INFO", sndfile(stereo(SECOND), "WAV", "FLOAT", 44100)],
    "wav, length not updated": lambda: [sndfile(FIRST, "WAV"), sndfile(SECOND, "RAW", "PCM_16")],
    "ts, clock reset": lambda: [FORMATS["ts"](FIRST), FORMATS["ts"](SECOND)],
}


@pytest.mark.parametrize("name", JOINED)
def test_joined_files(read, name):
    wave, error = read(b"".join(JOINED[name]()))
    assert error == "" and place(FIRST, wave) < 0.15
    assert place(SECOND, wave) == pytest.approx(len(FIRST) / 16000, abs=0.35)


SIZED = {
    "adpcm": lambda wave: sndfile(wave, "WAV", "IMA_ADPCM"),
    "ms adpcm": lambda wave: encode(wave, "wav", "adpcm_ms", 16000),
    "rf64": lambda wave: sndfile(wave, "RF64"),
    "w64": lambda wave: sndfile(wave, "W64"),
    "aiff": lambda wave: sndfile(wave, "AIFF"),
    "aifc": lambda wave: sndfile(wave, "AIFF", "ULAW"),
    "au": lambda wave: sndfile(wave, "AU"),
    "caf, pcm": lambda wave: sndfile(wave, "CAF"),
    "sphere": lambda wave: sndfile(wave, "NIST"),
    "flac": FORMATS["flac"],
}
CONTAINERS = SIZED | {
    name: FORMATS[name]
    for name in ("wav", "m4a, index last", "mp4, index first", "mp4, fragments", "mov", "caf", "wma", "avi", "flv")
}
TAGS = [b"\n", bytes(3000), b"TAG" + b"A title".ljust(125), cover_art()]


@pytest.mark.parametrize("name", SIZED)
def test_a_header_that_understates_the_length(read, name):
    """As when a recorder is killed some time after it last wrote the header."""
    whole, header = SIZED[name](BOTH), SIZED[name](BOTH[:16000])[: 42 if name == "flac" else 128]
    if name == "caf, pcm":  # Its samples begin after a page of padding.
        header = SIZED[name](BOTH[:16000])[:4096]
    wave, error = read(header + whole[len(header) :])
    assert error == "" and place(BOTH, wave) < 0.01


@pytest.mark.parametrize("name", CONTAINERS)
def test_joined_containers(read, name):
    wave, error = read(b"".join(map(CONTAINERS[name], [FIRST, SECOND])))
    assert error == "" and place(FIRST, wave) < 0.15
    assert place(SECOND, wave) == pytest.approx(len(FIRST) / 16000, abs=0.35)


@pytest.mark.parametrize("name", [name for name in CONTAINERS if name != "sphere"])
def test_tags_and_padding_after_a_container_are_not_audio(saved, name):
    """SPHERE's samples run to the end of the file."""
    data = CONTAINERS[name](FIRST)
    seconds = duration(saved(data))
    for tag in TAGS:
        assert duration(saved(data + tag)) == pytest.approx(seconds, abs=0.1)


def test_different_containers_joined(read):
    kinds = [CONTAINERS[name] for name in ("wav", "adpcm", "m4a, index last", "aiff", "wav", "wma")]
    wave, error = read(b"".join(kind(FIRST) + TAGS[2] for kind in kinds) + FORMATS["mp3"](SECOND))
    assert error == "" and place(SECOND, wave) == pytest.approx(len(kinds) * len(FIRST) / 16000, abs=0.4)


@pytest.mark.parametrize("name", ["aiff", "m4a, index last"])
def test_a_damaged_part_is_named_and_the_next_is_read(saved, name):
    first, second = map(CONTAINERS[name], [FIRST, SECOND])
    wave, error = decode(saved(first + first[: len(first) // 2] + second))
    assert error.startswith("Part 2 of") and "cut off" in error and place(SECOND, wave) > 2


@pytest.mark.parametrize("first", ["mp3", "aac", "opus", "flac", "mkv", "mpg"])
@pytest.mark.parametrize("second", ["wav", "m4a, index last"])
def test_another_format_after_a_stream_is_reported(read, first, second):
    wave, error = read(FORMATS[first](FIRST) + FORMATS[second](SECOND))
    assert "in another format joined to it after 2." in error and place(FIRST, wave) < 0.15


def test_an_upload_is_read_whole_or_says_what_was_left(serve):
    upload = openai_client(serve(*HTTP)).audio.transcriptions.create
    parts = [audio("weather", 1), SECOND]
    joined = upload(file=b"".join(map(FORMATS["m4a, index last"], parts)), model="whisper-1")
    assert joined.text == f"{WEATHER} {LIGHTS}" and not hasattr(joined, "warning")
    mixed = upload(file=FORMATS["mp3"](parts[0]) + FORMATS["wav"](parts[1]), model="whisper-1")
    assert mixed.text == WEATHER and "in another format" in mixed.warning


def test_a_clip_in_the_second_part(saved):
    file = saved(SIZED["aiff"](FIRST) + SIZED["aiff"](SECOND))
    assert place(read_mono(file, 3, 4), BOTH) == pytest.approx(3, abs=0.001)


def test_a_join_is_found_wherever_the_pipe_divides_it(monkeypatch):
    with piped(b"".join(JOINED["ogg, codec changes"]()), monkeypatch, size=3) as pipe:
        wave, error = decode(pipe)
    assert error == "" and place(SECOND, wave) > 1


@pytest.mark.parametrize("name", ["mp3, no xing", "aac"])
def test_a_capture_that_begins_in_the_middle_of_a_frame(read, name):
    wave, error = read(encoded(name)[1001:])
    assert error == "" and place(SECOND, wave) > 1


@pytest.mark.parametrize("start", [b"\xff\xfb\x90\x00", b"\xff\xf1\x50\x40\x10\x00", b"G\0", b"\x0b\x77\0\0\x10\0"])
def test_raw_samples_that_begin_like_a_frame_stay_raw(monkeypatch, start):
    with piped(start + sndfile(FIRST, "RAW", "PCM_16"), monkeypatch) as pipe:
        assert place(FIRST, decode(pipe)[0]) < 0.01


@pytest.mark.parametrize("name", ["opus", "mp3", "aac", "webm, live", "flac, no length"])
def test_a_compressed_pipe_is_decoded_while_it_is_open(monkeypatch, name):
    with piped(encoded(name), monkeypatch, stays_open=True) as pipe, closing(open_audio(pipe)) as source:
        blocks, count = source.blocks(), 0
        for _ in range(400):
            if (count := count + len(next(blocks))) / source.sample_rate > len(FIRST) / 16000:
                return
    pytest.fail("the decoder waited for the end of the pipe")


@pytest.mark.parametrize("container", ["mp4", "matroska"])
def test_sound_that_starts_after_the_picture_keeps_its_time(read, container):
    wave, error = read(encode(FIRST, container, "aac", video="mpeg4", delay=2))
    assert error == "" and place(FIRST, wave) == pytest.approx(2, abs=0.05)


def test_a_second_sound_track_is_mentioned(saved, caplog):
    decode(saved(encode(FIRST, "mp4", "aac", 16000, tracks=2)))
    assert "has 2 sound tracks" in caplog.text


def test_a_video_with_no_sound(saved):
    with pytest.raises(AudioError, match="no sound track"):
        open_audio(saved(encode(FIRST, "mp4", "aac", video="mpeg4", tracks=0)))


@pytest.mark.parametrize("name", ["m4a, index last", "mkv", "avi"])
def test_a_tag_that_is_not_utf8(saved, name):
    assert b"Lavf" in encoded(name)
    wave, error = decode(saved(encoded(name).replace(b"Lavf", b"L\xe4vf")))
    assert error == "" and place(BOTH, wave) < 0.15


def test_htk(saved):
    assert place(FIRST, decode(saved(sndfile(FIRST, "HTK")))[0]) == 0


@pytest.mark.parametrize("name", ["wav", "flac", "m4a, index last", "webm, live", "mp3, no xing", "aac", "opus"])
def test_a_part_is_that_part_of_the_whole(saved, name):
    whole = read_mono(file := saved(encoded(name)))
    assert duration(file) == pytest.approx(len(whole) / 16000, abs=0.001)
    for start, end in (0, 1.5), (3, 4), (3, None), (3, 99):
        part = read_mono(file, start, end)
        assert len(part) / 16000 == pytest.approx(min(end or 99, len(whole) / 16000) - start, abs=0.03)
        assert place(part, whole) == pytest.approx(start, abs=0.03)
    with pytest.raises(AudioError, match="ends before the clip"):
        read_mono(file, 50, 51)


@pytest.mark.parametrize("name", ["wav", "m4a, index last"])
def test_a_part_of_one_channel(saved, name):
    file = saved(FORMATS[name](np.stack([BOTH[::-1], BOTH], axis=1)))
    assert place(read_mono(file, 3, 4, channel=2), BOTH) == pytest.approx(3, abs=0.03)


@pytest.mark.parametrize("name", ["mp3", "mov"])
def test_memory_does_not_grow_with_a_pipe(monkeypatch, name):
    data = encode(BOTH, "mp3", "libmp3lame") * 20 if name != "mov" else encode(np.tile(BOTH, 14), "mov", "pcm_s16be")
    with piped(data, monkeypatch, 1 << 16) as pipe:
        tracemalloc.start()
        seconds, peak = duration(pipe), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert seconds > 60 and peak < 3_000_000  # The samples alone would take over 11 MB.


PLAYLISTS = {
    "list.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:5,\n{}\n#EXT-X-ENDLIST\n",
    "list.ffconcat": "ffconcat version 1.0\nfile '{}'\n",
    "list.mpd": '<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" type="static">'
    '<Period><AdaptationSet mimeType="audio/mp4"><Representation id="1"><BaseURL>{}</BaseURL>'
    "</Representation></AdaptationSet></Period></MPD>",
}


@pytest.mark.parametrize("name", PLAYLISTS)
def test_a_playlist_is_never_followed(saved, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    target = saved(encoded("ts"), "target.ts")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        for place_named in target.name, target, f"http://127.0.0.1:{listener.getsockname()[1]}/target.ts":
            playlist = PLAYLISTS[name].format(place_named).encode()
            for file in saved(playlist, name), saved(playlist, "disguised.mp4"):
                with pytest.raises(AudioError, match="is a playlist"):
                    open_audio(file)
            with piped(playlist, monkeypatch) as pipe, pytest.raises(AudioError, match="is a playlist"):
                open_audio(pipe)
            with pytest.raises(AudioError):
                open_audio(saved(b"ID3\3\0\0\0\0\0\0" + playlist, name))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_name_is_a_path_and_never_a_protocol(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(encoded("aac"), "a.aac")
    with pytest.raises(AudioError, match="No such file"):
        open_audio("concat:a.aac|a.aac")
