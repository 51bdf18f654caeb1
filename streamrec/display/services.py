"""What the page can ask of its server. Each is one WebSocket of requests and replies."""

import asyncio
import json
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from ..client.async_client import AsyncClient
from ..events import Event, Final, Word
from ..hybrid.model import Model
from ..subtitles import SubtitleFile, Subtitler
from ..util.web import WebSocket
from .extra import display_extra
from .practice import practise

_DAEMON_SECONDS = 4.0
"""The daemon counts as gone after this long without a reply. A busy one still answers probes."""
_LAST_SUBTITLE_SECONDS = 2.0


async def recognize(page: WebSocket, control: str, query: Mapping[str, str], settings: dict[str, Any]) -> None:
    """The page sends the number of channels, pieces of floats, and "finish". Each gets its events in reply."""

    async def reply(events: list[Event]) -> None:
        await page.send(json.dumps({"events": [event.to_dict() for event in events]}))

    settings = settings | {"mode": query.get("mode", "accurate"), "push_to_talk": False}
    rate, channels = float(query.get("rate", 16000)), int(await page.receive())
    async with AsyncClient(control, rate, channels=channels, timeout=_DAEMON_SECONDS, **settings) as client:
        await reply([])
        while True:
            piece = await page.receive()
            await reply(await (client.finish() if isinstance(piece, str) else client.feed(np.frombuffer(piece, "<f4"))))


async def track_face(page: WebSocket) -> None:
    """The page sends frames: width and height as 16-bit numbers, then RGBA. Each gets its `face`, or null."""
    with display_extra("The face tracker"):
        from PIL import Image

        from .tracker import Tracker
    tracker = await asyncio.to_thread(Tracker)
    while True:
        frame = await page.receive()
        if isinstance(frame, str):
            raise ValueError("the frame is text")
        width, height = np.frombuffer(frame[:4], "<u2").tolist()
        if not width or not height:
            raise ValueError("the frame is empty")
        image = Image.frombytes("RGB", (width, height), frame[4:], "raw", "RGBX")
        face = await asyncio.to_thread(tracker.follow, image)
        await page.send(json.dumps({"face": face and face._asdict()}))


async def cue_text(page: WebSocket, model: Model) -> None:
    """The page sends a sentence, and gets its events."""
    text = message if isinstance(message := await page.receive(), str) else message.decode()
    await page.send(json.dumps(await asyncio.to_thread(practise, model, text)))


async def write_subtitles(page: WebSocket, query: Mapping[str, str]) -> None:
    """The page sends the words of each passage and then "finish". It gets the file's `text`."""
    file, subtitler = SubtitleFile("vtt" if query.get("kind") == "vtt" else "srt"), Subtitler()
    text, end = file.header, 0.0
    while (message := await page.receive()) != "finish":
        if words := msgspec.json.decode(message, type=tuple[Word, ...]):
            final, end = Final(0, "", words, 1, (), False), words[-1].end
            text += file.text(await asyncio.to_thread(subtitler.add, final))
    await page.send(json.dumps({"text": text + file.text(subtitler.end(end + _LAST_SUBTITLE_SECONDS))}))
