"""What is known to be harmless in a model, and why the rest is refused.

A model may define point atoms, conservative forces between them, constraints and output. hmmflow
moves the atoms, holds their temperature, and carries only positions and velocities between blocks.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

STYLE = re.compile(r"(pair|bond|angle|dihedral|improper)_style")
BEFORE_BOX = re.compile(r"atom_modify|newton|package|suffix|plugin")
CONSTRAINT = re.compile(r"shake|rattle")
RIGID = re.compile(r"rigid(/.*)?")

_COMMANDS = re.compile(
    r"(pair|bond|angle|dihedral|improper)_(style|coeff|write)|pair_modify|kspace_(style|modify)"
    r"|special_bonds|dielectric|mass|set|labelmap|molecule|group|region|lattice|variable|label"
    r"|replicate|change_box|box|(create|delete)_(atoms|bonds)|displace_atoms|reset_(atoms|\w*ids)"
    r"|neighbor|neigh_modify|comm_(style|modify)|balance|min_(style|modify)|run_style"
    r"|(un)?(fix|compute|dump)|(fix|compute|dump)_modify|thermo(_style|_modify)?"
    r"|print|echo|log|info|restart|write_(data|dump|coeff|restart)|group2ndx|ndx2group"
    rf"|{BEFORE_BOX.pattern}"
)
_COMMAND_REASONS = {  # patterns for the start of a line; they come before the list above
    r"timestep ": "hmmflow sets the time step; set md.time_step",
    r"read_(data|restart|dump) ": "hmmflow reads the atoms; set fluid.data",
    r"(run|rerun|minimize|reset_timestep) ": "hmmflow relaxes and runs the model",
    r"velocity ": "hmmflow draws the velocities; set fluid.temperature",
    r"(jump|next) ": "loops are not followed; write the lines out",
    r"variable \S+ (getenv|python) ": "its value would not be kept with the samples",
    r"neigh_modify .*once (yes|on|true|1) ": "neighbours change as the fluid flows",
}

OUTPUT_FIXES = re.compile(r"ave/.*|print|vector|store/(state|force)")
"""The fixes that only measure or write, whatever the forces are."""
OUTPUT_COMMANDS = re.compile(r"dump|compute|restart|write_(data|dump|restart)")
_HARMLESS_FIXES = re.compile(
    rf"{OUTPUT_FIXES.pattern}|property/atom|reax(ff|/c)/(bonds|species)"  # output
    r"|qeq/.*|acks2/reax(ff)?|qtpie/reaxff"  # charges that follow from the positions
    r"|enforce2d|balance|[A-Z].*"  # those in capitals are LAMMPS's own bookkeeping
    rf"|{CONSTRAINT.pattern}"
)
_OUR_FIXES = re.compile(
    r"(tg)?(nv[etk]|np[th])(/.*)?|nphug|deform(/.*)?|press/.*|box/relax|msst|gjf|brownian.*|mvv/.*"
)
_FIX_REASONS = {
    r"langevin.*|temp/.*|gl[de]|ffl|heat.*|ehex": "it is a second thermostat",
    r"viscous.*|drag|damping/.*": "its friction acts against the flow",
    r"momentum.*|recenter|viscosity|thermal/conductivity": "it changes velocities or positions",
    r"wall/.*|indent": "the box is periodic, and has no walls",
    r"(add|ave|set|line|plane)force|gravity|efield.*|spring.*|freeze|move|accelerate/cos": (
        "a force from outside disturbs the shear flow, and is missing from the stress"
    ),
    r"bond/.*|(atom|mol)/swap|gcmc|deposit|evaporate|adapt.*": (
        "what it changes would be lost between blocks"
    ),
}

NON_BONDING_PAIRS = (
    r"(lj|lj96|lennard|buck|buck6d|born|morse|coul|tip4p|nm|mie|gauss|yukawa|table|soft|zero|zbl"
    r"|beck|colloid|cosine|harmonic|ufm|wf|momb|pedone|dispersion|e3b|atm|eam|meam|adp|eim"
    r"|hybrid|none)"
)
"""Any other pair style, such as ReaxFF or a machine-learned one, may form molecules by itself."""
CENTRAL_PAIRS = (
    rf"({NON_BONDING_PAIRS}|hbond|mm3|nb3b|lepton|list|sw|tersoff|vashishta|airebo|rebo|rebomos"
    r"|bop|lcbop|comb|comb3|edip|extep|gw|polymorphic|threebody|local|reaxff|reax|ilp|kolmogorov"
    r"|lebedeva|drip|saip|aip|snap|pod|uf3|mliap|agni|pace|quip|hdnnp|rann|kim)"
)
_HARMLESS_STYLES = {
    "pair": re.compile(rf"(?!.*/(dipole|cs|dielectric|thole|tt|rx)\b){CENTRAL_PAIRS}(/.*)?"),
    "bond": re.compile(
        r"harmonic(/shift.*)?|fene.*|class2|gaussian|gromos|lepton|mm3|morse|nonlinear|special"
        r"|table|zero|hybrid|none"
    ),
    # A sphere feels a torque only from pair styles and fixes that are refused in their turn.
    "atom": re.compile(r"atomic|charge|bond|angle|molecular|full|template|sphere|hybrid"),
}
_STYLE_REASONS = {
    r"pair (.?dpd|sdpd|sph|brownian|lubricate|dsmc).*": (
        "its friction or noise is a second thermostat, and depends on velocities"
    ),
    r"pair (gran.*|gayberne|resquared|ylz|(.*/)?dipole.*|(line|tri|body|ox.na2?)/.*)": (
        "it exerts torques, and hmmflow does not rotate particles"
    ),
    r"pair .*(/cs|thole.*|/tt)": "its shells need a thermostat of their own",
    r"bond .*": "it may break bonds or remember them, and that would be lost between blocks",
    r"atom dipole": "hmmflow does not rotate dipoles",
    r"atom .*": "its atoms have an orientation or a state that hmmflow does not advance",
}
_UNKNOWN = "it is not known to be harmless"


def plain_style(style: str) -> str:
    """Return a style's name without an accelerator's suffix."""
    return re.sub(r"/(omp|opt|gpu|intel|kk(/\w+)?)$", "", style)


def command_objection(words: Sequence[str]) -> str | None:
    line = " ".join(words) + " "
    for pattern, reason in _COMMAND_REASONS.items():
        if re.match(pattern, line):
            return reason
    return None if _COMMANDS.fullmatch(words[0]) else f"{_UNKNOWN}, or is misspelt"


def is_dropped(words: Sequence[str]) -> bool:
    """Whether this `fix` only keeps the whole fluid from drifting, as hmmflow does itself."""
    return words[2] == "all" and plain_style(words[3]) in ("momentum", "recenter")


def fix_objection(name: str, style: str, accepted: Collection[str]) -> str | None:
    if _OUR_FIXES.fullmatch(plain_style(style)):
        return "hmmflow integrates, shears and thermostats, so this fix cannot be accepted"
    if _HARMLESS_FIXES.fullmatch(plain_style(style)) or is_accepted(accepted, style, name):
        return None
    return _reason(_FIX_REASONS, plain_style(style))


def rigid_objection(words: Sequence[str]) -> str | None:
    remedy = f"write `fix {words[1]} {words[2]} rigid/small molecule`"
    if not re.fullmatch(r"rigid(/nve)?(/small)?", plain_style(words[3])) or "langevin" in words[4:]:
        return f"hmmflow holds the temperature and the volume; {remedy}"
    if list(words[4:5]) != ["molecule"]:
        return f"only molecules can be rigid bodies; give each body a molecule ID, and {remedy}"
    if not set(words[5::2]) <= {"mol", "reinit"}:
        return f"the bodies must be free, with the inertia of their atoms; {remedy}"
    return None


def style_objection(kind: str, style: str, accepted: Collection[str]) -> str | None:
    """Return why a style of the kind `pair`, `bond` or `atom` is refused, or None."""
    if _HARMLESS_STYLES[kind].fullmatch(plain_style(style)) or is_accepted(accepted, style):
        return None
    return _reason(_STYLE_REASONS, f"{kind} {plain_style(style)}")


def is_accepted(accepted: Collection[str], style: str, name: str = "") -> bool:
    return any(word in accepted for word in (name, style, plain_style(style)) if word)


def _reason(reasons: dict[str, str], subject: str) -> str:
    return next((why for each, why in reasons.items() if re.fullmatch(each, subject)), _UNKNOWN)
