"""A Pipecat agent that takes a phone number, reads it back, and takes a correction.

Start `streamrec serve --input none --quality good --http 127.0.0.1:8000`. This needs `pipecat-ai[openai]`, and for the
microphone `pipecat-ai[local]`. It prints its prompts; to hear them, put a TTS service and an output after the agent.
"""

import argparse
import asyncio
import os
import re
import sys
import wave
from typing import Any

from loguru import logger
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.services.openai.stt import OpenAIRealtimeSTTService
from pipecat.workers.runner import WorkerRunner

DIGITS, RATE, BLOCK_SECONDS = 10, 16000, 0.02
PATIENCE_SECONDS = 30
DIGIT_NAMES = dict(zip("oh zero one two three four five six seven eight nine".split(), "00123456789", strict=True))


class StreamrecSTT(OpenAIRealtimeSTTService):  # type: ignore[misc, unused-ignore]
    """Adds streamrec's own fields of a session."""

    def __init__(self, url: str, key: str) -> None:
        super().__init__(base_url=url, api_key=key, turn_detection={"type": "semantic_vad"})
        self.is_ready, self._own = asyncio.Event(), dict[str, Any]()

    async def steer(self, **fields: Any) -> None:
        self._own |= {key: value for key, value in fields.items() if key != "dialogue"}
        await self._ws_send({"type": "session.update", "session": {"streamrec": fields}})

    async def _send_session_update(self) -> None:
        """Pipecat calls this for each connection, also after it has lost one."""
        await super()._send_session_update()
        await self.steer(**self._own)
        self.is_ready.set()

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        if isinstance(frame, frames.BotStartedSpeakingFrame | frames.BotStoppedSpeakingFrame):
            await self.steer(playing=isinstance(frame, frames.BotStartedSpeakingFrame))
        await super().process_frame(frame, direction)


class Agent(FrameProcessor):  # type: ignore[misc, unused-ignore]
    def __init__(self, stt: StreamrecSTT) -> None:
        super().__init__()
        self._stt, self._answers = stt, asyncio.Queue[dict[str, Any]]()
        self.has_asked = asyncio.Event()

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if isinstance(frame, frames.TranscriptionFrame):
            print("Caller:", frame.text, flush=True)
            self._answers.put_nowait(frame.result)  # The whole `completed` event.
        await self.push_frame(frame, direction)

    async def say(self, text: str) -> None:
        print("Agent:", text, flush=True)
        await self.push_frame(frames.TTSSpeakFrame(text))

    async def ask(self, question: str, **fields: Any) -> dict[str, Any]:
        await self._stt.steer(**fields)
        await self.say(question)
        self.has_asked.set()
        return await asyncio.wait_for(self._answers.get(), PATIENCE_SECONDS)

    async def take_number(self) -> None:
        answer = await self.ask("What is your phone number?", expect=f"digits:{DIGITS}")
        while True:
            if len(number := digits_of(answer)) != DIGITS:
                answer = await self.ask(f"Please say all {DIGITS} digits.", expect=f"digits:{DIGITS}")
                continue
            item = {"item_id": answer["item_id"]}
            # With `yes-no`, a "no" might end the turn before the digits that follow it.
            answer = await self.ask(f"I have {' '.join(number)}. Is that right?", expect="digits")
            if len(digits_of(answer)) == DIGITS:  # "No, I said five six" gives the whole corrected number.
                continue
            if re.match(r"(yes|yeah|yep|right|correct|that's right)\b", answer["streamrec"]["text"]):
                await self._stt.steer(expect=None, dialogue=item | {"state": "confirmed"})
                return await self.say(f"Thank you. We will call {number}.")
            # The next answer is heard together with the wrong one, and cannot come out the same.
            wrong = item | {"state": "correction"}
            answer = await self.ask("Sorry. Please say it again.", expect=f"digits:{DIGITS}", dialogue=wrong)


def digits_of(answer: dict[str, Any]) -> str:
    own = answer["streamrec"]
    if own["corrected"]:
        return "".join(DIGIT_NAMES.get(word, "") for word in own["corrected"].split())
    return str(own["values"].get("answer", ""))


def read_answer(path: str) -> bytes:
    try:
        with wave.open(path) as file:
            if file.getparams()[:3] == (1, 2, RATE):
                return bytes(file.readframes(file.getnframes()))
    except (OSError, EOFError, wave.Error) as error:
        sys.exit(f"Cannot read {path}: {error}. Give a WAV file.")
    sys.exit(f"{path} is not 16-bit mono at {RATE} Hz. Convert it.")


async def play(answers: list[bytes], agent: Agent, worker: PipelineWorker) -> None:
    """Stands in for a caller: one recording after each question, and silence in between."""
    size, left = round(2 * RATE * BLOCK_SECONDS), b""
    while True:
        if agent.has_asked.is_set() and answers:
            agent.has_asked.clear()
            left += answers.pop(0)
        await worker.queue_frame(frames.InputAudioRawFrame(left[:size].ljust(size, b"\0"), RATE, 1))
        left = left[size:]
        await asyncio.sleep(BLOCK_SECONDS)


def microphone() -> FrameProcessor:
    from pipecat.transports.local.audio import LocalAudioTransport, LocalAudioTransportParams

    return LocalAudioTransport(LocalAudioTransportParams(audio_in_enabled=True)).input()


async def call(url: str, key: str, answers: list[bytes]) -> str | None:
    """Returns what went wrong, if anything."""
    agent = Agent(stt := StreamrecSTT(url, key))
    worker = PipelineWorker(Pipeline([stt, agent] if answers else [microphone(), stt, agent]))
    runner = WorkerRunner(handle_sigint=False)
    await runner.add_workers(worker)
    running = asyncio.create_task(runner.run())
    caller = asyncio.create_task(play(answers, agent, worker)) if answers else None
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            await stt.is_ready.wait()
        await agent.take_number()
        return None
    except TimeoutError:
        return "The caller did not answer." if stt.is_ready.is_set() else f"No daemon answers at {url}. Start one."
    finally:
        if caller:
            caller.cancel()
        await worker.stop_when_done()
        await running


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("answers", nargs="*", metavar="WAV", help="the caller's answers, in place of the microphone")
    parser.add_argument("--url", default="ws://127.0.0.1:8000/v1/realtime")
    arguments = parser.parse_args()
    logger.remove()
    logger.add(sys.stderr, level="WARNING")
    sys.exit(
        asyncio.run(
            call(
                arguments.url, os.environ.get("STREAMREC_API_KEY", "unused"), list(map(read_answer, arguments.answers))
            )
        )
    )


if __name__ == "__main__":
    main()
