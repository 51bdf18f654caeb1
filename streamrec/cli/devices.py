import click

from ..audio.microphone import input_devices
from ..audio.monitor import COMPUTER, default_output, monitors
from ..errors import AudioError
from .terminal import printable


def _own_sound() -> list[str]:
    try:
        found, default = monitors(), default_output()
    except AudioError:
        return []
    lines = [f"{COMPUTER}  (its own sound, now from {each.description})" for each in found if each.output == default]
    return lines + [f"{COMPUTER}:{each.output}  ({each.description})" for each in found if len(found) > 1]


@click.command()
def devices() -> None:
    """List the microphones, and the computer's own sound; * marks the default."""
    try:
        for device in input_devices():
            mark, form = "*" if device.is_default else " ", f"{device.channels} channels, {device.sample_rate} Hz"
            print(f"{mark}{device.number:3}  {printable(device.name)}  ({form})")
    finally:
        for line in _own_sound():
            print(f"      {printable(line)}")
