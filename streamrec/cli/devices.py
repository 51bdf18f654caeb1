import click

from ..audio.microphone import input_devices
from .terminal import printable


@click.command()
def devices() -> None:
    """List the microphones; * marks the default."""
    for device in input_devices():
        mark = "*" if device.is_default else " "
        print(
            f"{mark}{device.number:3}  {printable(device.name)}  ({device.channels} channels, {device.sample_rate} Hz)"
        )
