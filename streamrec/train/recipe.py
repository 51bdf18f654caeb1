from dataclasses import dataclass
@dataclass(frozen=True)
class NetworkRecipe:
    minutes: float
    learning_rate: float
    batch_seconds: float
    frame_level_steps: int
