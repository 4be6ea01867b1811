"""The keys of a scenario. Every key is optional, and an unknown one is an error."""

import re
from ipaddress import ip_interface, ip_network
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from ryu_sol.errors import unknown
from ryu_sol.formats.profiles import MATCHES, PROFILES
from ryu_sol.network.units import parse_duration, parse_fraction, parse_rate

_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "icmpv6": 58, "sctp": 132}
_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
_ONE_OR_MANY = WithJsonSchema({"type": ["array", "string", "integer"]})


def _protocol(given: Any) -> Any:
    if not isinstance(given, str) or given.isdecimal():
        return given
    if given.lower() not in _PROTOCOLS:
        raise unknown("protocol", given, _PROTOCOLS)
    return _PROTOCOLS[given.lower()]


def _mac(given: str) -> str:
    digits = re.sub("[-:.]", "", given)
    if not re.fullmatch("[0-9a-fA-F]{12}", digits) or int(digits[1], 16) % 2:
        raise ValueError(f"{given!r} is not a unicast MAC address such as 02:00:00:00:00:01")
    return bytes.fromhex(digits).hex(":")


def _integer(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("expected a number")
    return int(given, 16) if isinstance(given, str) and given.lower().startswith("0x") else given


def _matches(given: tuple[str, ...]) -> tuple[str, ...]:
    for name in given:
        if name not in MATCHES:
            raise unknown("field", name, MATCHES)
    return given


def _label_range(given: tuple[int, int]) -> tuple[int, int]:
    if given[1] - given[0] < 3:
        raise ValueError("give the first VLAN id and then the last, with at least four in all")
    return given


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [] if given is None else [given]


Rate = Annotated[float, BeforeValidator(lambda given: parse_rate(given)), _NUMBER_OR_TEXT]
Duration = Annotated[float, BeforeValidator(lambda given: parse_duration(given)), _NUMBER_OR_TEXT]
Fraction = Annotated[
    float, BeforeValidator(lambda given: parse_fraction(given)), Field(le=1), _NUMBER_OR_TEXT
]
Amount = Annotated[float, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_integer), Field(ge=0)]
Name = Annotated[str, Field(min_length=1), _NUMBER_OR_TEXT]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed), _ONE_OR_MANY]
Port = Annotated[Count, Field(ge=1, le=0xFFFF_FF00)]
Dpid = Annotated[Count, Field(lt=2**64), _NUMBER_OR_TEXT]
Vlan = Annotated[Count, Field(ge=1, le=4094)]
TransportPort = Annotated[Count, Field(le=65535)]
Protocol = Annotated[Count, Field(le=255), BeforeValidator(_protocol), _NUMBER_OR_TEXT]
Prefix = Annotated[str, AfterValidator(lambda given: str(ip_network(given, strict=False)))]
Mac = Annotated[str, AfterValidator(_mac)]
Address = Annotated[str, AfterValidator(lambda given: str(ip_interface(given).ip))]


