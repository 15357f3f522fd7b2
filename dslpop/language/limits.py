"""The sizes past which a spec is refused. docs/language.md lists them for users."""

FILE_BYTES = 2_000_000
# SBML takes some twenty times the room. libsbml recurses on each level of XML and on each operand of a sum.
SBML_BYTES = 50_000_000
SBML_DEPTH = 400
SBML_OPERANDS = 5_000
# Of a hierarchical model, with its submodels written out.
SBML_ELEMENTS = 50_000
SBML_EVENTS = 1_000
# Levels of brackets, signs and powers, before and after lets and terms are written out. Sympy recurses on each.
DEPTH = 80
# Numbers stay within double precision, and exact fractions stay quick to work with.
DECIMAL_EXPONENT = 308
NUMBER_CHARACTERS = 400
FRACTION_BITS = 8192
# One expression, with its lets and terms written out.
EXPRESSION_NODES = 100_000
TERM_CALLS = 2_000
# Calls of terms by other terms, over the whole spec.
NESTED_TERM_CALLS = 20_000
CHAIN_STAGES = 200
LAG = 200  # steps
STATES = 50_000
PARAMETERS = 260_000
# Elements of indexed names, and turns of loops, over the whole spec.
WRITTEN_OUT = 600_000
# The same two for a spec that stays in loops.
LOOP_STATES = 1_000_000
LOOP_TURNS = 20_000_000
LOOP_DELAYS = 200_000  # states, each counted once for each length of delay
TABLE_BYTES = 20_000_000
# Past this many, further errors are mostly echoes of a file that is no spec at all.
REPORTED_ERRORS = 100
