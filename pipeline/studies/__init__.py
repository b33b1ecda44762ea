"""The studies. Each folder here is one, named as its command is, and offers a `study` function.

That function's parameters are the command's options, and its docstring is the help.
"""