class Section(BaseModel):
    """A mapping of known keys; one that is left empty takes its default."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        for key in given:
            if key not in cls.model_fields:
                raise UnknownKeyError(str(unknown("key", key, cls.model_fields)), key)
        return {key: value for key, value in given.items() if value is not None}


class UnknownKeyError(ValueError):
    """Carries the key, so that its own line can be named."""

    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


class MatchSection(Section):
    """The packets of a class."""

    ip_proto: Protocol | None = None
    src_ip: Prefix | None = None
    dst_ip: Prefix | None = None
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None
    dscp: Annotated[Count, Field(le=63)] | None = None

    @model_validator(mode="after")
    def _can_match(self) -> Self:
        ports = self.src_port is not None or self.dst_port is not None
        if ports and self.ip_proto not in (None, 6, 17, 132):
            raise ValueError("only tcp, udp and sctp have ports")
        if self.src_ip and self.dst_ip and (":" in self.src_ip) != (":" in self.dst_ip):
            raise ValueError("src_ip and dst_ip must both be IPv4 or both be IPv6")
        return self


def _heartbeat(given: Any) -> Any:
    """Choose the form here, so that a mistake in it is not reported as one of the other form."""
    return given if isinstance(given, bool) else MatchSection.model_validate(given)


class ClassSection(Section):
    """One kind of traffic."""

    match: MatchSection = MatchSection()
    chain: Names = ()
    priority: int = 1
    weight: Annotated[float, Field(gt=0)] = 1.0
    stateful: bool = False
    fail_open: bool = False
    avoid: Names = ()
    max_latency: Duration | None = None
    cpu_cost: Amount = 1.0
    share: Fraction | None = None


class EmulateSection(Section):
    """What runs in a box under `ryu-sol emulate`. The controller does not read it."""

    allow: (
        Annotated[
            tuple[TransportPort | Literal["icmp"], ...], BeforeValidator(_listed), _ONE_OR_MANY
        ]
        | None
    ) = None
    """Makes it a stateful nftables firewall that lets in only these ports."""
    nftables: str | None = None
    """A file with a rule set of your own."""
    command: str | None = None
    """A shell command that runs beside `eth0` and `eth1`."""

    @model_validator(mode="after")
    def _has_one_rule_set(self) -> Self:
        if self.allow is not None and self.nftables:
            raise ValueError("give allow or nftables, not both")
        return self


class MiddleboxSection(Section):
    """A box on one or two ports of a switch."""

    service: Annotated[Names, Field(min_length=1)]
    switch: Name
    in_port: Port | None = None
    out_port: Port | None = None
    kind: Literal["wire", "bridge", "routed"] = "wire"
    tagged: bool = False
    """Whether it gets frames with our VLAN label on them."""
    ip: Annotated[tuple[Address, ...], BeforeValidator(_listed), _ONE_OR_MANY] = ()
    mac: Annotated[tuple[Mac, ...], BeforeValidator(_listed), _ONE_OR_MANY] = ()
    """A routed box's address on `in_port`, and then on `out_port`."""
    inside: Annotated[tuple[Prefix, ...], BeforeValidator(_listed), _ONE_OR_MANY] = ()
    """Packets from these prefixes enter by `in_port`, and all others by `out_port`."""
    heartbeat: Annotated[MatchSection | bool, BeforeValidator(_heartbeat)] = True
    """False for none, or the headers of a packet that the box passes."""
    capacity: Rate | None = None
    volume_factor: Amount = 1.0
    latency: Duration = 0.0
    remote: bool = False
    emulate: EmulateSection = EmulateSection()

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        one_port = self.in_port and self.out_port in (None, self.in_port)
        is_routed = self.kind == "routed"
        for wrong, fault in (
            (self.out_port and not self.in_port, "out_port needs an in_port"),
            (one_port and self.kind == "bridge", "a bridge needs an out_port"),
            (one_port and self.inside, "inside needs an out_port, for the outside"),
            (self.tagged and self.kind != "wire", "only a wire can be tagged"),
            (self.tagged and self.inside, "a tagged box cannot have an inside"),
            (is_routed and not (self.ip or self.mac), "a routed box needs an ip or a mac"),
            (not is_routed and (self.ip or self.mac), "ip and mac need kind: routed"),
            (len(self.mac) > (1 if one_port else 2), "mac takes one address for each port"),
            (
                is_routed and self.inside and not self.ip and len(self.mac) < 2,
                "a routed box with an inside needs an ip, or a mac for each port",
            ),
        ):
            if wrong:
                raise ValueError(fault)
        return self


class HostSection(Section):
    """A host that need not speak to be found."""

    switch: Name
    port: Port | None = None
    mac: Mac | None = None
    ip: Annotated[tuple[Address, ...], BeforeValidator(_listed), _ONE_OR_MANY] = ()


class LinkSection(Section):
    """What is known of a link."""

    capacity: Rate | None = None
    latency: Duration | None = None
    power: Amount | None = None
    weight: Amount | None = None


