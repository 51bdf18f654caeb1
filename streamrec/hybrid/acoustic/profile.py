"""Speaker profiles: what `streamrec adapt` learns about one voice, stored under a name."""

import os
import re
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ...errors import ProfileError
from ...frontend.filterbank import BANDS
from ...util.schema import Record, read_json, write_json
from .network import Network

VERSION = 1

Number = Annotated[float, Meta(ge=-100, le=100)]


def profile_path(name: str) -> Path:
    """Names cannot leave the profile folder, so a daemon may take them from its clients."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise ProfileError(f"{name[:70]!r} cannot name a profile. Use up to 64 letters, digits, dots and dashes.")
    data_home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return Path(os.environ.get("STREAMREC_PROFILES") or data_home / "streamrec" / "profiles") / f"{name}.json"


class Profile(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    warp: Annotated[float, Meta(ge=0.7, le=1.4)]
    band_shift: Annotated[list[Number], Meta(min_length=BANDS, max_length=BANDS)]
    """Normalizes the voice's and the microphone's spectrum: added to the log energy of each band."""
    network: str
    """Fingerprint of the network that the adapter was made for. It also fits that network's descendants."""
    adapter: list[list[Number]]
    hyper_adapter: list[list[Number]] | None = None
    """Takes the place of `adapter` in the hyperarticulated model."""

    @classmethod
    def load(cls, name: str) -> "Profile":
        path = profile_path(name)
        if not path.is_file():
            raise ProfileError(f"There is no profile {name!r}. Make it with `streamrec adapt {name} RECORDING`.")
        return read_json(path, cls, VERSION, ProfileError)

    def save(self, name: str) -> Path:
        return write_json(profile_path(name), self, indent=-1)

    def fits(self, network: Network) -> bool:
        rows, width = network.adapter_shape
        shapes = [[len(row) for row in adapter] for adapter in (self.adapter, self.hyper_adapter or self.adapter)]
        return self.network in (network.fingerprint, *network.ancestors) and shapes == [[width] * rows] * 2
