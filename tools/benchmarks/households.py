"""A household in each of four languages: Home Assistant's templates with 200 names, commands, and near misses."""

import json
import re
from typing import Any, NamedTuple

import numpy as np

from streamrec.text.spoken import split_words


class Household(NamedTuple):
    """Commas or bars part the items, and a slash follows an article."""

    rooms: str
    lights: str
    switches: str
    covers: str
    name: str
    """How a device and its room make a name."""
    commands: str
    """In the order of `_MEANINGS`."""
    things: str
    near_misses: str
    """No template has these, or no list their device."""


_MEANINGS: tuple[tuple[str, dict[str, str]], ...] = (
    ("HassTurnOn", {"name": "light"}),
    ("HassTurnOff", {"name": "switch"}),
    ("HassLightSet", {"name": "light", "brightness": "level"}),
    ("HassTurnOff", {"area": "room"}),
    ("HassTurnOn", {"area": "room"}),
    ("HassTurnOn", {"name": "cover"}),
    ("HassStartTimer", {"minutes": "minutes"}),
    ("HassClimateGetTemperature", {"area": "room"}),
    ("HassGetCurrentTime", {}),
    ("HassShoppingListAddItem", {"item": "thing"}),
)
_CONTRACTIONS = {" de le ": " du ", " de el ": " del ", " de l' ": " de l'", " l' ": " l'"}
HOUSEHOLDS = {
    "de": Household(
        """in der/Küche, im/Schlafzimmer, im/Wohnzimmer, im/Büro, in der/Garage, im/Flur, im/Bad, im/Keller,
        im/Esszimmer, im/Kinderzimmer""",
        """die/Deckenlampe, die/Stehlampe, die/Tischlampe, das/Nachtlicht, die/Leselampe, die/Wandleuchte,
        den/Strahler, den/Kronleuchter, die/Lichterkette""",
        """den/Heizlüfter, die/Steckdose, das/Ladegerät, den/Luftbefeuchter, den/Luftreiniger, den/Drucker,
        den/Wasserkocher, die/Pumpe""",
        "das/Rollo, das/Dachfenster, die/Markise",
        "{device} {room}",
        """Schalte {light} ein|Mach bitte {switch} aus|Dimme {light} auf {level} Prozent|Schalte das Licht {room} aus
        |Licht {room} an|Öffne {cover}|Stelle einen Timer für {minutes} Minuten|Wie warm ist es {room}
        |Wie spät ist es|Setze {thing} auf die Einkaufsliste""",
        "Milch, Brot, Butter, Kaffee, Tomaten, Käse, Zucker",
        """Schalte alle Lichter außer {room} aus|Schalte morgen {light} ein|Wer macht das Licht {room} an
        |Schalte die Waschmaschine {room} ein|Schalte {light} nicht aus""",
    ),
    "fr": Household(
        """la/cuisine, la/chambre, le/salon, le/bureau, le/garage, le/couloir, la/salle de bain, la/cave, l'/entrée,
        le/grenier""",
        """le/plafonnier, le/lampadaire, la/lampe, la/veilleuse, la/liseuse, l'/applique, le/projecteur, le/lustre,
        la/guirlande""",
        """le/radiateur, la/prise, le/chargeur, l'/humidificateur, le/purificateur, l'/imprimante, la/bouilloire,
        la/pompe""",
        "le/store, le/volet, le/rideau",
        "{device} de {article} {room}",
        """Allume {light}|Éteins {switch} s'il te plaît|Règle {light} à {level} %|Éteins la lumière dans {room}
        |Allume les lumières de {room}|Ouvre {cover}|Mets un minuteur de {minutes} minutes
        |Quelle est la température dans {room}|Quelle heure est-il|Ajoute {thing} à ma liste de courses""",
        "des tomates, du chocolat, du fromage, du café, de la farine, des carottes, de la confiture",
        """Éteins toutes les lumières sauf dans {room}|Allume {light} demain|Qui allume les lumières de {room}
        |Allume le congélateur de {room}|N'éteins pas {light}""",
    ),
    "es": Household(
        """la/cocina, el/dormitorio, el/salón, el/despacho, el/garaje, el/pasillo, el/baño, el/sótano, el/comedor,
        la/terraza""",
        "el/plafón, la/lámpara, el/flexo, el/farol, la/bombilla, el/aplique, el/foco, la/guirnalda, la/linterna",
        """el/calefactor, el/enchufe, el/cargador, el/humidificador, el/purificador, la/impresora, el/hervidor,
        la/bomba""",
        "la/persiana, el/toldo, la/cortina",
        "{device} de {article} {room}",
        """Enciende {light}|Apaga {switch} por favor|Pon {light} al {level} %|Apaga las luces de {room}
        |Enciende la luz en {room}|Abre {cover}|Pon un temporizador de {minutes} minutos
        |Cuál es la temperatura en {room}|Qué hora es|Añade {thing} a la lista de la compra""",
        "leche, tomates, queso, café, harina, naranjas, azúcar",
        """Apaga todas las luces menos {room}|Enciende {light} mañana|Quién enciende la luz en {room}
        |Enciende la lavadora de {room}|No apagues {light}""",
    ),
    "nl": Household(
        """de/keuken, de/slaapkamer, de/woonkamer, het/kantoor, de/garage, de/gang, de/badkamer, de/kelder,
        de/eetkamer, de/schuur""",
        """de/plafondlamp, de/vloerlamp, de/tafellamp, het/nachtlampje, de/leeslamp, de/wandlamp, het/spotje,
        de/kroonluchter, het/lichtsnoer""",
        """de/kachel, het/stopcontact, de/oplader, de/luchtbevochtiger, de/luchtreiniger, de/printer, de/waterkoker,
        de/pomp""",
        "het/rolgordijn, het/dakraam, het/zonnescherm",
        "{device} {room}",
        """Zet {light} aan|Doe {switch} uit|Zet {light} op {level} procent|Doe het licht in {room} uit
        |Zet de lampen in {room} aan|Open {cover}|Zet een timer voor {minutes} minuten
        |Wat is de temperatuur in {room}|Hoe laat is het|Zet {thing} op de boodschappenlijst""",
        "melk, brood, boter, koffie, tomaten, kaas, suiker",
        """Doe alle lampen uit behalve in {room}|Zet morgen {light} aan|Wie zet de lampen in {room} aan
        |Zet de wasmachine in {room} aan|Zet {light} niet uit""",
    ),
}


