"""Warning of the flags and keys that a command takes, but has no use for in the way that it was called.

They are not refused, because scripts pass one set of flags to several commands. A profile's keys get no warning, since
one profile serves them all; those of `--set` do. Whether stations or a database are needed shows only in the reading,
and `ExtraSources` keeps track of that.
"""

import argparse
import logging
import re
from enum import Enum
from typing import TYPE_CHECKING

from rtdd.cli.messaging import uses_messaging

if TYPE_CHECKING:
    from rtdd.profile.loader import Settings

log = logging.getLogger(__name__)


class Work(Enum):
    """Something that a command may do. The text completes "it acts only"."""

    NEVER = "in SeisComP's own programs"
    READING = "where a catalog is read"
    LOOKING_UP = "where origins are looked up"
    CONFIGURED = "where the configuration is needed"
    WRITING = "where files are written"
    LABELS = "where picks are chosen by their labels"
    MODEL = "where travel times are computed, or a model is written"
    TIMES = "where travel times are computed"
    LEAST_PICKS = "where events are paired or checked"
    PAIRING = "where pairs are chosen"
    CATALOG_PAIRING = "where the pairs of a whole catalog are chosen"
    GIVEN_PAIRS = "where a whole catalog is paired"
    STARTS = "where a whole catalog is paired or relocated"
    RELOCATING = "where events are relocated"
    ADAPTIVE = "where events are relocated with solver.weighting = adaptive, or as a whole catalog"
    OUTLIERS = "where events are located with solver.weighting = adaptive"
    BIWEIGHT = "where events are relocated with solver.weighting = biweight, or as a whole catalog"
    WHOLE = "where a whole catalog is relocated"
    RELOC_CATALOG = "with --reloc-catalog"
    LONG = "with --reloc-catalog, or in rtdd detect"
    BOOTSTRAP = "with --reloc-catalog and --bootstrap"
    TOMOGRAPHY = "where the model is solved for"
    RESULTS = "on the results of a relocation"
    TABLES = "on the pairs, correlations and diagnostics of a whole catalog"
    GIVEN_TIMES = "where a whole catalog is paired, checked, or converted to a format with differential times"
    GIVEN_LAGS = "with --reloc-catalog, or on converting to a format with differential times"
    WAVEFORMS = "where waveforms are read"
    MAY_READ_WAVEFORMS = "where waveforms may be read"
    USUAL_WAVEFORMS = "where waveforms are read and -I is not given"
    WINDOWS = "where windows are cut for correlating"
    MAY_MEASURE = "where lags may be measured"
    CORRELATING = "where waveforms are correlated"
    GALLERY = "where the waveforms of a whole catalog are correlated"
    CLASSES = "with solver.usePickUncertainties"
    DETECTING = "in rtdd detect"
    SINGLE = "on single events"
    REFERENCE = "where the profile's catalog is the reference"
    NEW_ORIGINS = "where new origins are printed as XML or stored"
    SCML = "where SCML is printed or converted to"
    STORING = "where solutions go to an observatory's database or messaging"
    MESSAGING = "in rtdd serve, on sending a request, and with --origin-id or --event-id but no --ep"
    SENDING = "where solutions are sent to the messaging"
    SELECTING = "where the catalog is a database's URL"
    SERVING = "in rtdd serve"
    POLLING = "with a feed that polls a database or a service"


