"""From a profile's name, configuration files and overrides to the settings in force."""

import difflib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rtdd.profile import cfg
from rtdd.profile.cfg import Assignment
from rtdd.profile.keys import build, keys_of
from rtdd.profile.model_names import kind_of, with_full_path
from rtdd.profile.settings import GridTable, Profile
from rtdd.profile.site import Site
from rtdd.support.errors import InputError, shown
from rtdd.support.resources import shipped

log = logging.getLogger(__name__)

BUILT_IN = ("default", "scrtdd")

_IN_PROFILE = re.compile(r"profile\.([^.]+)\.(.+)")
_MODEL_KEY = re.compile(
    r"ttt\.homogeneous\.[^.]+\.[PS]-velocity|ttt\.NLLGrid\.(tables|[^.]+\."
    r"(tablePath|swapBytes|maxSearchDistance|[PS]-Phases|accessMethod|maxOpenFiles))"
)
_RAMP_END = re.compile(
    r"(solver\.(?:downWeightingByResidual|dampingFactor|absoluteLocationConstraint))\.(startingValue|finalValue)"
)
_OLDER_NAMES = {"solver.travelTimeTable.tableType": "tableType", "solver.travelTimeTable.tableModel": "tableModel"}
_PATH_KEYS = (
    "catalog.eventFile",
    "catalog.phaFile",
    "catalog.stationFile",
    "crossCorrelation.channelMap",
    "connection.caFile",
)


@dataclass(frozen=True)
class Settings:
    """All that a run is configured with: one profile, and the keys that stand outside any profile."""

    name: str
    base: str
    """The built-in profile that gave the keys which the user did not set."""
    profile: Profile
    site: Site
    model_keys: dict[str, Assignment]
    """The keys under `ttt.`, with which SeisComP defines named velocity models."""

    def grid_table(self, name: str) -> GridTable:
        """The settings of the NonLinLoc grids with this name, from the keys under `ttt.NLLGrid.NAME.`."""
        prefix = f"ttt.NLLGrid.{name}."
        return build(GridTable, {k.removeprefix(prefix): v for k, v in self.model_keys.items() if k.startswith(prefix)})


def load(
    profile: str | Path | None = None, config_file: str | Path | None = None, overrides: Sequence[Assignment] = ()
) -> Settings:
    """Work out the settings in force, and check them.

    Each of these replaces the keys of those before it: the built-in base, the configuration, the profile, and the
    overrides. `profile` is a name or a file. Without `config_file`, SeisComP's own configuration is read.
    """
    configuration = cfg.read([Path(config_file)] if config_file else _standard_files())
    name, base, own = _choose(profile, configuration, config_file)
    outside = [entry for entry in configuration if _is_site_key(entry.key)]
    for entry in own:
        if not _is_known(entry.key):
            log.warning("%s: unknown key %s is ignored%s", entry.where, entry.key, _nearest(entry.key))
    for entry in overrides:
        if not _is_known(entry.key):
            raise InputError(f"{entry.where}: unknown key {shown(entry.key)}{_nearest(entry.key)}")
    entries = [entry for entry in (*outside, *own, *overrides) if _is_known(entry.key)]
    for entry in entries:
        if entry.key == "base":
            base = entry.text.lower()
            if base not in BUILT_IN:
                raise InputError(f"{entry.where}: base: found {shown(entry.text)}, expected default or scrtdd")
    in_force: dict[str, Assignment] = {}
    for entry in (*cfg.read([shipped("profiles") / f"{base}.cfg"]), *entries):
        entry = _in_current_spelling(entry, in_force)
        in_force[entry.key] = entry
    for key, entry in in_force.items():
        if key in _PATH_KEYS:
            in_force[key] = with_full_path(entry)
        elif key.endswith(".tablePath"):
            in_force[key] = with_full_path(entry, "NLLGrid")
    _warn_of_decimal_commas(in_force)
    chosen, model = build(Profile, in_force), in_force.get("tableModel")
    if model and chosen.table_type != "homogeneous" and f"ttt.NLLGrid.{model.text}.tablePath" not in in_force:
        chosen = chosen.model_copy(update={"table_model": with_full_path(model, chosen.table_type).text})
    model_keys = {key: entry for key, entry in in_force.items() if _MODEL_KEY.fullmatch(key)}
    return Settings(name, base, chosen, build(Site, in_force), model_keys)


def override(key: str, value: object, where: str) -> Assignment:
    """A key set outside any file, to text in the files' syntax or to a Python value."""
    text = value if isinstance(value, str) else cfg.format_value(value)
    return Assignment(key.strip(), cfg.parse_value(text, where), where)


