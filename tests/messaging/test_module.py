"""The service against a broker that keeps scmaster's rules."""

import json
import logging
import re
import sqlite3
import ssl
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest
from lxml import etree

from benchmarks import servers
from benchmarks.broker import BINARY, Broker, notifiers
from rtdd.messaging import connection
from rtdd.messaging.address import Address
from rtdd.messaging.connection import BrokerError, Connection
from rtdd.profile.keys import keys_of
from rtdd.profile.settings import Profile
from rtdd.support.errors import RtddError
from tests.scenes import MODEL, make_scene
from tests.service.helpers import QUERY, running, split, until
from tests.service.rig import NEW, OLD, Version, scml

AT_ONCE = ("--set", "performance.delayTime=0")
SINGLE = ("--reference", "reference", "--velocity-model", MODEL)


@pytest.fixture(autouse=True)
def reference_folder(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    Path("service.log").touch()
    OLD.write(Path("reference"))
    yield
    assert "unexpected" not in Path("service.log").read_text()


def play(broker, version):
    """As SeisComP's modules send them: each object alone, to its group."""
    *picks, origin, event = etree.fromstring(scml(version).replace(" xmlns=", " was="))[0]
    for group, parents in (("PICK", picks), ("LOCATION", [origin]), ("EVENT", [event])):
        changes = []
        for parent in parents:
            children = parent.xpath("arrival|magnitude|originReference")
            changes += [("EventParameters", parent), *((parent.get("publicID"), child) for child in children)]
            parent[:] = [child for child in parent if child not in children]
        for _, element in changes:
            element.tag = element.tag[0].upper() + element.tag[1:]
        broker.publish(group, notifiers(*((name, "add", etree.tostring(one, encoding=str)) for name, one in changes)))


def parts(sent):
    return Counter(etree.QName(notifier[0]).localname for notifier in etree.fromstring(sent.xml)[0])


def source_of(sent):
    return re.search(rb"<text>([^<]*)", sent.xml)[1].decode()


class Dbstore:
    """Writes the origins and arrivals of each message, each once, as scmaster's plugin does."""

    def __init__(self, file):
        self.file, self.arrivals = file, set()

    def __call__(self, sent):
        with sqlite3.connect(self.file, timeout=60) as database:
            for notifier in etree.fromstring(sent.xml)[0]:
                if name := notifier[0].get("publicID"):
                    number = database.execute("INSERT INTO Object DEFAULT VALUES").lastrowid
                    database.execute("INSERT OR IGNORE INTO PublicObject VALUES (?, ?)", (number, name))
                elif pick := notifier[0].findtext("{*}pickID"):
                    self.arrivals.add((notifier.get("parentID"), pick))


@pytest.fixture
def seiscomp(empty_file):
    """Fills a database with events that last changed long ago, and gives a broker for it."""

    def make(scene):
        servers.Filler(file := empty_file()).add_catalog(*scene.tables)
        with sqlite3.connect(file) as database:
            database.execute("PRAGMA journal_mode = WAL")
            for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
                database.execute(f"DROP TRIGGER {name}")
            for table in ("Event", "Origin", "OriginReference", "Arrival", "Pick", "Magnitude"):
                database.execute(f"UPDATE {table} SET _last_modified = '2020-01-01 00:00:00'")
        return Broker(f"sqlite3://{file}", store=Dbstore(file))

    return make


def change(broker, event_id, tell=True):
    with sqlite3.connect(broker.store.file, timeout=60) as database:
        own = "(SELECT _oid FROM PublicObject WHERE publicID = ?)"
        database.execute(f"UPDATE Event SET _last_modified = CURRENT_TIMESTAMP WHERE _oid = {own}", [str(event_id)])
    if tell:
        broker.publish("EVENT", notifiers(("EventParameters", "update", f'<Event publicID="{event_id}"/>')))


def test_with_no_database_the_messages_alone_will_do():
    Path("a.cfg").write_text(
        "performance.delayTime = 0\nconnection.primaryGroup = RELOCATION\nprocessing.blacklist.agencies = B\n"
    )
    with Broker().running() as broker:
        Path("a.cfg").write_text(Path("a.cfg").read_text() + f"connection.server = {broker.address}\n")
        with running("--config-file", "a.cfg") as service:
            until(lambda: broker.hears("PICK"))
            play(broker, Version(42, more="<creationInfo><agencyID>B</agencyID></creationInfo>"))
            play(broker, Version(43, more="<methodID>RTDD</methodID>"))
            broker.publish("EVENT", b"rubbish", BINARY)
            play(broker, Version(41))
            sent = broker.news.get(timeout=60)
            assert (sent.sender, sent.group, source_of(sent)) == ("rtdd", "RELOCATION", "ev41/a")
            assert parts(sent) == {"Origin": 1, "Arrival": 20, "Comment": 1}
            assert "a message from module" in service.ask("/set-aside")[1]

            service.kill()
            service.start()
            until(lambda: service.ask("/health")[0] == 200 and broker.hears("EVENT"))
            withdrawn = (
                '<Event publicID="ev41"><preferredOriginID>ev41/a</preferredOriginID><type>not existing</type></Event>'
            )
            broker.publish("EVENT", notifiers(("EventParameters", "update", withdrawn)))
            until(lambda: service.ask(QUERY)[0] == 204)

            # An event from elsewhere brings its picks, and its withdrawal is news to SeisComP.
            service.ask("/events", scml(Version(44)))
            until(lambda: source_of(broker.sent[-1]) == "ev44/a" and service.gauge("deliveries_waiting") == 0)
            assert parts(broker.sent[-1])["Pick"] == 20
            service.ask("/events", scml(Version(44, type="not existing")))
            until(lambda: b'operation="update"' in broker.sent[-1].xml)
    assert [b">rejected<" in sent.xml for sent in broker.sent].count(True) == 1
    assert broker.errors == []


def test_stopping_the_broker_in_a_burst_loses_and_doubles_nothing(seiscomp):
    old, new = split(make_scene(240), 200)
    old.write(Path("reference"))
    broker, ids = seiscomp(new), new.events.id.tolist()
    broker.port = servers.free_port()
    with running("-H", broker.address, *AT_ONCE) as service:
        until(lambda: json.loads(service.ask("/health")[1])["failing"] == ["delivery messaging", "feed messaging"])
        with broker.running():
            until(lambda: broker.hears("EVENT"))
            assert not broker.hears("PICK")
            for name in ids[:120]:
                change(broker, name)
            until(lambda: len(broker.sent) > 40)
            broker.acknowledges, count = False, len(broker.sent)
            until(lambda: len(broker.sent) > count)
        until(lambda: service.gauge('rtdd_up{part="feed messaging"}') == 0)
        broker.acknowledges = True
        for name in ids[120:199]:
            change(broker, name, tell=False)
        with broker.running():
            until(lambda: service.gauge('"relocated"') == 199)
            change(broker, ids[199], tell=False)
            broker.publish("EVENT", b"something new", "application/x-sc-bson")
            until(lambda: service.gauge('"relocated"') == 200, seconds=30)
            until(lambda: service.gauge("deliveries_waiting") == 0 and service.ask("/health")[0] == 200)
    assert len(broker.sent) > 200 == len({sent.xml for sent in broker.sent}) == len(set(map(source_of, broker.sent)))
    assert len(broker.store.arrivals) == len(new.picks)


def test_an_origin_that_the_broker_did_not_store_is_sent_again(seiscomp):
    broker = seiscomp(NEW)
    with replace(broker, store=id).running() as forgetful, running("-H", forgetful.address, *AT_ONCE) as service:
        until(lambda: forgetful.hears("EVENT"))
        change(SimpleNamespace(store=broker.store, publish=forgetful.publish), 41)
        until(lambda: "scmaster's log" in service.ask("/set-aside")[1])
        forgetful.store = broker.store
        until(lambda: service.gauge("deliveries_waiting") == 0 and len(broker.store.arrivals) == 20)


def test_the_delay_the_test_mode_and_reloading(cli):
    with (
        Broker().running() as broker,
        running("-H", broker.address, "--test", "--set", "performance.delayTime=3") as service,
    ):
        until(lambda: broker.hears("PICK"))
        play(broker, Version(41))
        began = time.time()
        service.solutions(1)
        with sqlite3.connect("rtdd-state/service.db") as store:
            assert store.execute("SELECT made FROM solution").fetchone()[0] > began + 2.9
        assert (broker.sent, service.gauge("deliveries_waiting")) == ([], 0)

        make_scene(45).write(Path("reference"))
        assert cli("--send-reload-profile-msg", "default", "-H", broker.address).status == 0
        assert len(service.ask(f"{QUERY}?catalog=reference&format=csv")[1].splitlines()) == 46
        run = cli("--send-reload-profile-msg", "other", "-H", broker.address)
        assert (run.status, "no profile 'other'" in run.err) == (1, True)


def test_one_origin_is_sent_and_a_command_set_up_otherwise_stays_so(seiscomp, cli):
    with seiscomp(NEW).running() as broker:
        Path("a.cfg").write_text(f"connection.server = me:secret@{broker.address}\n")
        assert "secret" not in cli("--print-profile", "--config-file", "a.cfg").out
        for words, count in (
            (["--origin-id", "Origin/41", "-H", broker.address, "--test"], 0),
            (["--origin-id", "Origin/41", "--config-file", "a.cfg", "-d", broker.database], 0),
            (["--origin-id", "Origin/41", "--config-file", "a.cfg"], 1),
            (["--event-id", "42", "-H", broker.address, "-g", "RELOCATION"], 2),
        ):
            assert (cli(*words, *SINGLE).status, len(broker.sent)) == (0, count)
        assert [(sent.group, source_of(sent)) for sent in broker.sent] == [
            ("LOCATION", "Origin/41"),
            ("RELOCATION", "Origin/42"),
        ]
        cli("serve", *SINGLE, "-H", broker.address, "--write-database").refused("-H cannot go with")


def test_the_heartbeat_keeps_a_busy_client_in(monkeypatch):
    with Broker(speed=36).running() as broker:
        address = Address.parse(broker.address)
        with Connection(address, "silent") as silent:
            until(lambda: silent.failure)
        assert "408 Inactivity" in silent.failure
        broker.speed = 12
        monkeypatch.setattr(connection, "HEARTBEAT_S", connection.HEARTBEAT_S / 12)
        with Connection(address, "busy") as busy:
            deadline = time.monotonic() + 4
            while time.monotonic() < deadline:
                sum(range(10_000))
            assert not busy.failure


def test_what_the_broker_would_refuse(monkeypatch):
    with Broker().running() as broker, Connection(address := Address.parse(broker.address), "one") as one:
        for attempt, words in (
            (lambda: Connection(address, "one"), "not unique"),
            (lambda: Connection(replace(address, path="other")), "404"),
            (lambda: one.send("NOWHERE", b""), "no group NOWHERE"),
            (lambda: one.send("LOCATION", Random(1).randbytes(1 << 20)), "the broker takes 1,048,576"),
        ):
            with pytest.raises(RtddError, match=words):
                attempt()
        one.send("LOCATION", b"<a/>")
        monkeypatch.setattr(connection, "_ANSWER_S", 0.3)
        broker.acknowledges = False
        with pytest.raises(BrokerError, match="has not answered"):
            one.send("LOCATION", b"<a/>")


def test_tls_and_a_login_and_no_password_in_any_log(caplog):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=a"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(request.split(), check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain("cert", "key")
    with Broker("mysql://u:dbsecret@127.0.0.1/x", login="me:se@cret", tls=context).running() as broker:
        address = Address.parse(f"scmps://me:se@cret@{broker.address}")
        with pytest.raises(BrokerError, match="not trusted"):
            Connection(address)
        with pytest.raises(BrokerError, match="401"):
            Connection(replace(address, login=None), ca_file="cert")
        with caplog.at_level(logging.DEBUG), Connection(address, ca_file="cert") as session:
            assert session.database_url == broker.database
    own = "".join(record.getMessage() for record in caplog.records if record.name != "websockets.server")
    assert not re.search("secret|se@cret|Basic", own)


def test_the_module_starts_the_service_and_describes_every_key(cli, monkeypatch):
    class Module:
        def __init__(self, env, name):
            self.env, self.name = env, name

    cli("seiscomp-module", "--root", "sc").refused("etc/init")
    Path("sc/etc/init").mkdir(parents=True)
    cli("seiscomp-module", "--root", "sc", "--serve-flags=--nonsense").refused("--nonsense")
    assert cli("seiscomp-module", "--root", "sc", "--serve-flags=--watch 'in box'").status == 0
    monkeypatch.setitem(sys.modules, "seiscomp.kernel", kernel := SimpleNamespace(Module=Module))
    monkeypatch.setitem(sys.modules, "seiscomp", SimpleNamespace(kernel=kernel))
    exec(Path("sc/etc/init/rtdd.py").read_text(), script := {"__file__": "rtdd.py"})
    env = SimpleNamespace(moduleName=lambda _: "rtdd", lockFile=lambda _: "lock", start=lambda *words: words)
    _, program, words, _ = script["Module"](env)._run()
    assert program == "run_with_lock" and re.fullmatch(r"lock .* -m rtdd serve -H --state .* --watch 'in box'", words)
    profile = etree.parse("sc/etc/descriptions/rtdd.xml").find(".//struct")
    names = {".".join(one.xpath("ancestor-or-self::*[ancestor::struct]/@name")) for one in profile.iter("parameter")}
    assert names == {"base", *keys_of(Profile)}