FLAGS = {
    dest: work
    for work, dests in {
        Work.NEVER: "plugins",
        Work.READING: "inventory_db columns database",
        Work.LOOKING_UP: "ep",
        Work.CONFIGURED: "config_file profile set",
        Work.WRITING: "output_dir",
        Work.MODEL: "velocity_model",
        Work.GIVEN_PAIRS: "clusters",
        Work.RELOC_CATALOG: "bootstrap jackknife dump_diagnostics solve_model checkerboard",
        Work.LONG: "resume scheduler",
        Work.BOOTSTRAP: "seed",
        Work.RESULTS: "report figures xmlout",
        Work.TABLES: "parquet",
        Work.GIVEN_TIMES: "differential_times",
        Work.GIVEN_LAGS: "xcorr",
        Work.MAY_READ_WAVEFORMS: "waveforms",
        Work.WAVEFORMS: "channel_map",
        Work.SINGLE: "reference",
        Work.NEW_ORIGINS: "agency_id author",
        Work.SCML: "scml_version",
        Work.STORING: "test",
        Work.MESSAGING: "messaging",
        Work.SENDING: "primary_group",
        Work.SELECTING: "begin end area event_ids",
        Work.POLLING: "since",
    }.items()
    for dest in dests.split()
}
"""The work that each flag of several uses acts on, by its attribute. Any other flag always acts."""
KEYS = {
    start: work
    for work, starts in {
        Work.CONFIGURED: "base",
        Work.NEVER: "performance.profileTimeAlive",
        Work.READING: "database",
        Work.MODEL: "tableType tableModel ttt. solver.travelTimeTable.",
        Work.TIMES: "PSTableOnly",
        Work.CLASSES: "pickUncertaintyClasses",
        Work.LABELS: "P-Phases S-Phases joinLabels solver.weighting",
        Work.LEAST_PICKS: "doubleDifferenceSystem.eventFiltering.minNumPhases",
        Work.PAIRING: "doubleDifferenceSystem.",
        Work.CATALOG_PAIRING: "doubleDifferenceSystem.eventPairSelection.multiEvent.",
        Work.STARTS: "solver.locateFirst solver.minDepth",
        Work.RELOCATING: "solver.algoIterations solver.dampingFactor",
        Work.ADAPTIVE: "solver.taperDistance",
        Work.OUTLIERS: "solver.outlierScale",
        Work.BIWEIGHT: "solver.downWeightingByResidual solver.xcorrWeightScaler solver.usePickUncertainties"
        " solver.absoluteLocationConstraint",
        Work.WHOLE: "solver. velocityModel.solve",
        Work.TOMOGRAPHY: "velocityModel.",
        Work.MAY_MEASURE: "crossCorrelation.enable",
        Work.WINDOWS: "crossCorrelation.",
        Work.CORRELATING: "crossCorrelation.maxInter crossCorrelation.minPeak crossCorrelation.allow"
        " crossCorrelation.check crossCorrelation.p-phase.minCC crossCorrelation.s-phase.minCC",
        Work.GALLERY: "crossCorrelation.shownEvents",
        Work.WAVEFORMS: "crossCorrelation.channelMap performance.",
        Work.USUAL_WAVEFORMS: "recordstream",
        Work.DETECTING: "detection.",
        Work.SINGLE: "automaticOriginP automaticOriginS doubleDifferenceSystem.eventPairSelection.singleEvent.",
        Work.REFERENCE: "catalog. region activeProfiles",
        Work.NEW_ORIGINS: "agencyID author methodID",
        Work.SERVING: "automaticOrigins manualOrigins onlyPreferredOrigins acceptedOriginAuthors performance.delayTime"
        " processing.",
        Work.MESSAGING: "connection.server",
        Work.SENDING: "connection.",
    }.items()
    for start in starts.split()
}
"""The same for keys, by how they begin. The longest match counts."""

_MAIN_TASKS = (
    *(
        "print_profile",
        "reload",
        "reloc_events",
        "origin_id",
        "event_id",
        "reloc_catalog",
        "dump_clusters",
        "dump_catalog",
        "dump_wf",
    ),
    *("load_profile_wf", "merge_catalogs", "merge_catalogs_keepid", "ep"),
)
_TIMED = "READING LABELS MODEL TIMES LEAST_PICKS"
_SINGLE = f"{_TIMED} PAIRING RELOCATING SINGLE MAY_READ_WAVEFORMS MAY_MEASURE"
_PAIRED = f"{_TIMED} PAIRING CATALOG_PAIRING STARTS"
_WHOLE = f"{_PAIRED} RELOCATING WHOLE ADAPTIVE BIWEIGHT"
_CUTTING = "READING LOOKING_UP LABELS MAY_READ_WAVEFORMS WAVEFORMS"
_GIVEN = "LOOKING_UP WRITING GIVEN_PAIRS GIVEN_TIMES"
_USUAL_WORK = {
    "reloc_catalog": f"{_WHOLE} {_GIVEN} RELOC_CATALOG LONG RESULTS GIVEN_LAGS MAY_READ_WAVEFORMS MAY_MEASURE",
    "dump_clusters": f"{_PAIRED} {_GIVEN} TABLES",
    "reloc_events": f"{_SINGLE} LOOKING_UP WRITING RESULTS",
    **dict.fromkeys(("origin_id", "event_id", "ep"), f"{_SINGLE} LOOKING_UP RESULTS"),
    "reload": "MESSAGING",
    **dict.fromkeys(("dump_catalog", "merge_catalogs", "merge_catalogs_keepid"), "READING LOOKING_UP WRITING"),
    "dump_wf": f"{_CUTTING} WINDOWS WRITING",
    "load_profile_wf": f"{_CUTTING} WINDOWS",
    "check": f"{_TIMED} LOOKING_UP GIVEN_TIMES MAY_READ_WAVEFORMS",
    "convert": "READING LOOKING_UP",
    "detect": f"{_CUTTING} WRITING DETECTING LONG SELECTING",
    "serve": f"{_SINGLE} NEW_ORIGINS SERVING MESSAGING",
    "update-reference": f"{_WHOLE} MAY_READ_WAVEFORMS MAY_MEASURE",
}
_CONVERTING = {
    **dict.fromkeys(("csv", "parquet"), "GIVEN_TIMES GIVEN_LAGS"),
    **dict.fromkeys(("hypodd", "growclust"), "GIVEN_TIMES GIVEN_LAGS LABELS MODEL"),
    **dict.fromkeys(("nordic", "cnv", "nonlinloc"), "LABELS MODEL"),
    "scml": "SCML",
}


