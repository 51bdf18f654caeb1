import sys
import threading
from collections.abc import Callable
from functools import partial

import click

from ..audio.files import open_audio
from ..audio.microphone import Microphone
from ..audio.source import Paced
from ..config import Config
from ..errors import AudioError, StreamrecError
from ..typist.keyboards import KEYBOARDS, choose_keyboard
from ..typist.session import Dictation, notify
from ..typist.switch import Switch, toggle
from .options import configured, device_option, load_setup
from .sentences import with_sentences
from .terminal import note, on_stop_signal


def _tell(message: str) -> None:
    note(message)
    if not sys.stderr.isatty():
        threading.Thread(target=notify, args=[message]).start()


@click.command()
@click.option("--toggle", "is_toggle", is_flag=True, help="Turn the running dictation off or on, or else start it.")
@click.option("--commands/--no-commands", default=True, help='Obey "comma", "new paragraph", "scratch that" and so on.')
@click.option(
    "--helper", type=click.Choice(list(KEYBOARDS), False), help="The program that types (the first that works)."
)
@click.option("--input", "own_input", default="mic", metavar="mic|FILE", help="A file is played in real time (mic).")
@device_option
@configured
def dictate(
    read_config: Callable[[], Config],
    is_toggle: bool,
    commands: bool,
    helper: str | None,
    own_input: str,
    device: str | None,
) -> None:
    """Type what you say into the focused window. Bind `streamrec dictate --toggle` to a desktop shortcut."""
    if (switch := Switch.claim()) is None:
        if not is_toggle:
            raise StreamrecError("Dictation is already running. Turn it off or on with `streamrec dictate --toggle`.")
        note(f"Dictation is {toggle()}.")
        return
    try:
        keyboard = choose_keyboard(helper)
        setup = load_setup(read_config().replace(emit=["words"], push_to_talk=False, second_pass={"enabled": False}))
        dictation = Dictation(with_sentences(setup), keyboard, commands, _tell)
        with on_stop_signal(switch.end):
            if own_input == "mic":
                _follow_switch(dictation, switch, partial(Microphone, device, is_patient=setup.quality != "basic"))
            else:
                sys.exit(not dictation.listen(Paced(open_audio(own_input)), switch))
    except StreamrecError as error:
        if not sys.stderr.isatty():
            notify(str(error))
        raise


def _follow_switch(dictation: Dictation, switch: Switch, open_microphone: Callable[..., Microphone]) -> None:
    """The microphone is open only while the switch is on."""
    has_listened = False
    while True:
        switch.changed.clear()
        if switch.is_ending:
            return
        if switch.is_on:
            try:
                microphone = open_microphone(rescan=has_listened)
            except AudioError as error:
                if not has_listened:
                    raise
                _tell(str(error))
                switch.turn(False)
                continue
            _tell(f"Listening on {microphone.name}.")
            dictation.listen(microphone, switch)
            has_listened = True
        else:
            _tell("Not listening.")
            switch.changed.wait()
