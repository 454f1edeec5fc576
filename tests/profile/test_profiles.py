import gzip
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdd.profile import cfg, loader
from rtdd.profile.keys import keys_of
from rtdd.profile.printing import as_markdown
from rtdd.profile.settings import Profile
from tests.conftest import ROOT
from tests.scenes import EVENTS, PAIRS


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def test_the_syntax(monkeypatch):
    monkeypatch.setenv("SEISCOMP_ROOT", "/sc")
    monkeypatch.setenv("WHO", "me")
    write("parts/more.cfg", "included = yes\ngone = 1\n")
    text = r"""
        # a comment
        plain = two words  # and another
        quoted = "a, # \"b\"", c
        list = P, Pg, \
               Pn
        list = ${list}, Pb
        include parts/more.cfg
        del gone
        paths = @DATADIR@/x, "${WHO}/${NOT_SET}"
        empty = ""
        outer {
            inner.key = a=b
        }
    """
    assert {entry.key: entry.items for entry in cfg.read([write("a.cfg", text)])} == {
        "plain": ("two words",),
        "quoted": ('a, # "b"', "c"),
        "list": ("P", "Pg", "Pn", "Pb"),
        "included": ("yes",),
        "paths": ("/sc/share/x", "me/${NOT_SET}"),
        "empty": (),
        "outer.inner.key": ("a=b",),
    }


@given(st.lists(st.text('ab ,#"\\=é', min_size=1), max_size=3).map(tuple))
def test_any_value_reads_back(items):
    assert cfg.parse_value(cfg.format_value(items), "here") == items


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(" ", "\t ").replace("\n", " \n ").strip().encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_profile_may_be_untidy(save):
    Path("my profile.cfg").write_bytes(save("methodID = Zürich\nP-Phases = P, \\\n Pb\nsolver.algoIterations = 7\n"))
    profile = loader.load("my profile.cfg").profile
    assert (profile.method_id, profile.p_labels, profile.solver.iterations) == ("Zürich", ("P", "Pb"), 7)


def test_scrtdds_defaults():
    profile = loader.load("scrtdd").profile
    expected = {
        "tableType": "LOCSAT",
        "tableModel": "iasp91",
        EVENTS + "minNumPhases": 8,
        EVENTS + "minNumNeighbours": 4,
        PAIRS + "maxNumNeighbours": 40,
        PAIRS + "numEllipsoids": 0,
        "doubleDifferenceSystem.eventPairSelection.singleEvent.maxNumNeighbours": 80,
        "doubleDifferenceSystem.eventPairSelection.singleEvent.numEllipsoids": 5,
        "crossCorrelation.s-phase.components": ("L2",),
        "crossCorrelation.s-phase.winEnd": 1,
        "solver.solverType": "LSMR",
        "solver.downWeightingByResidual": (10, 5),
        "solver.absoluteLocationConstraint": (0.3,),
        "solver.holdCentroid": False,
    }
    assert {key: keys_of(Profile)[key].value_in(profile) for key in expected} == expected


def test_a_users_profile_starts_from_scrtdd_unless_it_says_otherwise():
    write("s.cfg", "profile.a.methodID = RTDD\nprofile.b.base = default\nprofile.default.methodID = RTDD\n")
    assert loader.load("a", "s.cfg").profile == loader.load("default", "s.cfg").profile == loader.load("scrtdd").profile
    assert loader.load("b", "s.cfg").profile == loader.load().profile != loader.load("scrtdd").profile


def test_seiscomps_own_files_are_found_and_the_users_win(monkeypatch, tmp_path, cli, folder):
    monkeypatch.setenv("SEISCOMP_ROOT", str(tmp_path / "sc"))
    write(
        "sc/etc/global.cfg", "ttt.homogeneous.rock.P-velocity = 6\nttt.homogeneous.rock.S-velocity = 3.5\nplugins = x\n"
    )
    write(
        "sc/etc/scrtdd.cfg",
        "profile.a.tableType = homogeneous\nprofile.a.tableModel = rock\nprofile.a.solver.algoIterations = 9\n",
    )
    write("home/.seiscomp/scrtdd.cfg", "profile.a.solver.algoIterations = 3\n")
    run = cli("--reloc-catalog", folder, "--profile", "a")
    assert (run.status, run.warnings()) == (0, [])
    assert "Vp 6 and Vs 3.5" in run.err
    assert "Iteration 3/3" in run.err
    cli("--reloc-catalog", folder, "--profile", "a", "--set", "tableModel=sand").refused(
        "ttt.homogeneous.sand.P-velocity"
    )


def test_older_spellings():
    text = """
        profile.old.solver.dampingFactor.finalValue = 0.2
        profile.old.solver.dampingFactor.startingValue = 0.5
        profile.old.solver.downWeightingByResidual.finalValue = 3
        profile.old.solver.travelTimeTable.tableType = NonLinLoc
        profile.old.solver.travelTimeTable.tableModel = /grids/x
    """
    profile = loader.load(write("old.cfg", text)).profile
    assert (profile.solver.damping, profile.solver.residual_cutoff) == ((0.5, 0.2), (10, 3))
    assert (profile.table_type, profile.table_model) == ("NonLinLoc", "/grids/x")


