"""In every command, each flag and each key is used, refused or warned of."""

import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from rtdd.cli import main, unused
from rtdd.cli.flags.relocation import main_parser
from rtdd.profile.keys import keys_of
from rtdd.profile.settings import Profile, Section
from rtdd.profile.site import Site
from rtdd.service import launch
from rtdd.service.intake import Intake
from rtdd.service.revisions import Source
from rtdd.support import dask_cluster
from rtdd.support.errors import RtddError
from tests.correlation.helpers import record, small_scene
from tests.scenes import MODEL
from tests.service.helpers import scml_of, split
from tests.workflows.hypodd.helpers import write_control, write_inputs

WHOLE, SINGLE = f"--reloc-catalog all --velocity-model {MODEL}", f"--reference old --velocity-model {MODEL}"
SCAN = "--begin 2020-12-31T23:54:50 --end 2020-12-31T23:55:10"
CALLS = [
    WHOLE,
    f"{WHOLE} -I waves --xmlout --bootstrap 2",
    f"{WHOLE} --profile scrtdd",
    f"--reloc-events new {SINGLE}",
    f"--reloc-events new {SINGLE} --profile scrtdd",
    f"--reloc-events new {SINGLE} -I waves",
    f"--ep new.xml {SINGLE}",
    f"--origin-id Origin/8/0 --ep new.xml {SINGLE}",
    f"--dump-clusters all --velocity-model {MODEL}",
    "--dump-catalog all",
    "--dump-wf new -I waves",
    "--load-profile-wf new -I waves",
    "--merge-catalogs old new",
    "--print-profile",
    *(f"convert all --to {kind} --output converted" for kind in ("csv", "hypodd", "nordic", "scml", "geojson")),
    f"check all --velocity-model {MODEL}",
    f"check new --velocity-model {MODEL} -I waves",
    f"detect --templates old -I waves {SCAN}",
    f"serve {SINGLE}",
    f"update-reference {SINGLE} --state served -I waves",
    "listorg --ep new.xml",
    "report relocated",
    "demo --events 20 --no-waveforms",
    "ph2dt ph2dt.inp",
    "hypodd hypoDD.inp",
]
# A value that must be refused, or else must change the outcome, if the flag is used at all.
VALUES = {
    **dict.fromkeys(
        ("velocity_model", "profile", "config_file", "differential_times", "xcorr", "channel_map"), "absent"
    ),
    **dict.fromkeys(("waveforms", "reference", "clusters", "inventory_db", "ep", "database", "plugins"), "absent"),
    **dict.fromkeys(("template_waveforms", "token_file", "watch", "fdsn", "command", "since", "host"), "absent"),
    **dict.fromkeys(("begin", "end", "modified_after", "area", "scml_version", "set", "ev_type"), "absent"),
    **dict.fromkeys(("output_dir", "output", "figures", "state", "log_file"), "new.xml/below"),
    **dict.fromkeys(("agency_id", "author", "inc_status", "inc_author", "inc_method", "inc_agency"), "other"),
    **dict.fromkeys(("excl_status", "excl_author", "excl_method", "excl_agency"), ""),
    **{"bootstrap": "2", "seed": "2", "port": "1", "interval": "7", "columns": "id=absent", "org_type": "minRMS"},
    **{"messaging": "absent://", "primary_group": "OTHER", "event_ids": "absent"},
    **{"scheduler": "absent.json", "store": "absent://x", "solve_model": "1d", "xmlout": "quakeml"},
}
TESTED_ELSEWHERE = {"help", "version", "threads", "verbosity", "verbose", "console", "debug", "serve"}
"""What every command hands to the same few lines, and `demo --serve`, which does not end."""
TASKS = set(unused._MAIN_TASKS) - {"ep"}
LOGGED = {"resume", "solve_model", "checkerboard"}
"""With nothing to resume, and too few events for a model, only the log shows that these were heard."""
ON_OTHER_DATA = {"automaticOriginP", "automaticOriginS", "manualOrigins", "solver.correlationNoise"}
ON_OTHER_DATA |= {"performance.cachedWaveformLength"}
"""These are read only for an automatic or a manual origin, for correlation times, and for a service's waveforms."""
KEYS = {name: (model, key) for model in (Profile, Site) for name, key in keys_of(model).items()}
WARNINGS_OF_CHECK = re.compile(r"\n\n(Options|Left out).*(\n  .*)+")
CHANGING = re.compile(rb"202[3-9][-\d]{4,6}[T\d:.]*[\w.-]*|[0-9a-f]{8}\b|finished.*|\.gz")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, scene, here = tmp_path_factory.mktemp("options"), small_scene(8), Path.cwd()
    (old, new), _ = split(scene, 2), os.chdir(folder)
    try:
        for name, part in {"all": scene, "old": old, "new": new}.items():
            part.write(Path(name))
        Path("new.xml").write_text(scml_of(new, 7, 8))
        Path("waves").mkdir()
        record(scene).write("waves/all.mseed", "MSEED")
        write_inputs(scene)
        write_control()
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("HOME", str(folder))
            patch.setattr(launch, "serve", serve_one_event)
            for line in (f"{WHOLE} --output-dir relocated", "ph2dt ph2dt.inp", f"serve {SINGLE} --state served"):
                assert main.main(line.split()) == 0
    finally:
        os.chdir(here)
    return folder


