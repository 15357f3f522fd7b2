"""Does a state near an equilibrium return to it?"""
