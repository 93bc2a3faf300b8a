"""This module classifies Abaqus's keywords by their effect on a mesh.

All keywords and options are written in lower case, without blanks.
"""

import re

# These keywords are read, with the options that are listed for each.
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
# An unknown option of these keywords is reported. Further options of *Surface concern only contact.
WITH_ALL_OPTIONS_KNOWN = ("node", "element", "nset", "elset", "instance")
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "symmetricmodelgeneration")
# These keywords are refused if they name a node of the body.
CONSTRAINTS = ["mpc", "equation", "rigidbody", "coupling"]
CONSTRAINTS += ["kinematiccoupling", "distributingcoupling"]
# These keywords are always refused, even within a step. The text says what each of them does.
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
# Materials, sections, loads and output are left out without a note, as the manual says.
HARMLESS = re.compile(
    r".*(section|section(controls)?|elastic|plastic|testdata|output|print|load|property|behavior)|"
    r"heading|preprint|material|usermaterial|depvar|density|expansion|conductivity|specificheat|"
    r"damping|permeability|acousticmedium|mullinseffect|hyperfoam|creep|orientation|transform|"
    r"distribution(table)?|boundary|amplitude|initialconditions|physicalconstants|restart|"
    r"surfaceinteraction|friction|spring|dashpot|mass|rotaryinertia|hourglassstiffness|timepoints|"
    r"transverseshearstiffness|parameter"
)
# An abbreviation that is shorter than this could stand for a keyword that is not listed here.
SHORTEST_KEYWORD = 4


def expand_keyword(keyword: str) -> str:
    """Return the full keyword for an unambiguous abbreviation, or else the word as it is.

    Abaqus accepts any beginning of a keyword that tells it from the others.
    """
    candidates = [
        known for known in (*READ, *GENERATORS, *_CONNECTING) if known.startswith(keyword)
    ]
    is_unambiguous = len(candidates) == 1 and len(keyword) >= SHORTEST_KEYWORD
    return candidates[0] if is_unambiguous and not HARMLESS.fullmatch(keyword) else keyword


def expand_option(keyword: str, option: str) -> str:
    """Return the full name of an abbreviated option of `keyword`, or else the word as it is."""
    candidates = [known for known in READ.get(keyword, ()) if known.startswith(option)]
    return candidates[0] if len(candidates) == 1 else option