def _items(text: str) -> list[str]:
    return [each.strip() for each in re.split("[,|]", text)]


def _joined(text: str) -> str:
    text = text.replace("/", " ").strip()
    for apart, together in _CONTRACTIONS.items():
        text = text.replace(apart, together)
    return text


def household(language: str, count: int, seed: int) -> tuple[str, list[dict[str, Any]], list[dict[str, Any]]]:
    """The grammar, `count` commands with what each means, and as many near misses."""
    own, random = HOUSEHOLDS[language], np.random.default_rng(seed)
    rooms = [room.split("/") for room in _items(own.rooms)]
    names = {
        kind: [own.name.format(device=device, article=a, room=room) for a, room in rooms for device in _items(devices)]
        for kind, devices in {"light": own.lights, "switch": own.switches, "cover": own.covers}.items()
    }
    values = [{"in": _joined(n.split("/")[1]), "context": {"domain": kind}} for kind in names for n in names[kind]]
    lists = {"name": {"values": values}, "area": {"values": [room for _, room in rooms]}}
    choices = {**names, "room": _items(own.rooms), "thing": _items(own.things)}
    choices |= {"level": list(map(str, range(5, 101, 5))), "minutes": list(map(str, range(2, 60)))}
    frames, misses, commands, others = _items(own.commands), _items(own.near_misses), [], []
    for number in range(count):
        said, (intent, slots) = {k: str(random.choice(v)) for k, v in choices.items()}, _MEANINGS[number % len(frames)]
        meant = {slot: _joined(said[key].split("/")[-1]) for slot, key in slots.items()}
        commands.append(
            {"text": _joined(frames[number % len(frames)].format(**said)), "intent": intent, "slots": meant}
        )
        others.append({"text": _joined(misses[number % len(misses)].format(**said))})
    return json.dumps({"language": language, "include": "home-assistant-intents", "lists": lists}), commands, others


def coffee_orders(count: int, seed: int) -> list[dict[str, Any]]:
    """Sentences of `orders.gram`, with their slots."""
    random, rows = np.random.default_rng(seed), []
    options = {
        "size": "small, medium, large, eight ounce, twelve ounce, sixteen ounce, twenty ounce",
        "roast": "light roast, medium roast, dark roast",
        "numberOfShots": "single shot, double shot, triple shot",
        "coffeeDrink": "americano, cappuccino, espresso, latte, mocha, iced mocha, drip coffee, house coffee, coffee",
        "milkAmount": "skim milk, some soy milk, a bit of almond milk, lots of cream, whole milk",
        "sugarAmount": "sugar, a lot of brown sugar, a little bit of sweetener",
    }
    for _ in range(count):
        slots = {k: str(random.choice(_items(v))) for k, v in options.items() if random.random() < 0.6 or "Drink" in k}
        drink, extras = ([v for k, v in slots.items() if ("Amount" in k) == is_extra] for is_extra in (False, True))
        request = random.choice(_items("brew, can i get, i want, get me, give me, i'd like, make me, may i have"))
        text = f"{request} a {' '.join(drink)}" + f" with {' and '.join(extras)}" * bool(extras)
        rows.append({"text": text, "slots": slots})
    return rows


def near_misses(commands: list[dict[str, Any]], frames: str, devices: str, count: int) -> list[dict[str, Any]]:
    """English commands, each changed by the next frame. A frame of `{}` alone gets an unlisted device."""
    random, rows, ways = np.random.default_rng(0), list[dict[str, Any]](), _items(frames)
    named = [row for row in commands if "name" in row["values"] and row["intent"].startswith("HassTurn")]
    for number in range(count):
        row, frame = named[int(random.integers(len(named)))], ways[number % len(ways)]
        text, name = row["text"].removeprefix("please ").removeprefix("can you "), row["values"]["name"]
        room = str(random.choice(_items("kitchen, bedroom, office, garage, bathroom")))
        if frame == "{}":
            text = text.replace(name, f"{room} {random.choice(_items(devices))}")
        rows.append({"text": frame.format(text, room=room, name=name)})
    return rows


def is_right(row: dict[str, Any], text: str, intent: str | None, slots: dict[str, str]) -> bool:
    """A row with neither `words` nor `slots` is outside the grammar. The text of a free slot is not compared."""
    if "words" in row:
        return bool(split_words(text) == row["words"])
    meant = {name: str(value) for name, value in row.get("slots", {}).items() if name != "item"}
    return "slots" in row and row.get("intent", intent) == intent and meant.items() <= slots.items()
