"""`python -m dslpop`."""

from dslpop.cli import main

main()
