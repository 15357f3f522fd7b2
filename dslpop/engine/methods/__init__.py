"""One module a method: its tableau, and one step of it written for the code generator."""