def warn_of_unused(options: argparse.Namespace, settings: "Settings") -> None:
    """Log a warning for each flag, and each key of `--set`, that this call will not act on."""
    task, given = task_of(options), options.given
    if task == "print_profile":
        shaping = ("velocity_model", "profile", "config_file", "set", "channel_map", "solve_model", "checkerboard")
        for dest in given.keys() & {*FLAGS, *_MAIN_TASKS} - {task, *shaping, "agency_id", "author", "primary_group"}:
            warn(given[dest], "--print-profile only prints the settings")
        return
    doing = work_of(task, options, settings)
    for dest, flag in given.items():
        own = (task, dest) == ("update-reference", "reference")
        if dest in FLAGS and FLAGS[dest] not in doing and not own:
            warn(flag, f"it acts only {FLAGS[dest].value}")
    if given.keys() >= {"checkerboard", "solve_model"} and options.solve_model == "off":
        warn(given["checkerboard"], f"it acts only {Work.TOMOGRAPHY.value}")
    for key in (text.partition("=")[0].strip() for text in options.set):
        if (work := work_of_key(key)) not in doing:
            warn(f"--set {key}", f"it acts only {work.value}")


def warn(option: str, why: str) -> None:
    """Say that an option is not used."""
    log.warning("%s is not used: %s", option, why)


def task_of(options: argparse.Namespace) -> str:
    """The subcommand, or else the attribute of the flag that chooses what `rtdd` itself does."""
    return options.program or next(task for task in _MAIN_TASKS if task in options.given)


def work_of_key(key: str) -> Work:
    """The work that a known key acts on."""
    return KEYS[max(filter(key.startswith, KEYS), key=len)]


def work_of(task: str, options: argparse.Namespace, settings: "Settings") -> set[Work]:
    """All that a task does with these flags and settings."""
    flag, profile = vars(options).get, settings.profile
    names = _USUAL_WORK[task].split() + _CONVERTING.get(flag("to", ""), "").split()
    doing = {Work.CONFIGURED, *(Work[name] for name in names + _WHOLE.split() * bool(flag("relocate")))}
    single, printed = (
        Work.SINGLE in doing,
        flag("xmlout") or ("scml" if task in ("ep", "origin_id") and flag("ep") else ""),
    )
    # The active profiles are other settings than these, and may correlate or weigh in other ways.
    has_reference = single or task == "update-reference"
    others = has_reference and bool(settings.site.active_profiles) and not (flag("profile") or flag("reference"))
    wanted = flag("waveforms") or profile.correlation.enable is True or others
    measures, reuses = Work.MAY_MEASURE in doing and wanted, Work.GIVEN_LAGS in doing and flag("xcorr")
    reads = measures or Work.WAVEFORMS in doing or (task == "check" and flag("waveforms"))
    correlates = measures or reuses or task == "update-reference"  # which reuses its reference's correlations
    stores = task in ("origin_id", "event_id") and not flag("ep")
    talks = (stores or Work.MESSAGING in doing) and uses_messaging(options, settings.site)
    further = {
        Work.WAVEFORMS: reads,
        Work.USUAL_WAVEFORMS: reads and not flag("waveforms"),
        Work.WINDOWS: correlates or (reads and task != "detect"),
        Work.CORRELATING: correlates,
        Work.GALLERY: measures and not single,
        Work.CLASSES: Work.RELOCATING in doing and (profile.solver.use_pick_uncertainties or others),
        Work.LABELS: reuses,
        Work.TABLES: task == "reloc_catalog" and (measures or reuses or flag("dump_diagnostics")),
        Work.BOOTSTRAP: task == "reloc_catalog" and flag("bootstrap"),
        Work.TOMOGRAPHY: Work.WHOLE in doing and _may_solve_model(settings),
        Work.ADAPTIVE: single and (profile.adaptive or others),
        Work.OUTLIERS: Work.STARTS in doing or (single and (profile.adaptive or others)),
        Work.BIWEIGHT: single and (not profile.adaptive or others),
        Work.REFERENCE: (has_reference and not flag("reference")) or flag("load_profile_wf") == "",
        Work.WRITING: single and (flag("report") or flag("figures")),
        Work.NEW_ORIGINS: Work.RESULTS in doing and (printed or (stores and not flag("test"))),
        Work.SCML: Work.RESULTS in doing and printed == "scml",
        Work.STORING: stores or talks or flag("write_database"),
        Work.MESSAGING: stores,
        Work.SENDING: talks,
        Work.SELECTING: database_as_catalog(options),
        Work.POLLING: flag("poll_database") or flag("fdsn") or talks,
    }
    return doing | {work for work, applies in further.items() if applies}


def database_as_catalog(options: argparse.Namespace) -> str:
    """The URL that stands where a whole catalog is named, if one does."""
    flags = vars(options)
    named = [flags.get(task) or "" for task in ("reloc_catalog", "dump_catalog", "dump_clusters")] + flags.get(
        "input", []
    )
    return next((text for text in named if re.match(r"[\w+]+://", text)), "")


def _may_solve_model(settings: "Settings") -> bool:
    from rtdd.workflows.inputs import models

    return models.solves_model(settings.profile, models.names_a_model(settings))
