"""The settings of a whole installation, which stand outside any profile."""

from pydantic import Field

from rtdd.profile.settings import NotNegative, Section, Texts, key, section


class Messaging(Section):
    """SeisComP's own keys for its messaging, and one for TLS."""

    server: str = Field("", alias="server", description="The address of scmaster, which `-H` overrides.", repr=False)
    client_name: str = key("username", "rtdd", "The service's name in the messaging. No two clients may share one.")
    primary_group: str = key("primaryGroup", "LOCATION", "The group that solutions are sent to.")
    subscriptions: Texts = key(
        "subscriptions",
        (),
        "The groups that the service hears. Empty: EVENT, LOCATION and SERVICE_REQUEST, and with no database also PICK"
        " and MAGNITUDE.",
    )
    ca_file: str = key("caFile", "", "The certificates that a scmps server's must be signed by. Empty: the system's.")


class Blacklist(Section):
    """Whose origins are passed over."""

    agencies: Texts = key("agencies", (), "Relocate no origin of these agencies in real time.")


class Whitelist(Section):
    """Whose origins alone are taken."""

    agencies: Texts = key("agencies", (), "Relocate only origins of these agencies in real time. Empty: all.")


class Processing(Section):
    """SeisComP's filters by agency."""

    blacklist: Blacklist = section("blacklist", "")
    whitelist: Whitelist = section("whitelist", "")

    def takes(self, agency: str) -> bool:
        """Whether an origin of this agency passes both lists."""
        return agency not in self.blacklist.agencies and agency in (self.whitelist.agencies or [agency])


class Performance(Section):
    """The service's wait for waveforms, and the waveform cache."""

    delay_s: NotNegative = key(
        "delayTime",
        10.0,
        "Seconds that the service waits for a new origin's waveforms. One from the messaging always waits so long.",
    )
    profile_life_s: float = key(
        "profileTimeAlive", 600.0, "Accepted for scrtdd's files, but ignored: rtdd keeps its reference catalogs loaded."
    )
    cache_waveforms: bool = key(
        "cacheWaveforms",
        True,
        "Keep waveforms from services on disk; also those from files, if `cacheDirectory` is set.",
    )
    cache_directory: str = key(
        "cacheDirectory", "", "The folder of the waveform cache. Empty: the user's cache folder."
    )
    cached_length_s: NotNegative = key("cachedWaveformLength", 10.0, "Seconds of waveform cached about each pick.")


class Site(Section):
    """The settings of a whole installation, which stand outside any profile: data sources and real-time filters."""

    active_profiles: Texts = key(
        "activeProfiles", (), "A single event takes the first of these profiles whose region holds it."
    )
    automatic_origins: bool = key("automaticOrigins", True, "Relocate automatic origins in real time.")
    manual_origins: bool = key("manualOrigins", True, "Relocate manual origins in real time.")
    only_preferred_origins: bool = key("onlyPreferredOrigins", True, "Relocate only preferred origins in real time.")
    accepted_authors: Texts = key(
        "acceptedOriginAuthors", (), "Relocate only origins whose author begins with one of these. Empty: all."
    )
    database: str = Field("", alias="database", description="The URL of the SeisComP database.", repr=False)
    record_stream: str = Field("", alias="recordstream", description="The URL of the waveform source.", repr=False)
    agency_id: str = key("agencyID", "", "The agency named in relocated origins.")
    author: str = key("author", "", "The author named in relocated origins.")
    performance: Performance = section("performance", "Delays and caches")
    connection: Messaging = section("connection", "")
    processing: Processing = section("processing", "")
