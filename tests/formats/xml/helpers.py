import io
import warnings
from pathlib import Path

import obspy
import pandas as pd
from lxml import etree

SCHEMAS = Path(obspy.__file__).parent / "io"


def assert_valid(text):
    """Against the schema of the document's own kind and version, as ObsPy ships it."""
    root = etree.fromstring(text.encode() if isinstance(text, str) else text)
    kind = etree.QName(root).localname
    pattern = {
        "seiscomp": f"seiscomp/data/sc*ml_{root.get('version')}.xsd",
        "quakeml": "quakeml/data/QuakeML-1.2.xsd",
        "FDSNStationXML": "stationxml/data/fdsn-station-1.1.xsd",
    }[kind]
    (path,) = SCHEMAS.glob(pattern)
    etree.XMLSchema(etree.parse(path)).assertValid(root)
    return root


def by_obspy(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read_events(source if isinstance(source, Path) else io.BytesIO(source.encode()))


def canonical(element):
    """What an element says, whatever its namespace and its blanks."""
    children = [canonical(child) for child in element if isinstance(child.tag, str)]
    return etree.QName(element).localname, dict(element.attrib), (element.text or "").strip(), children


def objects(root):
    return {child.get("publicID"): child for child in root.find("{*}EventParameters")}


def table(path):
    return pd.read_csv(path, keep_default_na=False, na_values={"magnitude": [""]})


def scml(body, inventory="", version="0.12"):
    return (
        f'<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/{version}" version="{version}">'
        f"<EventParameters>{body}</EventParameters><Inventory>{inventory}</Inventory></seiscomp>"
    )


def pick(name, station="A", time="2020-01-01T00:00:02Z", spread="", more="", location=""):
    return (
        f'<pick publicID="{name}"><time><value>{time}</value>{spread}</time>'
        f'<waveformID networkCode="N" stationCode="{station}" locationCode="{location}" channelCode="HHZ"/>'
        f"{more}</pick>"
    )


def arrival(name, more="", phase="P"):
    return f"<arrival><pickID>{name}</pickID><phase>{phase}</phase>{more}</arrival>"


def origin(name, more="", depth="<depth><value>5</value></depth>", latitude=46, time="2020-01-01T00:00:00Z"):
    return (
        f'<origin publicID="{name}"><time><value>{time}</value></time><latitude><value>{latitude}</value></latitude>'
        f"<longitude><value>7</value></longitude>{depth}{more}</origin>"
    )


def event(name, preferred, *others):
    references = "".join(f"<originReference>{other}</originReference>" for other in (preferred, *others))
    return f'<event publicID="{name}"><preferredOriginID>{preferred}</preferredOriginID>{references}</event>'


def site(tag, code, latitude, start="1990-01-01T00:00:00Z", end="", more=""):
    place = f"<latitude>{latitude}</latitude><longitude>7</longitude><elevation>500</elevation>" if latitude else ""
    span = f"<start>{start}</start>" + f"<end>{end}</end>" * bool(end)
    return f'<{tag} publicID="{tag}{code}{start}" code="{code}">{span}{place}{more}</{tag}>'


def network(*stations):
    return site("network", "N", None, more="".join(stations))


def stations_for(path):
    """A station file with some place for every pick of an XML file."""
    found = etree.parse(path).iter("{*}waveformID")
    codes = sorted({(w.get("networkCode"), w.get("stationCode")) for w in found})
    frame = pd.DataFrame(codes, columns=["networkCode", "stationCode"])
    frame.assign(latitude=frame.index / 100, longitude=7, elevation=0).to_csv("station.csv", index=False)
    return "station.csv"
