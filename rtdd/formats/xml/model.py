"""The event objects of SeisComP's data model: their fields in SCML's order, and QuakeML's names for them.

A field is written `name[:kind][!|*][>QuakeML's name][^N]`. `!` is required and `*` repeats. `>-` has no
counterpart in QuakeML. `^N` came with SCML 0.N. A name with `@` is an attribute. A kind is another type, or
`ref` (a public id), `km` (metres in QuakeML), `time`, `flag`, `phase`, or one of `VOCABULARIES`.
"""

import re
from typing import NamedTuple

NEWEST_VERSION = 14


class Field(NamedTuple):
    """One field of a type, parsed from the notation above. `since` is the N of the SCML 0.N that brought it."""

    name: str
    kind: str
    required: bool
    repeats: bool
    quakeml_name: str | None
    since: int


_SPREAD = "uncertainty{0} lowerUncertainty{0} upperUncertainty{0} confidenceLevel"
_PDF = " pdf:Pdf>-^10"
_MADE = " creationInfo:CreationInfo comment:Comment*"
_JUDGED = " evaluationMode evaluationStatus:status"

_TYPES = {
    "Real": "value! " + _SPREAD.format("") + _PDF,
    "Integer": "value! " + _SPREAD.format(""),
    "Depth": "value:km! " + _SPREAD.format(":km") + _PDF,
    "Time": "value:time! " + _SPREAD.format("") + " pdf:TimePdf>-^10",
    "Pdf": "variable:list! probability:list!",
    "TimePdf": "variable:list! probability:list!",
    "CreationInfo": "agencyID agencyURI:ref author authorURI:ref creationTime:time modificationTime:time>- version",
    "Comment": "text! id>- start:time>-^10 end:time>-^10 creationInfo:CreationInfo",
    "WaveformID": "@networkCode! @stationCode! @locationCode @channelCode resourceURI>-",
    "Pick": "time:Time! waveformID:WaveformID! filterID:ref methodID:ref horizontalSlowness:Real backazimuth:Real"
    " slownessMethodID:ref onset phaseHint:phase polarity" + _JUDGED + _MADE,
    "TimeWindow": "reference:time! begin! end!",
    "Amplitude": "type! amplitude:Real>genericAmplitude timeWindow:TimeWindow period:Real snr unit:unit^7 pickID:ref"
    " waveformID:WaveformID filterID:ref methodID:ref scalingTime:Time magnitudeHint evaluationMode" + _MADE,
    "Quality": "associatedPhaseCount usedPhaseCount associatedStationCount usedStationCount depthPhaseCount"
    " standardError azimuthalGap secondaryAzimuthalGap groundTruthLevel maximumDistance minimumDistance medianDistance",
    "Ellipsoid": "semiMajorAxisLength! semiMinorAxisLength! semiIntermediateAxisLength! majorAxisPlunge!"
    " majorAxisAzimuth! majorAxisRotation!",
    "Uncertainty": "horizontalUncertainty:km minHorizontalUncertainty:km maxHorizontalUncertainty:km"
    " azimuthMaxHorizontalUncertainty confidenceEllipsoid:Ellipsoid preferredDescription:shape confidenceLevel^12",
    "CompositeTime": "year:Integer month:Integer day:Integer hour:Integer minute:Integer second:Real",
    "Arrival": "pickID:ref! phase:phase! timeCorrection azimuth distance takeOffAngle>-^6 timeResidual"
    " horizontalSlownessResidual backazimuthResidual timeUsed:flag>- horizontalSlownessUsed:flag>-"
    " backazimuthUsed:flag>- weight>- earthModelID:ref creationInfo:CreationInfo",
    "StationMagnitude": "originID:ref magnitude:Real!>mag type amplitudeID:ref methodID:ref waveformID:WaveformID"
    " passedQC:flag>-^11" + _MADE,
    "StationMagnitudeContribution": "stationMagnitudeID:ref! residual weight",
    "Magnitude": "magnitude:Real!>mag type originID:ref methodID:ref stationCount azimuthalGap evaluationStatus:status"
    + _MADE
    + " stationMagnitudeContribution:StationMagnitudeContribution*",
    "Origin": "time:Time! latitude:Real! longitude:Real! depth:Depth depthType:depthType timeFixed:flag"
    " epicenterFixed:flag referenceSystemID:ref methodID:ref earthModelID:ref quality:Quality"
    " uncertainty:Uncertainty>originUncertainty type" + _JUDGED + _MADE + " compositeTime:CompositeTime*"
    " arrival:Arrival* stationMagnitude:StationMagnitude*>- magnitude:Magnitude*>-",
    "NodalPlane": "strike:Real! dip:Real! rake:Real!",
    "NodalPlanes": "@preferredPlane nodalPlane1:NodalPlane nodalPlane2:NodalPlane",
    "Axis": "azimuth:Real! plunge:Real! length:Real!",
    "PrincipalAxes": "tAxis:Axis! pAxis:Axis! nAxis:Axis",
    "Tensor": "Mrr:Real! Mtt:Real! Mpp:Real! Mrt:Real! Mrp:Real! Mtp:Real!",
    "SourceTimeFunction": "type! duration! riseTime decayTime",
    "DataUsed": "waveType:wave! stationCount! componentCount! shortestPeriod",
    "MomentTensor": "derivedOriginID:ref! momentMagnitudeID:ref scalarMoment:Real tensor:Tensor variance"
    " varianceReduction doubleCouple clvd iso greensFunctionID:ref filterID:ref sourceTimeFunction:SourceTimeFunction"
    " methodID:ref method>- status>- cmtName>- cmtVersion>-" + _MADE + " dataUsed:DataUsed*",
    "FocalMechanism": "triggeringOriginID:ref nodalPlanes:NodalPlanes principalAxes:PrincipalAxes azimuthalGap"
    " stationPolarityCount misfit stationDistributionRatio methodID:ref"
    + _JUDGED
    + _MADE
    + " momentTensor:MomentTensor*",
    "EventDescription": "text! type!",
    "Event": "preferredOriginID:ref preferredMagnitudeID:ref preferredFocalMechanismID:ref type:eventType"
    " typeCertainty:certainty creationInfo:CreationInfo description:EventDescription* comment:Comment*"
    " originReference:ref*>- focalMechanismReference:ref*>-",
    "EventParameters": "pick:Pick* amplitude:Amplitude* origin:Origin* focalMechanism:FocalMechanism* event:Event*",
}