class ProfileSection(Section):
    """What a switch can do, where it says nothing or says wrong. A name alone is `base`."""

    base: str | None = None
    """The built-in profile that the other keys change."""
    pipeline: Literal["auto", "multi", "single"] = "auto"
    first_table: Annotated[Count, Field(le=254)] | None = None
    table_features: bool = True
    """Whether to believe what the switch says of its tables."""
    missing_matches: Annotated[Names, AfterValidator(_matches)] = ()
    reserved_vlans: tuple[Vlan, ...] = ()
    select_groups: Count | None = None
    failover_groups: Count | None = None
    chaining: bool | None = None
    meters: Count | None = None
    """The highest meter id."""
    bundles: bool | None = None
    hashing: bool | None = None
    in_port: bool | None = None
    table_port: bool | None = None
    stacks_tags: bool | None = None
    sets_macs: bool | None = None
    check_sources: bool | None = None
    multipart: bool | None = None
    counter_interval: Duration | None = None

    @model_validator(mode="before")
    @classmethod
    def _on_its_base(cls, given: Any) -> Any:
        given = {"base": given} if isinstance(given, str) else given
        if not isinstance(given, dict) or (base := given.get("base")) is None:
            return given
        if str(base) not in PROFILES:
            raise unknown("profile", base, PROFILES)
        return PROFILES[base] | given


Profile = Annotated[
    ProfileSection | None,
    BeforeValidator(lambda given: given, json_schema_input_type=ProfileSection | str | None),
]


class SwitchSection(Section):
    """What is known of a switch."""

    label: Name | None = None
    position: tuple[float, float] | None = None
    power: Amount | None = None
    tcam: Count | None = None
    """How many paths may cross it."""
    table_size: Count | None = None
    """How many flows it holds."""
    profile: Profile = None


class SolverSection(Section):
    """What a solve may spend."""

    name: str = "auto"
    gap: Annotated[Fraction, Field(lt=1)] = 0.01
    time_limit: Annotated[Duration, Field(gt=0)] | None = None
    max_change: Fraction | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed on to the named solver or, under `auto`, to HiGHS."""


class ReplanSection(Section):
    """When a new plan is worth its churn."""

    min_gain: Annotated[Fraction, Field(lt=1)] = 0.05
    hold: Duration = 0.0
    """The least time between two plans made for a change in demand."""
    forecast: bool = True
    """Whether plans allow for how demand has varied lately, or serve only the latest estimate."""


class WebSection(Section):
    """The dashboard, API and metrics."""

    enabled: bool = True
    host: str = "127.0.0.1"
    port: TransportPort = 8765
    token_file: str | None = None


class ScenarioKeys(Section):
    """A ryu_sol scenario."""

    format: Literal[1] = 1
    app: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    topology: str | dict[str, Any] | None = None
    """A file beside the scenario, a generator's name, or node-link data."""
    demands: str | list[tuple[Name, Name, Rate]] | None = None
    """A file beside the scenario, a generator's name, or rows of source, destination and rate."""
    link_capacity: Annotated[Rate, Field(gt=0)] | None = None
    links: dict[str, LinkSection] = Field(default_factory=dict)
    risk_groups: dict[str, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    """The links that may fail together, such as those in one duct, by a name for each group."""
    switches: dict[str, SwitchSection] = Field(default_factory=dict)
    hosts: dict[str, HostSection] = Field(default_factory=dict)
    middleboxes: dict[str, MiddleboxSection] = Field(default_factory=dict)
    classes: dict[str, ClassSection] = Field(default_factory=dict)
    solver: SolverSection = SolverSection()
    replan: ReplanSection = ReplanSection()
    interval: Annotated[Duration, Field(ge=0.1)] = 2.0
    """How often counters are read."""
    probe_interval: Annotated[Duration, Field(ge=0.05)] = 1.0
    host_mtu: Annotated[int, Field(ge=576, le=9198)] = 1500
    """The largest IP packet that hosts send. Links are probed for room for it and our tag."""
    storm_limit: Annotated[Rate, Field(ge=1000)] = 10e6
    """The multicast and broadcast that one host port may send."""
    split: Literal["auto", "select", "prefix"] = "auto"
    table_size: Count | None = None
    profile: Profile = None
    """The profile of every switch that has none of its own."""
    labels: Annotated[tuple[Vlan, Vlan], AfterValidator(_label_range)] = (1, 4094)
    """The first and the last VLAN id that may serve as a label."""
    allowed_dpids: tuple[Dpid, ...] | None = None
    observe_only: bool = False
    role: Literal["single", "active", "standby"] = "single"
    power_down_ports: bool = False
    scaling_hook: Names = ()
    """A command and its arguments."""
    web: WebSection = WebSection()


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario."""
    schema = ScenarioKeys.model_json_schema() | {"title": "ryu_sol scenario"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