def test_a_model_is_found_beside_its_profile(cli, folder):
    write("elsewhere/model.csv", "depth,vp,vs\n0,6,3.5\n")
    profile = write("elsewhere/p.cfg", (ROOT / "profiles/example.cfg").read_text())
    run = cli("--reloc-catalog", folder, "--profile", profile)
    assert (run.status, run.warnings()) == (0, [])


@pytest.mark.parametrize("name", ["default", "scrtdd"])
def test_a_printed_profile_loads_again_with_no_catalog_and_no_model(cli, name):
    changes = {
        "crossCorrelation.waveformFiltering.filterString": "ITAPER(1)>>BW_HLP(2,1,20)",
        "region": "46.5, 7, 30",
        "agencyID": "Our Net",
    }
    arguments = [
        "--profile",
        name,
        "--velocity-model",
        "/not/here/model.csv",
        *(f"--set={k}={v}" for k, v in changes.items()),
    ]
    printed = cli("--print-profile", *arguments).out
    loaded = loader.load(write(f"{name}.cfg", printed))
    assert loaded.profile.correlation.filtering.filter == "ITAPER(1)>>BW_HLP(2,1,20)"
    assert (loaded.profile.table_model, loaded.profile.region, loaded.site.agency_id) == (
        "/not/here/model.csv",
        (46.5, 7, 30),
        "Our Net",
    )
    for flag in ("--profile", "--config-file"):
        again = cli("--print-profile", flag, f"{name}.cfg")
        assert (again.out, again.err) == (printed, "")


def test_passwords_appear_nowhere(cli, relocate, folder):
    write(
        "s.cfg",
        "database = mysql://sysop:s3cr@t@host/db\nrecordstream = fdsnwss://me:s3cr@host\nprofile.a.methodID = X\n",
    )
    choice = ["--config-file", "s.cfg", "--profile", "a"]
    printed = cli("--print-profile", *choice).out
    assert "sysop:***@host/db" in printed
    logged = relocate(folder, *choice, "--debug", "--dump-diagnostics").err
    write("s.cfg", "database mysql://sysop:s3cr@host/db\n")
    files = "".join(path.read_text() for path in Path("out").rglob("*.*"))
    assert "s3cr" not in printed + logged + files + cli("--print-profile", *choice).err


def test_an_unknown_key_gets_one_warning_with_the_nearest(cli):
    write("p.cfg", "solver.dampingFactr = 1\nsolver.dampingFactr = 2\n")
    (warning,) = cli("--print-profile", "--profile", "p.cfg").warnings()
    assert warning.endswith(
        "p.cfg, line 2: unknown key solver.dampingFactr is ignored; the nearest known key is solver.dampingFactor"
    )
    cli("--print-profile", "--set", "minNumPhases=4").refused("--set", EVENTS + "minNumPhases")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solver.algoIterations = many", ["'many'", "whole number"]),
        ("solver.algoIterations = 0", ["greater than or equal to 1"]),
        ("solver.dampingFactor = -1", ["dampingFactor", "'-1'"]),
        ("solver.dampingFactor = nan", ["finite"]),
        ("solver.dampingFactor = 1, 2, 3", ["one value, or two"]),
        ("solver.solverType = QR", ["'QR'", "LSMR"]),
        ("solver.usePickUncertainties = maybe", ["true or false"]),
        ("crossCorrelation.p-phase.minCCCoef = 70", ["less than or equal to 1"]),
        ("crossCorrelation.p-phase.winEnd = -1", ["winStart"]),
        ("S-Phases = S, P", ["both"]),
        ("tableType = spherical", ["layered"]),
        (PAIRS + "maxNeighbourDistance = 2,5", ["'2,5'", "a number"]),
        (PAIRS + "maxNumNeighbours = 2", ["minNumNeighbours (4)"]),
        ("base = hypodd", ["default or scrtdd"]),
        ("solver.algoIterations 20", ["key = value"]),
        ('methodID = "open', ["quote"]),
        ("include p.cfg", ["includes itself"]),
        ("include nope.cfg", ["nope.cfg", "does not exist"]),
        pytest.param("x = " + "y" * 2_000_000, ["too long"], id="a line of megabytes"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(cli, line, words):
    cli("--reloc-catalog", "unread", "--profile", write("p.cfg", f"# first\n{line}\n")).refused("p.cfg, line 2", *words)


def test_a_decimal_comma_that_reads_as_two_values_gets_a_warning(cli):
    assert "decimal point" in cli("--print-profile", "--set", "solver.dampingFactor=0,01").warnings()[0]


def test_variables_cannot_grow_without_end(cli):
    cli("--print-profile", "--profile", write("p.cfg", "a = x\n" + "a = ${a}${a}\n" * 40)).refused("too long")


def test_profiles_that_are_not_there_or_not_chosen(cli):
    write("s.cfg", "profile.a.methodID = A\nprofile.b.methodID = B\n")
    cli("--print-profile", "--config-file", "s.cfg", "--profile", "c").refused("'c'", "a, b, default, scrtdd")
    cli("--print-profile", "--profile", "s.cfg").refused("--config-file")
    cli("--print-profile", "--profile", "nope.cfg").refused("no such file")
    cli("--print-profile", "--set", "solver.algoIterations").refused("KEY=VALUE")
    assert "built-in default" in cli("--print-profile", "--config-file", "s.cfg").warnings()[0]


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text().endswith(as_markdown()), "run scripts/update-docs"