PUBLIC = ("Pick", "Amplitude", "Origin", "StationMagnitude", "Magnitude", "FocalMechanism", "MomentTensor", "Event")
"""The types whose objects have a publicID."""


def _field(text: str) -> Field:
    match = re.fullmatch(r"(@?\w+)(?::(\w+))?(!)?(\*)?(?:>(\w+|-))?(?:\^(\d+))?", text)
    assert match, text
    name, kind, required, repeats, other, since = match.groups("")
    return Field(name, kind, bool(required), bool(repeats), None if other == "-" else other or name, int(since or 0))


TYPES = {kind: {field.name: field for field in map(_field, text.split())} for kind, text in _TYPES.items()}

LATER_WORDS = {
    **dict.fromkeys(
        [
            "calving",
            "frost quake",
            "tremor pulse",
            "submarine landslide",
            "rocket launch",
            "rocket",
            "rocket impact",
            "artillery strike",
            "bomb detonation",
            "moving aircraft",
            "atmospheric meteor explosion",
        ],
        12,
    ),
    **dict.fromkeys(
        [
            "volcano-tectonic",
            "volcanic long-period",
            "volcanic very-long-period",
            "volcanic hybrid",
            "volcanic rockfall",
            "volcanic tremor",
            "pyroclastic flow",
            "lahar",
        ],
        13,
    ),
    **dict.fromkeys(("damaging", "felt"), 12),
}
"""Event types and certainties, with the version of SCML that brought them."""

VOCABULARIES: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "status": ({"reported": ""}, {}),
    "shape": ({"probability density function": ""}, {}),
    "certainty": ({"damaging": "known", "felt": "known"}, {}),
    "depthType": ({}, {"constrained by depth and direct phases": "constrained by depth phases"}),
    "wave": (
        {
            "P body waves": "P waves",
            "long-period body waves": "body waves",
            "intermediate-period surface waves": "surface waves",
            "long-period mantle waves": "mantle waves",
        },
        {"P waves": "P body waves", "mantle waves": "long-period mantle waves", "combined": "unknown"},
    ),
    "eventType": (
        dict.fromkeys(
            [*LATER_WORDS, "other", "duplicate", "not locatable", "outside of network interest"], "other event"
        )
        | {"induced earthquake": "induced or triggered event", "meteor impact": "meteorite"},
        {"other event": "other"},
    ),
}
"""The words that change on the way to QuakeML, and on the way to SCML. The empty word drops the field."""
