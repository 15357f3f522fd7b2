"""How does the behaviour change with one parameter, or with two?"""
