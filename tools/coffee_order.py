"""Takes a coffee order by voice. Start `streamrec serve` first: this steers its microphone stream over ZeroMQ."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from streamrec import Client, StreamrecError, subscribe
from streamrec.events import Event, Final, NoInput

ORDER = (Path(__file__).parent.parent / "configs" / "coffee.gram").read_text()
SIZE = "public <size> = [a] (small | medium | large) {size} [one] [please];"
YES_OR_NO = "public <answer> = (yes | yeah | right) {answer=yes} [please] | (no | wrong) {answer=no};"


def ask(microphone: Client, events: Iterator[Event], question: str, grammar: str) -> dict[str, str]:
    microphone.set_grammar(grammar, at_once=True)
    print(question, flush=True)
    # A system that speaks its prompts would stop on `speech_start`, so that the user can barge in.
    for event in events:
        if isinstance(event, Final) and not event.rejected:
            return event.slots
        if isinstance(event, Final | NoInput):
            print(
                "Are you still there?" if isinstance(event, NoInput) else "Sorry, I did not understand.",
                question,
                flush=True,
            )
    sys.exit("The daemon has stopped listening. Start `streamrec serve` again.")


def take_order(microphone: Client, events: Iterator[Event]) -> str:
    while "cancel" not in (order := ask(microphone, events, "What would you like?", ORDER)):
        if "size" not in order:
            order |= ask(microphone, events, "Small, medium or large?", SIZE)
        summary = f"a {order['size']} {order['drink']}" + (f" with {order['milk']} milk" if "milk" in order else "")
        if ask(microphone, events, f"So that is {summary}?", YES_OR_NO)["answer"] == "yes":
            return f"Coming up: {summary}."
    return "Cancelled."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--control", default="tcp://127.0.0.1:5571")
    try:
        with Client(parser.parse_args().control, stream="mic") as microphone:
            events = subscribe(microphone.publish_endpoint, ["final.mic", "no_input.mic", "status.mic"], timeout=5)
            try:
                print(take_order(microphone, events))
            finally:
                microphone.set_grammar(None)
    except StreamrecError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