def serve_one_event(worker, parts, listening):
    Intake(worker.store, worker.routes).take_file(Path("new.xml"), Source("a test"))
    for part in parts:
        with suppress(RtddError):
            part.step()
    pauses, solution = (
        [getattr(part.pause, "args", "") for part in parts],
        worker.store.first(worker.store.solution.select()),
    )
    sys.stdout.write(f"{listening} {pauses} {solution['origin']}")


@pytest.fixture
def outcome(inputs, cli, tmp_path, monkeypatch):
    """Runs a command in a fresh copy of the inputs. Gives the run, and all that it printed and wrote."""
    monkeypatch.setattr(launch, "serve", serve_one_event)
    monkeypatch.setattr(dask_cluster, "_SCHEDULER_FILE_S", 0)

    def run(*words):
        os.chdir(tmp_path)
        shutil.rmtree("work", ignore_errors=True)
        os.chdir(shutil.copytree(inputs, "work"))
        done = cli(*words)
        new = (path for path in sorted(Path().rglob("*")) if path.is_file() and not (inputs / path).exists())
        # These two record the settings and the warnings, whether or not anything acted on them.
        files = [
            bytes(path) + path.read_bytes() for path in new if not re.search(r"run\.json|service\.|html", path.name)
        ]
        return done, CHANGING.sub(
            b"",
            b"".join(
                [
                    WARNINGS_OF_CHECK.sub("", done.out).encode(),
                    *files,
                    *map(bytes, sorted(Path().rglob("*.html"))),
                ]
            ),
        )

    return run


@pytest.mark.parametrize("call", CALLS)
def test_each_flag_is_used_refused_or_warned_of(outcome, call):
    words = call.split()
    parser = main._COMMANDS[words[0]][0]() if words[0] in main._COMMANDS else main_parser()
    (plain, plain_output), given = outcome(*words), parser.parse(words[words[0] in main._COMMANDS :]).given
    assert plain.status == 0 and not [line for line in plain.warnings() if "is not used" in line], plain.err
    faults = []
    for action in parser._actions:
        if action.dest in {*given, *TESTED_ELSEWHERE, *TASKS}:
            continue
        flag = action.option_strings[-1]
        run, output = outcome(*words, flag, *[VALUES.get(action.dest)] * (action.nargs != 0))
        warned = any(
            action.option_strings[0] in line and "not used" in line for line in (run.err + run.out).splitlines()
        )
        acted = (
            run.status != 0 or output != plain_output or (action.dest in LOGGED and not warned and run.err != plain.err)
        )
        if "unexpected" in run.err or (acted == warned and not (warned and run.status == 2)):
            faults.append((flag, "warned" * warned, run.err[-70:]))
    assert not faults, str(faults)


@pytest.mark.parametrize(
    "call", [call for call in CALLS if not re.match("listorg|report|demo|ph2dt|hypodd|--print", call)]
)
def test_each_key_is_read_or_warned_of(outcome, call, monkeypatch):
    read, real = set(), Section.__getattribute__

    def spy(section, name):
        caller = sys._getframe(1).f_code
        validating = caller.co_filename.endswith("settings.py") and caller.co_name.startswith("_")
        if not validating and not re.search(r"profile/(keys|loader|printing)|cli/unused|pydantic", caller.co_filename):
            read.add((type(section), name))
        return real(section, name)

    def is_read(model, key):
        for attribute in key.attributes[:-1]:
            model = model.model_fields[attribute].annotation
        return (model, key.attributes[-1]) in read

    def note(options, settings):
        doing.update(unused.work_of(unused.task_of(options), options, settings))

    doing = set()
    monkeypatch.setattr(unused, "warn_of_unused", note)
    monkeypatch.setattr(Section, "__getattribute__", spy)
    assert outcome(*call.split())[0].status == 0
    ignored = [name for name, key in KEYS.items() if unused.work_of_key(name) in doing and not is_read(*key)]
    assert not set(ignored) - ON_OTHER_DATA, str(set(ignored) - ON_OTHER_DATA)


def test_the_warning_names_the_key_and_its_use(relocate, folder):
    (line,) = relocate(folder, "--set", "detection.threshold=5", "--set", "solver.algoIterations=9").warnings()
    assert line == "warning: --set detection.threshold is not used: it acts only in rtdd detect"
