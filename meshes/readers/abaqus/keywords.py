"""Abaqus's keywords, by what they can do to a mesh. All are in lower case, without blanks."""

import re

# Those that are read, with their options.
READ = {
    "node": ("nset", "system", "input"),
    "element": ("type", "elset", "input", "offset"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted", "input"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted", "input"),
    "instance": ("name", "part"),
    "include": ("input",),
    "part": ("name",),
    "surface": ("name", "type", "combine", "crop"),
}
READ |= dict.fromkeys(["system", "assembly", "userelement", "step"], ())
READ |= dict.fromkeys(["endpart", "endinstance", "endassembly", "endstep"], ())
# A surface's other options concern contact alone.
WITH_ALL_OPTIONS_KNOWN = ("node", "element", "nset", "elset", "instance")
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "symmetricmodelgeneration")
# These are refused if they name a node of the body.
CONSTRAINTS = ["mpc", "equation", "rigidbody", "coupling"]
CONSTRAINTS += ["kinematiccoupling", "distributingcoupling"]
# These are always refused, in a step too. Each comes with what it does.
CHANGING_THE_BODY = {
    "embeddedelement": "embeds elements in the body",
    "rebar": "reinforces the body",
    "rebarlayer": "reinforces the body",
    "shelltosolidcoupling": "couples a shell to the body",
    "fastener": "fastens parts together",
    "periodicmedia": "links the ends of the body",
    "cyclicsymmetrymodel": "links the two faces of a sector",
    "pre-tensionsection": "cuts the body and pulls it together",
    "enrichment": "lets the body crack",
    "matrixassemble": "adds a stiffness matrix",
    "displaybody": "takes an instance out of the analysis",
    "modelchange": "removes or adds elements",
    "import": "takes elements from another analysis",
    "imperfection": "moves the nodes",
    "adjust": "moves the nodes",
    "parametershapevariation": "moves the nodes",
}
_CONNECTING = ["tie", "contact", "contactpair", "kinematic", "distributing"]
_CONNECTING += [*CONSTRAINTS, *CHANGING_THE_BODY]
# Materials, sections, loads and output, which the manual says are left out.
HARMLESS = re.compile(
    r".*(section|section(controls)?|elastic|plastic|testdata|output|print|load|property|behavior)|"
    r"heading|preprint|material|usermaterial|depvar|density|expansion|conductivity|specificheat|"
    r"damping|permeability|acousticmedium|mullinseffect|hyperfoam|creep|orientation|transform|"
    r"distribution(table)?|boundary|amplitude|initialconditions|physicalconstants|restart|"
    r"surfaceinteraction|friction|spring|dashpot|mass|rotaryinertia|hourglassstiffness|timepoints|"
    r"transverseshearstiffness|parameter"
)
# Any shorter start of a word could be another's.
SHORTEST_KEYWORD = 4


def spelt_out(keyword: str) -> str:
    """Abaqus takes any start of a word that tells it from the others."""
    longer = [known for known in (*READ, *GENERATORS, *_CONNECTING) if known.startswith(keyword)]
    is_clear = len(longer) == 1 and len(keyword) >= SHORTEST_KEYWORD
    return longer[0] if is_clear and not HARMLESS.fullmatch(keyword) else keyword


def option_spelt_out(keyword: str, option: str) -> str:
    longer = [known for known in READ.get(keyword, ()) if known.startswith(option)]
    return longer[0] if len(longer) == 1 else option