def model_overrides(model: str | Path, where: str) -> list[Assignment]:
    """The `tableType` and `tableModel` that choose a model, given as `VP,VS` in km/s, a name, or a path."""
    return [Assignment("tableType", (kind_of(model),), where), Assignment("tableModel", (str(model),), where)]


def _standard_files() -> list[Path]:
    folders = (cfg.seiscomp_root() / "etc", Path.home() / ".seiscomp")
    return [
        file
        for folder in folders
        for name in ("global.cfg", "scrtdd.cfg", "rtdd.cfg")
        if (file := folder / name).is_file()
    ]


def _choose(
    profile: str | Path | None, configuration: list[Assignment], config_file: str | Path | None
) -> tuple[str, str, list[Assignment]]:
    """Find the profile. Returns its name, the built-in that is its base unless it sets `base`, and its own keys."""
    named = _named_profiles(configuration)
    if profile is None:
        if config_file and not named and any(_is_profile_key(entry.key) for entry in configuration):
            return Path(config_file).stem, "scrtdd", configuration
        if config_file and named and not any(entry.key == "activeProfiles" and entry.items for entry in configuration):
            log.warning(
                "No profile was named, so the built-in default is used; %s has %s", config_file, ", ".join(named)
            )
        return "default", "default", []
    name = str(profile)
    if name in named:
        return name, "scrtdd", named[name]
    if profile in BUILT_IN:
        return name, name, []
    if isinstance(profile, Path) or name.endswith(".cfg") or Path(name).is_file():
        return Path(name).stem, "scrtdd", _profile_file(Path(name))
    if any(entry.key == "activeProfiles" and name in entry.items for entry in configuration):
        return name, "scrtdd", []  # scconfig writes no key for a profile that keeps every default
    if name.lower() in BUILT_IN:
        return name.lower(), name.lower(), []
    raise InputError(f"found no profile {shown(name)}; expected a .cfg file or one of {', '.join([*named, *BUILT_IN])}")


def _named_profiles(entries: list[Assignment]) -> dict[str, list[Assignment]]:
    profiles: dict[str, list[Assignment]] = {}
    for entry in entries:
        if match := _IN_PROFILE.fullmatch(entry.key):
            profiles.setdefault(match[1], []).append(replace(entry, key=match[2]))
    return profiles


def _profile_file(path: Path) -> list[Assignment]:
    """A file that is one profile, with or without `profile.NAME.` before its keys."""
    entries = cfg.read([path])
    named = _named_profiles(entries)
    if len(named) > 1:
        raise InputError(f"{path} holds the profiles {', '.join(named)}; use --config-file {path} --profile NAME")
    return [
        replace(entry, key=match[2]) if (match := _IN_PROFILE.fullmatch(entry.key)) else entry
        for entry in entries
        # Beside named profiles stand the keys of SeisComP's other parts, which are no mistake.
        if not named or entry.key.startswith("profile.") or _is_known(entry.key)
    ]


def _is_site_key(key: str) -> bool:
    return key in keys_of(Site) or bool(_MODEL_KEY.fullmatch(key))


def _is_profile_key(key: str) -> bool:
    return key == "base" or key in keys_of(Profile) or key in _OLDER_NAMES or bool(_RAMP_END.fullmatch(key))


def _is_known(key: str) -> bool:
    return _is_profile_key(key) or _is_site_key(key)


def _nearest(key: str) -> str:
    """The end of a message about an unknown key, which suggests the known key that is most like it."""

    def likeness(known: str) -> float:
        pairs = ((key, known), (key.split(".")[-1], known.split(".")[-1]))
        return sum(difflib.SequenceMatcher(None, a.lower(), b.lower()).ratio() for a, b in pairs)

    return f"; the nearest known key is {max([*keys_of(Profile), *keys_of(Site), 'base'], key=likeness)}"


def _in_current_spelling(entry: Assignment, in_force: dict[str, Assignment]) -> Assignment:
    """Translate a key of older scrtdd releases. `startingValue` and `finalValue` each set one of two values."""
    if match := _RAMP_END.fullmatch(entry.key):
        key = match[1]
        ramp = in_force[key].items if key in in_force else tuple(map(str, keys_of(Profile)[key].default))
        items = (entry.text, *ramp[-1:]) if match[2] == "startingValue" else (*ramp[:1], entry.text)
        return replace(entry, key=key, items=items)
    return replace(entry, key=_OLDER_NAMES.get(entry.key, entry.key))


def _warn_of_decimal_commas(in_force: dict[str, Assignment]) -> None:
    for key in ("solver.dampingFactor", "solver.absoluteLocationConstraint"):
        if (entry := in_force.get(key)) and re.fullmatch(r"0,0*[1-9]\d*", entry.text):
            log.warning(
                "%s: %s = %s is two values, the first and last iteration's; one number needs a decimal point",
                *(entry.where, key, entry.text),
            )
