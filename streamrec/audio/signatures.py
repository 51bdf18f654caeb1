"""What the first bytes tell: whether audio is encoded or raw, and how long a frame or a file should be."""

import re

from .reader import CHUNK_BYTES, Reader

MAGIC = re.compile(
    rb"RIF[FX]|RF64|riff|fLaC|OggS|ID3|FORM|\.snd|NIST|caff|#!AMR|FLV\x01|wvpk|MAC |\x1aE\xdf\xa3|0&\xb2u\x8ef"
    rb"|....(ftyp|styp|moov|mdat|wide)",
    re.DOTALL,
)
FILE_HEADER = re.compile(
    rb"RIFF....(?:WAVE|AVI )|RIFX....WAVE|RF64....WAVE|riff\.\x91\xcf\x11|FORM....AIF[FC]|caff\0\x01\0\0|NIST_1A\n"
    rb"|\.snd\0\0......\0\0\0|\0\0..ftyp|FLV\x01.\0\0\0\x09|0&\xb2u\x8ef\xcf\x11|OggS\0\x02\0\0"
    rb"|fLaC[\0\x80]\0\0\x22|\x1aE\xdf\xa3.{1,8}B\x86\x81",
    re.DOTALL,
)
"""Unlike `MAGIC`, these are long enough to search for: gigabytes of audio do not hold one by chance."""
_MPEG_PROGRAM = re.compile(rb"\0\0\x01\xba.{8,17}\0\0\x01[\xbb-\xef]", re.DOTALL)
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
PLACEHOLDER_BYTES = 0x7F000000
"""Writers that cannot seek back state a length of zero, or at least this large."""
TRANSPORT_PACKET_BYTES = 188
_MPEG1_KILOBITS = {
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_MPEG2_KILOBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_AC3_KILOBITS = (*_MPEG1_KILOBITS[3], 384, 448, 512, 576, 640)
FRAME_HEADER_BYTES = 6


def frame_length(header: bytes) -> int:
    """The bytes in the MP2, MP3, ADTS or AC-3 frame that starts so. 0 if it is none of these."""
    if len(header) < FRAME_HEADER_BYTES:
        return 0
    if header[:2] == b"\x0b\x77" and header[4] >> 6 < 3 and (size := header[4] & 63) < 2 * len(_AC3_KILOBITS):
        rate = (48000, 44100, 32000)[header[4] >> 6]
        return 2 * (96_000 * _AC3_KILOBITS[size // 2] // rate + (size & 1 if rate == 44100 else 0))
    if header[0] != 0xFF or header[1] < 0xE0:
        return 0
    if header[1] & 0xF6 == 0xF0:
        length = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
        return length if length > 7 and header[2] >> 2 & 15 < 13 else 0
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_rate, rate = header[2] >> 4, header[2] >> 2 & 3
    if version == 1 or layer not in (2, 3) or bit_rate in (0, 15) or rate == 3:
        return 0
    kilobits = (_MPEG1_KILOBITS[layer] if version == 3 else _MPEG2_KILOBITS)[bit_rate - 1]
    samples = 576 if layer == 3 and version != 3 else 1152
    return samples * 125 * kilobits // ((44100, 48000, 32000)[rate] >> (2, 0, 1, 0)[version]) + (header[2] >> 1 & 1)


def _has_frames(data: bytes, start: int, count: int) -> bool:
    sync = data[start : start + 2]
    for _ in range(count):
        header = data[start : start + FRAME_HEADER_BYTES]
        if not header.startswith(sync) or not (length := frame_length(header)):
            return False
        start += length
    return True


def _is_transport_stream(reader: Reader, prefix: int = 0) -> bool:
    if reader.peek(prefix, 1) != b"G":
        return False
    size = prefix + TRANSPORT_PACKET_BYTES
    packets = reader.peek(prefix, 8 * size)
    # A steady tone could repeat the sync byte too, but not with a packet counter that changes.
    return packets[::size] == b"G" * 8 and len(set(packets[3::size])) > 1


def has_magic(reader: Reader) -> bool:
    # Camcorders put a 4-byte timestamp before each transport packet.
    return bool(MAGIC.match(reader.peek(0, 12))) or _is_transport_stream(reader, prefix=4)


def is_frame_stream(reader: Reader) -> bool:
    """MP3, AAC and MPEG streams have only a short sync word, which samples may hold by chance. So it must recur."""
    start = reader.peek(0, 12)
    if length := frame_length(start):
        return _has_frames(reader.peek(0, length + FRAME_HEADER_BYTES), 0, 2)
    if _is_transport_stream(reader):
        return True
    # A capture of a radio stream begins in the middle of a frame.
    data = reader.available(CHUNK_BYTES)
    syncs = re.finditer(rb"\xff(?=[\xe2-\xfd])", data[:1500])
    return bool(_MPEG_PROGRAM.match(data)) or any(_has_frames(data, sync.start(), 5) for sync in syncs)


def begins_recording(reader: Reader) -> bool:
    """Exactly here, and not in the middle of a frame."""
    head = reader.peek(0, 12)
    may_be_frames = frame_length(head) > 0 or head.startswith((b"G", b"\0\0\x01\xba"))
    return has_magic(reader) or (may_be_frames and is_frame_stream(reader))


def _crc8(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value << 1 ^ (0x107 if value & 0x80 else 0)
    return value


def flac_is_understated(head: bytes, tail: bytes) -> bool:
    """Whether one of the last frames in a FLAC file's `tail` begins past the length that its `head` states."""
    block, stated, starts = int.from_bytes(head[10:12]), int.from_bytes(head[21:26]) % 2**36, list[int]()
    for sync in reversed(list(re.finditer(rb"(?s)\xff(?=[\xf8\xf9].{8})", tail))):
        header = tail[sync.start() : sync.start() + 16]
        # The number of the frame, or of its first sample, is coded like UTF-8.
        ones = 8 - (header[4] ^ 0xFF).bit_length()
        number, end = header[4] & 0x7F >> ones, 4 + max(ones, 1)
        for byte in header[5:end]:
            number = number << 6 | byte & 0x3F
        end += {6: 1, 7: 2}.get(header[2] >> 4, 0) + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
        if not _crc8(header[: end + 1]):
            starts.append(number if header[1] & 1 else number * block)
            if len(starts) == 2:  # One may match by chance.
                break
    return max(starts, default=0) >= stated


def stated_bytes(reader: Reader) -> int:
    """The size that a RIFF or ASF file gives itself, or 0."""
    head = reader.peek(0, CHUNK_BYTES)
    if head.startswith(b"RIFF"):
        size = int.from_bytes(head[4:8], "little")
        return size if size < PLACEHOLDER_BYTES else 0
    if head.startswith(b"0&\xb2u") and (start := head.find(_ASF_FILE_PROPERTIES)) >= 0:
        return int.from_bytes(head[start + 40 : start + 48], "little")
    return 0
